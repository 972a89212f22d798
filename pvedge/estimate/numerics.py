"""Small scalar helpers for the kernels."""

import math

from pvedge.kernels import kernel


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@kernel
def settled(elapsed: float, time_constant: float) -> float:
    """How far a first-order lag has gone, 0 to 1."""
    return -math.expm1(-elapsed / time_constant)


@kernel
def surprise(squared_error: float, variance: float) -> float:
    """The factor, 1 or more, by which Student's t (4 degrees of freedom) widens an observation's variance."""
    return max(1.0, (4.0 + squared_error / variance) / 5.0)
