"""The default estimator for one array. A sample is first assessed alone, then estimated with its sisters."""

import math
from dataclasses import dataclass, field

from pvedge.estimate import calibration as terms
from pvedge.estimate import held, sky, thermal
from pvedge.estimate.belief import HEAT, INDEX, update
from pvedge.estimate.blind import forget_temperature, report_blind, require_light
from pvedge.estimate.calibration import Calibration, age, loosen
from pvedge.estimate.corrected import implied_light
from pvedge.estimate.diagnosis import Bus, Count, Probe, check_bus, check_count, check_probe, dark_in_the_cold
from pvedge.estimate.held import Jitter
from pvedge.estimate.layout import Estimate, Layout, Reading
from pvedge.estimate.numerics import clamp
from pvedge.estimate.screening import MOST_OF_RATING
from pvedge.estimate.sky import Sky
from pvedge.estimate.steps import Point, change_variance, learn_from_point
from pvedge.estimate.thermal import CONVERTED, Thermal
from pvedge.estimate.tracking import Tracking, decide, judge, learn_from_peak, spread_of
from pvedge.estimate.witness import Witness, compare, testimony
from pvedge.kernels import kernel
from pvedge.records.glossary import Quality

_DETACHED, _FIXED = int(Quality.PROBE_DETACHED), int(Quality.FIXED_VOLTAGE)
_SHADE, _SNOW, _OPEN = int(Quality.PARTIAL_SHADE), int(Quality.SNOW), int(Quality.OPEN_CIRCUIT)
_COUNT, _POWER_ONLY = int(Quality.MODULE_COUNT), int(Quality.POWER_ONLY)
_NO_PROBE, _UNCALIBRATED = int(Quality.NO_MODULE_TEMPERATURE), int(Quality.UNCALIBRATED)
_VOLTAGE_LIMIT, _IMPOSSIBLE = int(Quality.VOLTAGE_LIMIT), int(Quality.IMPOSSIBLE)

#: What an array is doing: at its peak, held on its curve, or either with no usable voltage.
TRACKING, HELD, FREE_BLIND, HELD_BLIND = range(4)


@dataclass(slots=True)
class Learner:
    calibration: Calibration = field(default_factory=Calibration)
    thermal: Thermal = field(default_factory=Thermal)
    tracking: Tracking = field(default_factory=Tracking)
    sky: Sky = field(default_factory=Sky)
    jitter: Jitter = field(default_factory=Jitter)
    sensor: Witness = field(default_factory=Witness)
    sisters: Witness = field(default_factory=Witness)
    count: Count = field(default_factory=Count)
    bus: Bus = field(default_factory=Bus)
    probe: Probe = field(default_factory=Probe)
    point: Point = field(default_factory=Point)  #: the last one, if it was held
    mode: int = FREE_BLIND
    last_mode: int = FREE_BLIND
    had_probe: bool = False
    light: float = math.nan  #: log suns, while not held
    dark_seconds: float = 0.0
    shade_seconds: float = 0.0  #: left for which recent shade casts doubt
    left_voltage: float = math.nan  #: at the last sample, if that was left of the peak
    left_seconds: float = 0.0  #: for which it has not moved
    unwitnessed: float = 0.0  #: seconds since a witness last taught the calibration


@kernel
def assess(layout: Layout, state: Learner, reading: Reading, out: Estimate) -> None:
    """Decide what the array is doing. If it is not held back, that settles the estimate."""
    state.last_mode, state.had_probe = state.mode, state.thermal.has_probe
    state.sensor.suns = reading.sensor
    state.shade_seconds = max(state.shade_seconds - reading.elapsed, 0.0)
    state.dark_seconds = dark_in_the_cold(layout, reading, state.dark_seconds)
    if state.dark_seconds >= 3600.0:
        reading.quality |= _SNOW
    if _voltage_is_usable(layout, state, reading):
        _assess_on_curve(layout, state, reading)
    else:
        limited = reading.limited > 0.5 or reading.at_rating
        state.mode = HELD_BLIND if limited and reading.elevation > 0.0 else FREE_BLIND
        state.light = math.log(max(reading.power / _per_sun(layout), 1e-5))
    if state.mode in (HELD, HELD_BLIND):
        return
    out.available = out.low = reading.power
    out.high = 1.01 * reading.power
    if state.mode == TRACKING:
        out.light, out.temperature = math.exp(state.light), state.tracking.temperature


