"""Randomness that depends on the seed and the date alone, so that a run may start anywhere.

The two filters are written out because importing scipy's would add a third to the demo's start-up.
"""

import zlib

import numpy as np

from pvedge_sim.scenario import Floats

DAY = 86_400


def generator(seed: int, purpose: str, number: int) -> np.random.Generator:
    return np.random.default_rng([seed % 2**63, zlib.crc32(purpose.encode()), number % 2**63])


def drift(seed: int, purpose: str, time: Floats, hours: float) -> Floats:
    """A smooth, nearly standard normal process at Unix times, which forgets itself in about `hours`."""
    per_day, reach = 24, int(4 * hours / 24) + 1
    days = range(int(time[0] // DAY) - reach, int(time[-1] // DAY) + reach + 2)
    white = np.concatenate([generator(seed, purpose, day).standard_normal(per_day) for day in days])
    smooth = blurred(white, hours / 2) * np.sqrt(np.sqrt(np.pi) * hours)
    values: Floats = np.interp(time, days[0] * DAY + 3600.0 * np.arange(len(white)), smooth)
    return values


def flutter(random: np.random.Generator, count: int, memory: float) -> Floats:
    """A standard normal autoregressive series whose correlation falls to 1/e in `memory` samples."""
    keep = np.exp(-1 / memory)
    series: Floats = random.standard_normal(count) * np.sqrt(1 - keep**2)
    series[0] += keep * random.standard_normal()
    for power in range(count.bit_length()):  # Each pass doubles how far back a sample remembers.
        series[2**power :] += keep**2**power * series[: -(2**power)]
    return series


def blurred(series: Floats, width: float) -> Floats:
    """Under a Gaussian whose standard deviation is `width` samples."""
    reach = int(4 * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.convolve(np.pad(series, reach, "symmetric"), weights / weights.sum(), "valid")
