"""Estimate the light, and from it the peak, while an array is held back."""

import math
from dataclasses import dataclass, field

from pvedge.estimate import calibration as terms
from pvedge.estimate.belief import (
    HEAT,
    INDEX,
    QUICK,
    SLOW,
    Belief,
    Slopes,
    couple,
    relax,
    update,
    variance_of,
)
from pvedge.estimate.calibration import MEMORY, SPREAD, Calibration, clear_slopes, doubt
from pvedge.estimate.corrected import BRIGHTEST, DIMMEST, add_voltage_slopes, corrected_curve, implied_light
from pvedge.estimate.layout import Estimate, Layout, Reading
from pvedge.estimate.numerics import clamp, settled
from pvedge.estimate.sky import KINDS, Sky, advance, cap, conclude, kind_of, reference
from pvedge.estimate.thermal import (
    CONVERTED,
    Thermal,
    add_temperature_slopes,
    cell_temperature,
    kelvin_per_heat,
    time_constant,
)
from pvedge.kernels import kernel
from pvedge.physics.diode import Module, peak

_POWER_PER_KELVIN = -0.004
_LEAST_NOISE = 4e-4  # of the voltage


@dataclass(slots=True)
class Jitter:
    """The voltage reading's noise, from its second differences while held, and from its register's step."""

    recent: list[float] = field(default_factory=lambda: [math.nan, math.nan])
    quartile: float = 1e-3  #: lower quartile of the second differences, over the voltage
    register_step: float = 0.005  #: least change seen, over the voltage


@kernel
def follow_jitter(state: Jitter, voltage: float, held: bool) -> None:
    last, earlier = state.recent[0], state.recent[1]
    change = abs(voltage - last) / voltage
    if 1e-6 < change < state.register_step:
        state.register_step = change
    if held and math.isfinite(earlier):
        bend = abs(voltage - 2.0 * last + earlier) / voltage
        state.quartile = clamp(state.quartile * (0.97 if bend < state.quartile else 1.01), 1e-4, 4e-3)
    state.recent[0], state.recent[1] = voltage, last if held else math.nan


@kernel
def voltage_noise(state: Jitter, voltage: float) -> float:
    """Variance of one module's voltage reading."""
    # The lower quartile of |a - 2b + c| for white noise is 0.78 of its standard deviation.
    share = max((state.quartile / 0.78) ** 2, state.register_step**2 / 8.0, _LEAST_NOISE**2)
    return share * voltage * voltage


@kernel
def temperature_slopes(thermal: Thermal, calibration: Calibration, belief: Belief) -> Slopes:
    """How the cell temperature depends on each part of a belief."""
    if thermal.has_probe:
        return 0.0, kelvin_per_heat(thermal, calibration), 1.0, 1.0
    per_heat = max(kelvin_per_heat(thermal, calibration) + belief.mean[QUICK], 5.0)
    return 0.0, per_heat, max(belief.mean[HEAT], 0.0), 1.0


@kernel
def temperature_error(thermal: Thermal, belief: Belief, heat: float) -> float:
    """What a belief adds to the calibration's cell temperature."""
    return belief.mean[QUICK] * (1.0 if thermal.has_probe else heat) + belief.mean[SLOW]


@kernel
def temperature_of(thermal: Thermal, calibration: Calibration, reading: Reading, belief: Belief) -> float:
    heat = clamp(belief.mean[HEAT], 0.0, 1.5)
    temperature = cell_temperature(thermal, calibration, reading, heat) + temperature_error(
        thermal, belief, heat
    )
    return clamp(temperature, -60.0, 115.0)


@kernel
def model_doubt(
    module: Module, calibration: Calibration, thermal: Thermal, reading: Reading, light: float
) -> float:
    """Variance, in K², of the temperature error that would stand for all that the calibration doubts here."""
    temperature = cell_temperature(thermal, calibration, reading, thermal.heat)
    knee = math.log(max(math.exp(light) - reading.current / module.photocurrent, 0.03 * math.exp(light)))
    clear_slopes(calibration)
    add_voltage_slopes(module, calibration, temperature, light, reading.current, knee, 1.0 / module.beta_voc)
    add_temperature_slopes(thermal, calibration, thermal.heat, 1.0)
    return doubt(calibration)