@kernel
def finish(layout: Layout, state: Learner, reading: Reading, sisters: float, out: Estimate) -> None:
    """`sisters` is the light in suns on those arrays of the same plane that are not held back."""
    state.sisters.suns = sisters
    if state.mode == HELD:
        _estimate_on_curve(layout, state, reading, out)
    elif state.mode == HELD_BLIND:
        _estimate_blind(layout, state, reading, out)
    else:
        compare(state.sensor, state.light, reading.elapsed)
        compare(state.sisters, state.light, reading.elapsed)
        sky.note_index(state.sky, reading, state.light - sky.reference(reading), 1e-5)
        sky.learn_clear_level(state.sky, reading)
        return
    if math.isnan(out.available):
        out.curtailed = True
        return
    most = MOST_OF_RATING * layout.rated_power if layout.rated_power > 0.0 else math.inf
    out.available = clamp(out.available, reading.power, most)
    out.low, out.high = clamp(out.low, reading.power, out.available), clamp(out.high, out.available, most)
    out.curtailed = out.available > reading.power


@kernel
def _per_sun(layout: Layout) -> float:
    return layout.rated_power if layout.rated_power > 0.0 else 1000.0


@kernel
def _voltage_is_usable(layout: Layout, state: Learner, reading: Reading) -> bool:
    if reading.fixed_bus:
        reading.quality |= _FIXED
    if not layout.has_module or reading.fixed_bus:
        return False
    age(state.calibration, reading.elapsed)
    thermal.follow_sensors(state.thermal, state.calibration, reading)
    state.thermal.has_probe = math.isfinite(reading.probe) and not state.probe.detached
    if not reading.voltage > 0.0:
        return False
    check_bus(layout, state.bus, reading)
    if state.bus.fixed:
        reading.quality |= _FIXED
        return False
    # This guess leans on nothing learned, since a wrong count would have been learned too.
    warmed = 28.0 * reading.power / layout.rated_power
    guess = reading.probe + 2.0 if state.thermal.has_probe else reading.air + warmed
    sure = math.isfinite(guess)
    check_count(layout, state.count, reading, guess if sure else 15.0 + warmed, sure)
    if state.count.fitting:
        reading.quality |= _COUNT
        return False
    if reading.voltage > 1.35 * layout.module.v_oc:
        reading.quality |= _IMPOSSIBLE
        return False
    return reading.voltage > 0.3 * layout.module.v_mp


@kernel
def _assess_on_curve(layout: Layout, state: Learner, reading: Reading) -> None:
    module, calibration, tracking = layout.module, state.calibration, state.tracking
    share = reading.power / layout.rated_power
    heat = thermal.heat_after(state.thermal, calibration, share * (1.08 - CONVERTED), reading.elapsed)
    tracking.temperature = thermal.cell_temperature(state.thermal, calibration, reading, heat)
    # While held with no probe, the sky filter knows the temperature better than the calibration does.
    believed = _continues(state, reading, HELD) and not state.thermal.has_probe
    if believed:
        tracking.temperature += clamp(
            held.temperature_error(state.thermal, state.sky.overall, heat), -20.0, 20.0
        )
    judge(module, tracking, calibration, state.thermal, reading, heat)
    decide(tracking, reading)
    held.follow_jitter(state.jitter, reading.voltage, tracking.held and _continues(state, reading, HELD))
    _watch_probe(state, reading, heat)
    state.light = tracking.light

    if _is_left_of_peak(state, reading):
        state.mode = HELD_BLIND if tracking.held else FREE_BLIND
    else:
        state.mode = HELD if tracking.held else TRACKING
    if state.mode == HELD:
        tracking.last_excess = math.nan
        return
    if state.mode == TRACKING and state.last_mode == HELD:
        _learn_from_release(layout, state, reading)
        tracking.temperature = thermal.cell_temperature(state.thermal, calibration, reading, heat)
        judge(module, tracking, calibration, state.thermal, reading, heat)
    if state.mode == TRACKING:
        learn_from_peak(tracking, calibration, reading)
    heat = thermal.heat_after(
        state.thermal, calibration, math.exp(state.light) - CONVERTED * share, reading.elapsed
    )
    thermal.set_heat(state.thermal, calibration, heat, reading.elapsed)
    thermal.rehearse(state.thermal, calibration, reading, state.mode == TRACKING)


