"""Learn from a step of the set-point or the load, across which the irradiance barely changes.

Tracking alone cannot tell series resistance, which vanishes at open circuit, from a temperature offset,
which does not. A step gives a second point on the same curve. The irradiance is taken from the side nearer
the peak and the *voltage* is compared on the other; an error in power would reward an insensitive model.
"""

import math
from dataclasses import dataclass, field

from pvedge.estimate.inputs.spec import Reading
from pvedge.estimate.model.calibration import SIZE, Calibration, clear_slopes, observe, predicted_variance
from pvedge.estimate.model.curve import (
    add_voltage_slopes,
    calibrated_curve,
    implied_irradiance,
    shift_per_log_sun,
    voltage_at,
    volts_per_kelvin,
)
from pvedge.estimate.model.peak import LEARNS_ABOVE
from pvedge.estimate.model.thermal import Thermal, add_temperature_slopes, cell_temperature
from pvedge.kernels import kernel
from pvedge.physics.diode import Module

# As shares of the peak's current: the most that the far point may have, and the least step between two
# held points. A cloud can carry an array across a fixed limit too, but then the held side has more current.
_DEEPER_THAN, _LEAST_STEP = 0.85, 0.15
#: The least excess of a held point. A cloud cuts the current as a step does, but hardly raises the voltage.
STEP_EXCESS = 0.06
#: The variance of log irradiance beyond which a step teaches more noise than calibration, in simulation.
_WIDEST = 0.15**2
#: Keeps the slope finite for a point beyond the curve's short-circuit current.
_MOST_LOG_LEVER = 5.0


@dataclass(slots=True)
class HeldPoint:
    """A held operating point of one module."""

    voltage: float = math.nan
    current: float = math.nan
    temperature: float = math.nan
    per_term: list[float] = field(default_factory=lambda: [0.0] * SIZE)  #: slopes of the temperature
    log_clear: float = 0.0  #: log suns of the clear sky at its time


@kernel
def note_point(
    point: HeldPoint,
    calibration: Calibration,
    thermal: Thermal,
    reading: Reading,
    heat: float,
    log_clear: float,
) -> None:
    point.voltage, point.current, point.log_clear = reading.voltage, reading.current, log_clear
    point.temperature = cell_temperature(thermal, calibration, reading, heat)
    clear_slopes(calibration)
    add_temperature_slopes(thermal, calibration, heat, 1.0)
    per_term, slopes = point.per_term, calibration.slopes
    for term in range(SIZE):
        per_term[term] = slopes[term]


@kernel
def learn_from_point(
    module: Module, calibration: Calibration, point: HeldPoint, log_suns: float, variance: float, noise: float
) -> bool:
    """Learn from a held point whose `log_suns` is known with a `variance`. `noise` is its voltage's, V²."""
    if not _is_telling(module, point, log_suns, variance):
        return False
    clear_slopes(calibration)
    error, per_log_sun = compare_voltage(module, calibration, point, log_suns, 1.0)
    observe(calibration, error, predicted_variance(calibration) + noise + per_log_sun**2 * variance)
    return True


@kernel
def learn_from_pair(
    module: Module, calibration: Calibration, one: HeldPoint, other: HeldPoint, variance: float, noise: float
) -> bool:
    """Learn from a step between two held points, across which log irradiance changed with a `variance`."""
    swap = one.current < other.current
    near, far = other if swap else one, one if swap else other
    implied = implied_irradiance(module, calibration, near.voltage, near.current, near.temperature)
    if near.current - far.current < _LEAST_STEP * math.exp(implied.log_suns) * module.i_mp:
        return False
    log_suns = implied.log_suns - near.log_clear + far.log_clear
    if not _is_telling(module, far, log_suns, variance):
        return False
    clear_slopes(calibration)
    error, per_log_sun = compare_voltage(module, calibration, far, log_suns, 1.0)
    lever = per_log_sun * implied.per_volt
    compare_voltage(module, calibration, near, implied.log_suns, -lever)
    noise = noise * (1.0 + lever * lever) + per_log_sun**2 * variance
    observe(calibration, error, predicted_variance(calibration) + noise)
    return True


@kernel
def compare_voltage(
    module: Module, calibration: Calibration, point: HeldPoint, log_suns: float, scale: float
) -> tuple[float, float]:
    """Add `scale` times the modelled voltage's slopes. Gives measured less modelled, and V per log sun."""
    curve = calibrated_curve(module, calibration, point.temperature, log_suns)
    voltage, knee = voltage_at(curve, log_suns, point.current, point.voltage)
    add_voltage_slopes(module, calibration, point.temperature, log_suns, point.current, knee, scale)
    per_kelvin = volts_per_kelvin(module, calibration, point.temperature, knee)
    for term in range(SIZE):
        calibration.slopes[term] += scale * per_kelvin * point.per_term[term]
    per_log_sun = curve.thermal_voltage * math.exp(min(log_suns - knee, _MOST_LOG_LEVER))
    return point.voltage - voltage, per_log_sun + shift_per_log_sun(module, calibration, log_suns)


@kernel
def _is_telling(module: Module, point: HeldPoint, log_suns: float, variance: float) -> bool:
    deep = point.current < _DEEPER_THAN * math.exp(log_suns) * module.i_mp
    return deep and log_suns > LEARNS_ABOVE and variance < _WIDEST
