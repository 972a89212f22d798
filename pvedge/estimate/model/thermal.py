"""Cell temperature: from a probe on the module's back, or else from the air and the sun's heat.

Heat is the irradiance that does not leave as electricity, in suns, so a curtailed module runs hotter. The
module follows it with a first-order lag.
"""

import math
from dataclasses import dataclass

from pvedge.estimate.inputs.spec import USUAL_TIME_CONSTANT, Reading
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model.calibration import Calibration, clear_slopes, observe, predicted_variance
from pvedge.estimate.numerics import HOUR, MINUTE, clamp, lag_share
from pvedge.kernels import kernel

#: Share of the absorbed light that leaves as electricity at the rated power, for crystalline modules.
CONVERTED = 0.19
#: Change of their peak power for each K.
POWER_PER_KELVIN = -0.004
#: Suns of heat at most, and the range of cell temperature in °C in which the diode model holds.
MOST_HEAT, COLDEST, HOTTEST = 1.5, -60.0, 115.0

# Time constants in seconds: of heat through a module's laminate, of the smoothing that gives the probe's rate
# of change, and of the air as the day warms.
_LAMINATE, _PROBE_SMOOTHING, _AFTERNOON = 25.0, 40.0, 3 * HOUR
#: Physical bounds: K/s of a module's warming, K of its rise over the air, and K for each sun of heat.
_FASTEST, _RISE_RANGE, LEAST_RISE = 0.05, (-10.0, 60.0), 5.0
#: Heat loss in W/m²K in still air and for each m/s (after Faiman 2008), and the wind that RISE is for.
_STILL_LOSS, _WIND_LOSS, _USUAL_WIND = 25.0, 5.0, 2.0
#: Seconds between comparisons of a sensor with its fallback, and the air's and the probe's noise in K².
_COMPARE_EVERY, _AIR_NOISE, _PROBE_NOISE = MINUTE, 4.0, 2.0


@dataclass(slots=True)
class Thermal:
    heat: float = 0.0  #: lagged
    heat_twice: float = 0.0  #: lagged again; the difference is the slope in the time constant
    heat_of_day: float = 0.0
    probe: float = math.nan  #: smoothed
    probe_rate: float = 0.0  #: K/s
    air: float = math.nan  #: lagged
    wind: float = math.nan  #: lagged
    flux: float = 0.0  #: heat through the laminate, which lags far less
    known_flux: float = 0.0  #: the part of this sample's that does not hang on its irradiance
    probe_rise: float = 0.0  #: K over the air
    uncompared: float = 0.0  #: seconds
    has_probe: bool = False


@kernel
def time_constant(calibration: Calibration) -> float:
    return USUAL_TIME_CONSTANT * math.exp(calibration.value[terms.INERTIA])


@kernel
def follow_sensors(state: Thermal, calibration: Calibration, reading: Reading) -> None:
    lag = lag_share(reading.elapsed, time_constant(calibration))
    state.air, state.wind = _toward(state.air, reading.air, lag), _toward(state.wind, reading.wind, lag)
    before = state.probe
    state.probe = _toward(before, reading.probe, lag_share(reading.elapsed, _PROBE_SMOOTHING))
    rate = (state.probe - before) / reading.step
    state.probe_rate = clamp(rate, -_FASTEST, _FASTEST) if math.isfinite(rate) else 0.0
    state.has_probe, state.probe_rise = reading.has_probe, 0.0
    if state.has_probe:
        over_air = reading.probe - air_temperature(state, calibration)
        state.probe_rise = clamp(over_air, _RISE_RANGE[0], _RISE_RANGE[1])
    prompt = lag_share(reading.elapsed, _LAMINATE)
    calibration.promptness = prompt if state.has_probe else 0.0
    state.known_flux = (1.0 - prompt) * state.flux - prompt * CONVERTED * reading.share


@kernel
def heat_after(state: Thermal, calibration: Calibration, reading: Reading, suns: float) -> float:
    """The lagged heat, had the irradiance been `suns` since the last sample."""
    lag = lag_share(reading.elapsed, time_constant(calibration))
    return state.heat + lag * (suns - CONVERTED * reading.share - state.heat)


@kernel
def set_heat(state: Thermal, calibration: Calibration, lagged: float, suns: float, elapsed: float) -> None:
    state.flux = clamp(state.known_flux + lag_share(elapsed, _LAMINATE) * suns, 0.0, MOST_HEAT)
    state.heat = clamp(lagged, 0.0, MOST_HEAT)
    state.heat_twice += lag_share(elapsed, time_constant(calibration)) * (state.heat - state.heat_twice)
    if elapsed > _AFTERNOON:
        state.heat_of_day = 0.0
    state.heat_of_day += lag_share(min(elapsed, HOUR), _AFTERNOON) * (state.heat - state.heat_of_day)


