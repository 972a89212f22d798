"""Compare a sample with the calibrated peak, and learn from it if the converter is tracking.

At the peak the power fixes the irradiance, which leaves the voltage free to be checked. Its *excess* is the
share by which it lies above the peak's voltage.
"""

import math
from dataclasses import dataclass

from pvedge.estimate.inputs.spec import Reading
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model.calibration import (
    PACE,
    Calibration,
    clear_slopes,
    learn_probe_variance,
    observe,
    predicted_variance,
)
from pvedge.estimate.model.curve import DIMMEST, add_voltage_slopes, calibrated_curve, volts_per_kelvin
from pvedge.estimate.model.thermal import POWER_PER_KELVIN, Thermal, add_temperature_slopes
from pvedge.estimate.numerics import HOUR, LONGEST_SAMPLE, MINUTE, clamp
from pvedge.kernels import kernel
from pvedge.physics.diode import Module, peak

#: Log suns. Below the first, trackers wander and the model is poor, so nothing is learned. Above the second
#: the wander is measured, and above the third the probe's error. From measured strings at dawn and dusk.
LEARNS_ABOVE, _STEADY_ABOVE, _BRIGHT_ABOVE = -3.0, -2.3, -1.5
#: The tracker's dither as a variance of the excess: at first, and its range. Steps of 0.2 to 2.5 % are usual.
USUAL_WANDER, _WANDER_RANGE = 1e-4, (4e-6, 6e-4)
#: Samples over which the wander is averaged, each cut off at three standard deviations.
_WANDER_MEMORY, _WANDER_CUT = 100.0, 9.0
#: Further standard deviation of the excess at one sun. It grows inversely with irradiance, down to `_DIM`.
_DIM_NOISE, _DIM = 0.0012, -4.5
#: The regressor of TRACKER_DIM, half the square of log suns, is held at this below 0.02 suns.
_MOST_DIMNESS = 8.0


@dataclass(slots=True)
class Peak:
    log_suns: float = DIMMEST  #: if the array is at its peak
    temperature: float = math.nan  #: °C, of the cells
    per_kelvin: float = 0.0  #: slope of the peak's voltage, over that voltage
    excess: float = 0.0
    voltage: float = 1.0  #: of one module at the peak
    current: float = 0.0
    bend: float = 0.05  #: share of the photocurrent that the diode takes there
    variance: float = 0.0  #: of `excess`, from the calibration
    variance_age: float = math.inf  #: seconds
    wander: float = USUAL_WANDER  #: variance of `excess` from the tracker and the sensor
    last_excess: float = math.nan  #: if the sample before was learned from
    unlearned: float = 0.0  #: seconds


@kernel
def find_peak(module: Module, state: Peak, calibration: Calibration, reading: Reading) -> None:
    """Find the peak that gives the measured power at `state.temperature`."""
    rated = module.v_mp * module.i_mp
    power = max(reading.voltage * reading.current, 1e-5 * rated)
    log_suns = math.log(power / (rated * (1.0 + POWER_PER_KELVIN * (state.temperature - 25.0))))
    curve = calibrated_curve(module, calibration, state.temperature, log_suns)
    voltage, current = peak(curve, math.exp(log_suns))
    # One Newton step in log irradiance. `follows` is the slope of the log of the peak's voltage.
    drop = current * curve.series_resistance
    bend = curve.thermal_voltage / max(voltage - drop, 2.0 * curve.thermal_voltage)
    follows = (bend - drop / voltage) / (1.0 + bend)
    step = clamp(math.log(power / (voltage * current)) / max(1.0 + follows, 0.5), -1.0, 1.0)
    state.log_suns, state.current, state.bend = log_suns + step, current * math.exp(step), bend

    beside = calibration.value[terms.TRACKER] + calibration.value[terms.TRACKER_DIM] * _dimness(state)
    voltage = voltage * (1.0 + follows * step) + beside * module.thermal_voltage
    state.voltage = max(voltage, 0.1 * module.v_mp)
    state.excess = reading.voltage / state.voltage - 1.0
    per_kelvin = volts_per_kelvin(module, calibration, state.temperature, _knee(state))
    state.per_kelvin = per_kelvin / ((1.0 + bend) * state.voltage)


@kernel
def set_peak_slopes(
    module: Module, state: Peak, calibration: Calibration, thermal: Thermal, heat: float
) -> None:
    """Make the calibration ready to observe the excess, and note that excess's variance."""
    clear_slopes(calibration)
    scale, current = 1.0 / ((1.0 + state.bend) * state.voltage), state.current * (1.0 - state.bend)
    add_voltage_slopes(module, calibration, state.temperature, state.log_suns, current, _knee(state), scale)
    add_temperature_slopes(thermal, calibration, heat, state.per_kelvin)
    calibration.slopes[terms.TRACKER] = module.thermal_voltage / state.voltage
    calibration.slopes[terms.TRACKER_DIM] = module.thermal_voltage / state.voltage * _dimness(state)
    state.variance, state.variance_age = predicted_variance(calibration), 0.0


@kernel
def excess_spread(
    module: Module, state: Peak, calibration: Calibration, thermal: Thermal, reading: Reading, heat: float
) -> float:
    """Standard deviation of the excess of a converter that is tracking."""
    state.variance_age += reading.elapsed
    if state.variance_age >= MINUTE:  # It changes slowly, and is costly.
        set_peak_slopes(module, state, calibration, thermal, heat)
    return math.sqrt(state.variance + _noise(state))


@kernel
def learn_from_peak(
    module: Module,
    state: Peak,
    calibration: Calibration,
    thermal: Thermal,
    reading: Reading,
    heat: float,
    weight: float,
) -> None:
    """Learn from a sample that is tracking. `weight`, at most 1, is how many samples it counts for."""
    if math.isfinite(reading.step) and math.isfinite(state.last_excess) and state.log_suns > _STEADY_ABOVE:
        change = min(0.5 * (state.excess - state.last_excess) ** 2, _WANDER_CUT * state.wander)
        moved = state.wander + (change - state.wander) / _WANDER_MEMORY
        state.wander = clamp(moved, _WANDER_RANGE[0], _WANDER_RANGE[1])
    state.last_excess = state.excess
    state.unlearned = min(state.unlearned + reading.seconds, LONGEST_SAMPLE)
    if state.unlearned < PACE:
        return
    if state.log_suns > LEARNS_ABOVE:
        set_peak_slopes(module, state, calibration, thermal, heat)
        observe(calibration, state.excess, state.variance + _noise(state) / weight)
        if thermal.has_probe and state.log_suns > _BRIGHT_ABOVE:
            learn_probe_variance(calibration, weight * state.unlearned)
        calibration.tracking_hours += weight * state.unlearned / HOUR
    state.unlearned = 0.0


@kernel
def _knee(state: Peak) -> float:
    """The knee that gives the peak's slopes. It exceeds the diode's own by 1, since the peak moves too."""
    return state.log_suns + math.log(state.bend) + 1.0


@kernel
def _dimness(state: Peak) -> float:
    return min(0.5 * min(state.log_suns, 0.0) ** 2, _MOST_DIMNESS)


@kernel
def _noise(state: Peak) -> float:
    return state.wander + (_DIM_NOISE * math.exp(-max(state.log_suns, _DIM))) ** 2
