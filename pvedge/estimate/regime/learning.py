"""Which samples the model may learn from, and when it must begin again."""

import math

from pvedge.estimate.array import ArrayModel, continues
from pvedge.estimate.held.clear_sky import LOW_SUN, change_variance, forget_level, log_clear
from pvedge.estimate.inputs.spec import ArraySpec, Reading
from pvedge.estimate.inputs.voltage_noise import voltage_variance
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model import size, thermal
from pvedge.estimate.model.calibration import START, age, is_spoiled, loosen, start_over
from pvedge.estimate.model.peak import USUAL_WANDER, find_peak, learn_from_peak
from pvedge.estimate.model.steps import STEP_EXCESS, learn_from_point
from pvedge.estimate.regime import bus
from pvedge.estimate.regime.motion import ON_A_PLATEAU, evidence
from pvedge.estimate.regime.probe import check_probe, is_suspect, screen_probe
from pvedge.estimate.regime.regimes import FREE_POWER_ONLY, HELD, HELD_POWER_ONLY, RAISED, TRACKING, is_raised
from pvedge.estimate.regime.shade import note_light
from pvedge.estimate.regime.snow import check_cover, is_covered, vote_on_cover
from pvedge.estimate.site.records import NO_LIMIT
from pvedge.kernels import kernel
from pvedge.records.glossary import Quality

_DETACHED, _FIXED = int(Quality.PROBE_DETACHED), int(Quality.FIXED_VOLTAGE)
_SHADE = int(Quality.PARTIAL_SHADE)
_COUNT, _IMPOSSIBLE, _NOT_SOLAR = int(Quality.MODULE_COUNT), int(Quality.IMPOSSIBLE), int(Quality.NOT_SOLAR)

#: The curve applies between this share of the peak's voltage and this share of the open-circuit voltage,
#: which modules reach at -60 °C; and up to this share of the rating.
_LEAST_VOLTAGE, _MOST_VOLTAGE, _MOST_SHARE = 0.3, 1.35, 2.0
#: Under a low sun and this share of the rating the inverter may not have started, and the curve is poor. An
#: open-circuit voltage above the peak's in full sun shows that there is light enough.
_STARTING_SHARE = 0.015
#: Hours of tracking under which the calibration begins again when a probe appears, and when one is found
#: detached: it may have taken a hold for the peak, or have learned all it knows from that probe.
_BEFORE_PROBE, _BEFORE_DETACHED = 1.0, 24.0
#: Hours of tracking after which a lower count in the cold is taken for snow, and not for a mistake.
_BEFORE_COVER = 3.0
#: A sample that may be held counts for this many. It may be if its excess is over so many standard
#: deviations, or its voltage is raised with this probability.
_DOUBTFUL_WEIGHT, _DOUBTFUL_SPREADS, _DOUBTFUL_RAISED = 0.08, 2.0, 0.15
#: Variance, in (K a sun)², of the temperature after a hold in which the heat was only estimated.
_AFTER_HOLD = 9.0
#: How far a crystalline module may differ from the typical one, in each term. These are judged, not measured.
_MODULE_SPREADS = ((terms.IDEALITY, 0.08), (terms.SERIES, 0.5), (terms.WARMTH, 0.25))
#: Log of a change of size beyond which the calibration is better begun again than adjusted.
_RESIZED = 0.35
#: The index, over a clear sky's, above which the sun is out; and the evidence below which light is uneven.
_SUNSHINE, _UNEVEN_EVIDENCE = -0.4, -1.0
#: The running lower quartile of the excess moves by this at each change of the sky, above this share of the
#: rating. Past the last figure the curve is at fault and not the light, as when a probe has turned warm.
_QUARTILE_GAIN, _QUARTILE_SHARE, _UNEXPLAINED = 0.002, 0.05, 0.02
#: A curve with fewer hours of tracking than these gives way that much sooner.
_YOUNG_HOURS = 10.0
#: The voltage offset then rises by that excess, in thermal voltages, and is as much in doubt.
_OFFSET_MOVED = 0.5


