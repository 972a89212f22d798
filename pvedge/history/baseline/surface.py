"""One fit of the low-rank model to weighted days, with settings that need no tuning."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pvedge.history.baseline.running import ratio
from pvedge.history.baseline.solver import YEAR, FitProblem, Flags, Indices, solve, start
from pvedge.history.baseline.trend import DAYS_A_YEAR
from pvedge.records.blocks import Floats

#: Nine in ten weighted samples lie under the baseline.
TILT = 0.9
# In the dark, too low costs little, which spares the rank from tracing the corner at dawn.
_DARK_TILT = 0.15


@dataclass(frozen=True, slots=True)
class Effort:
    rank: int  #: at most
    tolerance: float


ROUGH = Effort(rank=7, tolerance=1e-2)
#: The paper's 5 to 10 components blur a sharp shadow that moves with the season.
FINE = Effort(rank=20, tolerance=1e-3)

# Prices of the RMS second differences, against the mean loss of a cell in units of peak power.
# So stated, they hold for any size of plant, step and length of history.
_SMOOTH_WITHIN_DAY = 0.0003
_SMOOTH_BETWEEN_DAYS = 1.0
# Both are for weighted days that differ this much from one to the next. Cleaner days need less.
_USUAL_UNEVENNESS = 0.06
# Beyond the first and last weighted days, R runs on for this many days and is then held.
_RUN_ON = 10
_SEASON = 90
_BRIDGE_WEIGHT = 0.05


def fit_surface(power: Floats, clipped: Flags, weights: Floats, effort: Effort, *, drifts: bool) -> Floats:
    """The baseline over `power`, which is NaN where masked. All are [row, day]; some day must have weight.

    `drifts` frees the paper's degradation term, if the days overlap from one year to the next.
    """
    columns = np.flatnonzero(weights.any(axis=0))
    peak = float(np.median(np.nanmax(power[:, columns], axis=0)))
    # Leap days share a place with the day before, so that the seasons stay in line for decades.
    calendar = np.rint(np.arange(power.shape[1]) * YEAR / DAYS_A_YEAR).astype(np.int64)
    data, bridges = _bridged(power[:, columns] / peak)
    weights = weights[:, columns] * np.where(bridges, _BRIDGE_WEIGHT, 1.0)
    tilt = np.select([clipped[:, columns], bridges, data == 0], [1.0, 0.5, _DARK_TILT], TILT)
    problem = pose(data, tilt, weights, calendar[columns], int(calendar[-1]) + 1, drifts=drifts)
    span, rows = int(np.ptp(problem.day)), len(problem.data)
    # With more components than the days can bear, the fit would trace their clouds and stray in their gaps.
    bright = np.nan_to_num(power[:, columns]).max(axis=1) > 0
    recorded = float(np.mean(np.isfinite(power[:, columns][bright])))
    bearable = 1 + int(problem.weight.mean(axis=0).sum() / 4)
    rank = max(1, round(recorded**2 * min(effort.rank, 3 + span // 15, bearable, rows - 1)))
    factors = solve(problem, start(problem, _filled(problem), rank), tolerance=effort.tolerance)
    if span <= YEAR - _SEASON:
        run_on = min(_RUN_ON, span // 4)
        calendar = np.clip(calendar, problem.day[0] - run_on, problem.day[-1] + run_on)
    return peak * factors.surface(problem, calendar)


def pose(data: Floats, tilt: Floats, weights: Floats, day: Indices, days: int, *, drifts: bool) -> FitProblem:
    """The problem for the weighted columns `data`, which lie at `day` within `days`."""
    span = int(np.ptp(day))
    if span > YEAR - _SEASON:
        days = max(days, YEAR + 2)  # Nearly a year: let its two ends support each other.
    lit = np.nan_to_num(data, nan=1.0).max(axis=1) > 0
    rows, weight = int(lit.sum()), (np.isfinite(data) * weights)[lit]
    firmness = np.clip(_unevenness(data) / _USUAL_UNEVENNESS, 0.1, 1.5)
    return FitProblem(
        data=np.nan_to_num(data[lit]),
        weight=weight,
        tilt=tilt[lit],
        lit=lit,
        day=day,
        days=days,
        mu_left=firmness * _SMOOTH_WITHIN_DAY * weight.sum() / np.sqrt(rows) * (len(lit) / 288) ** 2,
        mu_right=firmness * _SMOOTH_BETWEEN_DAYS * rows * np.sqrt(max(days, YEAR)),
        drifts=drifts and span > YEAR + _SEASON,
    )


def _bridged(data: Floats) -> tuple[Floats, Flags]:
    """The data with straight lines across gaps of under four hours, and where those are.

    They weigh little, but keep the fit from swinging wide at an hour that few days recorded.
    """
    missing, rows = np.isnan(data), np.arange(len(data))
    bridges = missing & ~ndimage.binary_opening(missing, np.ones((len(data) // 6, 1), bool))
    for column in np.flatnonzero(bridges.any(axis=0)):
        gap, known = bridges[:, column], ~missing[:, column]
        data[gap, column] = np.interp(rows[gap], rows[known], data[known, column])
    return data, bridges


def _unevenness(data: Floats) -> float:
    change = np.abs(np.diff(data, axis=1))
    shares = ratio(np.nansum(change, axis=0), np.nansum(data[:, 1:] * np.isfinite(change), axis=0))
    return float(np.nanmedian(shares)) if np.isfinite(shares).any() else _USUAL_UNEVENNESS


def _filled(problem: FitProblem) -> Floats:
    """The data for the SVD: blurred over neighbouring columns, lest clouds become components."""
    blurred = ratio(
        ndimage.gaussian_filter1d(problem.data * problem.weight, 1.5, axis=1),
        ndimage.gaussian_filter1d(problem.weight, 1.5, axis=1),
    )
    rows = np.arange(len(blurred))
    for column in np.flatnonzero(np.isnan(blurred).any(axis=0)):
        known = np.isfinite(blurred[:, column])
        blurred[:, column] = np.interp(rows, rows[known], blurred[known, column])
    return blurred
