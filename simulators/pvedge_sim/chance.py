"""Randomness that depends on the seed and the date alone, so that a run may start anywhere."""

import zlib

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from pvedge_sim.scenario import Floats

DAY = 86_400


def generator(seed: int, purpose: str, number: int) -> np.random.Generator:
    return np.random.default_rng([seed % 2**63, zlib.crc32(purpose.encode()), number % 2**63])


def drift(seed: int, purpose: str, time: Floats, hours: float) -> Floats:
    """A smooth, nearly standard normal process at Unix times, which forgets itself in about `hours`."""
    per_day, reach = 24, int(4 * hours / 24) + 1
    days = range(int(time[0] // DAY) - reach, int(time[-1] // DAY) + reach + 2)
    white = np.concatenate([generator(seed, purpose, day).standard_normal(per_day) for day in days])
    smooth = gaussian_filter1d(white, hours / 2) * np.sqrt(np.sqrt(np.pi) * hours)
    return np.interp(time, days[0] * DAY + 3600.0 * np.arange(len(white)), smooth)


def flutter(random: np.random.Generator, count: int, memory: float) -> Floats:
    """A standard normal autoregressive series whose correlation falls to 1/e in `memory` samples."""
    keep = np.exp(-1 / memory)
    shocks = random.standard_normal(count) * np.sqrt(1 - keep**2)
    series: Floats = lfilter([1.0], [1.0, -keep], shocks, zi=[keep * random.standard_normal()])[0]
    return series
