"""The settings that an array might stand in: which way it faces, and how hazy its sky is."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import numpy.typing as npt

from pvedge.config.site import Site
from pvedge.physics.day_sky import SKIES, usual_plane
from pvedge.physics.sun import Sky, Sun, cell_parts, normal
from pvedge.records.blocks import Floats, Plane

Layout = tuple[Plane, ...]

#: The rows of `SKIES` that each value of the key `clear_sky` allows.
ALLOWED_SKIES = {
    "learned": ("ineichen", "clean", "hazy"),
    "ineichen": ("ineichen",),
    "heliodon": ("heliodon",),
}

# Degrees. Neighbours differ by about 12°, which moves a clear day's curve by 2 to 4 %.
_RINGS = ((0, 360), (12, 45), (24, 20), (36, 15), (50, 15), (68, 20), (90, 30))  # tilt, step of azimuth
_ROOF_TILTS, _ROOF_AZIMUTHS, _ROOF_SHARES = (15.0, 36.0), (60.0, 90.0, 120.0), (0.35, 0.5, 0.65)

# What is expected of an array with no stated plane. These are judgements of how roofs are built.
_TILT_SPREAD = 16.0  # degrees about the usual tilt
_ODD_TILT = 0.05  # weight of a tilt far from it, such as a wall's
_EQUATOR_PULL = 2.2  # von Mises concentration of the azimuth
_FULL_PULL_TILT, _FULL_PULL_LATITUDE = 25.0, 30.0  # degrees; below these a builder minds the azimuth less
_TWO_SIDED = 0.15  # share of arrays that cover both sides of a roof
_STEEP, _POLEWARD = 40.0, 110.0  # degrees; no plane is both steeper and further from facing the equator
_FOUND_ODDS = 30.0  # of the planes that a study found, against all the others together


@dataclass(frozen=True, slots=True, eq=False)
class Candidates:
    """Every combination [sky, layout]. Stored beliefs are in this order, and found planes come last."""

    layouts: tuple[Layout, ...]
    skies: npt.NDArray[np.intp]  #: rows of `SKIES`
    normals: Floats  #: [plane, 3]
    shares: Floats  #: [layout, plane], of the array's size
    log_prior: Floats  #: [sky, layout]

    def light(self, sun: Sun, skies: Sky) -> Floats:
        """[sky, layout, sample]: irradiance on the cells in W/m². `skies` is [SKIES, sample]."""
        directed, scattered = cell_parts(sun, self._own(skies), self.normals)
        return self.shares @ (directed + scattered)

    def mean_parts(self, weights: Floats, sun: Sun, sky: Sky) -> tuple[Floats, Floats]:
        """Directed and scattered light [sample] under `weights`. `sky` is [SKIES, sample], or just one."""
        by_plane = (weights @ self.shares)[:, None]
        used = by_plane.any(axis=(0, 1))
        parts = cell_parts(sun, self._own(sky) if sky.dni.ndim > 1 else sky, self.normals[used])
        directed, scattered = ((by_plane[:, :, used] @ part).sum(axis=(0, 1)) for part in parts)
        return directed, scattered

    def _own(self, skies: Sky) -> Sky:
        return Sky(*(part[self.skies, None] for part in (skies.ghi, skies.dni, skies.dhi)))


@lru_cache(maxsize=64)
def candidates(site: Site, clear_sky: str, stated: Layout, found: Layout) -> Candidates:
    """For an array with a `stated` plane; or else for any usual one, and for those that a study `found`."""
    layouts, odds = ((stated,), np.ones(1)) if stated else usual_layouts(site)
    if found:
        layouts, odds = (*layouts, found), np.append(odds, _FOUND_ODDS)
    return candidates_of(layouts, odds, ALLOWED_SKIES[clear_sky])


def candidates_of(layouts: tuple[Layout, ...], odds: Floats, skies: tuple[str, ...]) -> Candidates:
    """`odds` are those of each layout, and `skies` are names in `SKIES`."""
    facings = list(dict.fromkeys((plane.tilt, plane.azimuth) for layout in layouts for plane in layout))
    shares = np.zeros((len(layouts), len(facings)))
    for row, layout in zip(shares, layouts, strict=True):
        for plane in layout:
            row[facings.index((plane.tilt, plane.azimuth))] += plane.rated_power
    shares /= shares.sum(axis=1, keepdims=True)
    rows, log_prior = np.array([SKIES.index(name) for name in skies]), np.tile(np.log(odds), (len(skies), 1))
    return Candidates(layouts, rows, normal(*np.transpose(facings)), shares, log_prior)


def usual_layouts(site: Site) -> tuple[tuple[Layout, ...], Floats]:
    """Single planes, then the two sides of pitched roofs, with the odds of each.

    The set depends on the hemisphere alone, so that stored beliefs outlast a corrected latitude.
    """
    usual = usual_plane(site)
    tilt, turn = np.array([(tilt, turn) for tilt, step in _RINGS for turn in range(0, 360, step)], float).T
    pull = _EQUATOR_PULL * np.minimum(tilt / _FULL_PULL_TILT, 1.0) * (np.cos(np.radians(turn)) - 1)
    odds = np.exp(pull * min(abs(site.latitude) / _FULL_PULL_LATITUDE, 1.0))
    odds *= np.exp(-0.5 * ((tilt - usual.tilt) / _TILT_SPREAD) ** 2) + _ODD_TILT
    kept = (tilt < _STEEP) | (np.abs(turn - 180) > 180 - _POLEWARD)
    singles = [
        (Plane(t, (usual.azimuth + a) % 360, 1.0),) for t, a in np.array([tilt, turn]).T[kept].tolist()
    ]
    roofs = [
        (Plane(slope, facing, share), Plane(slope, facing + 180.0, 1 - share))
        for slope in _ROOF_TILTS
        for facing in _ROOF_AZIMUTHS
        for share in _ROOF_SHARES
    ]
    roof_odds = np.full(len(roofs), _TWO_SIDED / len(roofs))
    return (*singles, *roofs), np.append((1 - _TWO_SIDED) * odds[kept] / odds[kept].sum(), roof_odds)
