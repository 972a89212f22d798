"""Weigh one sample: how likely the array is to be held back, which regime it is in, and what it teaches."""

import math

from pvedge.estimate.array import ArrayModel, continues, fits_datasheet, power_per_sun
from pvedge.estimate.held import clear_sky
from pvedge.estimate.held.clear_sky import change_variance, log_clear
from pvedge.estimate.held.hold import OPEN_CIRCUIT, SURE
from pvedge.estimate.held.sky_filter import temperature_error
from pvedge.estimate.inputs.screening import LONGEST_LIMIT
from pvedge.estimate.inputs.spec import ArraySpec, Estimate, Reading
from pvedge.estimate.inputs.voltage_noise import follow_noise
from pvedge.estimate.model import thermal
from pvedge.estimate.model.curve import implied_irradiance
from pvedge.estimate.model.peak import excess_spread, find_peak
from pvedge.estimate.model.size import is_as_stated
from pvedge.estimate.model.thermal import POWER_PER_KELVIN, USUAL_RISE
from pvedge.estimate.numerics import HOUR, MINUTE, clamp
from pvedge.estimate.regime import probability
from pvedge.estimate.regime.bus import gives_power_at_night, voltage_rests
from pvedge.estimate.regime.learning import learn_from_sample, learn_size, voltage_is_usable
from pvedge.estimate.regime.motion import LONGEST_SWEEP, evidence, follow_motion
from pvedge.estimate.regime.regimes import HELD, HELD_POWER_ONLY, RAISED, UNEVEN, is_raised, next_regime
from pvedge.estimate.regime.shade import locate_sun, shade_now
from pvedge.estimate.regime.snow import follow_darkness, is_covered
from pvedge.estimate.site.records import AT_RATING, FLAGGED, NO_LIMIT
from pvedge.kernels import kernel
from pvedge.records.glossary import Quality

_SHADE, _VOLTAGE_LIMIT = int(Quality.PARTIAL_SHADE), int(Quality.VOLTAGE_LIMIT)
_UNPROVED, _ABOVE_CLEAR = int(Quality.UNPROVED), int(Quality.ABOVE_CLEAR_SKY)

#: A warm module needs this many times the irradiance that its power's share of the rating suggests.
_WARM_MODULE = 1.08
#: K by which the sky filter may move the temperature at which the peak is sought. A warmer module
#: makes the voltage look raised, so a hold would prove itself if that were left free.
_MOST_COOLER, _MOST_WARMER = 20.0, 2.0
#: The least standard deviation of the excess that is assumed. A voltage so little raised costs 0.1 %.
_LEAST_SPREAD = 0.01
#: Bypass diodes conduct if the excess is below this, and so many standard deviations; above these log suns.
_BYPASSED, _BYPASSED_SPREADS, _BYPASSED_ABOVE = -0.08, 3.5, -3.2
#: The evidence that open circuit gives. No light, however uneven, puts a tracker there.
_OPEN_CIRCUIT_EVIDENCE = 7.0
#: Log suns above which every inverter has started.
_STARTED = -3.2
#: Deep shade leaves only diffuse light. So power above this index and this share of the rating is evidence.
_BRIGHT_INDEX, _BRIGHT_SHARE, _BRIGHT_EVIDENCE = -0.8, 0.25, 1.5
#: The probability above which a load may be switched on a hold that nothing announces.
_SURE_UNANNOUNCED = 0.95
#: With power alone: the probability of a hold if the converter vouches for one; and its log odds, before
#: the evidence, if the meter or the battery suggest one.
_VOUCHED, _SUGGESTED = 0.95, -1.0
#: Seconds for which the sun can match the house by chance, each of which adds 1 to those odds, up to this
#: much. Under these W the meter's tolerance is too wide to tell.
_MATCHES_BY_CHANCE, _MOST_BALANCE, _LEAST_BALANCED = 5 * MINUTE, 7.0, 120.0
#: Until so many hours of clear sky have shown an unstated plane, this share of the clear sky's moves counts.
_PLANE_SEEN, _UNSEEN = 6.0, 0.2


