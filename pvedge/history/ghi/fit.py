"""A robust fit of a given number of planes to clear samples, together with the haze and the array's traits.

The clear-sky reference is wrong in ways that look like a wrong tilt. So the site's haze, each day's haze and
each day's gain are fitted too, under priors, and what they leave open shows in the planes' uncertainty.
"""

from dataclasses import dataclass, replace

import numpy as np
import numpy.typing as npt

from pvedge.history.ghi.mesh import spread
from pvedge.history.ghi.proxy import HEATING, Scene, Traits, proxy
from pvedge.physics.sun import Sky
from pvedge.records.blocks import Floats

#: Haze (Linke units off the reference), log of the diffuse light, angular loss, heating, dimming, horizon.
#: Measured roofs lose a little less in dim light than the paper's curve does.
PRIOR_MEAN = np.array([0.0, 0.0, 0.17, HEATING, 0.8, 0.5])
PRIOR_SD = np.array([0.35, 0.15, 0.04, 0.006, 0.3, 0.15])
SHARED = len(PRIOR_MEAN)
#: Of one day's haze in Linke units, and of its gain, which wind and dirt move.
DAY_SD = np.array([0.5, 0.01])
#: Radians. Keeps a plane that the data say nothing of from standing on its head.
LEAN_SD = 0.8
#: The model's errors repeat from day to day, so samples count as no more independent ones than this.
MOST_INDEPENDENT = 40
INDEPENDENT_A_DAY = 6
#: The reference is never right to better than this share of the power.
LEAST_NOISE = 0.008
#: Of the loss, in σ. A loss that forgave shortfalls sooner, as shade suggests, made roofs too steep.
WIDTH = 2.0


@dataclass(frozen=True, slots=True)
class Evidence:
    """An array's clear samples."""

    scene: Scene  #: under the reference sky
    hazier: Sky  #: the same, one Linke unit hazier
    day: npt.NDArray[np.intp]  #: numbered from 0
    power: Floats  #: over the array's peak

    @property
    def scale(self) -> Floats:
        """What errors are measured against: they grow with power, but less than in proportion."""
        scale: Floats = 0.5 + 0.5 * self.power
        return scale


@dataclass(frozen=True, slots=True)
class Fit:
    #: The shared values, then for each plane its lean east and north in radians and the log of its rating.
    values: Floats
    covariance: Floats
    residuals: Floats  #: over `Evidence.scale`, after the days' effects
    penalty: float  #: of the priors, in the units of `loss`
    noise: float

    @property
    def normals(self) -> Floats:
        return _normals(self.values)

    @property
    def ratings(self) -> Floats:
        return np.exp(self.values[SHARED + 2 :: 3])

    @property
    def haze(self) -> float:
        return float(self.values[0])

    @property
    def traits(self) -> Traits:
        return Traits(*self.values[2:SHARED].tolist())

    def loss(self, noise: float) -> float:
        """Mean robust loss for each sample, by which fits to the same samples are compared."""
        squares = (self.residuals / noise) ** 2
        return float(np.mean(squares / (1 + squares / WIDTH**2))) + self.penalty


def _normals(values: Floats) -> Floats:
    east, north = values[..., SHARED::3], values[..., SHARED + 1 :: 3]
    tilt = np.hypot(east, north)
    level = np.sinc(tilt / np.pi)
    return np.stack([east * level, north * level, np.cos(tilt)], axis=-1)


def _predict(evidence: Evidence, values: Floats) -> Floats:
    """Power [trial, sample] for `values` [trial, value]."""
    haze, diffuse, *traits = values[:, :SHARED].T[..., None, None]
    scene, hazier = evidence.scene, evidence.hazier
    dni = scene.sky.dni * np.exp(haze * np.log(hazier.dni / scene.sky.dni))
    dhi = np.maximum(scene.sky.dhi + haze * (hazier.dhi - scene.sky.dhi), 1.0) * np.exp(diffuse)
    trial = Scene(scene.sun, Sky(dhi + dni * scene.sun.up, dni, dhi), scene.temp_air)
    outputs = proxy(trial, _normals(values), Traits(*traits))
    power: Floats = (outputs * np.exp(values[:, SHARED + 2 :: 3, None])).sum(axis=1)
    return power


