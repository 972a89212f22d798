"""The aims that the estimator misses: each test case, less its `test_`, and why. All are strict.

`pytest tests/estimate --runxfail --tb=line` shows the figures.
"""

MISSES = {}
