"""The filter for what a hold hides: the irradiance, and with it the heat and the cells' temperature."""

import math

from pvedge.estimate.inputs.spec import Estimate, Reading
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model.calibration import MEMORY, SPREAD, Calibration, clear_slopes, predicted_variance
from pvedge.estimate.model.curve import (
    BRIGHTEST,
    DIMMEST,
    FITTED_BRIGHT,
    Implied,
    add_voltage_slopes,
    calibrated_curve,
    implied_irradiance,
)
from pvedge.estimate.model.thermal import (
    COLDEST,
    CONVERTED,
    HOTTEST,
    LEAST_RISE,
    MOST_HEAT,
    POWER_PER_KELVIN,
    Thermal,
    add_temperature_slopes,
    cell_temperature,
    rise,
    time_constant,
)
from pvedge.estimate.numerics import HOUR, clamp, lag_share
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.sky.gaussian import (
    HEAT,
    INDEX,
    QUICK,
    SLOW,
    Gaussian,
    Slopes,
    couple,
    mean_of,
    relax,
    reset,
    update,
    variance_of,
)
from pvedge.estimate.sky.modes import MODES, Modes, advance, bound_above, combine, mode_of
from pvedge.kernels import kernel
from pvedge.physics.diode import Module, peak

#: Spread of the slow error with a probe, in K; and the heat in suns that stands for the sky's own cooling.
_PROBE_DRIFT, NIGHT_COOLING = 0.3, 0.1
#: Variance of the heat as a hold begins, without a gap before and with one; its noise, as a share of it.
_HEAT_KNOWN, _HEAT_UNKNOWN, _HEAT_NOISE = 1e-6, 0.04, 0.03
#: More irradiance means more heat, which implies more irradiance still. This damping stops a runaway.
_HEAT_COUPLING = 0.9
#: The most variance of the index that raises the expected heat.
_MOST_SKEW = 0.6
#: Close samples are far from independent. They count for at least this much in choosing the mode.
_LEAST_WEIGHT = 0.22
#: Variance of log irradiance from the curve's own error.
_CURVE_NOISE = 2e-5
#: K within which the modes share one solution of the curve.
_LINEAR_WITHIN = 0.8
#: Shares of the photocurrent that the diode takes at least: at the peak, and with the tracker's dither.
_LEAST_DIODE, _LEAST_UNUSED = 0.03, 0.07
#: The most by which the slopes at the foreseen irradiance may exceed those at the measured one. Near the peak
#: they differ tenfold, and each passing cloud would then warm the module by a few K.
_MOST_SOFTER = 1.4


@kernel
def temperature_slopes(thermal: Thermal, per_heat: float, state: Gaussian) -> Slopes:
    """How the cell temperature depends on each part of the state."""
    if thermal.has_probe:
        return 0.0, 0.0, 1.0, 1.0
    return 0.0, max(per_heat + state.mean[QUICK], LEAST_RISE), max(state.mean[HEAT], 0.0), 1.0


@kernel
def temperature_error(thermal: Thermal, state: Gaussian, heat: float) -> float:
    """What the state adds to the calibration's cell temperature."""
    return state.mean[QUICK] * (1.0 if thermal.has_probe else heat) + state.mean[SLOW]


