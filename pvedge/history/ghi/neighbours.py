"""How each array has lately done against the others."""

import math
from collections.abc import Mapping

import numpy as np

from pvedge.history.ghi.identify import Identity, thinned
from pvedge.history.ghi.network import Network
from pvedge.history.ghi.proxy import Scene, proxy
from pvedge.history.ghi.record import Record
from pvedge.history.ghi.solver import Solver
from pvedge.physics.decomposition import disc
from pvedge.records.blocks import Floats

#: The figure is the median of this many days, all from the record's last `RECENT_DAYS`.
JUDGED_DAYS, RECENT_DAYS = 7, 21
_LOWEST_SUN = math.sin(math.radians(12))
_LEAST_LIGHT = 0.08  #: of the peak
_FEWEST_A_DAY = 4
#: Up to this many arrays, each is left out of the median that it is held against.
_FEW = 10


def neighbour_yields(
    record: Record, power: Floats, identities: Mapping[int, Identity], network: Network
) -> dict[int, float]:
    """Each array's latest output over what the others imply, where 1 is its own earlier level.

    Seasonal ratings and shading maps would learn a fault and hide it, so neither is used. A day counts by its
    better hours, because shade takes a part of the day and a fault takes all of it.
    """
    if power.shape[1] < 2 or not network.sensors:
        return {}
    high = np.flatnonzero(record.scene.sun.up > _LOWEST_SUN)
    recent = record.day[high] > record.day[-1] - RECENT_DAYS
    # Whole earlier days are picked, since a day needs several samples to count.
    picked = np.isin(record.day[high], thinned(np.unique(record.day[high[~recent]]), 100))
    rows = np.concatenate([thinned(high[picked], 1500), thinned(high[recent], 500)])
    scene, readings = record.scene[rows], power[rows]
    # An error in this GHI is common to all arrays, and so cancels.
    ghi, _ = Solver(record.site, network, compile=False)(record.time[rows], readings, scene.temp_air)
    scene = Scene(scene.sun, disc(record.site, scene.sun, ghi), scene.temp_air)
    ratios = np.column_stack(
        [_ratio(scene, readings[:, column], identities[column]) for column in identities]
    )
    overall = _median(ratios)
    yields = {}
    for place, column in enumerate(identities):
        others = _median(np.delete(ratios, place, axis=1)) if len(identities) <= _FEW else overall
        relative = ratios[:, place] / np.where(others > 0.1, others, np.nan)
        if (found := _latest_level(record.day[rows] - record.day[-1], relative)) is not None:
            yields[column] = found
    return yields


def _ratio(scene: Scene, power: Floats, identity: Identity) -> Floats:
    """Measured over modelled power, where there is light enough to tell."""
    if identity.fit is None:
        # An array that never gave anything has no planes, and is the plainest case of falling short.
        return np.where((identity.peak == 0) & (power <= 0) & (scene.sky.ghi > 100), 0.0, np.nan)
    expected = identity.fit.ratings @ proxy(scene, identity.fit.normals, identity.fit.traits)
    telling = (expected > _LEAST_LIGHT) & (power < identity.ceiling)
    return power / np.where(telling, expected * identity.peak, np.nan)


def _median(table: Floats) -> Floats:
    """Of each row's known values; NaN, and no warning, where there are none."""
    ordered, count = np.sort(table, axis=1), np.isfinite(table).sum(axis=1)
    rows = np.arange(len(table))
    middle: Floats = (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
    return middle


def _latest_level(day: np.ndarray, relative: Floats) -> float | None:
    """`day` is 0 for the record's last, and negative before."""
    known = np.isfinite(relative)
    day, relative = day[known], relative[known]
    days, first, count = np.unique(day, return_index=True, return_counts=True)
    full = count >= _FEWEST_A_DAY
    daily = relative[np.lexsort((relative, day))][first + count * 2 // 3][full]
    if len(daily) < JUDGED_DAYS or days[full][-JUDGED_DAYS] <= -RECENT_DAYS:
        return None
    earlier = daily[:-JUDGED_DAYS]
    # Above the median, so that a fault which has lasted for half the record still shows.
    usual = float(np.quantile(earlier, 0.7)) if len(earlier) >= JUDGED_DAYS else 1.0
    return max(float(np.median(daily[-JUDGED_DAYS:])), 0.0) / max(usual, 0.5)
