"""Plants whose clear sky comes from pvlib, and a way to feed their power straight to a Forecaster."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

from pvedge.config.forecast import ForecastSettings
from pvedge.config.site import Array, Config, Site
from pvedge.forecast.forecaster import Forecaster
from pvedge.physics.plant import plants_of
from pvedge.records.blocks import Forecasts, Samples, Weather
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS, SITE_FIELDS

DAY = 86_400.0
RATED = 5000.0
LAUSANNE = Site(name="lausanne", latitude=46.5, longitude=6.6, altitude=400, timezone="Europe/Zurich")
SYDNEY = Site(name="sydney", latitude=-33.9, longitude=151.2, timezone="Australia/Sydney")
SVALBARD = Site(name="svalbard", latitude=78.2, longitude=15.6, timezone="Arctic/Longyearbyen")


def roof(**changes):
    return Array(**{"name": "roof", "rated_power": RATED, "tilt": 30, "azimuth": 180} | changes)


def configured(*arrays, site=LAUSANNE, interval=300, **forecast):
    return Config(
        site=site, arrays=arrays or (roof(),), interval=interval, forecast=ForecastSettings(**forecast)
    )


def forecaster(config=None, *, compile=False, issue=True, train_inline=False):
    config = config or configured()
    return Forecaster(config, plants_of(config), compile=compile, issue=issue, train_inline=train_inline)


@dataclass(frozen=True)
class ClearDays:
    time: np.ndarray
    power: np.ndarray
    ghi: np.ndarray
    dni: np.ndarray
    dhi: np.ndarray
    day: np.ndarray

    def weather(self, index):
        ones = np.ones(len(self.time))
        return Weather(self.time, self.ghi * index, self.dni * index, self.dhi * index, 20 * ones, ones)


@cache
def clear_days(days, step=300, site=LAUSANNE, start="2025-05-01", tilt=30, azimuth=180, turbidity=3.4):
    """From the site's solar midnight on the whole hour."""
    first = pd.Timestamp(start, tz="UTC").timestamp() - site.longitude * 240 // 3600 * 3600
    time = first + np.arange(days * DAY // step) * step
    index = pd.to_datetime(time, unit="s", utc=True)
    place = pvlib.location.Location(site.latitude, site.longitude, altitude=site.altitude)
    sun = place.get_solarposition(index, method="ephemeris")
    sky = place.get_clearsky(index, solar_position=sun, linke_turbidity=turbidity)
    light = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    ).poa_global
    power = pvlib.pvsystem.pvwatts_dc(light, pvlib.temperature.faiman(light, 20.0), RATED, -0.004)
    return ClearDays(
        time, *(each.to_numpy() for each in (power, sky.ghi, sky.dni, sky.dhi)), (time - first) // DAY
    )


def clouds(time, seed=0):
    """A clear-sky index with slow weather and quick shadows, and clear spells of some hours."""
    rng, step = np.random.default_rng(seed), time[1] - time[0]

    def wander(span):
        keep = np.exp(-step / span)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(time)))

    cover = np.clip(0.35 + 0.45 * wander(30_000), 0, 1)
    return 1 - cover * (0.15 + 0.7 / (1 + np.exp(-3 * wander(400))))


@dataclass(frozen=True)
class Run:
    clear: np.ndarray
    forecasts: Forecasts
    day_ahead: list

    def at(self, horizon):
        rows = self.forecasts.horizon == horizon
        return self.forecasts.issued[rows], self.forecasts.values[rows]


def feed(model, time, power, *, site=LAUSANNE, doubt=0.0, quality=0, cuts=(), between=None, **inputs):
    """Blocks end at solar midnight, where time goes back, and at `cuts`. `between` may swap the model."""
    power = np.reshape(power, (len(time), -1))
    arrays = np.full((*power.shape, len(ARRAY_FIELDS)), np.nan)
    half = np.broadcast_to(doubt, len(time))[:, None] / 2
    for name, values in (
        ("p_available", power),
        ("p_available_low", power - half),
        ("p_available_high", power + half),
    ):
        arrays[:, :, ARRAY[name]] = values
    arrays[:, :, ARRAY["quality"]] = quality
    samples = Samples.of(time, [inputs] * power.shape[1])
    turns = (np.diff((time + site.longitude * 240) // DAY) != 0) | (np.diff(time) <= 0)
    clear, issues, day_ahead = [], [(np.empty(0), np.empty(0), np.empty((0, 6)))], []
    for first, end in pairwise(sorted({0, len(time), *cuts, *np.flatnonzero(turns) + 1})):
        clear.append(model.clear_power(time[first:end]))
        unused = np.full((end - first, len(SITE_FIELDS)), np.nan)
        issued, outlooks = model.observe(samples[first:end], arrays[first:end], unused)
        issues += [(issued.issued, issued.horizon, issued.values)] if issued else []
        day_ahead += outlooks
        model = (between and between(model)) or model
    return Run(np.concatenate(clear), Forecasts(*map(np.concatenate, zip(*issues, strict=True))), day_ahead)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def miss(run, sky, day, truth=None):
    """The RMS error of `p_clear` on one day, over the RMS of the truth."""
    rows, truth = sky.day == day, sky.power if truth is None else truth
    return rms(run.clear[rows, 0] - truth[rows]) / rms(truth[rows])
