"""Seeded clouds, air temperature and wind.

A slow process sets the cloud cover. A fast one, cut at the level that gives that cover, says when a
cloud is before the sun. Clouds take away beam light and add diffuse light, most of all at their edges,
which is what lifts irradiance above the clear sky's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from pvedge_sim.chance import DAY, blurred, drift, flutter, generator
from pvedge_sim.scenario import Floats, Scenario

GRID = 5.0
YEAR = 365.2422 * DAY


@dataclass(frozen=True)
class Clouds:
    time: Floats
    beam: Floats  #: share of the clear sky's beam that arrives
    diffuse: Floats  #: diffuse light from clouds, as a share of the clear sky's global irradiance
    open_sky: Floats  #: share of the clear sky's own diffuse light that arrives
    haze: Floats  #: factor on the Linke turbidity
    temp_air: Floats
    wind_speed: Floats


def clouds_of_day(scenario: Scenario, day: int) -> Clouds:
    """One day from mean solar midnight, every `GRID` seconds."""
    seed, since_midnight = scenario.seed, np.arange(0, DAY, GRID)
    time = day * DAY - scenario.longitude * 240 + since_midnight
    random = generator(seed, "clouds", day)

    def fast(seconds: float) -> Floats:
        return flutter(random, len(time), seconds / GRID)

    season = np.cos(2 * np.pi * (time / YEAR - 0.55)) * np.clip(scenario.latitude / 45, -1.3, 1.3)
    front = 0.85 * drift(seed, "front", time, 30) + 0.5 * drift(seed, "spell", time, 3)
    level = {
        "mixed": 0.4 - 0.4 * season + 2.1 * front,
        "clear": np.full(len(time), -12.0),
        "broken": -0.2 + 0.3 * front,
        "overcast": 3.8 + 0.3 * front,
    }[str(scenario.sky)]
    cover = ndtr(level)

    pace = random.uniform(0.6, 1.6)  # Clouds are larger or slower on some days.
    field = 0.3 * fast(40 * pace) + 0.68 * fast(300 * pace) + 0.67 * fast(1800 * pace)
    depth = level - blurred(field, 1.5)  # Positive inside a cloud.
    beam = 1 - expit(depth / 0.07) * (1 - 0.55 * np.exp(-np.maximum(depth, 0) / 0.3))
    brightness = 0.55 * np.exp(-0.36 * np.clip(level - 0.8, 0, 7))
    texture = np.exp(0.3 * cover * blurred(0.4 * fast(240) + 0.9 * fast(2400), 6))
    edge = 0.13 * np.exp(-((depth / 0.5) ** 2))
    diffuse = cover * np.minimum(brightness * texture, 0.65) * (1 - 0.25 * beam) + edge

    mean = 27 - 0.0068 * scenario.latitude**2 - 0.005 * scenario.altitude + 9 * season
    swing = (2 + 3.5 * ndtr(-level / 2)) * np.cos(2 * np.pi * (since_midnight / DAY - 14.5 / 24))
    temp_air = mean + swing + 3 * drift(seed, "warmth", time, 60) + 0.15 * fast(600)
    breeze = 2.2 * np.exp(0.5 * drift(seed, "wind", time, 10) + 0.25 * fast(90))
    haze = np.exp(0.1 * drift(seed, "haze", time, 36))
    return Clouds(time, beam, diffuse, 1 - cover, haze, temp_air, breeze)
