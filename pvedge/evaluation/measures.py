"""The error measures of Scolari et al. (2017, eq. 10, 11, 14 to 16) and Bianchini et al. (2019, 6.1)."""

import math
from dataclasses import dataclass

import numpy as np

from pvedge.errors import InputError
from pvedge.records.blocks import Floats


def percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else math.nan


@dataclass(slots=True)
class Errors:
    """Sums over point estimates, so that years can be scored a day at a time."""

    count: int = 0
    error: float = 0.0
    absolute: float = 0.0
    squared: float = 0.0
    largest: float = 0.0
    truth: float = 0.0
    truth_squared: float = 0.0
    relative: float = 0.0
    relative_count: int = 0
    rival_squared: float = 0.0
    squared_beside_rival: float = 0.0

    def add(self, said: Floats, truth: Floats, rival: Floats | None = None) -> None:
        """Rows in which either is missing are left out."""
        known = np.isfinite(said + truth)
        error, truth = said[known] - truth[known], truth[known]
        self.count += len(error)
        self.error += float(error.sum())
        self.absolute += float(np.abs(error).sum())
        self.squared += float(error @ error)
        self.largest = max(self.largest, float(np.abs(error).max(initial=0.0)))
        self.truth += float(truth.sum())
        self.truth_squared += float(truth @ truth)
        self.relative += float(np.abs(error[truth > 0] / truth[truth > 0]).sum())
        self.relative_count += int((truth > 0).sum())
        if rival is not None:
            missed = rival[known] - truth
            both = np.isfinite(missed)
            self.rival_squared += float((missed[both] ** 2).sum())
            self.squared_beside_rival += float((error[both] ** 2).sum())

    def figures(self, rated_power: float = math.nan) -> dict[str, float]:
        """In W or %, but for `nrmse` and `r2`. `mbe` is truth less estimate, as the paper has it."""
        count = self.count or math.nan
        rmse, mae, mean = math.sqrt(self.squared / count), self.absolute / count, self.truth / count
        unexplained = percent(self.squared / count, self.truth_squared / count - mean**2) / 100
        rival = math.sqrt(self.rival_squared)
        return {
            "count": self.count,
            "rmse": rmse,
            "mae": mae,
            "mbe": -self.error / count,
            "max_error": self.largest if self.count else math.nan,
            "rrmse": percent(rmse, mean),
            "mape": percent(self.relative, self.relative_count),
            "nrmse": math.sqrt(unexplained),
            "r2": 1 - unexplained,
            "rmse_np": percent(rmse, rated_power),
            "mape_np": percent(mae, rated_power),
            "skill": percent(rival - math.sqrt(self.squared_beside_rival), rival),
        }


@dataclass(slots=True)
class Intervals:
    count: int = 0
    inside: int = 0
    width: float = 0.0

    def add(self, low: Floats, high: Floats, truth: Floats) -> None:
        known = np.isfinite(low + high + truth)
        self.count += int(known.sum())
        self.inside += int(((low <= truth) & (truth <= high)).sum())
        self.width += float((high - low)[known].sum())

    @property
    def coverage(self) -> float:
        """PICP, in %."""
        return percent(self.inside, self.count)

    def relative_width(self, power: float) -> float:
        """In % of `power`; for the rated power, PINAW."""
        return percent(self.width, self.count * power)


def matched(wanted: Floats, time: Floats, values: Floats, slack: float) -> Floats:
    """The value nearest in time to each `wanted`; NaN if there is none within `slack` seconds."""
    if not len(time):
        return np.full(wanted.shape, np.nan)
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, wanted)
    return np.where(np.abs(time[nearest] - wanted) <= slack, values[nearest], np.nan)


def spacing(time: Floats) -> float:
    return float(np.median(np.diff(time))) if len(time) > 1 else 60.0


def scoring_start(first: float, last: float, warmup: float) -> float:
    """The time at which `warmup` days have passed. Raises InputError if nothing is left."""
    if first + warmup * 86_400 > last:
        raise InputError(f"The data cover {(last - first) / 86_400:.1f} days. Give a shorter --warmup.")
    return first + warmup * 86_400
