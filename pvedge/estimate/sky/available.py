"""The available power and its band, and what each sample teaches the calibration."""

import math
from dataclasses import dataclass, field

from pvedge.estimate.hold import SURE, Verdict
from pvedge.estimate.inputs.spec import CLEAR_FLOOR, USUAL_RISE, ArraySpec, Estimate, Fitted, Reading
from pvedge.estimate.model import thermal
from pvedge.estimate.model.calibration import GUST, loosen
from pvedge.estimate.model.peak import find_peak, learn_from_peak
from pvedge.estimate.model.point import LOW_SUN, Model, Point, power_per_sun
from pvedge.estimate.model.reference import Reference, best_reference, compare
from pvedge.estimate.model.snow import is_covered
from pvedge.estimate.model.steps import STEP_EXCESS, HeldPoint, learn_from_pair, learn_from_point, note_point
from pvedge.estimate.numerics import Z_95, clamp, lag_share
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.sky import filter as sky_filter
from pvedge.estimate.sky import modes
from pvedge.estimate.sky.gaussian import HEAT, INDEX, reset
from pvedge.estimate.sky.modes import ENHANCEMENT, Modes, change_variance
from pvedge.estimate.trust import MOST_OF_RATING
from pvedge.kernels import kernel
from pvedge.records.glossary import Quality

_SHADE, _OPEN, _POWER_ONLY = int(Quality.PARTIAL_SHADE), int(Quality.OPEN_CIRCUIT), int(Quality.POWER_ONLY)
_NO_PROBE, _UNCALIBRATED = int(Quality.NO_MODULE_TEMPERATURE), int(Quality.UNCALIBRATED)
_NO_VOLTAGE = int(Quality.NO_VOLTAGE)

#: What the sample before was: at the peak, surely or perhaps; raised; free or held with no usable voltage.
_AT_PEAK, _NEAR_PEAK, _RAISED, _BLIND, _BLIND_HELD = range(5)

#: Shares of the power: by which an inverter's meter may err, and that no estimate is surer than.
METER_ERROR, _LEAST_SPREAD = 0.01, 0.003
#: Share of the rating below which an inverter may not have started, and so is not holding back.
_TOO_DIM = 0.02
#: An array counts as calibrated after so many steps, and as having shown its peak after so many hours.
CALIBRATED_AFTER, _PEAK_SEEN = 3, 0.1
#: A sample that may be off the peak counts for this many in the calibration.
_DOUBTFUL_WEIGHT = 0.08
#: Variance, in (K a sun)², of the temperature after a hold in which the heat was only estimated.
_AFTER_HOLD = 9.0
#: Seconds of a hold after which the filter may have settled on the wrong mode.
_ADRIFT_AFTER = 2000.0
#: Standard deviations by which a reference may differ from the array's own estimate and still be used; and
#: the further K that a good one may correct where there is no probe.
_AGREES_WITHIN, _BELIED = 2.5, 25.0
#: The spread of the clear sky beyond which it says too little to give an estimate by itself.
_VAGUE = 0.4
#: The range of the voltage's noise, as a share of it, from fine registers to a controller that hunts.
_NOISE_RANGE = (4e-4, 0.03)


@dataclass(slots=True)
class Sky:
    modes: Modes = field(default_factory=Modes)
    sisters: Reference = field(default_factory=Reference)
    noise: float = 1e-3  #: standard deviation of the voltage during holds, as a share of it
    last_voltage: float = math.nan
    last_change: float = math.nan
    point: HeldPoint = field(default_factory=HeldPoint)  #: the last one
    next_point: HeldPoint = field(default_factory=HeldPoint)
    per_kelvin: float = 0.0  #: of the log suns that it implied
    raised_for: float = 0.0  #: seconds
    moved: float = 0.0  #: K that the filter adds to the calibration's temperature
    # As at the sample before:
    was: int = _BLIND
    last_excess: float = math.nan  #: if that was a fresh point in a hold
    had_probe: bool = False


