"""Turn a row of raw inputs into a `Reading`, leaving out what is missing or impossible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pvedge.estimate.inputs.spec import USUAL_TIME_CONSTANT, ArraySpec, Fitted, Reading
from pvedge.estimate.numerics import HOUR, lag_share
from pvedge.estimate.trust import MOST_OF_RATING
from pvedge.kernels import kernel
from pvedge.records.glossary import INPUT, Cause, Quality

V_DC, I_DC, P_DC, P_AC = (INPUT[name] for name in ("v_dc", "i_dc", "p_dc", "p_ac"))
_PROBE, _AIR, _WIND = (INPUT[name] for name in ("temp_module", "temp_air", "wind_speed"))
_SENSOR, _LIMITED, _FIXED = (INPUT[name] for name in ("poa_global", "limited", "fixed_voltage"))
_REASON, _LAST_CAUSE = INPUT["limit_reason"], int(max(Cause))
_NIGHT, _STALE = int(Quality.NIGHT), int(Quality.STALE)
_IMPOSSIBLE, _NO_VOLTAGE = int(Quality.IMPOSSIBLE), int(Quality.NO_VOLTAGE)

# What the inputs can physically be.
_MODULE_RANGE, _AIR_RANGE = (-60.0, 110.0), (-70.0, 60.0)  # °C
_WIND_RANGE = (0.0, 75.0)  # m/s
_SENSOR_RANGE = (-30.0, 2000.0)  # W/m²
_VOLTAGE_RANGE = (-5.0, 2000.0)  # V
MOST_POWER = 1e10  #: W
_MOST_CURRENT = 2.2  # of the rated current; cloud edges give up to 1.6 suns
_LEAST_VOLTAGE = 1.0  # V; less is a sensor's offset

# Sensor offsets and an inverter's own draw read a little below zero. In W, by day and by night, and as a
# share of the rating where that is known.
_OWN_DRAW, _OWN_DRAW_AT_NIGHT, _OWN_DRAW_SHARE = 20.0, 200.0, 0.03

#: Degrees of elevation above which even the darkest sky gives modules a voltage.
_BROAD_DAY = 15.0

#: No limit binds through a whole night, so a flag that stays set for longer than a summer's day is stuck.
LONGEST_LIMIT = 20 * HOUR


@dataclass(slots=True)
class Screen:
    knows_dc: bool = False
    had_power: bool = False
    had_voltage: bool = False
    flagged_for: float = 0.0  #: seconds since `limited` was last seen clear
    flag_cleared: bool = False  #: it has been seen clear
    flag_works: bool = False  #: and set before that
    lagged_power: float = 0.0  #: W


@kernel
def measured_dc(row: Sequence[float]) -> float:
    """DC power as the inputs give it, unscreened."""
    return row[P_DC] if math.isfinite(row[P_DC]) else row[V_DC] * row[I_DC]


@kernel
def screen(
    spec: ArraySpec, fitted: Fitted, state: Screen, row: Sequence[float], tick: float, reading: Reading
) -> None:
    excess_size = max(fitted.rated / spec.rated_power, 1.0)
    reading.quality = _NIGHT if reading.elevation < 0.0 else 0
    reading.probe = _within(reading, row[_PROBE], _MODULE_RANGE)
    reading.air = _within(reading, row[_AIR], _AIR_RANGE)
    reading.wind = _within(reading, row[_WIND], _WIND_RANGE)
    reading.sensor = _within(reading, row[_SENSOR], _SENSOR_RANGE) / 1000.0
    reading.fixed_bus = spec.optimisers or fitted.fixed_bus or row[_FIXED] > 0.5
    reading.reason = int(row[_REASON]) if 1.0 <= row[_REASON] <= _LAST_CAUSE else 0
    if row[_LIMITED] > 0.5:
        state.flagged_for += tick if state.flagged_for > 0.0 else 1e-3
    elif row[_LIMITED] <= 0.5:
        state.flag_works = state.flag_works or state.flagged_for > 0.0
        state.flagged_for, state.flag_cleared = 0.0, True
    reading.flag_denies = row[_LIMITED] <= 0.5 and state.flag_works
    reading.flagged, reading.flag_cleared = (
        row[_LIMITED] > 0.5 and not flag_is_stuck(state),
        state.flag_cleared,
    )

    voltage = _within(reading, row[V_DC], _VOLTAGE_RANGE)
    power = math.nan if math.isnan(voltage) and math.isnan(row[P_DC]) else measured_dc(row)
    # Once DC is known, AC never stands in for it: it may be the sum of several arrays.
    state.knows_dc = (state.knows_dc and not spec.metered) or math.isfinite(power)
    reading.on_ac = not state.knows_dc
    if reading.on_ac:
        power, voltage = row[P_AC], math.nan
    if math.isnan(power) and not reading.quality & (_NIGHT | _IMPOSSIBLE):
        reading.quality |= _STALE
    least, most = -(_OWN_DRAW if reading.elevation > _BROAD_DAY else _OWN_DRAW_AT_NIGHT), MOST_POWER
    if spec.rated_power > 0.0:
        least = -max(_OWN_DRAW_SHARE * spec.rated_power, _OWN_DRAW)
        most = MOST_OF_RATING * spec.rated_power * excess_size
    power = _within(reading, power, (least, most))
    if power < 0.0:
        power = 0.0
    current = power / voltage if voltage > _LEAST_VOLTAGE else math.nan
    most_current = _MOST_CURRENT * spec.module.i_mp * spec.parallel * excess_size
    if spec.has_datasheet and not reading.fixed_bus and current > most_current:
        reading.quality |= _IMPOSSIBLE
        power = current = math.nan
    # Some inverters report a commanded stop as no voltage at all.
    if reading.elevation > _BROAD_DAY and power == 0.0 and voltage <= _LEAST_VOLTAGE and not reading.flagged:
        reading.quality |= _NO_VOLTAGE
    state.had_power, state.had_voltage = (
        state.had_power or power > 0.0,
        state.had_voltage or voltage > _LEAST_VOLTAGE,
    )
    reading.power, reading.i_array = power, current
    reading.v_array = voltage if math.isfinite(current) else math.nan
    reading.voltage, reading.current = reading.v_array / fitted.series, current / fitted.parallel
    reading.rated_power = fitted.rated if fitted.rated > 0.0 or state.had_power else 0.0
    reading.rated_current, reading.share = spec.module.i_mp * fitted.parallel, power / fitted.rated
    if math.isfinite(power):
        state.lagged_power += lag_share(reading.elapsed, USUAL_TIME_CONSTANT) * (power - state.lagged_power)
    reading.lagged_power = state.lagged_power


@kernel
def flag_is_stuck(state: Screen) -> bool:
    return state.flagged_for > LONGEST_LIMIT


@kernel
def _within(reading: Reading, value: float, bounds: tuple[float, float]) -> float:
    if bounds[0] <= value <= bounds[1]:
        return value
    if not math.isnan(value):
        reading.quality |= _IMPOSSIBLE
    return math.nan
