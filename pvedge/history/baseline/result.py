"""What a clear-sky fit finds."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import numpy.typing as npt

from pvedge.history.baseline.clock import Clock
from pvedge.history.baseline.matrix import Grid
from pvedge.history.baseline.trend import Degradation
from pvedge.records.blocks import Floats


@dataclass(frozen=True, slots=True)
class Day:
    date: date  #: in the site's zone
    clear: bool
    energy_clear: float  #: Wh under the baseline; NaN where there is none
    yield_ratio: float  #: energy over the baseline's, in the hours recorded; NaN if those are under half
    outage: bool  #: gave nothing, or one unchanging reading, for a fifth of the baseline's energy or more
    clipped: bool


@dataclass(frozen=True, slots=True)
class ClockShift:
    date: date  #: the first day seen on the new clock
    seconds: float  #: positive when the stamps jumped forward


@dataclass(frozen=True, slots=True)
class CapacityChange:
    after: date  #: the last clear day at the old capacity
    date: date  #: the first clear day at the new one
    percent: float  #: negative for a loss


@dataclass(frozen=True, slots=True, eq=False)
class Matrices:
    """Power in W as [time of day, day], on the corrected clock."""

    grid: Grid
    clock: Clock
    measured: Floats
    fitted: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Baseline:
    """An array's clear-sky baseline, and what was learned on the way."""

    p_clear: Floats  #: W at each time given; NaN where there is no baseline
    degradation: Degradation | None = None
    too_little_data: str | None = None  #: why there is no degradation rate, or no baseline at all
    days: tuple[Day, ...] = ()
    clock_shifts: tuple[ClockShift, ...] = ()
    clock_offset: float | None = None  #: seconds by which all stamps trail the sun, if that is far
    capacity_changes: tuple[CapacityChange, ...] = ()
    clipping_limit: float | None = None  #: W, the latest at which power was clipped
    matrices: Matrices | None = field(default=None, repr=False)  #: for plots; its layout may change

    @property
    def clear_days(self) -> tuple[date, ...]:
        return tuple(day.date for day in self.days if day.clear)

    def at(self, time: npt.ArrayLike) -> Floats:
        """Clear-sky power in W at any Unix times, up to ten days past the data; else NaN."""
        stamps = np.asarray(time, dtype=np.float64)
        if self.matrices is None:
            return np.full(stamps.shape, np.nan)
        return self.matrices.grid.read(self.matrices.fitted, self.matrices.clock.corrected(stamps))