@kernel
def seed(
    module: Module,
    modes: Modes,
    calibration: Calibration,
    thermal: Thermal,
    reading: Reading,
    log_suns: float,
) -> None:
    """As a hold begins, express all that the calibration is unsure of as an error of temperature."""
    temperature = cell_temperature(thermal, calibration, reading, thermal.heat)
    log_suns = clamp(log_suns, DIMMEST, BRIGHTEST)
    suns = math.exp(log_suns)
    knee = math.log(max(suns - reading.current / module.photocurrent, _LEAST_DIODE * suns))
    clear_slopes(calibration)
    add_voltage_slopes(
        module, calibration, temperature, log_suns, reading.current, knee, 1.0 / module.beta_voc
    )
    add_temperature_slopes(thermal, calibration, thermal.heat, 1.0)
    total = predicted_variance(calibration)
    quick = terms.PROBE_ERROR if thermal.has_probe else terms.GUST
    own, shared = calibration.covariance[quick * terms.SIZE + quick], calibration.gain[quick]
    state = modes.overall
    reset(state)
    relax(state, HEAT, 0.0, thermal.heat, _HEAT_KNOWN if math.isfinite(reading.step) else _HEAT_UNKNOWN)
    relax(state, QUICK, 0.0, 0.0, own)
    relax(state, SLOW, 0.0, 0.0, max(total - shared * shared / own, 0.0))
    couple(state, SLOW, (0.0, 0.0, shared / own - calibration.slopes[quick], 0.0))


@kernel
def predict(
    tuned: Parameters, modes: Modes, calibration: Calibration, thermal: Thermal, reading: Reading
) -> None:
    lag = lag_share(reading.elapsed, time_constant(calibration))
    before = lag * (1.0 - lag) ** 0.3 * tuned.earlier_light  # the part of it that is the last sample's light
    for mode in range(MODES + 1):
        state = mode_of(modes, mode) if mode < MODES else modes.overall
        relax(state, HEAT, 1.0 - lag, 0.0, 0.0)
        _warm(state, reading, before)
    advance(tuned, modes, reading)
    quick_kept = math.exp(-reading.elapsed / MEMORY[terms.PROBE_ERROR if thermal.has_probe else terms.GUST])
    quick_added = (calibration.probe_variance if thermal.has_probe else tuned.gusts**2) * (
        1.0 - quick_kept**2
    )
    slow_kept = math.exp(-min(reading.elapsed, HOUR) / MEMORY[terms.BREEZE])
    slow_spread = _PROBE_DRIFT if thermal.has_probe else SPREAD[terms.BREEZE] * (thermal.heat + NIGHT_COOLING)
    slow_added = slow_spread**2 * (1.0 - slow_kept * slow_kept)
    if not thermal.has_probe and math.isnan(thermal.air):
        slow_added += SPREAD[terms.AMBIENT] ** 2 * lag_share(2.0 * reading.elapsed, MEMORY[terms.AMBIENT])
    for mode in range(MODES):
        state = mode_of(modes, mode)
        relax(state, QUICK, quick_kept, 0.0, quick_added)
        relax(state, SLOW, slow_kept, 0.0, slow_added)
        # The light between two samples is that of each end for about as long as the index remembers it,
        # and otherwise the mode's usual light. So under broken cloud a slow sample hardly shows in the heat.
        spans = reading.elapsed / tuned.mode_memory[mode]
        between = 1.0 - 2.0 * math.tanh(0.5 * spans) / spans
        usual = math.exp(tuned.mode_level[mode] + reading.log_clear)
        _warm(state, reading, (lag - before) * (1.0 - between))
        state.mean[HEAT] += (lag - before) * between * usual - lag * CONVERTED * reading.share
        unseen = between * (1.0 - between) * (lag * usual * tuned.mode_spread[mode] * tuned.unseen_light) ** 2
        relax(state, HEAT, 1.0, 0.0, unseen + lag * (_HEAT_NOISE * usual) ** 2)


@kernel
def _warm(state: Gaussian, reading: Reading, share: float) -> None:
    """Add this share of the state's light to its heat."""
    log_suns = state.mean[INDEX] + reading.log_clear + 0.5 * min(state.covariance[0], _MOST_SKEW)
    warmth = share * math.exp(clamp(log_suns, DIMMEST, FITTED_BRIGHT))
    state.mean[HEAT] += warmth
    couple(state, HEAT, (_HEAT_COUPLING * warmth, 0.0, 0.0, 0.0))


