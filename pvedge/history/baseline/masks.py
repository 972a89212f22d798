"""Cells that say nothing of the clear sky: outages, stuck readings, spikes and clipping."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from pvedge.history.baseline.running import running_quantile
from pvedge.history.baseline.solver import Flags
from pvedge.records.blocks import Floats

#: Power under this share of the peak is none at all.
DEAD = 0.002
#: Sine of 10°. With the sun this high, even a black sky gives something.
HIGH_SUN = 0.17

_LIMIT_TOLERANCE = 0.01


@dataclass(frozen=True, slots=True)
class Masks:
    outage: Flags  #: [row, day]: nothing, or one unchanging reading, in daylight
    clipped: Flags  #: [row, day]
    ceiling: Floats  #: [day], W at which power is clipped; infinite where it is not


def peak_power(power: Floats) -> float:
    """What good days reach, unmoved by spikes. Zero if there never was any power."""
    highest = np.nan_to_num(power).max(axis=0)
    return float(np.quantile(highest[highest > 0], 0.9)) if highest.any() else 0.0


def without_spikes(power: Floats) -> Floats:
    """Drop readings far above anything that lasts, such as a logger's 65535 or a counter catching up."""
    lasting = peak_power(ndimage.minimum_filter1d(np.nan_to_num(power), 2, axis=0))
    beside = ndimage.median_filter(np.nan_to_num(power), size=(5, 1))
    spike = (power > 2 * lasting) & ((power > 2 * beside) | (power > 10 * lasting))
    return np.where(spike, np.nan, power)


def find_masks(power: Floats, height: Floats, step: float) -> Masks:
    """`power` is in W with NaN for gaps, and `height` is the sine of the sun's elevation."""
    peak = peak_power(power)
    ceiling = _ceiling(power, peak, step)
    clipped = power >= (1 - _LIMIT_TOLERANCE) * ceiling
    stuck = _stuck(power, step) & (power > 0.05 * peak) & ~clipped
    return Masks(_dead(power, height, peak) | stuck, clipped, ceiling)


def _dead(power: Floats, height: Floats, peak: float) -> Flags:
    """Zeros under a high sun, unless that hour is dark on most days near by, as it is behind a wall."""
    dead = (power <= DEAD * peak) & (height > HIGH_SUN)
    alive = power > DEAD * peak
    usually_alive = ndimage.uniform_filter1d(alive.astype(np.float64) - dead, 21, axis=1) > 0
    found: Flags = dead & (usually_alive | ~alive.any(axis=0))
    return found


def _stuck(power: Floats, step: float) -> Flags:
    """Runs of one value for two hours or more."""
    same = np.diff(power, axis=0, prepend=np.nan) == 0
    found: Flags = ndimage.binary_opening(same, np.ones((max(round(7200 / step), 3), 1), bool))
    return found


def _ceiling(power: Floats, peak: float, step: float) -> Floats:
    """The level of flat tops that several days share and none near by exceeds.

    A natural top is a parabola, which spends a third as long within 1 % of its peak as within 9 %.
    The level is found locally, since limits are changed and inverters are replaced.
    """
    highest = np.nan_to_num(power).max(axis=0)
    topmost = power >= (1 - _LIMIT_TOLERANCE) * highest
    at_top = ndimage.binary_opening(topmost, np.ones((max(round(3600 / step), 3), 1), bool)).sum(axis=0)
    near_top = (power >= (1 - 9 * _LIMIT_TOLERANCE) * highest).sum(axis=0)
    flat = (at_top > 0.55 * near_top) & (highest > 0.3 * peak)
    flat &= running_quantile(highest, 7, 0.9) <= (1 + 2 * _LIMIT_TOLERANCE) * highest
    days = np.flatnonzero(flat)
    tops = sliding_window_view(np.pad(np.where(flat, highest, np.nan), 30, constant_values=np.nan), 61)
    days = days[(np.abs(tops[days] / highest[days, None] - 1) <= _LIMIT_TOLERANCE / 2).sum(axis=1) >= 3]
    if not len(days):
        return np.full(len(highest), np.inf)
    level = running_quantile(highest[days], 2, 0.5)
    nearest = np.rint(np.interp(np.arange(len(highest)), days, np.arange(len(days)))).astype(int)
    ceiling = level[nearest]
    exceeded = running_quantile(highest, 15, 0.95) > (1 + 2 * _LIMIT_TOLERANCE) * ceiling
    return np.where(exceeded, np.inf, ceiling)
