"""Simulated plants with a known clear-sky power, computed with pvlib as an independent witness."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

from pvedge.config.site import Site

DAY = 86_400
START = 1_609_459_200  # 2021-01-01


@dataclass(frozen=True)
class Roof:
    latitude: float = 34.0
    longitude: float = -118.0
    planes: tuple = ((25, 180),)  #: tilt and azimuth of equal parts
    obstacle: tuple | None = None  #: azimuth, half width and height in degrees
    days: int = 365
    first_day: int = 0
    step: int = 300
    rate: float = 0.0  #: % a year
    turbidity: float = 3.2  #: Linke's, over the year

    @property
    def site(self):
        return Site(name="test", latitude=self.latitude, longitude=self.longitude)


ROOFS = {
    "35° S, facing north, trees": Roof(-35, 149, ((30, 0),), (300, 25, 30)),
    "52° N, east and west": Roof(52, 5, ((35, 90), (35, 270))),
    "64° N, at 15 min": Roof(64, 25, ((45, 200),), step=900),
    "68° N, steep, clean air, at 15 min": Roof(68, 15, ((60, 180),), step=900, turbidity=2.3),
    "1° N, facing east, at 10 min": Roof(1, 104, ((10, 90),), step=600),
    "47° N, chimney, 2 years at 10 min": Roof(47, 8, ((30, 160),), (200, 8, 45), 730, step=600, rate=-2),
    "40° N, 10 years of hours": Roof(40, -4, ((30, 240),), days=3652, step=3600, rate=0.6),
    "47° N, 2 weeks of minutes": Roof(47, 8, days=14, first_day=70, step=60),
    "47° N, façade, 100 days": Roof(47, 8, ((90, 180),), days=100, first_day=230),
}


@lru_cache(maxsize=8)
def clear_power(roof):
    """Unix times from solar midnight on, and the power of 5 kW of modules."""
    midnight = START + roof.first_day * DAY - round(roof.longitude / 15) * 3600
    time = midnight + np.arange(0, roof.days * DAY, roof.step, dtype=float)
    index = pd.to_datetime(time, unit="s", utc=True)
    sun = pvlib.solarposition.ephemeris(index, roof.latitude, roof.longitude)
    zenith, azimuth = sun.apparent_zenith.to_numpy(), sun.azimuth.to_numpy()
    summer = -np.sign(roof.latitude) * np.cos(2 * np.pi * ((time - START) / DAY - 20) / 365.25)
    with np.errstate(divide="ignore", invalid="ignore"):
        sky = pvlib.clearsky.ineichen(
            zenith, pvlib.atmosphere.get_relative_airmass(zenith), roof.turbidity + 0.5 * summer
        )
    beam = np.nan_to_num(sky["dni"])
    if roof.obstacle:
        bearing, width, height = roof.obstacle
        inside = np.minimum(width - np.abs((azimuth - bearing + 180) % 360 - 180), height - (90 - zenith))
        beam = beam * (1 - 0.7 * np.clip(0.5 + inside / 6, 0, 1))
    light = np.mean(
        [
            pvlib.irradiance.get_total_irradiance(*plane, zenith, azimuth, beam, sky["ghi"], sky["dhi"])[
                "poa_global"
            ]
            for plane in roof.planes
        ],
        axis=0,
    )
    light = np.nan_to_num(light)
    power = 5 * light * (1 - 0.004 * (12 + 9 * summer + 0.028 * light - 25))
    return time, power * (1 + roof.rate / 100) ** ((time - time[0]) / DAY / 365.25)


def corrupted(roof, seed=0):
    """The test of Meyers et al. (2018): on 30 % of days each value is multiplied by 0 to 1.1."""
    time, clear = clear_power(roof)
    random = np.random.default_rng(seed)
    spoiled = (random.random(roof.days) < 0.3)[((time - time[0]) // DAY).astype(int)]
    return time, np.where(spoiled, clear * random.uniform(0, 1.1, len(time)), clear), clear


def weathered(roof, seed=0, clear_share=0.2):
    """Spells of clear, broken and overcast days, with haze that lasts days, months and years."""
    time, clear = clear_power(roof)
    random = np.random.default_rng(seed)
    day = ((time - time[0]) // DAY).astype(int)

    def wander(count, memory):
        keep = np.exp(-1 / memory)
        noise = random.normal(size=count + 1)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise[1:], zi=[keep * noise[0]])[0]

    gloom = (wander(roof.days, 1.5).argsort().argsort() + 0.5) / roof.days
    cover = np.clip((gloom - clear_share) / (1 - clear_share) * 1.4, 0, 1)[day]
    puffs = (wander(len(time), 1500 / roof.step).argsort().argsort() + 0.5) / len(time)
    thickness = random.uniform(0.15, 0.6, roof.days)[day] * np.exp(0.3 * wander(len(time), 3600 / roof.step))
    edges = 1 + 0.15 * cover * random.random(len(time))
    sky = np.where(puffs < cover, np.minimum(thickness, 0.95), edges)
    haze = 1 + 0.02 * wander(roof.days, 2) + 0.008 * wander(roof.days, 40) + 0.004 * wander(roof.days, 365)
    return time, clear * sky * haze[day] * (1 + 0.003 * random.normal(size=len(time))), clear


def error(fitted, clear):
    """RMSE in % of the truth's RMS. A missing value counts as zero."""
    return 100 * np.sqrt(np.mean((np.nan_to_num(fitted) - clear) ** 2) / np.mean(clear**2))