@kernel
def voltage_is_usable(spec: ArraySpec, model: ArrayModel, reading: Reading) -> bool:
    """Bring the size, the calibration and the sensors up to date, and say whether the curve applies."""
    calibration, module = model.calibration, spec.module
    unseen = math.isnan(model.size.series)
    size.scale_reading(spec, model.size, reading)
    bus.check_night(model.bus, reading)
    if reading.fixed_bus or math.isnan(model.size.series):
        reading.quality |= _FIXED if reading.fixed_bus else 0
        return False
    new_probe = math.isnan(model.probe.last) and math.isfinite(reading.probe)
    if (calibration.tracking_hours < _BEFORE_PROBE and (unseen or new_probe)) or is_spoiled(calibration):
        _begin_again(spec, model, reading)
    age(calibration, reading.elapsed, reading.usual_air)
    trusted = screen_probe(model.probe, reading, model.thermal.heat)
    thermal.follow_sensors(model.thermal, calibration, reading, trusted)
    if reading.voltage > 0.0:
        bus.check_bus(model.bus, reading, size.count_in_series(spec, reading, model.thermal.has_probe))
    at_night = bus.gives_power_at_night(model.bus)
    if model.bus.fixed:
        reading.quality |= _FIXED | (_NOT_SOLAR if at_night else 0)
    if model.bus.fixed or at_night:
        return False
    if spec.has_datasheet and model.size.series != spec.series:
        reading.quality |= _COUNT
    elif spec.has_datasheet and reading.voltage > _MOST_VOLTAGE * module.v_oc:
        reading.quality |= _IMPOSSIBLE
    if is_covered(model.cover):
        reading.quality |= _SHADE
        return False
    in_range = _LEAST_VOLTAGE * module.v_mp < reading.voltage < _MOST_VOLTAGE * module.v_oc
    started = _has_started(spec, reading, model.thermal.has_probe)
    return in_range and started and reading.share < _MOST_SHARE and size.is_sized(spec, model.size)


@kernel
def _has_started(spec: ArraySpec, reading: Reading, has_probe: bool) -> bool:
    if reading.share > _STARTING_SHARE or reading.elevation > LOW_SUN:
        return True
    temperature = size.usual_temperature(reading, has_probe)
    return reading.voltage > size.usual_peak_voltage(spec.module, 1.0, temperature)


@kernel
def learn_size(spec: ArraySpec, model: ArrayModel, reading: Reading) -> None:
    if not reading.voltage > 0.0 or reading.quality & _FIXED:
        return
    votes = model.motion.moved_with_sky and reading.situation == NO_LIMIT
    at_open_circuit = size.open_circuit_count(spec, reading, model.thermal.has_probe)
    changed = size.bound_series(spec, model.size, reading, at_open_circuit)
    check_cover(model.cover, at_open_circuit / model.size.series)
    if votes and size.may_vote(reading):
        vote = size.count_in_series(spec, reading, model.thermal.has_probe)
        if model.calibration.tracking_hours > _BEFORE_COVER:
            vote_on_cover(model.cover, reading, math.exp(vote) / model.size.series)
        if not is_covered(model.cover):
            changed = size.vote_on_series(spec, model.size, reading, vote, model.thermal.has_probe) or changed
    if changed:
        _begin_again(spec, model, reading)
    free = model.regime not in (HELD, HELD_POWER_ONLY, RAISED) and reading.situation == NO_LIMIT
    change = math.log(size.weigh_current(spec, model.size, reading, free))
    if abs(change) > _RESIZED:
        size.keep_votes(model.size, 2.0 * size.FEW_VOTES)
        _begin_again(spec, model, reading)
    elif change != 0.0:
        # The same points now mean another irradiance, and so another voltage, heat and resistance.
        model.calibration.value[terms.OFFSET] += change
        loosen(model.calibration, terms.OFFSET, change**2)
        loosen(model.calibration, terms.SERIES, change**2)
        loosen(model.calibration, terms.RISE, (START[terms.RISE] * change) ** 2)
        model.sensor.bias, model.sisters.bias = model.sensor.bias - change, model.sisters.bias - change