@kernel
def _continues(state: Learner, reading: Reading, mode: int) -> bool:
    return (
        state.last_mode == mode and math.isfinite(reading.step) and state.had_probe == state.thermal.has_probe
    )


@kernel
def _is_left_of_peak(state: Learner, reading: Reading) -> bool:
    """Bypass diodes and a converter's voltage limit both do this; only the limit holds the voltage still."""
    tracking = state.tracking
    if tracking.light < -2.5 or tracking.excess > -max(0.08, 3.5 * spread_of(tracking)):
        state.left_voltage, state.left_seconds = math.nan, 0.0
        return False
    if abs(reading.voltage - state.left_voltage) < 0.003 * reading.voltage:
        state.left_seconds += min(reading.elapsed, 300.0)
    else:
        state.left_voltage, state.left_seconds = reading.voltage, 0.0
    if state.left_seconds > 600.0:
        reading.quality |= _VOLTAGE_LIMIT
    else:
        reading.quality |= _SHADE
        state.shade_seconds = 900.0
    return True


@kernel
def _watch_probe(state: Learner, reading: Reading, heat: float) -> None:
    """A probe that has come off reads near the air, and so far below what the peak's voltage implies."""
    if math.isnan(reading.probe):
        return
    if heat > 0.3:
        rise = 28.0 * heat
        if math.isfinite(reading.air):
            check_probe(
                state.probe, 1.0 if reading.probe - reading.air < 0.25 * rise else 0.0, reading.elapsed
            )
        elif not state.tracking.held:
            cell = state.tracking.temperature + state.tracking.excess / state.tracking.per_kelvin
            # A probe that was never attached would have been learned as a huge series resistance.
            hidden = 12.0 * heat * max(state.calibration.value[terms.SERIES] - 0.8, 0.0)
            missing = (cell + hidden - reading.probe - 3.0 * heat) / rise
            # Far more than the whole rise is shade, not the probe.
            if missing < 1.8:
                check_probe(state.probe, missing, reading.elapsed)
    if state.probe.detached:
        reading.quality |= _DETACHED


@kernel
def _learn_from_release(layout: Layout, state: Learner, reading: Reading) -> None:
    calibration, point = state.calibration, state.point
    if not _continues(state, reading, HELD):
        return
    if not state.thermal.has_probe:
        # The heat was only estimated while held, so the temperature is as good as unknown.
        loosen(calibration, terms.GUST, 25.0)
    light = state.light - sky.reference(reading) + point.reference
    variance = change_variance(state.sky.unrest, reading.step)
    noise = held.voltage_noise(state.jitter, point.voltage)
    if learn_from_point(layout.module, calibration, state.thermal, point, light, variance, noise):
        calibration.steps += 1


@kernel
def _note_point(state: Learner, reading: Reading, heat: float) -> None:
    point = state.point
    point.voltage, point.current, point.heat = reading.voltage, reading.current, heat
    point.temperature = thermal.cell_temperature(state.thermal, state.calibration, reading, heat)
    point.reference = sky.reference(reading)


