"""An array's size and plane, from the clear sky that its record shows; and whether they have changed.

Every candidate plane, haze and size is weighed by the record. A free row is clear or clouded, and more
likely clear if the light is calm. A row that may be held says only that there was at least so much light.
No live estimate is used, since those were pulled toward the clear sky that was fitted before.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from msgspec import Struct
from numpy.lib.stride_tricks import sliding_window_view

from pvedge.config.site import Site
from pvedge.estimate.fit.record import Mask, Rows, change, sky_cells
from pvedge.estimate.inputs.spec import CLEAR_FLOOR
from pvedge.estimate.numerics import student
from pvedge.estimate.parameters import Parameters
from pvedge.physics import sun
from pvedge.physics.candidates import ALLOWED_SKIES, Candidates, candidates_of, usual_layouts
from pvedge.physics.day_sky import DaySky, skies_at
from pvedge.records.blocks import Floats, Plane

_SKIES = ALLOWED_SKIES["learned"]
#: Upright bifacial modules: the share of all arrays that face east or west so, and what their backs give.
_FENCE_ODDS, _BIFACIALITY = 0.01, 0.8
#: The factor on the odds of a roof with two sides.
_UNSEEN_SIDE = 0.05
#: The odds of a stated plane against all the others together.
_STATED_ODDS = 300.0

#: The step of every grid of logs; the sizes tried, about the first guess; and the half-width of the table.
_STEP, _REACH = 0.025, 120
_LEVELS = 2 * _REACH + 1
_SIZES: Floats = _STEP * np.arange(-40.0, 41.0)
#: Degrees of azimuth and of elevation within which rows share their errors, such as shade.
_CELL = (12.0, 6.0)
#: Standard deviation of the log of a size that is not stated, about the first guess.
_SIZE_SPREAD = 0.5
#: Bright cloud puts up to this share of a clear sky's GHI on any plane, also with the sun behind it.
BRIGHT_CLOUD = 0.45
#: The least mean change of log light that counts as a change of the plant. Haze and smoke give less.
_LEAST_CHANGE = 0.3
#: The last days, each of which is tried as the first of a changed plant.
RECENT = 5
#: Candidates that are drawn to stand for all that the record leaves open.
_DRAWS = 24


class Draw(Struct, frozen=True):
    """One clear sky that fits the record. It is stored, so its fields keep their names."""

    planes: tuple[tuple[float, float, float], ...]  #: tilt, azimuth, and W at standard test conditions
    sky: str  #: a name in `SKIES`


@dataclass(frozen=True, slots=True)
class ClearFit:
    draws: tuple[Draw, ...]
    size: float  #: W at standard test conditions
    size_spread: float  #: standard deviation of its log
    new_days: int  #: the last days that differ most from those before
    evidence: float  #: log of the Bayes factor that they are of another plant
    ratio: float  #: their clear sky's energy over that of the days before


@lru_cache(maxsize=64)
def _candidates(site: Site, stated: Plane | None) -> Candidates:
    layouts, odds = usual_layouts(site)
    # A side that only ever shines during holds cannot be seen, and must not be presumed.
    odds = odds * [_UNSEEN_SIDE if len(layout) > 1 else 1.0 for layout in layouts]
    fences = [(Plane(90.0, side, 1.0), Plane(90.0, side + 180, _BIFACIALITY)) for side in (90.0, 270.0)]
    layouts, odds = (*layouts, *fences), np.append(odds, [_FENCE_ODDS] * len(fences))
    if stated and stated.tilt == 90.0:
        layouts = (*layouts, (stated, Plane(90.0, stated.azimuth + 180, _BIFACIALITY)))
        odds = np.append(odds, _STATED_ODDS / 3)
    if stated:
        layouts, odds = ((stated,), *layouts), np.append(_STATED_ODDS, odds)
    found = candidates_of(layouts, odds / odds.sum(), _SKIES)
    found.shares[:] *= [[sum(plane.rated_power for plane in layout)] for layout in layouts]
    return found


def first_draws(site: Site, stated: Plane | None, guess: float, rated: float) -> tuple[Draw, ...]:
    """What the site file alone allows."""
    candidates = _candidates(site, stated)
    return _draws(candidates, _prior(candidates, math.log(rated / guess)), guess)


def clear_power(draws: tuple[Draw, ...], day: DaySky, rated: float) -> tuple[Floats, Floats]:
    """At a day's nodes: the log of the clear sky's suns plus `CLEAR_FLOOR`, and its standard deviation."""
    layouts = tuple(tuple(Plane(*plane) for plane in draw.planes) for draw in draws)
    light = candidates_of(layouts, np.ones(len(draws)), _SKIES).light(day.sun, day.skies)
    light = light[[_SKIES.index(draw.sky) for draw in draws], np.arange(len(draws))]
    sizes = np.array([sum(plane[2] for plane in draw.planes) for draw in draws])
    logs = np.log(light * (sizes / rated / 1000)[:, None] + CLEAR_FLOOR)
    return logs.mean(axis=0), logs.std(axis=0)


def fit_clear_sky(
    tuned: Parameters,
    site: Site,
    stated: Plane | None,
    rows: Rows,
    suns: Floats,
    free: Floats,
    guess: float,
    rated: float,
) -> ClearFit:
    """`suns` is the light that was taken, were the size `guess` W; `free` the probability that it was all.

    `rated` is the stated size, or NaN. The record must hold some light.
    """
    logs, used = np.log(suns + CLEAR_FLOOR), (suns > 0.0) & (rows.sun.up > 0.05)
    candidates = _candidates(site, stated)
    bend = np.abs(change(change(logs)))
    bend = np.fmax(np.roll(bend, -1, axis=1), 0.5 * np.fmax(bend, np.roll(bend, -2, axis=1)))
    unrest = np.nan_to_num(bend, nan=1.0)
    calm = (1.0 / (1.0 + (unrest / tuned.calm_bend) ** 4))[used]
    low_sun, free = rows.sun.up[used] < 0.3, free[used]
    kinds = np.stack([free * calm * ~low_sun, free * calm * low_sun, free * (1.0 - calm), 1.0 - free])

    # Each row is moved to the middle of its cell, along the clear sky of the likeliest plane.
    position, (_, cell) = rows.sun[used], np.unique(sky_cells(rows.sun, *_CELL)[used], return_inverse=True)
    count = np.bincount(cell)
    mean = np.stack([np.bincount(cell, part) for part in (position.east, position.north, position.up)])
    east, north, up = mean / np.linalg.norm(mean, axis=0)
    middle = sun.Sun(east, north, up, np.full(len(count), position.extraterrestrial.mean()))
    plane, skies = stated or Plane(0.0, 0.0, 1.0), skies_at(site, middle, rows.time[-1, 0])
    along = [
        np.log(sun.plane_irradiance(at, sun.clear_sky(site, at), plane.tilt, plane.azimuth) / 1000 + 0.1)
        for at in (position, middle)
    ]
    bins = np.clip(np.rint((logs[used] - along[0]) / _STEP).astype(int), -_REACH, _REACH) + _REACH
    light, cloud = candidates.light(middle, skies).reshape(-1, len(count)), BRIGHT_CLOUD * skies.ghi[0]
    shape = np.log(np.maximum(light, cloud) / 1000 + CLEAR_FLOOR)
    first = np.rint((shape - along[1] + _SIZES[0]) / _STEP).astype(int) + _REACH
    first = np.clip(first, 0, _LEVELS - len(_SIZES)) + _LEVELS * (light < cloud)

    def table(own: Mask, likelihoods: Floats, every: int = 1) -> Floats:
        """Log likelihood [candidate, size] of some rows, for every so many candidates and sizes."""
        seen, place, rows_in = np.unique(cell[own], return_inverse=True, return_counts=True)
        flat, size = place * _LEVELS + bins[own], len(seen) * _LEVELS
        counts = np.hstack([np.bincount(flat, kind[own], size).reshape(len(seen), _LEVELS) for kind in kinds])
        weight = tuned.sky_row_weight / (1.0 + rows_in * tuned.sky_row_weight / tuned.sky_cell_weight)
        by_level = (counts * weight[:, None]).astype(np.float32) @ likelihoods
        windows = sliding_window_view(by_level, len(_SIZES), axis=1)[..., ::every]
        found: Floats = windows[np.arange(len(seen))[:, None], first[:: 2 * every - 1, seen].T].sum(axis=0)
        return found

    prior = _prior(candidates, math.log(rated / guess))
    total = prior + table(np.ones(len(cell), bool), _likelihoods(tuned, math.isnan(rated)))
    by_size = np.exp(total - total.max()).sum(axis=0)
    log_size = float(by_size @ _SIZES / by_size.sum())
    spread = math.sqrt(float(by_size @ (_SIZES - log_size) ** 2 / by_size.sum()))
    group = np.maximum(np.nonzero(used)[0] - max(len(rows.days) - RECENT - 1, 0), 0)
    tables = np.stack(
        [
            table(group == number, _likelihoods(tuned, False), 2)
            for number in range(min(len(rows.days), RECENT + 1))
        ]
    )
    found = _find_change(prior[::3, ::2], tables, shape[::3], _SIZES[::2], count.astype(np.float64))
    return ClearFit(_draws(candidates, total, guess), guess * math.exp(log_size), spread, *found)


def _find_change(
    prior: Floats, tables: Floats, shape: Floats, sizes: Floats, count: Floats
) -> tuple[int, float, float]:
    """The split of the days that two plants explain best. `shape` is [candidate, cell], in log suns."""

    def summed(logs: Floats) -> tuple[float, Floats]:
        weights = np.exp(logs - (top := logs.max()))
        total = weights.sum()
        return float(top + np.log(total)), (weights.sum(axis=1) @ shape + weights.sum(axis=0) @ sizes) / total

    best, whole = (0, 0.0, 1.0), summed(prior + tables.sum(axis=0))[0]
    unknown = np.logaddexp.reduce(prior, axis=1, keepdims=True) - 0.5 * (sizes / _SIZE_SPREAD) ** 2
    unknown -= summed(unknown)[0]
    for split in range(1, len(tables)):
        before, old = summed(prior + tables[:split].sum(axis=0))
        after, new = summed(unknown + tables[split:].sum(axis=0))
        weights = count * np.exp(np.maximum(old, new))
        ratio = float(count @ np.exp(new) / (count @ np.exp(old)))
        # Days of cloud edges can look like a larger plant, and to overlook one offers nothing false.
        evidence = (before + after - whole) * (0.5 if ratio > 1.0 + _LEAST_CHANGE else 1.0)
        if np.average(np.abs(new - old), weights=weights) > _LEAST_CHANGE and evidence > best[1]:
            best = len(tables) - split, evidence, ratio
    return best


def _prior(candidates: Candidates, stated: float) -> Floats:
    """Log probability, [candidate, size]. `stated` is the log of the stated size over the guess, or NaN."""
    density = np.exp(-0.5 * (_SIZES / _SIZE_SPREAD) ** 2) / _SIZE_SPREAD
    if math.isnan(stated):
        density /= 1.0 + np.exp(-(_SIZES + 0.45) / 0.06)  # The strongest readings call for 0.77 of the guess.
    else:
        density = np.where(
            stated - 0.55 > _SIZES, 0.1, 0.01 * density
        )  # Most wrong sizes count too many strings.
        density += np.exp(-0.5 * ((_SIZES - stated + 0.05) / 0.06) ** 2) / 0.06
    prior: Floats = candidates.log_prior.reshape(-1, 1) + np.log(density / density.sum() / len(_SKIES))
    return prior.astype(np.float32)


def _draws(candidates: Candidates, logs: Floats, guess: float) -> tuple[Draw, ...]:
    """Systematic sampling by size, so that the same record gives the same draws."""
    share = np.cumsum(np.exp(logs.T - logs.max()), dtype=np.float64)
    drawn = np.searchsorted(share, (np.arange(_DRAWS) + 0.5) / _DRAWS * share[-1])
    found = []
    for size, sky, layout in zip(
        *np.unravel_index(drawn, (len(_SIZES), *candidates.log_prior.shape)), strict=True
    ):
        power = guess * math.exp(_SIZES[size])
        planes = tuple((one.tilt, one.azimuth, power * one.rated_power) for one in candidates.layouts[layout])
        found.append(Draw(planes, _SKIES[sky]))
    return tuple(found)


@cache
def _likelihoods(tuned: Parameters, usual_cloud: bool) -> Floats:
    """Log likelihood of a row, as [its kind and its bin, level of the clear sky].

    The levels come twice: for a plane in the sun, and for one on which bright cloud gives the most light.
    Thin cloud is commoner than thick, which tells of a size that is not stated. Without `usual_cloud` any is
    as likely, so that only clear sky can overrule a stated size or show a change.
    """
    grid = _STEP * np.arange(-_REACH, _REACH + 1.0)
    index = grid[:, None] - grid
    enough = (
        1.0 / (1.0 + np.exp((index - tuned.cloud_edges) / 0.06)) + 4e-3
    )  # Cloud edges lift the light a little.
    thin = np.exp(tuned.cloud_tilt * usual_cloud * np.minimum(index, 0.0))
    # A deep hold must say nothing, or it would call for ever more light in hours that are never free.
    cloud, at_least = 0.4 * enough * thin, enough * (1.0 - tuned.cloud_share * thin**tuned.bound_power)
    sunlit = [
        clear * student(index, spread * spread) + (1.0 - clear) * cloud
        for clear, spread in (
            (tuned.calm_is_clear, 0.03),
            (tuned.calm_is_clear, 0.08),
            (tuned.restless_is_clear, 0.1),
        )
    ]
    logs: Floats = np.log(
        np.hstack([np.vstack([*sunlit, at_least]), np.vstack([cloud, cloud, cloud, at_least])]),
        dtype=np.float32,
    )
    return logs
