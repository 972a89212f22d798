"""How clear each day was, as the weights of the fit.

The paper asks for smooth days of high energy and gives no formula. The first weights are just that. They
mistake a chimney's shadow or an hourly step for cloud, so later ones compare each day with the fit itself.
Every test is relative to the neighbouring days, and so free of unit, size and climate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pvedge.history.baseline.running import ramp, ratio, running_quantile
from pvedge.history.baseline.solver import YEAR, Flags
from pvedge.history.baseline.trend import DAYS_A_YEAR
from pvedge.records.blocks import Floats

#: A day whose shape strays from the baseline's by more than this share of its energy is not clear.
CLEAR_MISFIT = 0.04
#: Nor is one that stays under this share of the baseline.
CLEAR_LEVEL = 0.88

_LEAST_COVERAGE = 0.3
# A baseline reaches this many days past a clear day, and spans this many between two.
_REACH, _LONGEST_SPAN = 21, 160
_HARDEST_HIT = 0.1  # share of the fair days
# Ten days past the data, a baseline may rightly be somewhat over the highest reading.
_MOST_OVER_HIGHEST = 1.25


@dataclass(frozen=True, slots=True)
class Comparison:
    """Each day against a baseline. NaN for a day with too few samples."""

    level: Floats  #: [day], the factor that best lays the baseline on the day, passing clouds aside
    misfit: Floats  #: [day], what then remains, over the day's energy

    @property
    def clear(self) -> Flags:
        return (self.misfit <= CLEAR_MISFIT) & (self.level >= CLEAR_LEVEL)

    @property
    def likeness(self) -> Floats:
        """0 to 1: how well a day keeps the baseline's shape, at whatever height."""
        usual = np.clip(running_quantile(self.misfit, 45, 0.1), 0.004, CLEAR_MISFIT)
        return ramp(self.misfit, 3.5 * usual, 1.5 * usual)

    @property
    def weights(self) -> Floats:
        return self.likeness * ramp(self.level, 0.75, 0.9)


def whole_energy(power: Floats, height: Floats) -> Floats:
    """Each day's sum, made up for its gaps by the sun's height. NaN for a day with too few samples."""
    known, sunshine = np.isfinite(power), np.maximum(height, 0.0)
    coverage = ratio((sunshine * known).sum(axis=0), sunshine.sum(axis=0))
    return np.where(coverage >= _LEAST_COVERAGE, ratio(np.nansum(power, axis=0), coverage), np.nan)


def first_weights(power: Floats, height: Floats) -> Floats:
    """Weights from smoothness and energy alone. `power` is [row, day], evened for season, NaN if masked."""
    energy = whole_energy(power, height)
    bends = np.abs(np.diff(power, 2, axis=0))
    roughness = ratio(np.nansum(bends, axis=0), np.nansum(power[1:-1] * np.isfinite(bends), axis=0))
    bright = ramp(ratio(energy, running_quantile(energy, 30, 0.97)), 0.65, 0.9)
    calm = running_quantile(np.where(bright > 0, roughness, np.nan), 45, 0.1) + 0.003
    return bright * ramp(roughness, 4 * calm, 1.5 * calm)


def compare(power: Floats, clipped: Flags, baseline: Floats) -> Comparison:
    """All are [row, day]; `power` is NaN where masked. A clipped cell tells nothing of the level."""
    known = np.isfinite(power)
    seen, expected = np.where(known, power, 0.0), np.where(known, baseline, 0.0)
    enough = expected.sum(axis=0) >= _LEAST_COVERAGE * baseline.sum(axis=0)
    free = np.where(clipped, 0.0, expected)
    level = ratio(seen.sum(axis=0), np.where(enough, expected.sum(axis=0), 0.0))
    for _ in range(5):
        # Least absolute error, by reweighting.
        trust = free / (np.abs(seen - level * expected) + 0.005 * level * baseline.max(axis=0) + 1e-12)
        level = ratio((trust * seen).sum(axis=0), (trust * expected).sum(axis=0))
    excess = seen - level * expected
    misses = np.where(clipped, np.maximum(excess, 0.0), np.abs(excess))
    return Comparison(level, ratio(misses.sum(axis=0), seen.sum(axis=0)))


