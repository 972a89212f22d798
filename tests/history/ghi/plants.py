"""Weather and plants made with pvlib, by other models than those under test.

Solis for the clear sky, Perez for the tilted plane, Fresnel reflection, Faiman's temperature with wind,
Huld's module and the PVWatts inverter.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

from pvedge.config.site import Array, Config, Site
from pvedge.history.ghi.network import Method
from pvedge.records.blocks import History

ZURICH = Site(name="zurich", latitude=47.4, longitude=8.5, altitude=400)
SYDNEY = Site(name="sydney", latitude=-33.9, longitude=151.2, altitude=40)
DARWIN = Site(name="darwin", latitude=-12.4, longitude=130.9, altitude=30)
#: Tilt, azimuth and watts of four neighbours.
STREET = [(30, 180, 6e3), (25, 110, 5e3), (35, 235, 8e3), (15, 200, 4e3)]
#: The method of Nespoli and Medici, without what pvedge adds.
AS_PUBLISHED = Method(real_planes=False, unshade=False, average=False, steps=30)


@dataclass(frozen=True)
class Climate:
    site: Site
    table: pd.DataFrame  # ghi, dni, dhi, temp_air, wind_speed, zenith, azimuth

    @property
    def time(self):
        return self.table.index.as_unit("s").asi8.astype(float)

    @property
    def temp_air(self):
        return self.table.temp_air.to_numpy()

    def errors(self, ghi):
        """RMSE and bias in W/m², with the sun above 5°."""
        error = (ghi - self.table.ghi.to_numpy())[self.table.zenith < 85]
        return float(np.sqrt(np.nanmean(error**2))), float(np.nanmean(error))


def sun_of(site, index):
    sun = pvlib.solarposition.ephemeris(index, site.latitude, site.longitude)
    return pd.DataFrame({"zenith": sun.apparent_zenith, "azimuth": sun.azimuth})


def measured(site, table):
    return Climate(site, table.join(sun_of(site, table.index)))


def weather(site, start="2023-03-01", days=120, step=600, seed=0, fair=0.35):
    """Days that are fair, broken or overcast by chance, with haze, water and wind that change daily."""
    random = np.random.default_rng(seed)
    index = pd.date_range(start, periods=days * 86_400 // step, freq=f"{step}s", tz="UTC")
    table = sun_of(site, index)
    local = np.arange(len(index)) * step / 86_400 + site.longitude / 360 + 1
    day = local.astype(int)

    def daily(values):
        return values[day]

    def drift(seconds):
        keep = np.exp(-step / seconds)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=len(index)))

    summer = -np.cos(2 * np.pi * (index.day_of_year.to_numpy() - 25) / 365) * np.sign(site.latitude)
    mild = 29 - 0.38 * abs(site.latitude) + abs(site.latitude) / 5 * summer + 3 * drift(3 * 86_400)
    water = pvlib.atmosphere.gueymard94_pw(mild, 65)
    haze = daily(random.lognormal(np.log(0.07), 0.45, days + 3)) * (1 + 0.3 * summer)
    outside = pvlib.irradiance.get_extra_radiation(index.day_of_year.to_numpy())
    pressure = pvlib.atmosphere.alt2pres(site.altitude)
    clear = pvlib.clearsky.simplified_solis(90 - table.zenith.to_numpy(), haze, water, pressure, outside)
    kinds = random.choice([-2.6, 0.0, 2.2], days + 3, p=[fair, 0.6 * (1 - fair), 0.4 * (1 - fair)])
    cloud = daily(kinds) + 0.8 * drift(3 * 3600) + 0.7 * drift(600)
    beam, cover = np.clip(0.5 - cloud, 0, 1), np.clip(0.6 + cloud / 2, 0, 1)
    under_cloud = clear["ghi"] * 0.45 * np.exp(-0.45 * np.maximum(cloud - 0.5, 0))
    table["dni"] = clear["dni"] * beam
    table["dhi"] = clear["dhi"] * (1 - cover) + under_cloud * cover
    table["ghi"] = table.dhi + table.dni * np.maximum(np.cos(np.radians(table.zenith)), 0)
    table["temp_air"] = mild + 4 * np.cos(2 * np.pi * (local - 0.63))
    table["wind_speed"] = 2 * np.exp(0.4 * drift(6 * 3600))
    return Climate(site, table)


def power(climate, planes, *, shade=None, limit=np.inf, noise=0.003, seed=0):
    """AC power of `planes`, each (tilt, azimuth, watts). `shade` is (azimuth from, to, elevation below)."""
    sky = {name: column.to_numpy() for name, column in climate.table.items()}
    zenith, azimuth = sky["zenith"], sky["azimuth"]
    outside = pvlib.irradiance.get_extra_radiation(climate.table.index.day_of_year.to_numpy())
    mass = pvlib.atmosphere.get_relative_airmass(zenith)
    dni, dhi, ghi = (np.maximum(sky[name], 0) for name in ("dni", "dhi", "ghi"))
    hidden = (azimuth > shade[0]) & (azimuth < shade[1]) & (90 - zenith < shade[2]) if shade else False
    direct = 0.0
    for tilt, facing, watts in planes:
        with np.errstate(invalid="ignore", divide="ignore"):
            parts = pvlib.irradiance.get_total_irradiance(
                tilt, facing, zenith, azimuth, dni, ghi, dhi, outside, mass, albedo=0.18, model="perez"
            )
        through = pvlib.iam.physical(pvlib.irradiance.aoi(tilt, facing, zenith, azimuth))
        light = np.nan_to_num(parts["poa_direct"] * through * np.where(hidden, 0.1, 1))
        light += 0.96 * np.nan_to_num(parts["poa_diffuse"])
        cell = pvlib.temperature.faiman(light, sky["temp_air"], sky["wind_speed"])
        direct += np.maximum(pvlib.pvarray.huld(light, cell, watts, cell_type="csi"), 0)
    output = pvlib.inverter.pvwatts(direct, 1.2 * sum(plane[2] for plane in planes))
    return np.minimum(output, limit) * np.random.default_rng(seed).normal(1, noise, len(output))


def plane_error(true, found):
    """Degrees between true planes and those found, weighted by size, whichever way round is worse."""
    angles = np.array([[pvlib.irradiance.aoi(t, a, p.tilt, p.azimuth) for p in found] for t, a, _ in true])
    return max(
        np.average(angles.min(axis=1), weights=[plane[2] for plane in true]),
        np.average(angles.min(axis=0), weights=[plane.rated_power for plane in found]),
    )


def history_of(time, watts, temp_air=np.nan):
    """The journal's form of `watts` [slot, array], none of it curtailed."""
    zeros = np.zeros_like(watts)
    return History(time, watts, watts, zeros, zeros, zeros + np.reshape(temp_air, (-1, 1)))