@kernel
def assess(spec: ArraySpec, model: ArrayModel, reading: Reading, out: Estimate) -> None:
    """Set the regime and `out.probability`."""
    model.last_regime, model.had_probe = model.regime, model.thermal.has_probe
    model.was_maybe_held, model.last_excess = model.maybe_held, model.peak.excess
    announced = probability.announce(model.record, reading)
    on_curve = voltage_is_usable(spec, model, reading)
    _choose_clear_sky(spec, model, reading, on_curve)
    reading.clear *= model.cover.lit if is_covered(model.cover) else 1.0
    model.dark_for = follow_darkness(model.dark_for, reading)
    if on_curve:
        _assess_on_curve(spec, model, reading, announced, out)
    else:
        model.log_suns = math.log(max(reading.power / power_per_sun(spec, model), 1e-5))
        if reading.elevation > 0.0:
            # On an unknown plane, the rounded top of a free day need not come when the clear sky's does.
            clear = log_clear(reading) * (1.0 if spec.has_plane or model.sky.hours > _PLANE_SEEN else _UNSEEN)
            follow_motion(model.motion, reading, model.log_suns, clear, 0.0, announced > 1.0, False)
        out.probability = _power_only_probability(model, reading)
        model.regime = next_regime(model.regime, False, False, 0.0, out.probability)
        model.maybe_held = reading.situation != NO_LIMIT
        out.firm = out.probability > SURE and not is_covered(model.cover)
    learn_size(spec, model, reading)
    reading.quality |= _ABOVE_CLEAR if clear_sky.is_exceeded(model.sky) else 0


@kernel
def _choose_clear_sky(spec: ArraySpec, model: ArrayModel, reading: Reading, on_curve: bool) -> None:
    """The stated plane if the module is stated too; else the learned clear-sky power; else a usual plane."""
    stated = spec.has_plane and spec.has_datasheet
    reading.clear, reading.clear_guessed = reading.clear_plane, not stated
    reading.clear_learned = reading.clear_power >= 0.0 and not (stated and on_curve)
    if reading.clear_learned:
        reading.clear, reading.clear_guessed = reading.clear_power / power_per_sun(spec, model), False
        if on_curve:
            warmth = reading.usual_air + USUAL_RISE * min(reading.clear, 1.0) - 25.0
            reading.clear /= 1.0 + POWER_PER_KELVIN * warmth


@kernel
def _assess_on_curve(
    spec: ArraySpec, model: ArrayModel, reading: Reading, announced: float, out: Estimate
) -> None:
    module, calibration, peak, record = spec.module, model.calibration, model.peak, model.record
    was_raised = is_raised(model.last_regime) and math.isfinite(reading.step)
    heat = thermal.heat_after(model.thermal, calibration, reading, _WARM_MODULE * reading.share)
    peak.temperature, hidden = thermal.cell_temperature(model.thermal, calibration, reading, heat), 0.0
    if not model.thermal.has_probe:
        # The sky filter has followed the temperature through the hold, and the calibration has not.
        error = temperature_error(model.thermal, model.modes.overall, heat) if was_raised else 0.0
        error = clamp(error, -_MOST_COOLER, _MOST_WARMER) if not model.had_probe else 0.0
        peak.temperature += error
        hidden = error + thermal.rise(model.thermal, calibration) * model.thermal.hidden_heat
    find_peak(module, peak, calibration, reading)
    spread = max(excess_spread(module, peak, calibration, model.thermal, reading, heat), _LEAST_SPREAD)
    # The warmth that only a hold explains raises the excess. It counts as far as a limit is announced, so
    # that a false hold cannot sustain itself.
    hidden = max(hidden, 0.0) / (1.0 + announced)
    excess = peak.excess + peak.per_kelvin * hidden
    own = _weigh_motion(spec, model, reading, was_raised, peak.excess > spread, hidden)
    raised = probability.raised_probability(record, reading, excess, spread, model.motion.plateau, was_raised)
    if reading.stale and reading.situation == NO_LIMIT and announced > 0.0:
        raised = 0.0  # The limit has gone since the voltage was read.
    locate_sun(model.shade, reading)
    out.probability = raised * probability.limit_probability(record, reading, own, shade_now(model.shade))
    probability.teach_record(record, reading, raised, own)
    below_peak = peak.log_suns > _BYPASSED_ABOVE and peak.excess < min(_BYPASSED, -_BYPASSED_SPREADS * spread)
    if below_peak:
        out.probability = _VOUCHED if _is_vouched(model, reading) else 0.0
    model.regime = next_regime(model.regime, True, below_peak, raised, out.probability)
    record.raised_for = record.raised_for + reading.step if was_raised else 0.0
    out.firm = (
        out.probability > SURE
        if announced > 1.0
        else (out.probability > _SURE_UNANNOUNCED and record.raised_for > LONGEST_SWEEP)
    )
    out.firm = out.firm and fits_datasheet(spec, model) and not below_peak

    follow_noise(model.noise, reading, model.regime == HELD and continues(model, reading, HELD))
    if voltage_rests(model.bus, reading, model.regime in (UNEVEN, RAISED)):
        reading.quality |= _VOLTAGE_LIMIT
    elif below_peak:
        reading.quality |= _SHADE
    elif model.regime == RAISED and raised > SURE:
        reading.quality |= _UNPROVED
    if spec.has_plane and is_as_stated(spec, model.size):
        clear_sky.check_plane(model.sky, reading, math.exp(peak.log_suns))
    learn_from_sample(spec, model, reading, heat, excess, spread, raised)


