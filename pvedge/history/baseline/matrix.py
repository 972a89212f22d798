"""A series of power as a matrix of time of day × day, and back again.

Days turn at mean solar midnight, so daylight saving never enters. Cells lie on the series' own stamps
where those are regular; faster series are averaged to five minutes.
"""

from dataclasses import dataclass

import numpy as np

from pvedge.config.site import Site
from pvedge.physics.sun import DAY, day_start, solar_day, sun_position
from pvedge.records.blocks import Floats

STEPS = (300.0, 360.0, 600.0, 720.0, 900.0, 1200.0, 1800.0, 3600.0)

# Between two samples further apart than this many steps, nothing is known.
_LONGEST_BRIDGE = 1.6
_DAYS_AT_ONCE = 200


@dataclass(frozen=True, slots=True)
class Grid:
    origin: float  #: Unix time of the first cell
    step: float  #: seconds
    days: int

    @property
    def rows(self) -> int:
        return round(DAY / self.step)

    def times(self) -> Floats:
        """[row, day]"""
        times: Floats = self.origin + self.step * np.arange(self.rows)[:, None] + DAY * np.arange(self.days)
        return times

    def midday(self, day: float) -> float:
        return self.origin + (day + 0.5) * DAY

    def read(self, matrix: Floats, time: Floats) -> Floats:
        """The matrix's values at any times, NaN outside it."""
        cells = np.arange(matrix.size, dtype=np.float64)
        return np.interp((time - self.origin) / self.step, cells, matrix.ravel("F"), np.nan, np.nan)


def usual_step(time: Floats) -> float:
    """Seconds between samples on the sparser days, so that years of hours outweigh a week of seconds."""
    midnights = DAY * np.arange(time[0] // DAY + 1, time[-1] // DAY + 1)
    days = np.split(np.diff(time), np.searchsorted(time, midnights))
    steps = [np.median(gaps) for gaps in days if len(gaps) >= 3]
    return float(np.quantile(steps, 0.75, method="lower")) if steps else np.inf


def grid_for(site: Site, time: Floats, step: float, days_ahead: int) -> Grid:
    """The grid that covers rising `time`, whose samples are about `step` seconds apart."""
    step = next((fixed for fixed in STEPS if fixed >= 0.9 * step), STEPS[-1])
    phases, counts = np.unique(np.round(time % step), return_counts=True)
    first = solar_day(site, time[0] - step)
    midnight = day_start(site, first)
    origin = midnight + (phases[counts.argmax()] - midnight) % step
    return Grid(float(origin), step, solar_day(site, time[-1]) - first + 1 + days_ahead)


def to_matrix(grid: Grid, time: Floats, power: Floats) -> Floats:
    """Power as [row, day], NaN in gaps. `time` and `power` are finite."""
    position = (time - grid.origin) / grid.step
    # Casting rounds down here, since the least is shifted to zero or above.
    nearest = (position + (0.5 - np.floor(position.min() + 0.5))).astype(np.int32)
    counts = np.bincount(nearest)
    # A mean stands at the mean of its stamps: on a morning's slope, a minute's error is 1 %.
    centres, means = (
        np.bincount(nearest, values)[counts > 0] / counts[counts > 0] for values in (position, power)
    )
    del position, nearest  # Years of minutes are large.
    cells = np.arange(grid.rows * grid.days, dtype=np.float64)
    after = np.clip(np.searchsorted(centres, cells), 1, len(centres) - 1)
    since, until = cells - centres[after - 1], centres[after] - cells
    bridged = (since >= 0) & (until >= 0) & (since + until <= _LONGEST_BRIDGE)
    touched = np.minimum(np.abs(since), np.abs(until)) <= 0.1
    values = np.where(bridged | touched, np.interp(cells, centres, means), np.nan)
    return np.ascontiguousarray(values.reshape(grid.days, grid.rows).T)


def sun_height(site: Site, grid: Grid, lag: float = 0.0) -> Floats:
    """Sine of the sun's elevation as [row, day], for stamps that are `lag` seconds late."""
    parts = np.array_split(grid.times() - lag, grid.days // _DAYS_AT_ONCE + 1, axis=1)
    return np.hstack([sun_position(site, part).up for part in parts])