@kernel
def seed(
    module: Module, sky: Sky, calibration: Calibration, thermal: Thermal, reading: Reading, light: float
) -> None:
    """Set the overall belief about temperature from the calibration, as a hold begins."""
    total = model_doubt(module, calibration, thermal, reading, light)
    quick = terms.PROBE_ERROR if thermal.has_probe else terms.GUST
    load = calibration.slopes[quick]
    own, shared = calibration.covariance[quick * terms.SIZE + quick], calibration.gain[quick]
    belief = sky.overall
    for part in (INDEX, HEAT, QUICK, SLOW):
        relax(belief, part, 0.0, 0.0, 0.0)
    relax(belief, HEAT, 0.0, thermal.heat, 1e-6 if math.isfinite(reading.step) else 0.04)
    relax(belief, QUICK, 0.0, 0.0, own)
    relax(belief, SLOW, 0.0, 0.0, max(total - shared * shared / own, 0.0))
    couple(belief, SLOW, QUICK, shared / own - load)


@kernel
def predict(layout: Layout, sky: Sky, calibration: Calibration, thermal: Thermal, reading: Reading) -> None:
    advance(sky, reading)
    quick = terms.PROBE_ERROR if thermal.has_probe else terms.GUST
    quick_kept = math.exp(-reading.elapsed / MEMORY[quick])
    slow_kept = math.exp(-reading.elapsed / MEMORY[terms.BREEZE])
    slow_spread = 0.3 if thermal.has_probe else SPREAD[terms.BREEZE] * (thermal.heat + 0.1)
    slow_added = slow_spread**2 * (1.0 - slow_kept * slow_kept)
    if not thermal.has_probe and math.isnan(thermal.air):
        slow_added += SPREAD[terms.AMBIENT] ** 2 * settled(2.0 * reading.elapsed, MEMORY[terms.AMBIENT])
    lag = settled(reading.elapsed, time_constant(calibration))
    taken = CONVERTED * reading.power / layout.rated_power
    for kind in range(KINDS):
        belief = kind_of(sky, kind)
        suns = math.exp(
            min(belief.mean[INDEX] + reference(reading) + 0.5 * min(belief.covariance[0], 0.3), 0.3)
        )
        relax(belief, HEAT, 1.0 - lag, suns - taken, 0.0)
        couple(belief, HEAT, INDEX, lag * suns)
        relax(belief, QUICK, quick_kept, 0.0, SPREAD[quick] ** 2 * (1.0 - quick_kept * quick_kept))
        relax(belief, SLOW, slow_kept, 0.0, slow_added)


@kernel
def measure(
    module: Module, sky: Sky, calibration: Calibration, thermal: Thermal, reading: Reading, noise: float
) -> None:
    """Weigh each kind of sky, and correct its belief, by the operating point."""
    for kind in range(KINDS):
        belief = kind_of(sky, kind)
        temperature = temperature_of(thermal, calibration, reading, belief)
        implied = implied_light(module, calibration, reading.voltage, reading.current, temperature)
        _, heat, quick, slow = temperature_slopes(thermal, calibration, belief)
        slopes = (1.0, -implied.per_kelvin * heat, -implied.per_kelvin * quick, -implied.per_kelvin * slow)
        error = implied.light - reference(reading) - belief.mean[INDEX]
        likely = update(belief, slopes, error, implied.per_volt**2 * noise + 2e-5, False)
        belief.weight *= likely * implied.per_volt
        cap(sky, reading, belief)
    conclude(sky)


@kernel
def report(
    layout: Layout,
    sky: Sky,
    calibration: Calibration,
    thermal: Thermal,
    reading: Reading,
    extra: float,
    out: Estimate,
) -> None:
    """The peak and its band. `extra` is a variance of log power that the filter does not know of."""
    belief = sky.overall
    light = clamp(belief.mean[INDEX] + reference(reading), DIMMEST, BRIGHTEST)
    out.light, out.temperature = math.exp(light), temperature_of(thermal, calibration, reading, belief)
    voltage, current = peak(corrected_curve(layout.module, calibration, out.temperature, light), out.light)
    middle = voltage * current * layout.series * layout.parallel
    _, heat, quick, slow = temperature_slopes(thermal, calibration, belief)
    slopes = (1.0, _POWER_PER_KELVIN * heat, _POWER_PER_KELVIN * quick, _POWER_PER_KELVIN * slow)
    variance = min(variance_of(belief, slopes), 1.0)
    reach = math.exp(1.96 * math.sqrt(variance + extra))
    out.available, out.low, out.high = middle * math.exp(0.5 * variance), middle / reach, middle * reach