def fit_planes(
    evidence: Evidence, normals: Floats, ratings: Floats, shared: Floats = PRIOR_MEAN, rounds: int = 25
) -> Fit:
    """Gauss-Newton from the given planes, reweighted by Geman and McClure's loss at each step."""
    lean = normals[:, :2] / np.sinc(np.arccos(np.clip(normals[:, 2:], -1, 1)) / np.pi)
    values = np.concatenate([shared, np.column_stack([lean, np.log(ratings)]).ravel()])
    centre = np.concatenate([PRIOR_MEAN, np.zeros(3 * len(ratings))])
    precision = np.concatenate([PRIOR_SD, np.tile([LEAN_SD, LEAN_SD, 3.0], len(ratings))]) ** -2
    longest = np.concatenate([PRIOR_SD, np.tile([0.15, 0.15, 0.4], len(ratings))])
    nudges = np.vstack([np.zeros(len(values)), 1e-5 * np.eye(len(values))])
    day, scale = evidence.day, evidence.scale
    first = np.flatnonzero(np.diff(day, prepend=-1))
    independent = min(len(day), INDEPENDENT_A_DAY * len(first), MOST_INDEPENDENT)
    # Days lose weight along with their samples, or their effects would be held at zero.
    day_precision = np.diag(DAY_SD**-2) * independent / min(len(day), INDEPENDENT_A_DAY * len(first))
    effects = np.zeros((len(first), 2))
    for _ in range(rounds):
        trials = _predict(evidence, values + nudges) / scale
        slopes = (trials[1:] - trials[0]).T / 1e-5
        daily = np.column_stack([slopes[:, 0], trials[0]])
        missed = evidence.power / scale - trials[0]
        residuals = missed - (daily * effects[day]).sum(axis=1)
        noise = max(spread(residuals), LEAST_NOISE)
        size = residuals / (noise * WIDTH)
        weights = independent / len(day) / (noise * (1 + size**2)) ** 2
        # Each day's two effects are eliminated from the normal equations, then found from the step.
        columns = np.column_stack([slopes, missed, daily])
        sums = np.add.reduceat((daily * weights[:, None])[:, :, None] * columns[:, None, :], first)
        taken = np.linalg.solve(sums[..., -2:] + day_precision, sums[..., :-2])
        system = (slopes.T * weights) @ columns[:, :-2] - np.einsum("dep,deq->pq", sums[..., :-3], taken)
        covariance = np.linalg.inv(system[:, :-1] + np.diag(precision))
        step = covariance @ (system[:, -1] - precision * (values - centre))
        reach = float(np.max(np.abs(step) / longest))
        step /= max(reach, 1.0)
        values = values + step
        effects = np.clip(taken[..., -1] - taken[..., :-1] @ step, -3 * DAY_SD, 3 * DAY_SD)
        if reach < 0.005:
            break
    penalty = precision @ (values - centre) ** 2 + np.sum(effects @ day_precision * effects)
    return Fit(values, covariance, residuals, float(penalty) / independent, noise)


def with_doubt_of_sky(fit: Fit, rival: Evidence) -> Fit:
    """The fit, with its uncertainty widened to take in what the same samples show under another clear sky.

    Models of the clear sky part when the sun is low, by more than haze can make up. A sky that dims faster
    towards the horizon looks just like a flatter, larger array, unless the data also have the sun high.
    The data cannot tell which sky is right, so each counts for half. The fit is done again, since the error
    is far from linear: a flat plane seems much better determined than the steep one that it stands for.
    """
    other = fit_planes(rival, fit.normals, fit.ratings, fit.values[:SHARED], rounds=8)
    apart = other.values - fit.values
    return replace(fit, covariance=(fit.covariance + other.covariance + np.outer(apart, apart)) / 2)
