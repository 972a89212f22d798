"""Readings that repeat: a hung logger, a stuck sensor, or a voltage that is refreshed only now and then."""

import math
from dataclasses import dataclass, field

from pvedge.estimate.inputs.spec import Reading
from pvedge.estimate.numerics import HOUR, MINUTE
from pvedge.kernels import kernel
from pvedge.records.glossary import Quality

_FROZEN = int(Quality.FROZEN)

# A coarse register under a steady limit repeats too, so these are chosen long.
_FROZEN_SAMPLES = 5
_SUSPECT_AFTER, _FROZEN_AFTER, _POWER_FROZEN_AFTER = 5 * MINUTE, 20 * MINUTE, HOUR
#: Degrees of elevation below which no power is no fault.
_DAWN = 5.0

# Seconds after which an unchanged sensor is left out, and how many times as long until it is reported.
_STILL_IRRADIANCE, _STILL_AIR, _REPORTED_AFTER = 15 * MINUTE, 3 * HOUR, 6.0
#: Suns below which an irradiance sensor may rest at its offset.
DARK_SENSOR = 0.02

#: A by which the coarsest registers of common inverters count.
_COARSEST_CURRENT = 0.1
# A coarse register leaves a repeated value by one step, and a cache by a leap of more than this many.
_LEAP = 2.5
# The share of leaps among the voltage's changes that marks a cache, and how many changes are remembered.
# In simulation, coarse registers stay under 0.15 and caches exceed 0.6.
_CACHED_SHARE, _CHANGES_REMEMBERED = 0.4, 30.0


@dataclass(slots=True)
class Still:
    value: float = math.nan
    seconds: float = 0.0  #: since it changed


@dataclass(slots=True)
class Repeats:
    v_array: float = math.nan  #: at the last sample
    power: float = math.nan
    count: int = 0  #: samples for which both have stood still
    seconds: float = 0.0
    voltage_repeated: bool = False
    register_step: float = 0.005  #: the least change of voltage seen, as a share of it
    i_array: float = math.nan
    current_step: float = _COARSEST_CURRENT  #: A, the least change of current seen
    leaps: float = 0.0  #: share of the voltage's changes that were leaps from a repeated value
    sensor: Still = field(default_factory=Still)
    air: Still = field(default_factory=Still)


@kernel
def screen_repeats(state: Repeats, reading: Reading, tick: float, at_a_limit: bool) -> None:
    """Mark or discard what has not moved. Power alone may rest on a limit."""
    if reading.sensor > DARK_SENSOR:
        reading.sensor = _unless_still(state.sensor, reading, reading.sensor, tick, _STILL_IRRADIANCE)
    if math.isfinite(reading.air):
        reading.air = _unless_still(state.air, reading, reading.air, tick, _STILL_AIR)
    reading.air_or_usual = reading.air if math.isfinite(reading.air) else reading.usual_air
    reading.repeated = reading.stale = reading.cached = False
    reading.leapt = abs(reading.v_array - state.v_array) > 0.04 * reading.v_array and tick < 3 * MINUTE
    if math.isnan(reading.power):
        return
    has_voltage, same_voltage = math.isfinite(reading.v_array), reading.v_array == state.v_array
    if has_voltage and not same_voltage and math.isfinite(state.v_array):
        change = abs(reading.v_array - state.v_array) / reading.v_array
        if 1e-6 < change < state.register_step:
            state.register_step = change
        leap = state.voltage_repeated and change > _LEAP * state.register_step
        state.leaps += ((1.0 if leap else 0.0) - state.leaps) / _CHANGES_REMEMBERED
    if 1e-6 < abs(reading.i_array - state.i_array) < state.current_step:
        state.current_step = abs(reading.i_array - state.i_array)
    state.i_array, reading.current_step = reading.i_array, state.current_step
    reading.stale, reading.voltage_step = same_voltage and state.leaps > _CACHED_SHARE, state.register_step
    same = reading.power == state.power and (same_voltage or not has_voltage)
    state.power, state.v_array, state.voltage_repeated = reading.power, reading.v_array, same_voltage
    reading.cached = reading.stale and same
    resting = not has_voltage and (reading.power == 0.0 or at_a_limit)
    if not same or resting or (reading.power == 0.0 and reading.elevation < _DAWN):
        state.count, state.seconds = 0, 0.0
        return
    state.count += 1
    state.seconds += tick
    if state.count >= _FROZEN_SAMPLES:
        reading.repeated = has_voltage and state.seconds >= _SUSPECT_AFTER
        if state.seconds >= (_FROZEN_AFTER if has_voltage else _POWER_FROZEN_AFTER):
            reading.quality |= _FROZEN
            reading.power = reading.v_array = reading.i_array = math.nan


@kernel
def _unless_still(state: Still, reading: Reading, value: float, tick: float, patience: float) -> float:
    # A gap does not count, and between slow samples one repeat is chance.
    state.seconds = state.seconds + min(tick, 0.5 * patience) if value == state.value else 0.0
    state.value = value
    if state.seconds > _REPORTED_AFTER * patience:
        reading.quality |= _FROZEN
    return value if state.seconds <= patience else math.nan