@kernel
def break_off(sky: Sky) -> None:
    """No hold and no step carries on from the last sample."""
    sky.was, sky.last_excess = _BLIND, math.nan


@kernel
def estimate(
    tuned: Parameters,
    spec: ArraySpec,
    fitted: Fitted,
    model: Model,
    sky: Sky,
    reading: Reading,
    point: Point,
    verdict: Verdict,
    out: Estimate,
) -> None:
    """Call with `sky.sisters.suns` set."""
    power, out.probability = reading.power, verdict.probability
    if math.isinf(reading.step):
        break_off(sky)
    if verdict.raised:
        _follow_hold(tuned, spec, fitted, model, sky, reading, point, verdict, out)
    elif verdict.held or verdict.possible:
        _follow_blind_hold(tuned, fitted, model, sky, reading, point, out)
    else:
        _follow_free(spec, model, sky, reading, point, verdict, out)
    near = (_AT_PEAK if verdict.free else _NEAR_PEAK) if point.on_curve else _BLIND
    sky.was = _RAISED if verdict.raised else _BLIND_HELD if verdict.held or verdict.possible else near
    sky.last_excess = point.excess if verdict.held and verdict.raised and not reading.stale else math.nan
    sky.had_probe = reading.has_probe
    out.pressed = verdict.raised or verdict.held or verdict.on_plateau

    if verdict.held and math.isnan(out.available):
        out.curtailed = True
    elif (reading.quality & _NO_VOLTAGE and not verdict.held) or fitted.not_solar:
        out.available = out.low = out.high = math.nan
    elif not verdict.held or out.available < _TOO_DIM * fitted.scale:
        out.available, out.low, out.quality = power, (1.0 - METER_ERROR) * power, out.quality & _SHADE
        out.high = max((1.0 + METER_ERROR) * power, out.high if verdict.possible else 0.0)
    else:
        out.available = max(out.available, power)
        out.low = clamp(out.low, power, out.available) if verdict.probability > SURE else power
        out.high = max(out.high, out.available)
        out.curtailed, out.open_circuit = out.available > (1.0 + _LEAST_SPREAD) * power, point.open_circuit
        out.firm = verdict.firm and (verdict.raised or power > 0.0)
        out.firm = out.firm and not (fitted.doubted or reading.repeated or is_covered(model.cover))
        out.caution = (
            tuned.cached_caution if reading.cached else tuned.stale_caution if reading.stale else 1.0
        )
        if verdict.raised:
            out.quality |= (_OPEN if point.open_circuit else 0) | (0 if reading.has_probe else _NO_PROBE)
            out.quality |= _UNCALIBRATED if model.calibration.steps < CALIBRATED_AFTER else 0