def compare_alike(power: Floats, clipped: Flags, baseline: Floats, unit: Floats) -> Comparison:
    """As `compare`, but on equal terms for all days. `unit` [day] turns the baseline into W at one capacity.

    A day that is clipped, or masked while held back, is judged by its morning and evening, where haze and any
    error of shape count for far more than at noon. A limit that comes or goes would thus pass for a change of
    height. So what it hides on some days is hidden on all, and the few that it hits harder are left out.
    """
    plain = compare(power, clipped, baseline)
    watts, fair = baseline * unit, plain.likeness > 0
    cuts = _cuts(watts, clipped | np.isnan(power))
    if np.isinf(cuts[fair]).all():
        return plain
    cut = np.quantile(cuts[fair], _HARDEST_HIT, method="lower")
    hidden = watts >= cut
    alike = compare(np.where(hidden, np.nan, power), clipped, np.where(hidden, 0.0, baseline))
    kept = cuts >= 0.9 * np.minimum(cut, watts.max(axis=0))
    return Comparison(np.where(kept, alike.level, np.nan), np.where(kept, alike.misfit, np.nan))


def _cuts(watts: Floats, lost: Flags) -> Floats:
    """For each day, the baseline's height above which most cells are lost; infinite if its top is there."""
    order, days = np.argsort(-watts, axis=0), np.arange(watts.shape[1])
    lead = np.where(np.take_along_axis(lost, order, axis=0), 1, -1).cumsum(axis=0, dtype=np.int16)
    return np.where(lead.max(axis=0) > 0, watts[order[lead.argmax(axis=0), days], days], np.inf)


def twin_weights(power: Floats) -> Floats:
    """Weights for days that a near neighbour repeats closely, which clouds never do.

    They keep a clear season in the fit where an earlier fit missed its shade, and would else reject it.
    """
    known, seen = np.isfinite(power), np.nan_to_num(power)
    unlike = np.full(power.shape[1], np.inf)
    for apart in (1, 2, 3):
        both = known[:, apart:] & known[:, :-apart]
        later, earlier = seen[:, apart:] * both, seen[:, :-apart] * both
        gain = ratio(later.sum(axis=0), earlier.sum(axis=0))
        misfit = ratio(np.abs(later - gain * earlier).sum(axis=0), later.sum(axis=0))
        misfit[(np.abs(gain - 1) > 0.1) | ((later > 0).sum(axis=0) < len(power) / 8)] = np.nan
        unlike[:-apart] = np.fmin(unlike[:-apart], misfit)
        unlike[apart:] = np.fmin(unlike[apart:], misfit)
    return ramp(unlike, 0.025, 0.015)


def steadiness(power: Floats, clipped: Flags, baseline: Floats) -> Floats:
    """0 to 1 for each cell: low near clouds, whose bright edges would lift the baseline."""
    jumps = np.nan_to_num(np.abs(np.diff(np.where(clipped, np.nan, power - baseline), axis=0, prepend=0.0)))
    unrest = ndimage.uniform_filter1d(jumps, 2 * max(len(power) // 64, 1) + 1, axis=0)
    return 1 / (1 + np.nan_to_num(ratio(unrest, 0.01 * baseline.max(axis=0))) ** 2)


def supported(clear: Flags) -> Flags:
    """The days whose season is near enough to clear days, in any year, to have a baseline."""
    of_year = (np.arange(len(clear)) % DAYS_A_YEAR).astype(int) % YEAR
    onward = (np.unique(of_year[clear]) - np.arange(YEAR)[:, None]) % YEAR
    to_next, since_last = onward.min(axis=1), (-onward % YEAR).min(axis=1)
    near = (np.minimum(to_next, since_last) <= _REACH) | (to_next + since_last <= _LONGEST_SPAN)
    return np.asarray(near[of_year], dtype=bool)


def outshone(power: Floats, baseline: Floats) -> Flags:
    """Days around which the sun often beat the baseline by far, which must then be an overcast sky's."""
    above = (power > 1.25 * baseline.max(axis=0)).sum(axis=0) >= max(len(power) / 48, 1)
    often: Flags = ndimage.uniform_filter1d(above.astype(np.float64), 21, mode="constant") > 1.5 / 21
    return often


def beyond_reach(power: Floats, baseline: Floats) -> Flags:
    """Days on which the baseline is far above anything the array ever gave, so that the fit has strayed."""
    strayed: Flags = baseline.max(axis=0) > _MOST_OVER_HIGHEST * np.nanmax(power)
    return strayed


def unseen(power: Floats) -> Flags:
    """Stretches of over an hour of the day in which none of these days has a sample."""
    samples = np.isfinite(power).sum(axis=1)
    never: Flags = ndimage.binary_opening(samples == 0, np.ones(len(power) // 24 + 1, bool))
    return never
