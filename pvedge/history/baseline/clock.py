"""Jumps of the logger's clock, such as daylight saving in stamps that claim to be UTC.

Dawn and dusk are read from the first and last light, which is diffuse and so depends little on where
the array faces. Weather moves the two in opposite directions; a clock moves them together.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pvedge.history.baseline.masks import HIGH_SUN, peak_power
from pvedge.history.baseline.matrix import Grid
from pvedge.history.baseline.running import spread
from pvedge.physics.sun import DAY
from pvedge.records.blocks import Floats

LEAST_SHIFT = 1200.0

_FIRST_LIGHT = 0.01  # of the day's own peak
_WINDOW = 7  # days compared on each side
_LEAST_DAYS = 4


@dataclass(frozen=True, slots=True)
class Clock:
    """How late the stamps are, in stretches."""

    changes: Floats  #: [change], the stamp from which each later stretch holds
    lateness: Floats  #: [change + 1], seconds; 0 in the stretch that agrees best with the sun
    lag: float  #: seconds by which even that stretch trails the sun

    def corrected(self, time: Floats) -> Floats:
        return time - self.lateness[np.searchsorted(self.changes, time, side="right")]


def find_clock(grid: Grid, power: Floats, height: Floats) -> Clock:
    days, dawn, dusk = _lateness_of_light(grid, power, height)
    if len(days) < _LEAST_DAYS:
        return Clock(np.zeros(0), np.zeros(1), 0.0)
    middle = (dawn + dusk) / 2
    least = max(LEAST_SHIFT, 0.7 * grid.step)
    cuts = [cut for cut in _segment(middle, least) if abs(_jump(dawn, dusk, cut)) >= LEAST_SHIFT / 2]
    edges = [0, *cuts, len(days)]
    levels = np.array([np.median(middle[first:last]) for first, last in pairwise(edges)])
    # A day's gap may hide the change. Midnight before the first day that shows it is then as good as any.
    changes = grid.origin + DAY * days[cuts].astype(np.float64)
    best = int(np.abs(levels).argmin())
    lateness = np.array([_rounded(level - levels[best], least) for level in levels])
    real = np.diff(lateness) != 0
    lag = float(np.median(middle - np.repeat(lateness, np.diff(edges))))
    return Clock(changes[real], lateness[np.r_[True, real]], lag)


def _lateness_of_light(grid: Grid, power: Floats, height: Floats) -> tuple[Floats, Floats, Floats]:
    """The days that show both ends of daylight, and the seconds by which each end trails the sun's."""
    known = np.nan_to_num(power)
    highest = known.max(axis=0)
    first, last = _ends(known - _FIRST_LIGHT * highest)
    sunrise, sunset = _ends(height)
    lit, day = known > _FIRST_LIGHT * highest, np.arange(grid.days)
    # A record that begins at full power, or is hours short, shows an outage and not the dawn.
    opening = np.maximum(known[lit.argmax(axis=0), day], known[::-1][lit[::-1].argmax(axis=0), day])
    whole = (opening < (0.2 + grid.step / 7200) * highest) & (last - first > 0.7 * (sunset - sunrise))
    usable = whole & (highest > 0.1 * peak_power(power)) & (height.max(axis=0) > HIGH_SUN / 2)
    usable &= ~lit[0] & ~lit[-1] & (height[0] < 0) & (height[-1] < 0)
    at_dawn, at_dusk = (grid.step * late[usable] for late in (first - sunrise, last - sunset))
    return day[usable].astype(np.float64), at_dawn, at_dusk


def _ends(signal: Floats) -> tuple[Floats, Floats]:
    """Fractional rows at which each column first rises above zero and last falls to it."""

    def rise(values: Floats) -> Floats:
        row, day = np.clip((values > 0).argmax(axis=0), 1, len(values) - 2), np.arange(values.shape[1])
        before, here, after = values[row - 1, day], values[row, day], values[row + 1, day]
        # Power is flat before dawn, so with long steps the slope that follows tells more.
        slope = np.maximum(np.maximum(here - before, after - here), 1e-12)
        crossing: Floats = row - np.clip(here / slope, 0, 1)
        return crossing

    return rise(signal), len(signal) - 1 - rise(signal[::-1])


def _segment(values: Floats, least: float) -> list[int]:
    """Where the best piecewise-constant fit steps, with errors capped so that odd days cost little."""
    levels = np.arange(values.min(), values.max() + least / 8, least / 8)
    costs = np.minimum(np.abs(values[:, None] - levels), least)
    price = _LEAST_DAYS * max(0.4 * least, spread(np.diff(values)))
    total = np.zeros(len(levels))
    switched, source = np.zeros(costs.shape, bool), np.zeros(len(values), int)
    for index, cost in enumerate(costs):
        source[index] = total.argmin()
        switching = total[source[index]] + price
        switched[index] = switching < total
        total = np.minimum(total, switching) + cost
    cuts, level = [], total.argmin()
    for index in range(len(values) - 1, 0, -1):
        if switched[index, level]:
            cuts.append(index)
            level = source[index]
    return cuts[::-1]


def _jump(dawn: Floats, dusk: Floats, cut: int) -> float:
    """The lesser of the moves of dawn and of dusk at a cut, or 0 if they disagree."""
    moves = [
        float(np.median(end[cut : cut + _WINDOW]) - np.median(end[max(cut - _WINDOW, 0) : cut]))
        for end in (dawn, dusk)
    ]
    return min(moves, key=abs) if moves[0] * moves[1] > 0 else 0.0


def _rounded(seconds: float, least: float) -> float:
    """Clocks mostly jump by whole hours, and light tells the time only to some minutes."""
    hours = 3600.0 * round(seconds / 3600)
    return hours if abs(seconds - hours) < 0.75 * least else 300.0 * round(seconds / 300)
