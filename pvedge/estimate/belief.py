"""A Gaussian belief about what cannot be seen while an array is held back."""

import math
from dataclasses import dataclass, field

from pvedge.estimate.numerics import surprise
from pvedge.kernels import kernel

#: Log of light over clear-sky light; lagged heat in suns; and a quick and a slow error of temperature.
INDEX, HEAT, QUICK, SLOW = range(SIZE := 4)

Slopes = tuple[float, float, float, float]


@dataclass(slots=True)
class Belief:
    weight: float = 0.0
    mean: list[float] = field(default_factory=lambda: [0.0] * SIZE)
    covariance: list[float] = field(default_factory=lambda: [0.0] * SIZE * SIZE)


@kernel
def absorb(target: Belief, other: Belief, weight: float) -> None:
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
        for column in range(SIZE):
            at = row * SIZE + column
            covariance[at] += share * (
                theirs[at] - covariance[at] + (1.0 - share) * apart[row] * apart[column]
            )


@kernel
def relax(belief: Belief, part: int, kept: float, toward: float, added_variance: float) -> None:
    """One part keeps a share of its distance from `toward`, and gains variance."""
    covariance = belief.covariance
    belief.mean[part] = toward + kept * (belief.mean[part] - toward)
    for other in range(SIZE):
        covariance[part * SIZE + other] *= kept
        covariance[other * SIZE + part] *= kept
    covariance[part * SIZE + part] += added_variance


@kernel
def couple(belief: Belief, part: int, cause: int, slope: float) -> None:
    """One part gains `slope` times the deviation of another."""
    covariance = belief.covariance
    for other in range(SIZE):
        covariance[part * SIZE + other] += slope * covariance[cause * SIZE + other]
    for other in range(SIZE):
        covariance[other * SIZE + part] += slope * covariance[other * SIZE + cause]


@kernel
def variance_of(belief: Belief, slopes: Slopes) -> float:
    total = 0.0
    for row in range(SIZE):
        total += slopes[row] * _covariance_with(belief, row, slopes)
    return max(total, 0.0)


@kernel
def update(belief: Belief, slopes: Slopes, error: float, noise: float, robust: bool) -> float:
    """Kalman's update for measured less predicted. Gives the error's density, up to a constant."""
    variance = variance_of(belief, slopes) + noise
    squared = error * error / variance
    widened = variance * surprise(squared, 1.0) if robust else variance
    _shift(belief, slopes, error / widened, 1.0 / widened)
    if robust:
        return math.pow(1.0 + squared / 4.0, -2.5) / math.sqrt(variance)
    return math.exp(-0.5 * min(squared, 200.0)) / math.sqrt(variance)


@kernel
def bound_index(belief: Belief, bound: float, side: float, softness: float) -> float:
    """Condition on the index lying above (`side` 1) or below (-1) a bound. Gives the chance that it did."""
    variance = belief.covariance[0] + softness * softness
    spread = math.sqrt(variance)
    inside = max(side * (belief.mean[INDEX] - bound) / spread, -6.0)
    if inside > 4.0:
        return 1.0
    chance = 0.5 * math.erfc(-inside / math.sqrt(2.0))
    hazard = math.exp(-0.5 * inside * inside) / (math.sqrt(2.0 * math.pi) * chance)
    _shift(belief, (1.0, 0.0, 0.0, 0.0), side * hazard / spread, hazard * (hazard + inside) / variance)
    return chance


@kernel
def _shift(belief: Belief, slopes: Slopes, move: float, shrink: float) -> None:
    gain = (
        _covariance_with(belief, 0, slopes),
        _covariance_with(belief, 1, slopes),
        _covariance_with(belief, 2, slopes),
        _covariance_with(belief, 3, slopes),
    )
    covariance = belief.covariance
    for row in range(SIZE):
        belief.mean[row] += move * gain[row]
        for column in range(SIZE):
            covariance[row * SIZE + column] -= gain[row] * gain[column] * shrink


@kernel
def _covariance_with(belief: Belief, part: int, slopes: Slopes) -> float:
    at, covariance = part * SIZE, belief.covariance
    return (
        covariance[at] * slopes[0]
        + covariance[at + 1] * slopes[1]
        + covariance[at + 2] * slopes[2]
        + covariance[at + 3] * slopes[3]
    )