@kernel
def _weigh_motion(
    spec: ArraySpec, model: ArrayModel, reading: Reading, was_raised: bool, above: bool, hidden: float
) -> float:
    """The array's own evidence of a hold. `hidden` is the K of warmth that hang on there being one."""
    model.log_suns = implied = surely = model.peak.log_suns
    if above or (was_raised and model.peak.excess > 0.0):
        temperature = model.peak.temperature
        point = implied_irradiance(
            spec.module, model.calibration, reading.voltage, reading.current, temperature
        )
        implied, surely = max(implied, point.log_suns), point.log_suns - point.per_kelvin * hidden
    index = model.log_suns - log_clear(reading) - model.sky.level
    bright = index > _BRIGHT_INDEX and reading.share > _BRIGHT_SHARE
    sky_variance = change_variance(model.sky, min(reading.elapsed, HOUR))
    follow_motion(model.motion, reading, implied, log_clear(reading), sky_variance, was_raised, bright)
    if reading.current < OPEN_CIRCUIT * spec.module.i_mp:
        if not (surely > _STARTED or (model.last_regime == HELD and implied > _STARTED)):
            return -_OPEN_CIRCUIT_EVIDENCE
        return _OPEN_CIRCUIT_EVIDENCE if was_raised or reading.elapsed > 5 * LONGEST_SWEEP else 0.0
    return evidence(model.motion) + (_BRIGHT_EVIDENCE if bright else 0.0)


@kernel
def _is_vouched(model: ArrayModel, reading: Reading) -> bool:
    """Whether the converter itself shows a hold. A flag that has never been clear shows nothing yet."""
    return reading.situation == AT_RATING or (reading.situation == FLAGGED and model.screen.flag_cleared)


@kernel
def _power_only_probability(model: ArrayModel, reading: Reading) -> float:
    if reading.elevation <= 0.0 or reading.situation == NO_LIMIT or gives_power_at_night(model.bus):
        return 0.0
    if _is_vouched(model, reading):
        return _VOUCHED
    # A free array's power does not match the house's for long. A meter that never moves is dead.
    matched = model.record.refused_for if model.record.refused_for < LONGEST_LIMIT else 0.0
    tells = reading.power > _LEAST_BALANCED or model.last_regime == HELD_POWER_ONLY
    balance = (
        min(matched / _MATCHES_BY_CHANCE, _MOST_BALANCE) if tells and not model.screen.flag_works else 0.0
    )
    return 1.0 / (1.0 + math.exp(-_SUGGESTED - evidence(model.motion) - balance))
