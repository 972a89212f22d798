"""Units of time, and small scalar helpers for the kernels."""

import math
from typing import TypeVar

from pvedge.kernels import kernel
from pvedge.records.blocks import Floats

#: A formula that the live filter works out for one sample, and the fit for all its rows at once.
N = TypeVar("N", float, Floats)

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0
YEAR = 365 * DAY

#: Seconds that one sample may stand for in any tally, so that a gap or a night does not count as evidence.
LONGEST_SAMPLE = 15 * MINUTE

#: Standard deviations from the middle to either end of a 95 % band.
Z_95 = 1.96

#: Degrees of freedom of Student's t, wherever errors have heavy tails. Lange et al. (1989) recommend 4.
_FREEDOM = 4.0


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@kernel
def lag_share(elapsed: float, time_constant: float) -> float:
    """How far a first-order lag has gone, 0 to 1."""
    return -math.expm1(-elapsed / time_constant)


@kernel
def outlier_factor(squared_error: float, variance: float) -> float:
    """The factor, 1 or more, by which Student's t widens an observation's variance."""
    return max(1.0, (_FREEDOM + squared_error / variance) / (_FREEDOM + 1.0))


@kernel
def student(error: N, variance: N | float) -> N:
    """The density of Student's t, whose scale is the root of `variance`."""
    tail = 1.0 + error * error / (_FREEDOM * variance)
    density: N = 0.375 / (tail * tail * (tail * variance) ** 0.5)
    return density


@kernel
def normal_cdf(deviations: float) -> float:
    return 0.5 * math.erfc(-deviations * math.sqrt(0.5))
