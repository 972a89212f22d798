"""Where the sun is, what a clear sky gives, and how much of it reaches a plane.

These need numpy alone, because pvlib would triple the daemon's memory. The tests hold each to pvlib.
"""

import math
from dataclasses import dataclass

import numpy as np

from pvedge.config.site import Site
from pvedge.records.blocks import Floats

DAY = 86_400.0
SOLAR_CONSTANT = 1366.1
TURBIDITY = 3.0
ALBEDO = 0.2

_J2000 = 946_728_000.0


@dataclass(frozen=True, slots=True)
class Sun:
    """The apparent direction of the sun as a unit vector, and its strength above the air in W/m²."""

    east: Floats
    north: Floats
    up: Floats
    extraterrestrial: Floats

    @property
    def elevation(self) -> Floats:
        return np.degrees(np.arcsin(self.up))

    @property
    def azimuth(self) -> Floats:
        return np.degrees(np.arctan2(self.east, self.north)) % 360


@dataclass(frozen=True, slots=True)
class Sky:
    """Global horizontal, direct normal and diffuse horizontal irradiance in W/m²."""

    ghi: Floats
    dni: Floats
    dhi: Floats


def solar_day(site: Site, time: float) -> int:
    """The number of the day that holds `time`, where days turn at mean solar midnight."""
    return math.floor((time + site.longitude * 240) / DAY)


def solar_days(site: Site, time: Floats) -> Floats:
    """`solar_day` for each of many times."""
    return np.floor((time + site.longitude * 240) / DAY)


def day_start(site: Site, day: int) -> float:
    """The first instant of a `solar_day`."""
    return day * DAY - site.longitude * 240


def sun_position(site: Site, time: Floats) -> Sun:
    """The Astronomical Almanac's approximation (Michalsky 1988), with Sæmundsson's refraction.

    Good to about 0.02° in this century. `time` is in Unix seconds.
    """
    days = (time - _J2000) / DAY
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    sidereal = np.radians(280.46061837 + 360.98564736629 * days + site.longitude)
    x, y, z = np.cos(ecliptic), np.cos(obliquity) * np.sin(ecliptic), np.sin(obliquity) * np.sin(ecliptic)
    meridian = x * np.cos(sidereal) + y * np.sin(sidereal)
    east = y * np.cos(sidereal) - x * np.sin(sidereal)
    latitude = math.radians(site.latitude)
    north = z * math.cos(latitude) - meridian * math.sin(latitude)
    true = np.degrees(np.arcsin(np.clip(z * math.sin(latitude) + meridian * math.cos(latitude), -1, 1)))
    seen = np.maximum(true, -1.0)
    bend = relative_pressure(site) * 1.02 / 60 / np.tan(np.radians(seen + 10.3 / (seen + 5.11)))
    apparent = np.radians(np.minimum(true + np.where(true > -0.833, bend, 0.0), 90))
    level = np.cos(apparent) / np.maximum(np.hypot(east, north), 1e-12)
    distance = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return Sun(east * level, north * level, np.sin(apparent), SOLAR_CONSTANT / distance**2)


def relative_pressure(site: Site) -> float:
    """Air pressure over that at sea level, in the standard atmosphere."""
    return math.pow(1 - site.altitude / 44_331.514, 5.255877)


def air_mass(sun: Sun) -> Floats:
    """Relative air mass (Kasten and Young 1989), held at the horizon's value below it."""
    up = np.maximum(sun.up, 0.0)
    mass: Floats = 1 / (up + 0.50572 * (6.07995 + np.degrees(np.arcsin(up))) ** -1.6364)
    return mass


def clear_sky(site: Site, sun: Sun, turbidity: float = TURBIDITY) -> Sky:
    """Ineichen and Perez (2002), for a Linke turbidity."""
    up, height = np.maximum(sun.up, 0.0), site.altitude
    mass = air_mass(sun) * relative_pressure(site)
    thin, thinner = math.exp(-height / 8000), math.exp(-height / 1250)
    depth = (3.92e-5 * height + 0.0387) * (thin + thinner * (turbidity - 1))
    facing = (5.09e-5 * height + 0.868) * sun.extraterrestrial * np.exp(-depth * mass)
    beam = (0.664 + 0.163 / thin) * sun.extraterrestrial * np.exp(-0.09 * mass * (turbidity - 1))
    most = facing * (1 - (0.1 - 0.2 * math.exp(-turbidity)) / (0.1 + 0.882 / thin))
    dni = np.where(up > 0, np.minimum(beam, most), 0.0)
    return Sky(facing * up, dni, (facing - dni) * up)


def incidence(sun: Sun, tilt: float, azimuth: float) -> Floats:
    """Cosine of the angle between the sun and a plane's normal; zero from behind."""
    slope, facing = math.radians(tilt), math.radians(azimuth)
    level = sun.east * math.sin(facing) + sun.north * math.cos(facing)
    return np.maximum(level * math.sin(slope) + sun.up * math.cos(slope), 0.0)


def plane_parts(sun: Sun, sky: Sky, tilt: float, azimuth: float) -> tuple[Floats, Floats]:
    """Irradiance on a plane in W/m² (Hay and Davies 1980): from the sun's direction, and from elsewhere."""
    cosine, open_sky = incidence(sun, tilt, azimuth), (1 + math.cos(math.radians(tilt))) / 2
    circumsolar = sky.dni / sun.extraterrestrial
    directed = cosine * (sky.dni + sky.dhi * circumsolar / np.maximum(sun.up, 0.01745))
    return directed, sky.dhi * (1 - circumsolar) * open_sky + sky.ghi * ALBEDO * (1 - open_sky)


def plane_irradiance(sun: Sun, sky: Sky, tilt: float, azimuth: float) -> Floats:
    """Global irradiance on a plane in W/m², before reflection losses."""
    directed, scattered = plane_parts(sun, sky, tilt, azimuth)
    return directed + scattered