@kernel
def cell_temperature(state: Thermal, calibration: Calibration, reading: Reading, heat: float) -> float:
    if not state.has_probe:
        return _modelled(state, calibration, heat)
    value = calibration.value
    offset = value[terms.GRADIENT] * state.known_flux + value[terms.MISSED] * state.probe_rise
    return reading.probe + offset + value[terms.LAG] * state.probe_rate + value[terms.PROBE_ERROR]


@kernel
def prompt_rise(calibration: Calibration, suns: float) -> float:
    """What this sample's own irradiance adds to `cell_temperature`. The calibrated curve allows for it."""
    return calibration.value[terms.GRADIENT] * calibration.promptness * suns


@kernel
def add_temperature_slopes(state: Thermal, calibration: Calibration, heat: float, scale: float) -> None:
    """Add `scale` times the slope of `cell_temperature` in each term."""
    if state.has_probe:
        calibration.slopes[terms.GRADIENT] += scale * state.known_flux
        calibration.slopes[terms.MISSED] += scale * state.probe_rise
        calibration.slopes[terms.LAG] += scale * state.probe_rate
        calibration.slopes[terms.PROBE_ERROR] += scale
    else:
        _add_model_slopes(state, calibration, heat, scale)


@kernel
def teach_fallbacks(state: Thermal, calibration: Calibration, reading: Reading, heat_known: bool) -> None:
    """Teach the thermal model from the air sensor and the probe, so that it is ready when one fails."""
    state.uncompared += reading.elapsed
    if state.uncompared < _COMPARE_EVERY:
        return
    state.uncompared = 0.0
    if math.isfinite(state.air):
        clear_slopes(calibration)
        calibration.slopes[terms.AMBIENT], calibration.slopes[terms.AFTERNOON] = 1.0, state.heat_of_day
        error = state.air - _ambient(state, calibration)
        observe(calibration, error, predicted_variance(calibration) + _AIR_NOISE)
    if state.has_probe and heat_known:
        clear_slopes(calibration)
        _add_model_slopes(state, calibration, state.heat, 1.0)
        probed = cell_temperature(state, calibration, reading, state.heat)
        error = probed - _modelled(state, calibration, state.heat)
        observe(calibration, error, predicted_variance(calibration) + _PROBE_NOISE)


@kernel
def air_temperature(state: Thermal, calibration: Calibration) -> float:
    return state.air if math.isfinite(state.air) else _ambient(state, calibration)


@kernel
def rise(state: Thermal, calibration: Calibration) -> float:
    """Cell less air temperature for each sun of heat, in K, in the present wind."""
    value = calibration.value
    steady = value[terms.RISE] * (1.0 + value[terms.WIND] * _cooling(state))
    return max(steady + value[terms.GUST] + value[terms.BREEZE], LEAST_RISE)


@kernel
def _modelled(state: Thermal, calibration: Calibration, heat: float) -> float:
    air = air_temperature(state, calibration) + calibration.value[terms.AIR_ERROR]
    return clamp(air + rise(state, calibration) * heat, COLDEST, HOTTEST)


@kernel
def _add_model_slopes(state: Thermal, calibration: Calibration, heat: float, scale: float) -> None:
    slopes, value, cooling = calibration.slopes, calibration.value, _cooling(state)
    slopes[terms.RISE] += scale * heat * (1.0 + value[terms.WIND] * cooling)
    slopes[terms.WIND] += scale * heat * value[terms.RISE] * cooling
    slopes[terms.INERTIA] += scale * rise(state, calibration) * (state.heat_twice - state.heat)
    slopes[terms.AIR_ERROR] += scale
    slopes[terms.GUST] += scale * heat
    slopes[terms.BREEZE] += scale * heat
    if math.isnan(state.air):
        slopes[terms.AMBIENT] += scale
        slopes[terms.AFTERNOON] += scale * state.heat_of_day


@kernel
def _ambient(state: Thermal, calibration: Calibration) -> float:
    return calibration.value[terms.AMBIENT] + calibration.value[terms.AFTERNOON] * state.heat_of_day


@kernel
def _cooling(state: Thermal) -> float:
    """Relative change of the rise from that in the usual wind."""
    if math.isnan(state.wind):
        return 0.0
    return (_STILL_LOSS + _WIND_LOSS * _USUAL_WIND) / (_STILL_LOSS + _WIND_LOSS * state.wind) - 1.0


@kernel
def _toward(old: float, new: float, share: float) -> float:
    return new if math.isnan(old) else old + share * (new - old)
