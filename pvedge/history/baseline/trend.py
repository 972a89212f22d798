"""What the heights of the clear days tell: sudden changes of capacity, and the yearly loss.

Both come from one robust regression, log(height) = season + rate × years + steps, because a lost string
would otherwise pass for degradation, and not knowing its exact size must widen the interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from pvedge.history.baseline.running import quantile_of_rows, spread
from pvedge.history.baseline.solver import Flags, Indices
from pvedge.records.blocks import Floats

DAYS_A_YEAR = 365.2425
#: A rate needs clear days this far apart, and this many that have a counterpart in another year.
LEAST_SPAN, LEAST_PAIRED = 540, 20
#: A change of capacity is at least this share, lasts this many days, and has clear days on both sides.
LEAST_CHANGE, LEAST_STRETCH, LEAST_SIDE = 0.06, 21, 5

_MOST_CHANGES = 12
_OVER_A_YEAR = 400
_LEAST_SCATTER = 0.002
_SPELL = 61  # days over which haze, heat and dirt are taken to hang together
# Whole years are hazier or warmer than others, which a few years cannot show of themselves.
# Their scatter is taken as this share of that between clear days.
_YEARLY_SCATTER = 0.25


@dataclass(frozen=True, slots=True)
class Degradation:
    """Change of clear-sky yield in % a year, negative for a loss, and its 95 % confidence interval."""

    rate: float
    low: float
    high: float


@dataclass(frozen=True, slots=True)
class Heights:
    """The days of clear shape."""

    day: Indices  #: rising
    log: Floats  #: logarithm of the day's height, evened for season
    weight: Floats


@dataclass(frozen=True, slots=True)
class Trend:
    steps: dict[int, float]  #: the first day of each new capacity, and its ratio to the one before
    degradation: Degradation | None

    def capacity(self, days: int) -> Floats:
        """Each day's capacity over the first's."""
        day = np.arange(days)
        rate = self.degradation.rate if self.degradation else 0.0
        capacity: Floats = (1 + rate / 100) ** (day / DAYS_A_YEAR)
        for first, factor in self.steps.items():
            capacity[first:] *= factor
        return capacity


@dataclass(frozen=True, slots=True)
class _Regression:
    design: Floats  #: [day, term]: time, then the steps, then the season
    coefficients: Floats
    residual: Floats
    weight: Floats  #: with outliers' taken away
    scatter: float

    def influence(self) -> Floats:
        """[term, day]: how far each day's height moves each coefficient."""
        root = np.sqrt(self.weight)
        influence: Floats = np.linalg.pinv(self.design * root[:, None], rcond=1e-8) * root
        return influence


def find_trend(heights: Heights, changes: list[int]) -> Trend:
    """The sizes of steps at given days, and the rate if the days allow one."""
    changes = [first for first in changes if 0 < np.searchsorted(heights.day, first) < len(heights.day)]
    if len(heights.day) < 2 * LEAST_SIDE:
        return Trend({}, None)
    fit = _regress(heights, changes)
    steps = {first: float(np.exp(size)) for first, size in zip(changes, fit.coefficients[1:], strict=False)}
    return Trend(steps, _degradation(heights.day, fit) if _spans_years(heights.day) else None)


def find_changes(heights: Heights, power: Floats) -> list[int]:
    """The first clear day of each new capacity. `power` is [row, day], evened for season.

    Steps are proposed freely, and only then judged together: half of a dip explains little alone.
    """
    if len(heights.day) < 2 * LEAST_SIDE:
        return []
    changes = _jumps(heights)
    while len(changes) < _MOST_CHANGES and (found := _best_step(heights, changes)) is not None:
        changes.append(found)
    while changes:
        for index, first in enumerate(changes):
            changes[index] = _best_step(heights, changes[:index] + changes[index + 1 :]) or first
        merits = _merits(heights, changes, power)
        if min(merits) >= 1:
            break
        del changes[int(np.argmin(merits))]
    return sorted(changes)


