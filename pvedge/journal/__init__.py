"""The state directory: ticks, 5-minute history, learned state and the ledger, each in a file of its own.

They are apart so that any one can be lost: state is rebuilt from history and ticks, history from ticks,
and the counters stand in the ledger, the state and the last tick alike.
"""
