"""How the irradiance behaves: five modes of the sky, followed side by side (Blom and Bar-Shalom 1988).

Deep in curtailment the voltage cannot tell more light from a cooler module. It does show how the light
*changes*, and light that is bright and steady is clear-sky light. So each mode has its own level and
liveliness, and a Gaussian state of its own, weighted by how well it foresaw the samples. The *index* is
the log of the irradiance over the clear sky's.
"""

import math
from dataclasses import dataclass, field

from pvedge.estimate.inputs.spec import Reading
from pvedge.estimate.numerics import MINUTE, clamp, lag_share
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.sky.gaussian import (
    INDEX,
    ONLY_INDEX,
    Gaussian,
    absorb,
    bound_index,
    relax,
    reset,
    update,
)
from pvedge.kernels import kernel

CLEAR, HAZY, BROKEN, CLOUDY, OVERCAST = range(MODES := 5)

#: Cloud edges can lift the index this far above a clear sky's.
ENHANCEMENT = 0.2
#: The variance that the index gains each second: under a usual sky, under a calm one, and at most.
_USUAL_UNREST, _CALM_UNREST, _MOST_UNREST = 1e-4, 7e-7, 0.01
#: Variance of the last index before a hold, if it was measured and if not; and of a measured change in it.
_MEASURED, _GUESSED, _CHANGE_NOISE = 1e-4, 0.01, 4e-5
#: The widest spread that counts toward a mode's unrest, and the variance of the log of measured unrest.
_WIDEST, _UNREST_VARIANCE = 0.6, 2.0
#: No mode's weight falls below the first, nor by more than the second for being too bright.
_LEAST_WEIGHT, _LEAST_CHANCE = 1e-9, 1e-3


@dataclass(slots=True)
class Modes:
    clear: Gaussian = field(default_factory=Gaussian)
    hazy: Gaussian = field(default_factory=Gaussian)
    broken: Gaussian = field(default_factory=Gaussian)
    cloudy: Gaussian = field(default_factory=Gaussian)
    overcast: Gaussian = field(default_factory=Gaussian)
    overall: Gaussian = field(default_factory=Gaussian)  #: their mixture
    clearing: Gaussian = field(default_factory=Gaussian)  #: `overall`, given that the sky is turning clear
    index: float = math.nan  #: at the last sample
    unrest: float = _USUAL_UNREST  #: the variance that it has lately gained each second


@kernel
def mode_of(modes: Modes, mode: int) -> Gaussian:
    if mode == CLEAR:
        return modes.clear
    if mode == HAZY:
        return modes.hazy
    if mode == BROKEN:
        return modes.broken
    return modes.cloudy if mode == CLOUDY else modes.overcast


@kernel
def note_index(modes: Modes, reading: Reading, index: float) -> None:
    if math.isfinite(reading.step) and math.isfinite(modes.index):
        change = min((index - modes.index) ** 2 / reading.step, _MOST_UNREST)
        modes.unrest += clamp(reading.step / (2 * MINUTE), 0.15, 0.45) * (change - modes.unrest)
    else:
        modes.unrest = _USUAL_UNREST
    modes.index = index


@kernel
def change_variance(modes: Modes, seconds: float) -> float:
    """Variance of the index's change over so many seconds."""
    return _CHANGE_NOISE + (modes.unrest + _CALM_UNREST) * seconds


@kernel
def begin(tuned: Parameters, modes: Modes, reading: Reading, index_measured: bool) -> None:
    """Share `overall` out among the modes, weighted by the last index and by how restless it was."""
    for mode in range(MODES):
        state, spread = mode_of(modes, mode), math.hypot(tuned.mode_spread[mode], reading.clear_spread)
        reset(state)
        absorb(state, modes.overall, 1.0)
        relax(state, INDEX, 0.0, tuned.mode_level[mode], spread * spread)
        state.weight = tuned.mode_share[mode] * tuned.mode_lasts[mode]
        if math.isfinite(reading.step) and math.isfinite(modes.index):
            noise = _CHANGE_NOISE / reading.step
            expected = 2.0 * min(spread, _WIDEST) ** 2 / max(tuned.mode_memory[mode], reading.step)
            unlike = math.log((modes.unrest + noise) / (expected + noise))
            error = modes.index - state.mean[INDEX]
            likelihood = update(state, ONLY_INDEX, error, _MEASURED if index_measured else _GUESSED)
            state.weight *= likelihood * math.exp(-0.5 * unlike * unlike / _UNREST_VARIANCE)
    reset(modes.clearing)
    combine(modes)


@kernel
def advance(tuned: Parameters, modes: Modes, reading: Reading) -> None:
    """Let the sky change mode, and the index move, for the time since the last sample."""
    leaving = 0.0
    for mode in range(MODES):
        state = mode_of(modes, mode)
        left = state.weight * lag_share(reading.elapsed, tuned.mode_lasts[mode])
        state.weight, leaving = state.weight - left, leaving + left
    # The sky can only turn clear if the irradiance is then at the clear level.
    modes.clearing.weight = 0.0
    absorb(modes.clearing, modes.overall, 1.0)
    spread = reading.clear_spread
    relax(modes.clearing, INDEX, 1.0, 0.0, _USUAL_UNREST * reading.elapsed)
    near = update(modes.clearing, ONLY_INDEX, -modes.overall.mean[INDEX], spread**2)
    for mode in range(MODES):
        state = mode_of(modes, mode)
        if mode == CLEAR:
            absorb(state, modes.clearing, leaving * tuned.mode_share[mode] * near * tuned.clearing)
        else:
            absorb(state, modes.overall, leaving * tuned.mode_share[mode])
        kept = math.exp(-reading.elapsed / tuned.mode_memory[mode])
        added = (tuned.mode_spread[mode] ** 2 + spread * spread) * (1.0 - kept * kept)
        relax(state, INDEX, kept, tuned.mode_level[mode], added)


@kernel
def observe_index(modes: Modes, index: float, noise: float) -> None:
    for mode in range(MODES):
        state = mode_of(modes, mode)
        state.weight *= update(state, ONLY_INDEX, index - state.mean[INDEX], noise)
    combine(modes)


@kernel
def require_index(modes: Modes, reading: Reading, least: float) -> None:
    """Condition on there being at least the light that is taken, as a meter good to 1 % shows it."""
    for mode in range(MODES):
        state = mode_of(modes, mode)
        state.weight *= bound_index(state, least, 1.0, 0.01)
        bound_above(state, reading.clear_spread)
    combine(modes)


@kernel
def bound_above(state: Gaussian, spread: float) -> None:
    """Weigh a mode by the fact that no sky is much brighter than a clear one."""
    brightest = ENHANCEMENT + 2.0 * spread
    state.weight *= max(bound_index(state, brightest, -1.0, spread), _LEAST_CHANCE)


@kernel
def combine(modes: Modes) -> None:
    """Bring the weights back to a sum of one, and merge the modes into `overall`."""
    total = 0.0
    for mode in range(MODES):
        total += mode_of(modes, mode).weight + 1e-200
    modes.overall.weight = 0.0
    for mode in range(MODES):
        state = mode_of(modes, mode)
        state.weight = max((state.weight + 1e-200) / total, _LEAST_WEIGHT)
        absorb(modes.overall, state, state.weight)