@kernel
def _follow_free(
    spec: ArraySpec, model: Model, sky: Sky, reading: Reading, point: Point, verdict: Verdict, out: Estimate
) -> None:
    module, calibration, peak, heat = spec.module, model.calibration, model.peak, point.heat
    if sky.was == _RAISED and not reading.has_probe:
        loosen(calibration, GUST, _AFTER_HOLD)
    if point.on_curve and sky.was == _RAISED:
        if sky.last_excess > STEP_EXCESS and verdict.free and sky.had_probe == reading.has_probe:
            log_suns = point.log_suns - reading.log_clear + sky.point.log_clear
            variance, noise = change_variance(sky.modes, reading.step), _voltage_variance(sky, reading)
            calibration.steps += learn_from_point(module, calibration, sky.point, log_suns, variance, noise)
        peak.temperature = thermal.cell_temperature(model.thermal, calibration, reading, heat)
        find_peak(module, peak, calibration, reading)
    tracks = point.on_curve and not (
        reading.stale or verdict.on_plateau or verdict.off_peak > 0.5 or point.under_fit
    )
    if tracks:
        weight = 1.0 if verdict.free and not reading.probe_suspect else _DOUBTFUL_WEIGHT
        learn_from_peak(module, peak, calibration, model.thermal, reading, heat, weight)
    else:
        peak.last_excess = math.nan
    suns, sky.moved, sky.last_voltage = math.exp(point.log_suns), 0.0, math.nan
    if math.isfinite(point.excess):
        heat = thermal.heat_after(model.thermal, calibration, reading, suns)
        thermal.set_heat(model.thermal, calibration, heat, suns, reading.elapsed)
        thermal.teach_fallbacks(model.thermal, calibration, reading, tracks)
    if point.on_curve:
        out.irradiance, out.temperature = suns, peak.temperature + thermal.prompt_rise(calibration, suns)
    if (
        point.on_curve or verdict.probability == 0.0 or math.isinf(reading.step)
    ):  # Else the power may be the house's.
        modes.note_index(sky.modes, reading, point.log_suns - reading.log_clear)
    if verdict.free:
        compare(model.sensor, point.log_suns, reading.seconds)
        compare(sky.sisters, point.log_suns, reading.seconds)


@kernel
def _follow_hold(
    tuned: Parameters,
    spec: ArraySpec,
    fitted: Fitted,
    model: Model,
    sky: Sky,
    reading: Reading,
    point: Point,
    verdict: Verdict,
    out: Estimate,
) -> None:
    """The filter runs as soon as the voltage is raised, so that it is ready if a hold is proved."""
    module, calibration, state, heat = spec.module, model.calibration, sky.modes, model.thermal
    noise, model.peak.last_excess = _voltage_variance(sky, reading), math.nan
    if sky.was != _RAISED:
        _begin_hold(tuned, spec, model, sky, reading, point, verdict, noise)
    elif sky.had_probe != reading.has_probe or (
        verdict.held and _learn_while_held(spec, model, sky, reading, noise)
    ):
        # The temperature is seeded afresh, and the irradiance carries on.
        sky_filter.seed(module, state, calibration, heat, reading, state.index + reading.log_clear)
        modes.begin(tuned, state, reading, False)
    sky.raised_for += reading.elapsed
    sky_filter.predict(tuned, state, calibration, heat, reading)
    if reading.stale:
        modes.require_index(state, reading, point.log_suns - reading.log_clear)
    else:
        sky.per_kelvin = sky_filter.measure(tuned, module, state, calibration, heat, reading, noise)
        _follow_noise(sky, reading, verdict.held)
    variance = sky_filter.report(module, state, calibration, heat, reading, out)
    out.median, out.peak_voltage = (
        out.median * fitted.series * fitted.parallel,
        out.peak_voltage * fitted.series,
    )

    thermal.set_heat(heat, calibration, state.overall.mean[HEAT], out.irradiance, reading.elapsed)
    thermal.teach_fallbacks(heat, calibration, reading, False)
    sky.moved = sky_filter.temperature_error(heat, state.overall, heat.heat)
    if not reading.stale:
        note_point(sky.point, calibration, heat, reading, heat.heat, reading.log_clear)
    modes.note_index(state, reading, state.overall.mean[INDEX])
    _set_band(tuned, spec, model, sky, reading, variance, out)
    out.temperature += thermal.prompt_rise(calibration, out.irradiance)


