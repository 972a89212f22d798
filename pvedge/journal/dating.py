"""Find the ticks that were taken while the clock showed a wrong date, once it has been put right."""

import bisect
import math
from typing import NamedTuple

from pvedge.journal.ticks import TickLog

#: No clock that shows a date before 2025 has been set. Such ticks go into no total and no mean.
EARLIEST_DATE = 1_735_689_600.0
#: Seconds. A clock that is out by less puts most of the energy on the right day.
LEAST_LEAP = 12 * 3600.0
#: Seconds of ticks that one leap can call in question. The new time may be the wrong one, so it is few.
LONGEST_RUN = 86_400.0


class Run(NamedTuple):
    """The newest ticks."""

    first: int
    start: float
    end: float


def misdated(ticks: TickLog, newest: int, now: float, doubted_from: int | None) -> Run | None:
    """The ticks that a leap of the clock to `now` shows to be wrongly dated. Raises StoreError.

    A leap ahead may be a machine that was off or asleep, so it tells only against a clock that was in doubt,
    as it has been since the tick `doubted_from`.
    """

    def time_of(number: int) -> float:
        return next((tick.time for tick in ticks.read(number, number)), math.nan)

    oldest, end = ticks.database.edge(last=False) or newest, time_of(newest)
    numbers = range(oldest, newest + 1)
    if end < EARLIEST_DATE:
        first = oldest + bisect.bisect_left(numbers, True, key=lambda number: time_of(number) < EARLIEST_DATE)
    elif end > now:
        first = oldest + bisect.bisect_left(numbers, True, key=lambda number: time_of(number) > now)
        if abs(time_of(first) - time_of(first - 1)) < LEAST_LEAP:
            return None  # They carry on from earlier ticks, so it is the new time that is suspect.
    elif doubted_from is not None:
        first = doubted_from
    else:
        return None
    run = Run(first, time_of(first), end)
    return run if end < EARLIEST_DATE or 0 <= end - run.start <= LONGEST_RUN else None