def config_of(site, names, **settings):
    """`settings` are by array name."""
    return Config(site=site, arrays=tuple(Array(name=name, **settings.get(name, {})) for name in names))


def published_power(ghi, zenith, azimuth, day, temp_air, pressure, tilts, facings):
    """The paper's equations 7 to 16 from pvlib's parts: the output of each plane for a watt of rating."""
    dni = pvlib.irradiance.disc(ghi, zenith, day, pressure)["dni"]
    dhi = ghi - dni * np.cos(np.radians(zenith))
    outside = pvlib.irradiance.get_extra_radiation(day)
    sky = pvlib.irradiance.haydavies(tilts, facings, dhi, dni, outside, zenith, azimuth)
    ground = pvlib.irradiance.get_ground_diffuse(tilts, ghi, 0.2)
    angle = pvlib.irradiance.aoi(tilts, facings, zenith, azimuth)
    light = pvlib.iam.ashrae(angle) * dni * np.cos(np.radians(angle)) + 0.95 * (sky + ground)
    suns = pvlib.pvsystem.pvwatts_dc(light, pvlib.temperature.ross(light, temp_air, k=0.0314), 1, -0.0043)
    level = np.log(np.maximum(suns, 0.01))
    return suns * (0.942 - 0.0502 * level - 0.0377 * level**2)
