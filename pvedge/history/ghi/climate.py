"""What to expect of the air and of a clear sky at a site when nothing is measured."""

import math

import numpy as np

from pvedge.config.site import Site
from pvedge.physics.sun import DAY, Sky, Sun, air_mass, relative_pressure
from pvedge.records.blocks import Floats

YEAR = 365.2425 * DAY
HOTTEST = 65.0  #: °C, either way from zero; a reading beyond it is a fault
_COLDEST = 20 * DAY  # into the northern year


def usual_temperature(site: Site, time: Floats) -> Floats:
    """A rough air temperature in °C on a fair day, from latitude, height, season and hour.

    It may be 10 K out, which is 4 % of power. Only its swings matter: its mean goes into the rated power.
    """
    distance = abs(site.latitude)
    mean = 27 - 0.55 * max(distance - 18, 0) - 0.004 * site.altitude
    swing = math.copysign(min(0.22 * distance, 11), site.latitude)
    northern_winter = np.cos((time - _COLDEST) * (math.tau / YEAR))
    afternoon = np.cos((time + (site.longitude * 240 - 15 * 3600)) * (math.tau / DAY))
    temperature: Floats = mean - swing * northern_winter + 4.5 * afternoon
    return temperature


def air_temperature(site: Site, time: Floats, measured: Floats, warmth: float | None) -> Floats:
    """The measured air temperature, with the usual one plus `warmth` in its gaps; with None, the usual."""
    if warmth is None:
        return usual_temperature(site, time)
    sound = np.abs(measured) < HOTTEST
    return measured if sound.all() else np.where(sound, measured, usual_temperature(site, time) + warmth)


def esra(site: Site, sun: Sun, turbidity: Floats) -> Sky:
    """The clear sky of the European Solar Radiation Atlas (Rigollier, Bauer and Wald 2000), in W/m².

    For a Linke turbidity of 1.5 to 7. Ineichen's model is a fifth or more too dark with the sun at 10°,
    which is where a second plane shows itself.
    """
    up, pressure = np.maximum(sun.up, 0.0), relative_pressure(site)
    mass = air_mass(sun) * pressure
    rayleigh = np.where(
        mass <= 20,
        6.6296 + mass * (1.7513 + mass * (-0.1202 + mass * (0.0065 - 0.00013 * mass))),
        10.4 + 0.718 * mass,
    )
    dni = sun.extraterrestrial * np.exp(-0.8662 * turbidity * mass / rayleigh) * (up > 0)
    haze = turbidity * pressure
    overhead = -1.5843e-2 + haze * (3.0543e-2 + 3.797e-4 * haze)
    level = np.maximum(overhead * (0.26463 + haze * (-6.1581e-2 + 3.1408e-3 * haze)), 2e-3)
    rise = 2.0402 + haze * (1.8945e-2 - 1.1161e-2 * haze)
    bend = -1.3025 + haze * (3.9231e-2 + 8.5079e-3 * haze)
    dhi = sun.extraterrestrial * (level + overhead * up * (rise + bend * up))
    return Sky(dni * up + dhi, dni, dhi)
