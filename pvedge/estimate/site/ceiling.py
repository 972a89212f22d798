"""A limit that nobody stated: the highest level that a quantity keeps, once arrays were held back there."""

import math
from dataclasses import dataclass

from pvedge.estimate.numerics import DAY, HOUR, MINUTE
from pvedge.kernels import kernel

#: Seconds held at a level that prove it a limit, and the most that are counted. A higher level must last for
#: half the first, which is longer than a controller's overshoot or a cloud's edge.
PROVED_AFTER, _MOST_HELD = 10 * MINUTE, 5 * HOUR
#: Seconds in which a level that is never reached is forgotten.
_MEMORY = 30 * DAY


@dataclass(slots=True)
class Ceiling:
    level: float = 0.0
    held_for: float = 0.0  #: seconds for which an array was held back there
    # Passing:
    above_for: float = 0.0  #: seconds for which it has now been exceeded
    least_above: float = math.inf  #: in that time


@kernel
def follow_ceiling(state: Ceiling, value: float, tolerance: float, held: bool, seconds: float) -> None:
    if value > state.level + tolerance:
        state.above_for += min(seconds, 0.25 * PROVED_AFTER)
        state.least_above = min(state.least_above, value)
        if state.above_for >= 0.5 * PROVED_AFTER:
            state.level, state.held_for = state.least_above, 0.0
            state.above_for, state.least_above = 0.0, math.inf
        return
    state.above_for, state.least_above = 0.0, math.inf
    if value < state.level - tolerance:
        if state.held_for >= PROVED_AFTER:
            state.held_for *= 1.0 - seconds / _MEMORY
        else:
            state.level *= 1.0 - seconds / _MEMORY
    elif held:
        state.held_for = min(state.held_for + seconds, _MOST_HELD)
        state.level += seconds / (state.held_for + seconds) * (value - state.level)


@kernel
def limit_of(state: Ceiling, stated: float) -> float:
    """The stated limit, else the proved one, else NaN."""
    return stated if math.isfinite(stated) else state.level if state.held_for >= PROVED_AFTER else math.nan
