"""Whether the limit in force follows the house: the meter rests, at any level, while the output moves."""

import math
from dataclasses import dataclass

from pvedge.estimate.numerics import HOUR, clamp
from pvedge.estimate.site.ceiling import PROVED_AFTER
from pvedge.estimate.site.records import Flows
from pvedge.kernels import kernel

#: An export controller keeps the meter within so many W, plus this share of the arrays' rating. Inverters'
#: manuals give 20 to 50 W and 1 %. On a small plant the watts count for at most twice the share.
_METER_WATTS, _METER_SHARE = 25.0, 0.01
#: The tolerance is at least this many median changes from one held sample to the next, which takes in
#: 98 % of normal noise. Each sample moves that median by this share.
_NOISE_WIDTH, _NOISE_GAIN = 2.5, 0.02
#: A change of so many tolerances is a step. Beside it, a change of under this share of it is none.
STEP, SMALL = 3.0, 0.3
#: Seconds in which most export controllers follow a load. The slowest take four times as long.
SETTLES = 30.0
#: A count of steps above this is no chance. It falls by the factor e in so many seconds held, a few days.
SHOWN, _FADES = 1.5, 24 * HOUR


@dataclass(slots=True)
class Following:
    """Powers are in W."""

    grid: float = math.nan  #: where the meter rested when the output last followed the house
    battery: float = 0.0  #: and the battery
    proved: float = math.nan  #: where the meter rested when that was last seen in a hold
    levels: float = 0.0  #: fading count of the times that this was at a new level
    steps: float = 0.0  #: with no meter: fading count of the held output's steps from rest to rest
    stuck: float = math.inf  #: the arrays' power when a load failed to lift it, until it follows again
    noise: float = 0.0  #: the tolerance that the readings' scatter calls for
    # Passing. The sample with which later ones are compared, and its age in seconds:
    from_grid: float = math.nan
    from_battery: float = 0.0
    from_solar: float = math.nan
    from_held: bool = False
    age: float = 0.0
    waited: float = 0.0  #: seconds for which the meter has been off that, or with none the output has rested
    last: float = math.nan  #: the meter at the last sample, or with none the arrays' power


@kernel
def tolerance_of(state: Following, rated_power: float) -> float:
    """W. However wild the readings, a step stays well within the plant's range."""
    share = _METER_SHARE * rated_power
    return clamp(state.noise, share + min(_METER_WATTS, 2.0 * share), max(10.0 * share, 1e-3))


@kernel
def at_followed_level(state: Following, flows: Flows) -> bool:
    """Once a limit has shown itself at several levels, the meter may rest at any export."""
    grid, tolerance = flows.p_grid, flows.tolerance
    rests = state.levels > SHOWN and grid < tolerance and abs(grid - state.last) < tolerance
    return rests or abs(grid - state.grid) < tolerance or abs(grid - state.proved) < tolerance


@kernel
def is_stuck(state: Following, flows: Flows) -> bool:
    """A limit that a load failed to lift is not the one in force while the output is well under it."""
    return flows.solar > (1.0 - SMALL) * state.stuck - flows.tolerance


@kernel
def watch_house(state: Following, flows: Flows, held: bool, spare: float, at_ceiling: bool) -> None:
    """`spare` is the W that the arrays could give beyond what they do."""
    metered, state.age = math.isfinite(flows.p_grid), state.age + flows.seconds
    value = flows.p_grid if metered else flows.solar
    change, state.last = abs(value - state.last), value
    if held:
        kept = math.exp(-flows.seconds / _FADES)
        state.steps, state.levels = kept * min(state.steps, 4.0), kept * min(state.levels, 4.0)
        near = not metered or flows.balanced or abs(value) < STEP * flows.tolerance
        if near and flows.solar > flows.tolerance:
            rises = _NOISE_WIDTH * change > flows.tolerance
            state.noise = flows.tolerance * (1.0 + _NOISE_GAIN if rises else 1.0 - _NOISE_GAIN)
    if not (flows.complete and flows.unbroken):
        state.from_grid, state.from_solar, state.from_held, state.waited = math.nan, math.nan, False, 0.0
    elif metered:
        _watch_meter(state, flows, held, spare)
    else:
        # Heat makes a limit drift, and only a house makes it step from one rest to another.
        rests = held and change < flows.tolerance and not at_ceiling
        state.waited = state.waited + min(flows.seconds, 2.0 * SETTLES) if rests else 0.0
        if state.waited >= 4.0 * SETTLES:
            stepped = abs(flows.solar - state.from_solar) > STEP * flows.tolerance
            if stepped and state.age <= max(PROVED_AFTER, 4.0 * flows.seconds):
                state.steps += 1.0
            state.from_solar, state.age = flows.solar, 0.0


@kernel
def _watch_meter(state: Following, flows: Flows, held: bool, spare: float) -> None:
    battery = flows.p_battery if math.isfinite(flows.p_battery) else 0.0
    grid_moved, battery_moved = abs(flows.p_grid - state.from_grid), abs(battery - state.from_battery)
    solar_moved, step = abs(flows.solar - state.from_solar), STEP * flows.tolerance
    fresh = state.age < PROVED_AFTER
    if not held and flows.p_grid < state.grid - step:
        state.grid = math.nan  # Free arrays export more, so that limit is gone.
    if grid_moved + battery_moved < flows.tolerance:
        state.waited = 0.0
        frozen = grid_moved == 0.0 and abs(flows.p_grid) > flows.tolerance
        if solar_moved > step and not frozen:
            state.grid, state.battery = 0.5 * (flows.p_grid + state.from_grid), battery
            if held and state.from_held:
                state.levels += 1.0 if abs(state.grid - state.proved) > step else 0.0
                state.proved, state.stuck = state.grid, math.inf
        elif fresh and held == state.from_held:
            return
    elif math.isfinite(grid_moved):
        state.waited += flows.seconds
        if state.waited < 4.0 * SETTLES:
            return
        # Arrays that are shut while another source exports have nothing to answer yet.
        shut = flows.solar < step and min(flows.p_grid, state.from_grid) < -flows.tolerance
        unanswered = grid_moved > step and solar_moved + battery_moved < SMALL * grid_moved
        if unanswered and state.from_held and spare > step and not shut:
            state.stuck = flows.solar
            if fresh:
                return  # A very slow controller, or a late reading, may yet follow.
    state.from_grid, state.from_battery, state.from_solar = flows.p_grid, battery, flows.solar
    state.from_held, state.age, state.waited = held, 0.0, 0.0