@kernel
def _begin_hold(layout: Layout, state: Learner, reading: Reading, noise: float) -> None:
    light, stepped = state.light, False
    if _continues(state, reading, TRACKING):
        light = state.sky.index + sky.reference(reading)
        heat = math.exp(light) - CONVERTED * reading.power / layout.rated_power
        _note_point(
            state, reading, thermal.heat_after(state.thermal, state.calibration, heat, reading.elapsed)
        )
        variance = change_variance(state.sky.unrest, reading.step)
        stepped = learn_from_point(
            layout.module, state.calibration, state.thermal, state.point, light, variance, noise
        )
        state.calibration.steps += stepped
    elif math.isinf(reading.step):
        state.thermal.heat = max(0.6 * reading.clear_light, math.exp(light))
    held.seed(layout.module, state.sky, state.calibration, state.thermal, reading, max(light, state.light))
    # A step that has taught the calibration must not be counted a second time.
    sky.begin(state.sky, reading, state.last_mode == TRACKING and not stepped)


@kernel
def _estimate_on_curve(layout: Layout, state: Learner, reading: Reading, out: Estimate) -> None:
    module, calibration, beliefs = layout.module, state.calibration, state.sky
    noise = held.voltage_noise(state.jitter, reading.voltage)
    if not _continues(state, reading, HELD):
        _begin_hold(layout, state, reading, noise)
    held.predict(layout, beliefs, calibration, state.thermal, reading)
    witness_variance = _hear_witnesses(state, reading)
    held.measure(module, beliefs, calibration, state.thermal, reading, noise)
    overall = beliefs.overall
    thermal.set_heat(state.thermal, calibration, overall.mean[HEAT], reading.elapsed)
    thermal.rehearse(state.thermal, calibration, reading, False)
    _note_point(state, reading, state.thermal.heat)
    sky.note_index(beliefs, reading, overall.mean[INDEX], 0.0)

    temperature = held.temperature_of(state.thermal, calibration, reading, overall)
    implied = implied_light(module, calibration, reading.voltage, reading.current, temperature)
    extra = (implied.per_kelvin * 0.3) ** 2 + 0.004**2
    if math.isfinite(witness_variance):
        extra = min(extra, 0.5 * witness_variance) if state.thermal.has_probe else witness_variance
    held.report(layout, beliefs, calibration, state.thermal, reading, extra, out)

    if reading.current < 0.002 * module.i_mp and out.available > 0.01 * layout.rated_power:
        reading.quality |= _OPEN
    if state.shade_seconds > 0.0:
        reading.quality |= _SHADE
        out.low = reading.power
    if not state.thermal.has_probe:
        reading.quality |= _NO_PROBE
    if calibration.steps < 3:
        reading.quality |= _UNCALIBRATED


@kernel
def _hear_witnesses(state: Learner, reading: Reading) -> float:
    """Correct each belief by the better witness. Gives its variance, which is infinite if there is none."""
    light, variance = testimony(state.sensor)
    other, other_variance = testimony(state.sisters)
    if other_variance < variance:
        light, variance = other, other_variance
    # A witness that sees less than the array is giving is shaded or broken.
    if not light > state.light - 3.0 * math.sqrt(variance):
        return math.inf
    for kind in range(sky.KINDS):
        belief = sky.kind_of(state.sky, kind)
        error = light - sky.reference(reading) - belief.mean[INDEX]
        belief.weight *= update(belief, (1.0, 0.0, 0.0, 0.0), error, variance, True)
    return variance


@kernel
def _estimate_blind(layout: Layout, state: Learner, reading: Reading, out: Estimate) -> None:
    if not _continues(state, reading, HELD_BLIND):
        forget_temperature(state.sky)
        sky.begin(state.sky, reading, True)
    sky.advance(state.sky, reading)
    witness_variance = _hear_witnesses(state, reading)
    require_light(state.sky, reading, state.light)
    state.sky.index = state.sky.overall.mean[INDEX]
    if math.isinf(witness_variance):
        reading.quality |= _POWER_ONLY
        if not reading.clear_light > 0.0:
            return
    report_blind(state.sky, reading, _per_sun(layout), witness_variance, out)