@kernel
def measure(
    tuned: Parameters,
    module: Module,
    modes: Modes,
    calibration: Calibration,
    thermal: Thermal,
    reading: Reading,
    noise: float,
) -> float:
    """Weigh and correct each mode by the point, whose voltage has a `noise` in V². Gives log suns per K."""
    weight = _LEAST_WEIGHT + (1.0 - _LEAST_WEIGHT) * min(reading.elapsed / tuned.independent_after, 1.0)
    base = cell_temperature(thermal, calibration, reading, 0.0)
    per_heat = 0.0 if thermal.has_probe else rise(thermal, calibration)
    zero, solved_at, unused = reading.log_clear, math.inf, 1.0
    implied, per_kelvin = Implied(0.0, 0.0, 0.0), 0.0
    for mode in range(MODES):
        state = mode_of(modes, mode)
        heat = clamp(state.mean[HEAT], 0.0, MOST_HEAT)
        temperature = clamp(
            base + per_heat * heat + temperature_error(thermal, state, heat), COLDEST, HOTTEST
        )
        if abs(temperature - solved_at) > _LINEAR_WITHIN:
            implied = implied_irradiance(module, calibration, reading.voltage, reading.current, temperature)
            solved_at, unused = temperature, _unused(module, reading, implied.log_suns)
        log_suns = implied.log_suns + implied.per_kelvin * (temperature - solved_at)
        warming = temperature_slopes(thermal, per_heat, state)
        # Slopes are taken at the foreseen irradiance. At the measured one they would depend on the error,
        # and the filter would explain every cloud away by a cooler module, whose estimate moves less.
        foreseen = state.mean[INDEX] + zero
        softer = min(_unused(module, reading, foreseen) / unused, _MOST_SOFTER)
        pull, before = implied.per_kelvin * softer, mean_of(state, warming)
        slopes = (1.0, -pull * warming[HEAT], -pull * warming[QUICK], -pull * warming[SLOW])
        variance = (implied.per_volt * softer) ** 2 * noise + _CURVE_NOISE
        likelihood = update(state, slopes, log_suns - foreseen, variance)
        state.weight *= math.pow(likelihood * implied.per_volt, weight)
        # Now bring the index onto the measured point's own slope.
        rest = implied.per_kelvin - pull
        state.mean[INDEX] += rest * (mean_of(state, warming) - before)
        couple(state, INDEX, (0.0, rest * warming[HEAT], rest * warming[QUICK], rest * warming[SLOW]))
        bound_above(state, reading.clear_spread)
        per_kelvin = max(per_kelvin, implied.per_kelvin)
    combine(modes)
    return per_kelvin


@kernel
def report(
    module: Module, modes: Modes, calibration: Calibration, thermal: Thermal, reading: Reading, out: Estimate
) -> float:
    """Set the irradiance, the temperature and one module's median peak. Gives the variance of its log."""
    state = modes.overall
    log_suns = clamp(state.mean[INDEX] + reading.log_clear, DIMMEST, BRIGHTEST)
    heat = clamp(state.mean[HEAT], 0.0, MOST_HEAT)
    temperature = cell_temperature(thermal, calibration, reading, heat) + temperature_error(
        thermal, state, heat
    )
    out.irradiance, out.temperature = math.exp(log_suns), clamp(temperature, COLDEST, HOTTEST)
    voltage, current = peak(calibrated_curve(module, calibration, out.temperature, log_suns), out.irradiance)
    out.median, out.peak_voltage = voltage * current, voltage
    _, per_heat, quick, slow = temperature_slopes(thermal, rise(thermal, calibration), state)
    slopes = (1.0, POWER_PER_KELVIN * per_heat, POWER_PER_KELVIN * quick, POWER_PER_KELVIN * slow)
    return min(variance_of(state, slopes), 1.0)


@kernel
def _unused(module: Module, reading: Reading, log_suns: float) -> float:
    """The share of the photocurrent that the converter leaves."""
    photocurrent = module.photocurrent * math.exp(clamp(log_suns, DIMMEST, BRIGHTEST))
    return max(1.0 - reading.current / photocurrent, _LEAST_UNUSED)