@kernel
def _set_band(
    tuned: Parameters,
    spec: ArraySpec,
    model: Model,
    sky: Sky,
    reading: Reading,
    variance: float,
    out: Estimate,
) -> None:
    """Widen the filter's own `variance` of log power by what it does not know of, and hear a reference."""
    heat, per_kelvin = model.thermal.heat, sky.per_kelvin
    kelvins = 0.0 if spec.has_datasheet else tuned.unknown_module**2
    kelvins += tuned.untried**2 if model.calibration.tracking_hours < _PEAK_SEEN else 0.0
    kelvins += (USUAL_RISE * reading.probe_missed) ** 2 if reading.has_probe else 0.0
    adrift = 0.0 if reading.has_probe else (tuned.adrift * (heat + sky_filter.NIGHT_COOLING)) ** 2
    adrift *= per_kelvin**2 * lag_share(sky.raised_for, _ADRIFT_AFTER)
    common = variance + _LEAST_SPREAD**2 + per_kelvin**2 * kelvins
    below, above = common + adrift, common + 0.3 * adrift  # The clear sky bounds it from above.

    log_suns, noise = best_reference(model.sensor, sky.sisters)
    apart, reach = log_suns - math.log(out.irradiance), _AGREES_WITHIN * math.sqrt(below + noise)
    if abs(apart) < reach + (0.0 if reading.has_probe else per_kelvin * _BELIED):
        own = below
        if (
            not reading.has_probe
        ):  # The filter then settles on the wrong mode more often than a reference errs.
            modes.observe_index(
                sky.modes, log_suns - reading.log_clear, noise * max(300.0 / reading.elapsed, 1.0)
            )
            own = max(own, apart * apart - noise)
        share = own / (own + noise)
        out.median, out.irradiance = (
            out.median * math.exp(share * apart),
            out.irradiance * math.exp(share * apart),
        )
        if (1.0 - share) * own < below:
            variance, below, above = (
                variance * (1.0 - share) * own / below,
                (1.0 - share) * own,
                (1.0 - share) * own,
            )

    # Light beyond a clear sky's is a cloud's edge or a wrong temperature, and no load can count on either.
    clear = out.median / out.irradiance * math.exp(reading.log_clear + 0.5 * reading.clear_spread)
    most = min(clear * math.exp(ENHANCEMENT), MOST_OF_RATING * reading.rated_power)
    out.available, out.spread_below = min(out.median * math.exp(0.5 * variance), most), math.sqrt(below)
    out.high = min(out.median * math.exp(Z_95 * math.sqrt(above)), most * math.exp(ENHANCEMENT))
    # Shade cannot be seen during a hold, and the curve of an evenly lit array then promises too much.
    out.median = min(out.median, clear)
    out.median -= tuned.shade_loss * reading.shaded * max(out.median - reading.power, 0.0)
    out.low = out.median * math.exp(-Z_95 * out.spread_below)
    out.quality |= _SHADE if reading.shaded > 0.5 else 0


@kernel
def _begin_hold(
    tuned: Parameters,
    spec: ArraySpec,
    model: Model,
    sky: Sky,
    reading: Reading,
    point: Point,
    verdict: Verdict,
    noise: float,
) -> None:
    calibration, log_suns = model.calibration, point.log_suns
    measured = sky.was == _AT_PEAK and sky.had_probe == reading.has_probe
    sky.raised_for = 0.0 if sky.was <= _NEAR_PEAK else _ADRIFT_AFTER
    if measured:
        log_suns = sky.modes.index + reading.log_clear
        heat = thermal.heat_after(model.thermal, calibration, reading, math.exp(min(log_suns, 0.5)))
        note_point(sky.point, calibration, model.thermal, reading, heat, reading.log_clear)
        if verdict.probability > SURE and point.excess > STEP_EXCESS and not reading.stale:
            variance = change_variance(sky.modes, reading.step)
            if learn_from_point(spec.module, calibration, sky.point, log_suns, variance, noise):
                calibration.steps, measured = calibration.steps + 1, False  # It must not count twice.
    elif math.isinf(reading.step):
        model.thermal.heat = max(0.6 * reading.clear, math.exp(log_suns))
    # The last index was a guess, which the better evidence now must not be bent to fit. Night is no guess.
    if (sky.was > _NEAR_PEAK and reading.elevation > LOW_SUN) or reading.has_probe > sky.had_probe:
        sky.modes.index = math.nan
    sky_filter.seed(
        spec.module, sky.modes, calibration, model.thermal, reading, max(log_suns, point.log_suns)
    )
    modes.begin(tuned, sky.modes, reading, measured)


