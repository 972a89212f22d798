"""Which samples of an array were taken under a clear sky."""

import numpy as np
import numpy.typing as npt

from pvedge.physics.sun import Sun
from pvedge.records.blocks import Floats

Mask = npt.NDArray[np.bool_]

CELL = 5.0  #: degrees of the sun's azimuth and elevation
_FEWEST_IN_CELL = 4
_OFTEN = 0.08
_CALM = 0.012
_LONGEST_GAP = 3700.0


def _cells(sun: Sun) -> npt.NDArray[np.intp]:
    return np.unique((sun.elevation // CELL) * 1000 + sun.azimuth // CELL, return_inverse=True)[1]


def often_hidden(sun: Sun, hidden: Mask) -> Mask:
    """Samples at positions of the sun where many readings are clipped or left out.

    It is the sunny ones that go, so the upper mode of the rest may well be cloud.
    """
    cell = _cells(sun)
    often: Mask = np.bincount(cell, hidden) > _OFTEN * np.bincount(cell)
    return often[cell]


def upper_mode(sun: Sun, index: Floats, rounds: int = 20) -> Mask:
    """The paper's test: within one σ of the higher of two Gaussians fitted at each position of the sun.

    `index` is power over any smooth clear-sky shape, so that the sun's movement within a cell does not
    widen the mode. All cells are fitted at once, by expectation and maximisation.
    """
    cell = _cells(sun)
    count = np.bincount(cell)
    average = np.bincount(cell, index) / count
    floor = (0.01 * average) ** 2 + 1e-18
    upper = (index >= average[cell]).astype(float)
    for _ in range(rounds):
        means, variances, densities = [], [], []
        for member in (1 - upper, upper):
            size = np.bincount(cell, member) + 1e-9
            means.append(np.bincount(cell, member * index) / size)
            squares = (index - means[-1][cell]) ** 2
            variances.append(np.bincount(cell, member * squares) / size + floor)
            densities.append(
                np.log(size / np.sqrt(variances[-1]))[cell] - squares / (2 * variances[-1][cell])
            )
        upper = 0.5 + 0.5 * np.tanh((densities[1] - densities[0]) / 2)
    higher = means[1] >= means[0]
    mean, variance = np.where(higher, means[1], means[0]), np.where(higher, variances[1], variances[0])
    inside: Mask = (index - mean[cell]) ** 2 <= variance[cell]
    return inside & (count[cell] >= _FEWEST_IN_CELL)


def roughness(time: Floats, index: Floats) -> Floats:
    """How far each sample and its neighbours lie from a straight line, as a share; inf next to a gap."""
    bend = np.full(len(time) + 2, np.nan)
    if len(time) > 2:
        before, after = np.diff(time)[:-1], np.diff(time)[1:]
        line = (index[:-2] * after + index[2:] * before) / (before + after)
        off = np.abs(index[1:-1] - line) / np.maximum(index[1:-1], 1e-12)
        bend[2:-2] = np.where(np.maximum(before, after) <= _LONGEST_GAP, off, np.nan)
    worst = np.maximum(bend[1:-1], np.fmax(np.fmax(bend[:-2], bend[2:]), 0.0))
    return np.where(np.isnan(worst), np.inf, worst)


def clear_samples(time: Floats, sun: Sun, index: Floats) -> Mask:
    """Samples in the upper mode whose course is also smooth. `index` must be positive throughout.

    A sun position that never saw a clear sky still has an upper mode, of bright broken cloud.
    """
    high = upper_mode(sun, index)
    if not high.any():
        return high
    rough = roughness(time, index)
    # Coarse steps and noisy meters are rough even under a clear sky.
    usual = float(np.quantile(rough[high], 0.3, method="lower"))
    # Light is never as steady, in proportion, when the sun is low.
    allowed = min(max(_CALM, usual), 4 * _CALM) / np.sqrt(np.clip(sun.up / 0.5, 0.1, 1.0))
    calm: Mask = rough <= allowed
    return high & calm