def _spans_years(day: Indices) -> bool:
    if day[-1] - day[0] < LEAST_SPAN:
        return False
    fortnight = (day % DAYS_A_YEAR // 15).astype(int)
    paired = sum(len(same) for part in set(fortnight) if np.ptp(same := day[fortnight == part]) > 300)
    return paired >= LEAST_PAIRED


def _design(day: Indices, changes: list[int]) -> Floats:
    span, years = int(day[-1] - day[0]), (day - day.mean()) / DAYS_A_YEAR
    if span > _OVER_A_YEAR:
        angles = 2 * np.pi * np.outer(years, np.arange(1, min(4, 1 + len(day) // 15) + 1))
        season = np.hstack([np.sin(angles), np.cos(angles)])
    else:
        degree = min(1 + span // 60, 1 + len(day) // 8)
        season = np.polynomial.legendre.legvander(2 * (day - day[0]) / span - 1, degree)[:, 2:]
    return np.column_stack([years, *(day >= first for first in changes), np.ones(len(day)), season])


def _regress(heights: Heights, changes: list[int]) -> _Regression:
    """Reweighted least squares with Cauchy weights, since haze and snow leave a long tail of low days."""
    design, weight = _design(heights.day, changes), heights.weight
    for _ in range(12):
        root = np.sqrt(weight)
        coefficients = np.linalg.lstsq(design * root[:, None], heights.log * root, rcond=1e-8)[0]
        residual = heights.log - design @ coefficients
        freedom = max(1 - design.shape[1] / len(residual), 0.1)
        scatter = max(spread(residual) / np.sqrt(freedom), _LEAST_SCATTER)
        weight = heights.weight / (1 + (residual / (2.4 * scatter)) ** 2)
    return _Regression(design, coefficients.astype(np.float64), residual, weight, scatter)


def _room(day: Indices, changes: list[int]) -> Flags:
    """The days far enough from the ends and from other steps to be a step."""
    allowed, index = np.ones(len(day), bool), np.arange(len(day))
    for edge in (day[0], *changes, day[-1] + 1):
        allowed &= np.abs(day - edge) >= LEAST_STRETCH
        allowed &= np.abs(index - np.searchsorted(day, edge)) >= LEAST_SIDE
    return allowed


def _jumps(heights: Heights) -> list[int]:
    """Days on which the height leaps. A robust fit would dismiss a dip of some months as outliers."""
    fit = _regress(heights, [])
    means = np.convolve(fit.residual, np.ones(LEAST_SIDE) / LEAST_SIDE, "valid")
    leaps = np.pad(np.abs(means[LEAST_SIDE:] - means[:-LEAST_SIDE]), (LEAST_SIDE, LEAST_SIDE - 1))
    changes: list[int] = []
    while len(changes) < _MOST_CHANGES and (leaps := leaps * _room(heights.day, changes)).any():
        if leaps.max() < max(LEAST_CHANGE, 3 * fit.scatter):
            break
        changes.append(int(heights.day[leaps.argmax()]))
    return changes


def _best_step(heights: Heights, changes: list[int]) -> int | None:
    """The day of the further step that would explain most, if it is of any size."""
    fit, day = _regress(heights, changes), heights.day
    root = np.sqrt(fit.weight)
    basis = np.linalg.qr(fit.design * root[:, None])[0]

    def onward(values: Floats) -> Floats:
        return np.cumsum(values[::-1], axis=0)[::-1]

    novelty = onward(fit.weight) - (onward(basis * root[:, None]) ** 2).sum(axis=1)
    size = onward(fit.weight * fit.residual) / np.maximum(novelty, 1e-9)
    allowed = _room(day, changes)
    best = int(np.argmax(np.where(allowed, size**2 * novelty, -1.0)))
    return int(day[best]) if allowed[best] and abs(size[best]) >= LEAST_CHANGE / 2 else None


def _merits(heights: Heights, changes: list[int], power: Floats) -> list[float]:
    """For each step, 1 or more if it is large, beyond what spells of weather do, and felt all day."""
    fit = _regress(heights, changes)
    errors = np.sqrt((fit.influence() ** 2).sum(axis=1)) * fit.scatter
    # With no second year to compare, a turn of the season can look like a small step.
    smallest = LEAST_CHANGE * (1 if np.ptp(heights.day) > _OVER_A_YEAR else 2)
    merits = []
    for term, first in enumerate(changes, start=1):
        size, at = float(fit.coefficients[term]), int(np.searchsorted(heights.day, first))
        before, after = slice(max(at - LEAST_SIDE, 0), at), slice(at, at + LEAST_SIDE)
        sudden = size + float(np.median(fit.residual[after]) - np.median(fit.residual[before]))
        all_day = _typical_change(power[:, heights.day[before]], power[:, heights.day[after]])
        least = max(smallest, 2.5 * fit.scatter, 6 * errors[term])
        merits.append(min(abs(size) / least, sudden / size / 0.7, all_day * np.sign(size) / least / 0.8))
    return merits


def _typical_change(before: Floats, after: Floats) -> float:
    """Log ratio in the median bright hour: a shadow that comes with the season takes only some hours."""
    old, new = quantile_of_rows(before, 0.5), quantile_of_rows(after, 0.5)
    both = np.nan_to_num(old * new)
    bright = both > 0.1 * both.max()
    return float(np.median(np.log(new[bright] / old[bright]))) if bright.any() else 0.0


def _degradation(day: Indices, fit: _Regression) -> Degradation:
    """The interval joins a jackknife over spells of two months with an allowance for whole years."""
    slope, root = float(fit.coefficients[0]), np.sqrt(fit.weight)
    spell = (day - day[0]) // _SPELL
    moves = []
    for left_out in np.unique(spell):
        kept = spell != left_out
        moves.append(
            np.linalg.lstsq((fit.design * root[:, None])[kept], (fit.residual * root)[kept], 1e-8)[0][0]
        )
    by_spells = (len(moves) - 1) * np.var(moves)
    of_years = np.bincount(((day - day[0]) // DAYS_A_YEAR).astype(int), fit.influence()[0])
    by_years = (_YEARLY_SCATTER * fit.scatter) ** 2 * np.sum(of_years**2)
    margin = float(stats.t.ppf(0.975, len(moves) - 1) * np.sqrt(by_spells + by_years))
    return Degradation(*(100 * float(np.expm1(slope + side)) for side in (0.0, -margin, margin)))
