"""A series made ready for the fit: as a matrix, on a corrected clock, with night and faults marked."""

from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Site
from pvedge.history.baseline import matrix
from pvedge.history.baseline.clock import Clock, find_clock
from pvedge.history.baseline.masks import Masks, find_masks, without_spikes
from pvedge.history.baseline.solver import Flags
from pvedge.physics.sun import solar_days
from pvedge.records.blocks import Floats

LEAST_DAYS = 10
DAYS_AHEAD = 10

_TWILIGHT = -0.035  # sine of 2° under the horizon
_SUNRISE = 0.01
_MOST_AT_NIGHT = 0.1  # of all energy


class TooLittleData(Exception):
    """There can be no baseline, for the reason given."""


@dataclass(frozen=True, slots=True)
class Record:
    """The series as the fit sees it. Matrices are [row, day]."""

    grid: matrix.Grid
    clock: Clock
    measured: Floats  #: W
    usable: Floats  #: W, NaN in gaps and outages, and 0 at night
    height: Floats  #: sine of the sun's elevation
    night: Flags
    masks: Masks
    dates: list[date]


def prepare(site: Site, time: Floats, power: Floats) -> Record:
    """`time` rises, and `power` is finite and not negative. Raises TooLittleData."""
    producing = len(np.unique(solar_days(site, time[power > 0])))
    if producing < LEAST_DAYS:
        raise TooLittleData(f"A baseline needs {LEAST_DAYS} days with power, and there are {producing}.")
    step = matrix.usual_step(time)
    if step > 1.1 * matrix.STEPS[-1]:
        raise TooLittleData("A baseline needs a sample at least every hour.")
    grid = matrix.grid_for(site, time, step, DAYS_AHEAD + 1)
    measured = without_spikes(matrix.to_matrix(grid, time, power))
    height = matrix.sun_height(site, grid)
    clock = find_clock(grid, measured, height)
    if len(clock.changes):
        measured = without_spikes(matrix.to_matrix(grid, clock.corrected(time), power))
    night = _night(height)
    if abs(clock.lag) > grid.step:
        height = matrix.sun_height(site, grid, clock.lag)
        night &= _night(height)
    if np.nansum(measured[night]) > _MOST_AT_NIGHT * np.nansum(measured):
        raise TooLittleData(
            "Much of the power is at night. Check the stamps' time zone, the sign of the longitude, "
            "and that the column is power and not a counter."
        )
    masks = find_masks(measured, height, grid.step)
    usable = np.where(night, 0.0, np.where(masks.outage, np.nan, measured))
    usable[np.isnan(measured) & (height < _SUNRISE)] = 0.0  # Many loggers sleep until then.
    zone = ZoneInfo(site.timezone)
    dates = [datetime.fromtimestamp(grid.midday(day), zone).date() for day in range(grid.days)]
    return Record(grid, clock, measured, usable, height, night, masks, dates)


def _night(height: Floats) -> Flags:
    """Cells with no sun within a step either way, since a mean may be stamped at either end."""
    dark = height < _TWILIGHT
    return dark & np.roll(dark, 1, axis=0) & np.roll(dark, -1, axis=0)
