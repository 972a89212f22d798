"""How a clear day swings over the year, roughly.

Dividing by it makes days of different seasons comparable, and keeps the baseline sensible through weeks with
no clear day. The fit corrects what this gets wrong, but only while that is not many times over.
"""

from dataclasses import dataclass

import numpy as np

from pvedge.config.site import Site
from pvedge.history.baseline.days import whole_energy
from pvedge.history.baseline.matrix import Grid
from pvedge.history.baseline.record import Record
from pvedge.history.baseline.solver import Flags
from pvedge.physics.sun import DAY, clear_sky, plane_irradiance, sun_position
from pvedge.records.blocks import Floats

_DARKEST = 0.002
_SHORT_DAY = 8.0  # hours
_EXPONENTS = np.linspace(1.0, 0.2, 17)
_UPPER = 0.95  # quantile of days that stands for the clear ones


@dataclass(frozen=True, slots=True)
class Season:
    """Each is [day], over the year's highest."""

    common: Floats  #: clear-sky energy on a common roof
    energy: Floats  #: of this plant, by which its days are ranked
    #: What the fit divides by. Evened by its energy, a day of two hours would be a spike so tall that the fit
    #: smears it over the spring, so short days count as if they were longer.
    scale: Floats

    @property
    def dark(self) -> Flags:
        """Days of twilight, which neither tell of other days nor can be told from them."""
        return self.common <= _DARKEST


def season_of(site: Site, record: Record) -> Season:
    common, energy = _on_common_roof(site, record.grid), whole_energy(record.usable, record.height)
    hours = np.clip(record.height / 0.02 + 0.5, 0.0, 1.0).sum(axis=0) * record.grid.step / 3600
    lengthened = energy * _SHORT_DAY / np.clip(hours, 1.0, _SHORT_DAY)
    return Season(common, _damped(common, energy), _damped(common, lengthened))


def _on_common_roof(site: Site, grid: Grid) -> Floats:
    knots = np.arange(0, max(grid.days, 365) + 4, 4, dtype=np.float64)
    sun = sun_position(site, grid.origin + DAY * (knots + np.arange(96)[:, None] / 96))
    tilt, azimuth = min(abs(site.latitude), 25.0), 180.0 if site.latitude > 0 else 0.0
    energy = plane_irradiance(sun, clear_sky(site, sun), tilt, azimuth).sum(axis=0)
    scale: Floats = np.interp(np.arange(grid.days), knots, np.maximum(energy / energy.max(), _DARKEST))
    return scale


def _damped(common: Floats, energy: Floats) -> Floats:
    """The common swing, raised to the exponent that best follows the brightest days of `energy`.

    Far from the equator, a steep roof in clean air gets ten times the common roof's winter energy.
    """
    days = (energy > 0) & (common > _DARKEST)
    if not days.any():
        return common
    heights = np.log(energy[days]) - _EXPONENTS[:, None] * np.log(common[days])
    above = heights - np.quantile(heights, _UPPER, axis=1, keepdims=True)
    loss = np.maximum(_UPPER * above, (_UPPER - 1) * above).sum(axis=1)
    damped: Floats = common ** _EXPONENTS[loss.argmin()]
    return damped
