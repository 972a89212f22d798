"""The sky filter's Gaussian state: what cannot be seen while an array is held back.

The rows are written out, which halves the time that a live tick takes.
"""

import math
from dataclasses import dataclass, field

from pvedge.estimate.numerics import normal_cdf
from pvedge.kernels import kernel

#: Log of the clear-sky index; lagged heat in suns; and a quick and a slow error of temperature.
INDEX, HEAT, QUICK, SLOW = range(SIZE := 4)

Slopes = tuple[float, float, float, float]
ONLY_INDEX = (1.0, 0.0, 0.0, 0.0)

# In standard deviations. Beyond these a density would underflow, or a bound has no effect.
_MOST_ERROR, _FAR_OUTSIDE, _FAR_INSIDE = 14.0, 6.0, 4.0


@dataclass(slots=True)
class Gaussian:
    weight: float = 0.0
    mean: list[float] = field(default_factory=lambda: [0.0] * SIZE)
    covariance: list[float] = field(default_factory=lambda: [0.0] * SIZE * SIZE)


@kernel
def absorb(target: Gaussian, other: Gaussian, weight: float) -> None:
    """Mix `other` into `target` with the given weight, keeping mean and covariance."""
    if not weight > 0.0:
        return
    target.weight += weight
    share = weight / target.weight
    mean, covariance, theirs = target.mean, target.covariance, other.covariance
    apart = (
        other.mean[0] - mean[0],
        other.mean[1] - mean[1],
        other.mean[2] - mean[2],
        other.mean[3] - mean[3],
    )
    for row in range(SIZE):
        mean[row] += share * apart[row]
        at, scaled = row * SIZE, (1.0 - share) * apart[row]
        covariance[at] += share * (theirs[at] - covariance[at] + scaled * apart[0])
        covariance[at + 1] += share * (theirs[at + 1] - covariance[at + 1] + scaled * apart[1])
        covariance[at + 2] += share * (theirs[at + 2] - covariance[at + 2] + scaled * apart[2])
        covariance[at + 3] += share * (theirs[at + 3] - covariance[at + 3] + scaled * apart[3])


@kernel
def relax(state: Gaussian, part: int, kept: float, toward: float, added_variance: float) -> None:
    """One part keeps a share of its distance from `toward`, and gains variance."""
    covariance = state.covariance
    state.mean[part] = toward + kept * (state.mean[part] - toward)
    row = part * SIZE
    covariance[row] *= kept
    covariance[row + 1] *= kept
    covariance[row + 2] *= kept
    covariance[row + 3] *= kept
    covariance[part] *= kept
    covariance[part + SIZE] *= kept
    covariance[part + 2 * SIZE] *= kept
    covariance[part + 3 * SIZE] *= kept
    covariance[row + part] += added_variance


@kernel
def reset(state: Gaussian) -> None:
    """Assigned and not scaled, so that nothing of an earlier hold survives, not even a NaN."""
    state.weight = 0.0
    for part in range(SIZE):
        state.mean[part] = 0.0
    for entry in range(SIZE * SIZE):
        state.covariance[entry] = 0.0


@kernel
def couple(state: Gaussian, part: int, slopes: Slopes) -> None:
    """One part gains the other parts' deviations, each times its slope."""
    covariance, gain = state.covariance, _covariance_with(state, slopes)
    for other in range(SIZE):
        covariance[part * SIZE + other] += gain[other]
        covariance[other * SIZE + part] += gain[other]
    covariance[part * SIZE + part] += _dot(gain, slopes)


@kernel
def mean_of(state: Gaussian, slopes: Slopes) -> float:
    mean = state.mean
    return mean[0] * slopes[0] + mean[1] * slopes[1] + mean[2] * slopes[2] + mean[3] * slopes[3]


@kernel
def variance_of(state: Gaussian, slopes: Slopes) -> float:
    return max(_dot(_covariance_with(state, slopes), slopes), 0.0)


@kernel
def update(state: Gaussian, slopes: Slopes, error: float, noise: float) -> float:
    """Kalman's update for measured less predicted. Gives the error's density, up to a constant."""
    gain = _covariance_with(state, slopes)
    variance = max(_dot(gain, slopes), 0.0) + noise
    _shift(state, gain, error / variance, 1.0 / variance)
    return math.exp(-0.5 * min(error * error / variance, _MOST_ERROR**2)) / math.sqrt(variance)


@kernel
def bound_index(state: Gaussian, bound: float, side: float, softness: float) -> float:
    """Condition on the index lying above (`side` 1) or below (-1) a bound. Gives the chance that it did."""
    variance = max(state.covariance[0], 0.0) + softness * softness
    spread = math.sqrt(variance)
    inside = max(side * (state.mean[INDEX] - bound) / spread, -_FAR_OUTSIDE)
    if inside > _FAR_INSIDE:
        return 1.0
    chance = normal_cdf(inside)
    hazard = math.exp(-0.5 * inside * inside) / (math.sqrt(2.0 * math.pi) * chance)
    gain = _covariance_with(state, ONLY_INDEX)
    _shift(state, gain, side * hazard / spread, hazard * (hazard + inside) / variance)
    return chance


@kernel
def _shift(state: Gaussian, gain: Slopes, move: float, shrink: float) -> None:
    mean, covariance = state.mean, state.covariance
    for row in range(SIZE):
        mean[row] += move * gain[row]
        at, scaled = row * SIZE, gain[row] * shrink
        covariance[at] -= scaled * gain[0]
        covariance[at + 1] -= scaled * gain[1]
        covariance[at + 2] -= scaled * gain[2]
        covariance[at + 3] -= scaled * gain[3]


@kernel
def _covariance_with(state: Gaussian, slopes: Slopes) -> Slopes:
    c, (w, x, y, z) = state.covariance, slopes
    return (
        c[0] * w + c[1] * x + c[2] * y + c[3] * z,
        c[4] * w + c[5] * x + c[6] * y + c[7] * z,
        c[8] * w + c[9] * x + c[10] * y + c[11] * z,
        c[12] * w + c[13] * x + c[14] * y + c[15] * z,
    )


@kernel
def _dot(one: Slopes, other: Slopes) -> float:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2] + one[3] * other[3]
