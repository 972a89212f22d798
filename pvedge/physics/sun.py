"""Where the sun is, what a clear sky gives, and how much of it reaches a plane.

These need numpy alone, because pvlib would triple the daemon's memory. The tests hold each to pvlib.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import numpy.typing as npt

from pvedge.config.site import Site
from pvedge.kernels import kernel
from pvedge.records.blocks import Floats

DAY = 86_400.0
SOLAR_CONSTANT = 1366.1  #: W/m²
TURBIDITY = 3.0  #: Linke's, typical of rural air at middle latitudes
ALBEDO = 0.2  #: of grass and most roofs
CLEAN_GLASS = 0.16  #: Martin and Ruiz's angular loss coefficient
DIFFUSE_TRANSMISSION = 0.95  #: share of diffuse light that passes the glass
LOWEST_SINE = 0.01745  #: of 1° of elevation; it keeps the circumsolar light finite at sunset

_J2000 = 946_728_000.0

N = TypeVar("N", float, Floats)
Rows = npt.NDArray[np.intp] | npt.NDArray[np.bool_] | slice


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

    def __getitem__(self, rows: Rows | tuple[slice, slice]) -> "Sun":
        return Sun(self.east[rows], self.north[rows], self.up[rows], self.extraterrestrial[rows])


@dataclass(frozen=True, slots=True)
class Sky:
    """Global horizontal, direct normal and diffuse horizontal irradiance in W/m²."""

    ghi: Floats
    dni: Floats
    dhi: Floats

    def __getitem__(self, rows: Rows) -> "Sky":
        return Sky(self.ghi[..., rows], self.dni[..., rows], self.dhi[..., rows])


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
    """Relative air mass, held at the horizon's value below it."""
    up = np.maximum(sun.up, 0.0)
    return kasten_young(up, np.degrees(np.arcsin(up)))


@kernel
def kasten_young(up: N, elevation: N) -> N:
    """Relative air mass (Kasten and Young 1989) from the sun's elevation, as a sine and in degrees."""
    mass: N = 1 / (up + 0.50572 * (6.07995 + elevation) ** -1.6364)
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


def esra(site: Site, sun: Sun, turbidity: Floats | float) -> Sky:
    """The clear sky of the European Solar Radiation Atlas (Rigollier, Bauer and Wald 2000), in W/m².

    For a Linke turbidity of 1.5 to 7. Ineichen's model is a fifth or more too dark with the sun at 10°.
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


def heliodon(sun: Sun) -> Sky:
    """The clear sky of eq. 11 of Bianchini et al. (2019): a beam at sea level, and no diffuse light."""
    dni = np.where(sun.up > 0, 1353.0 * 0.7 ** (np.maximum(sun.up, 1e-3) ** -0.678), 0.0)
    return Sky(dni * np.maximum(sun.up, 0.0), dni, np.zeros_like(dni))


@kernel
def haurwitz(up: float, extraterrestrial: float) -> float:
    """Haurwitz's (1945) clear-sky GHI in W/m², for a sun above the horizon. It is rough, and cheap."""
    return 0.804 * extraterrestrial * up * math.exp(-0.057 / up)


def normal(tilt: npt.ArrayLike, azimuth: npt.ArrayLike) -> Floats:
    """Unit vectors [..., (east, north, up)] of planes given in degrees."""
    slope, facing = np.radians(tilt), np.radians(azimuth)
    return np.stack([np.sin(slope) * np.sin(facing), np.sin(slope) * np.cos(facing), np.cos(slope)], axis=-1)


def incidence(sun: Sun, tilt: float, azimuth: float) -> Floats:
    """Cosine of the angle between the sun and a plane's normal; zero from behind."""
    return cosines(sun, normal(tilt, azimuth))


def cosines(sun: Sun, normals: Floats) -> Floats:
    """`incidence` as [..., sample], for the planes `normals` [..., 3]."""
    along = normals[..., :1] * sun.east + normals[..., 1:2] * sun.north + normals[..., 2:] * sun.up
    return np.maximum(along, 0.0)


def hay_davies(sun: Sun, sky: Sky, normals: Floats) -> tuple[Floats, Floats]:
    """The diffuse light on the planes `normals` [..., 3], in W/m² (Hay and Davies 1980).

    The first part comes from around the sun, and is given for a plane that faces it, like `sky.dni`.
    The second, [..., sample], comes evenly from the rest of the sky and from the ground.
    """
    anisotropy, open_sky = sky.dni / sun.extraterrestrial, (1 + normals[..., 2:]) / 2
    circumsolar = sky.dhi * anisotropy / np.maximum(sun.up, LOWEST_SINE)
    return circumsolar, sky.dhi * (1 - anisotropy) * open_sky + sky.ghi * ALBEDO * (1 - open_sky)


def plane_parts(sun: Sun, sky: Sky, tilt: float, azimuth: float) -> tuple[Floats, Floats]:
    """Irradiance on a plane in W/m²: from the sun's direction, and from elsewhere."""
    facing = normal(tilt, azimuth)
    circumsolar, scattered = hay_davies(sun, sky, facing)
    return cosines(sun, facing) * (sky.dni + circumsolar), scattered


def plane_irradiance(sun: Sun, sky: Sky, tilt: float, azimuth: float) -> Floats:
    """Global irradiance on a plane in W/m², before reflection losses."""
    directed, scattered = plane_parts(sun, sky, tilt, azimuth)
    return directed + scattered


def through_glass(cosine: Floats, angular_loss: Floats | float = CLEAN_GLASS) -> Floats:
    """Share of a beam that passes a module's glass (Martin and Ruiz 2001)."""
    share: Floats = np.expm1(-cosine / angular_loss) / np.expm1(-1 / angular_loss)
    return share


def cell_parts(sun: Sun, sky: Sky, normals: Floats) -> tuple[Floats, Floats]:
    """`plane_parts` less what clean glass reflects, as [..., sample] for the planes `normals` [..., 3]."""
    cosine, (circumsolar, scattered) = cosines(sun, normals), hay_davies(sun, sky, normals)
    return cosine * through_glass(cosine) * (sky.dni + circumsolar), DIFFUSE_TRANSMISSION * scattered