@kernel
def learn_from_sample(
    spec: ArraySpec,
    model: ArrayModel,
    reading: Reading,
    heat: float,
    excess: float,
    spread: float,
    raised: float,
) -> None:
    """Call for a sample on the curve, once its regime is known. `excess` is as if it were free."""
    module, calibration, peak = spec.module, model.calibration, model.peak
    model.maybe_held = raised > _DOUBTFUL_RAISED or peak.excess > _DOUBTFUL_SPREADS * spread
    if math.isfinite(reading.probe):
        _watch_probe(spec, model, reading, heat)
    _watch_light(model, reading, excess)
    if model.regime != TRACKING or reading.stale:
        peak.last_excess = math.nan
    if is_raised(model.regime):
        return
    if is_raised(model.last_regime):
        heat = _release(spec, model, reading, heat)
        peak.temperature = thermal.cell_temperature(model.thermal, calibration, reading, heat)
        find_peak(module, peak, calibration, reading)
    # A plateau, or a voltage far under the usual, is no peak, however well it fits the calibration.
    tracks = model.regime == TRACKING and not (reading.stale or model.motion.plateau > ON_A_PLATEAU)
    if tracks and not size.is_bypassed(spec, model.size, reading, model.thermal.has_probe):
        doubtful = model.maybe_held or peak.excess < -_DOUBTFUL_SPREADS * spread
        doubtful = doubtful or (model.thermal.has_probe and is_suspect(model.probe))
        weight = _DOUBTFUL_WEIGHT if doubtful else 1.0
        learn_from_peak(module, peak, calibration, model.thermal, reading, heat, weight)
    suns = math.exp(model.log_suns)
    heat = thermal.heat_after(model.thermal, calibration, reading, suns)
    thermal.set_heat(model.thermal, calibration, heat, suns, reading.elapsed)
    thermal.teach_fallbacks(model.thermal, calibration, reading, model.regime == TRACKING)


@kernel
def _begin_again(spec: ArraySpec, model: ArrayModel, reading: Reading) -> None:
    start_over(model.calibration, reading.usual_air)
    if not spec.has_datasheet:
        for term, spread in _MODULE_SPREADS:
            loosen(model.calibration, term, spread * spread)
    forget_level(model.sky)
    model.last_regime = model.regime = FREE_POWER_ONLY
    model.peak.wander, model.peak.variance_age, model.unexplained = USUAL_WANDER, math.inf, 0.0
    model.motion.first_power = math.nan


@kernel
def _release(spec: ArraySpec, model: ArrayModel, reading: Reading, heat: float) -> float:
    """The voltage has come back to the peak. Gives the heat."""
    calibration, point = model.calibration, model.point
    if not model.thermal.has_probe:
        loosen(calibration, terms.GUST, _AFTER_HOLD)
    if model.last_regime == RAISED and evidence(model.motion) < 0.0:
        hidden, model.thermal.hidden_heat = min(model.thermal.hidden_heat, model.thermal.heat, heat), 0.0
        model.thermal.heat -= hidden
        return heat - hidden
    stepped = continues(model, reading, HELD) and model.regime == TRACKING and not model.was_stale
    if stepped and model.last_excess > STEP_EXCESS and not model.maybe_held:
        log_suns = model.log_suns - log_clear(reading) + point.log_clear
        variance = change_variance(model.sky, reading.step)
        noise = voltage_variance(model.noise, model.repeats.register_step, point.voltage)
        calibration.steps += learn_from_point(spec.module, calibration, point, log_suns, variance, noise)
    return heat


@kernel
def _watch_probe(spec: ArraySpec, model: ArrayModel, reading: Reading, heat: float) -> None:
    was_detached = model.probe.detached
    at_peak = model.regime == TRACKING and not model.maybe_held and not size.is_doubted(model.size)
    check_probe(spec.module, model.probe, reading, heat, at_peak)
    if model.probe.detached:
        reading.quality |= _DETACHED
        if not was_detached and model.calibration.tracking_hours < _BEFORE_DETACHED:
            model.calibration.strain = math.inf


@kernel
def _watch_light(model: ArrayModel, reading: Reading, excess: float) -> None:
    """Tell uneven light, which comes back with the sun's position, from a curve that is always too low."""
    if model.regime == TRACKING:
        if model.log_suns - log_clear(reading) > model.sky.level + _SUNSHINE:
            note_light(model.shade, reading, False)
    elif model.regime != HELD and (model.regime != RAISED or evidence(model.motion) < _UNEVEN_EVIDENCE):
        note_light(model.shade, reading, True)
    if model.motion.moved_with_sky and reading.share > _QUARTILE_SHARE and reading.situation == NO_LIMIT:
        below = 1.0 if excess < model.unexplained else 0.0
        gain = _QUARTILE_GAIN * (1.0 + _YOUNG_HOURS / (1.0 + model.calibration.tracking_hours))
        model.unexplained = max(model.unexplained + gain * (0.25 - below), 0.0)
        if model.unexplained > _UNEXPLAINED:
            model.calibration.value[terms.OFFSET] += _OFFSET_MOVED
            loosen(model.calibration, terms.OFFSET, _OFFSET_MOVED**2)
            model.unexplained = 0.0
