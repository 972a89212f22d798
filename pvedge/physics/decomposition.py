"""Global horizontal irradiance split into its direct and diffuse parts."""

import numpy as np

from pvedge.config.site import Site
from pvedge.physics.sun import SOLAR_CONSTANT, Sky, Sun, air_mass, relative_pressure
from pvedge.records.blocks import Floats

#: DISC was fitted with a solar constant of 1370 W/m².
_DISC_SCALE = 1370.0 / SOLAR_CONSTANT
_LOWEST_SUN = 0.052336  # sin 3°: below it all light counts as diffuse


def disc(site: Site, sun: Sun, ghi: Floats) -> Sky:
    """Maxwell's (1987) DISC model: direct normal irradiance from the clearness index and the air mass.

    `ghi` is in W/m² and may have leading axes before the sun's. NaN stays NaN. The model was fitted to
    hourly means, so it understates the beam through gaps in broken cloud.
    """
    outside = sun.extraterrestrial * _DISC_SCALE
    index = np.clip(ghi / (outside * np.maximum(sun.up, 0.065)), 0.0, 1.0)
    mass = np.minimum(air_mass(sun) * relative_pressure(site), 12.0)
    cloudy = index <= 0.6
    a = np.where(
        cloudy,
        0.512 + index * (-1.56 + index * (2.286 - 2.222 * index)),
        -5.743 + index * (21.77 + index * (-27.49 + 11.56 * index)),
    )
    b = np.where(cloudy, 0.37 + 0.962 * index, 41.4 + index * (-118.5 + index * (66.05 + 31.9 * index)))
    c = np.where(
        cloudy,
        -0.28 + index * (0.932 - 2.048 * index),
        -47.01 + index * (184.2 + index * (-222.0 + 73.81 * index)),
    )
    clear = 0.866 + mass * (-0.122 + mass * (0.0121 + mass * (-0.000653 + 1.4e-5 * mass)))
    dni = np.maximum(clear - a - b * np.exp(c * mass), 0.0) * outside * (sun.up >= _LOWEST_SUN) * (ghi > 0)
    return Sky(ghi, dni, ghi - dni * sun.up)