@kernel
def _learn_while_held(spec: ArraySpec, model: Model, sky: Sky, reading: Reading, noise: float) -> bool:
    """Learn from a step between two held points. That needs a probe, unless one of them is near the peak."""
    moved = abs(reading.current - sky.point.current) > 0.1 * reading.current
    near = (model.peak.excess - STEP_EXCESS) * (sky.last_excess - STEP_EXCESS) < 0.0
    if not (moved and (reading.has_probe or near)) or reading.stale:
        return False
    note_point(
        sky.next_point, model.calibration, model.thermal, reading, model.thermal.heat, reading.log_clear
    )
    variance = change_variance(sky.modes, reading.step)
    stepped = learn_from_pair(spec.module, model.calibration, sky.point, sky.next_point, variance, noise)
    model.calibration.steps += stepped
    return stepped


@kernel
def _follow_noise(sky: Sky, reading: Reading, held: bool) -> None:
    """The noise is the lower quartile of the second differences, which clouds and loads hardly move."""
    change = reading.voltage / sky.last_voltage - 1.0
    bend = abs(change - sky.last_change)
    if held and math.isfinite(bend) and (reading.step <= 30.0 or not reading.has_probe):
        moved = sky.noise * (0.94 if bend < 0.78 * sky.noise else 1.02)  # These balance at one in four.
        sky.noise = clamp(moved, _NOISE_RANGE[0], _NOISE_RANGE[1])
    sky.last_voltage, sky.last_change = reading.voltage, change


@kernel
def _voltage_variance(sky: Sky, reading: Reading) -> float:
    """Of one module's reading, in V². Rounding errs alike for several samples, hence 8 for 12."""
    return max(sky.noise**2, min(reading.voltage_step, 0.003) ** 2 / 8.0) * reading.voltage**2


@kernel
def _follow_blind_hold(
    tuned: Parameters, fitted: Fitted, model: Model, sky: Sky, reading: Reading, point: Point, out: Estimate
) -> None:
    """With no usable voltage there is a reference, or else the sky's habits and the light taken."""
    state, lit = sky.modes, model.cover.lit if is_covered(model.cover) else 1.0
    if sky.was != _BLIND_HELD:
        reset(state.overall)
        modes.begin(tuned, state, reading, False)
    modes.advance(tuned, state, reading)
    modes.require_index(state, reading, point.log_suns - math.log(lit) - reading.log_clear)
    state.index, sky.moved, out.quality = state.overall.mean[INDEX], 0.0, _POWER_ONLY
    log_suns, variance = best_reference(model.sensor, sky.sisters)
    # A reference that sees less than the array is giving is shaded or broken.
    if log_suns > point.log_suns - _AGREES_WITHIN * math.sqrt(variance):
        suns, out.spread_below = math.exp(min(log_suns, 20.0)), math.sqrt(variance + (3 * METER_ERROR) ** 2)
        out.available = out.median = suns * power_per_sun(fitted, reading, suns)
        out.low, out.high = (
            out.median * math.exp(-Z_95 * out.spread_below),
            out.median * math.exp(Z_95 * out.spread_below),
        )
        return
    if reading.clear > 0.0 and reading.clear_spread < _VAGUE + CLEAR_FLOOR / reading.clear and fitted.has_sky:
        clear = lit * reading.clear * power_per_sun(fitted, reading, reading.clear)
        out.available = clear * math.exp(
            min(state.index + 0.5 * min(state.overall.covariance[0], 1.0), ENHANCEMENT)
        )
        out.low = out.median = reading.power  # Nothing beyond the measured power is promised.
        out.high = clear * math.exp(ENHANCEMENT + reading.clear_spread)
