"""Keep the 5-minute history and the daily totals up with the ticks. Methods raise StoreError."""

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from pvedge.journal.dating import EARLIEST_DATE
from pvedge.journal.days import DayStore
from pvedge.journal.gains import Position
from pvedge.journal.history import HistoryStore, slot_means, slot_of
from pvedge.journal.tally import TickTally, days_of_history
from pvedge.journal.ticks import Tick, TickLog, blocks_of

#: Ticks times arrays that one round of averaging takes on, beyond the slot that it is in.
AVERAGED_AT_ONCE = 5000


def average(
    ticks: TickLog, history: HistoryStore, keys: Sequence[str], after: int, newest: int
) -> tuple[int, bool]:
    """Stage the means of the slots that follow tick `after`.

    Returns the last tick of the last slot that has ended, and whether no ended slot is left.
    """
    through, finished = after, True

    def ended() -> Iterator[Tick]:
        nonlocal through, finished
        first, slot = None, None
        for tick in ticks.read(after + 1, newest):
            first = first or tick.number
            if slot_of(tick.time) != slot:
                slot = slot_of(tick.time)
                finished = (tick.number - first) * len(keys) <= AVERAGED_AT_ONCE
                through = tick.number - 1
                if not finished or tick.number == newest:
                    return
            if tick.time >= EARLIEST_DATE:
                yield tick

    # A slot that is still open is stored as far as it goes, and again when it ends.
    for piece in slot_means(blocks_of(ended(), keys)):
        history.stage(keys, piece, replace=True)
    return through, finished


def fill_days(
    ticks: TickLog, history: HistoryStore, days: DayStore, keys: Sequence[str], zone: ZoneInfo, *, anew: bool
) -> Iterator[None]:
    """Stage the daily totals that only the history can still give, and pause after each day.

    That is needed when days are new to the store, were lost, or come from an old backup. With `anew`,
    the stored ticks are gone through again too.
    """
    tally = TickTally(ticks, days)
    position, first = tally.position(), ticks.first()
    if position is not None and not anew and (first is None or first.number <= position.tick + 1):
        return
    end = None if first is None else first.time
    for date, record in days_of_history(history.pieces(keys, None, end), keys, zone):
        days.fill(date, record)
        yield
    tally.move_to(Position(tick=first.number - 1 if first else 0))
