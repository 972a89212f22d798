"""Learn from a set-point step, across which the light barely changes.

Tracking alone cannot tell series resistance, which vanishes at open circuit, from a temperature offset,
which does not. A step gives a second point on the same curve. The light is taken from the tracking side
and the *voltage* is compared on the other; an error in power would reward a model for being insensitive.
"""

import math
from dataclasses import dataclass

from pvedge.estimate.calibration import Calibration, clear_slopes, doubt, observe
from pvedge.estimate.corrected import add_voltage_slopes, corrected_curve, voltage_at, volts_per_kelvin
from pvedge.estimate.thermal import Thermal, add_temperature_slopes
from pvedge.estimate.tracking import LEARNS_ABOVE
from pvedge.kernels import kernel
from pvedge.physics.diode import Module

# A cloud can carry an array across a fixed limit too, but then the held side has the greater current.
_DEEPER_THAN = 0.85
_WIDEST = 0.15**2


@dataclass(slots=True)
class Point:
    voltage: float = math.nan
    current: float = math.nan
    temperature: float = math.nan
    heat: float = 0.0
    reference: float = 0.0  #: log suns at which the clear-sky index is zero


@kernel
def change_variance(unrest: float, step: float) -> float:
    """Variance of the log light's change over `step` seconds."""
    return 1e-4 + (2.0 * unrest + 1e-6) * step


@kernel
def learn_from_point(
    module: Module,
    calibration: Calibration,
    thermal: Thermal,
    point: Point,
    light: float,
    variance: float,
    noise: float,
) -> bool:
    """Learn from a held point whose log `light` is known to a `variance`. `noise` is its voltage's variance."""
    if not (light > LEARNS_ABOVE and variance < _WIDEST):
        return False
    if not point.current < _DEEPER_THAN * math.exp(light) * module.i_mp:
        return False
    curve = corrected_curve(module, calibration, point.temperature, light)
    voltage, knee = voltage_at(curve, light, point.current, point.voltage)
    clear_slopes(calibration)
    add_voltage_slopes(module, calibration, point.temperature, light, point.current, knee, 1.0)
    per_kelvin = volts_per_kelvin(module, calibration, point.temperature, knee)
    add_temperature_slopes(thermal, calibration, point.heat, per_kelvin)
    per_light = curve.thermal_voltage * math.exp(min(light - knee, 5.0))
    observe(
        calibration, point.voltage - voltage, doubt(calibration) + noise + per_light * per_light * variance
    )
    return True
