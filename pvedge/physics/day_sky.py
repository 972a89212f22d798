"""The sun and the clear sky of whole solar days, at nodes five minutes apart."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvedge.config.site import Site
from pvedge.physics.climate import usual_temperature, usual_turbidity
from pvedge.physics.sun import Sky, Sun, clear_sky, day_start, esra, heliodon, sun_position
from pvedge.records.blocks import Floats, Plane

NODE_STEP = 300.0
NODES_A_DAY = 288

#: Seconds into the solar day of each node, both midnights included.
NODE_OFFSETS: Floats = np.arange(NODES_A_DAY + 1, dtype=np.float64) * NODE_STEP

#: Sine of the elevation, about -3°, below which no light is worth counting.
TWILIGHT_SINE = -0.05

#: The rows of `DaySky.skies`: Ineichen's at a fixed turbidity, ESRA's in clean and hazy air, and Heliodon's.
SKIES = ("ineichen", "clean", "hazy", "heliodon")

#: Turbidity of clean and of hazy air over the usual one. Most places' monthly means lie between them.
_HAZE = np.array([[0.85], [1.25]])


@dataclass(frozen=True, slots=True, eq=False)
class DaySky:
    day: int
    time: Floats  #: [node]
    sun: Sun
    sky: Sky  #: [node], halfway between clean and hazy air
    skies: Sky  #: [SKIES, node]
    usual_temp: Floats  #: [node], °C
    lit: slice  #: the nodes from dawn to dusk


@lru_cache(maxsize=8)
def day_sky(site: Site, day: int) -> DaySky:
    time = day_start(site, day) + NODE_OFFSETS
    sun = sun_position(site, time)
    skies = skies_at(site, sun, time[0])
    usual = Sky(*((part[1] + part[2]) / 2 for part in (skies.ghi, skies.dni, skies.dhi)))
    up = np.flatnonzero(sun.up > TWILIGHT_SINE)
    lit = slice(up[0], up[-1] + 1) if len(up) else slice(0)
    return DaySky(day, time, sun, usual, skies, usual_temperature(site, time), lit)


def skies_at(site: Site, sun: Sun, time: float) -> Sky:
    """[SKIES, sample], in the season of `time`."""
    models = clear_sky(site, sun), esra(site, sun, _HAZE * usual_turbidity(site, time)), heliodon(sun)
    dni, dhi = np.vstack([sky.dni for sky in models]), np.vstack([sky.dhi for sky in models]) * (sun.up > 0)
    return Sky(dni * np.maximum(sun.up, 0.0) + dhi, dni, dhi)


def usual_plane(site: Site) -> Plane:
    """How a plant at this latitude is most often turned."""
    return Plane(min(max(0.7 * abs(site.latitude), 10.0), 35.0), 180.0 if site.latitude >= 0 else 0.0, 1.0)
