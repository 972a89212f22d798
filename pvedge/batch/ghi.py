"""The work of `pvedge ghi`."""

from collections.abc import Callable
from dataclasses import asdict, dataclass

import numpy as np

from pvedge.batch.power import Powers
from pvedge.config.site import Config
from pvedge.history.ghi.checks import problems_of
from pvedge.history.ghi.results import GhiResult
from pvedge.history.ghi.survey import ghi_from_power
from pvedge.physics.plant import plants_of
from pvedge.physics.sun import sun_position
from pvedge.records.blocks import Floats, Plain
from pvedge.records.snapshot import Problem

#: W/m². Rows with a wider 95 % margin are counted as uncertain.
WIDE_MARGIN = 150.0


@dataclass(frozen=True, slots=True)
class GhiJob:
    result: GhiResult
    problems: tuple[Problem, ...]
    #: Of the rows with the sun up: how many there are, how many have a GHI, and how many an uncertain one.
    daylight_rows: int
    answered_rows: int
    uncertain_rows: int

    def columns(self) -> dict[str, Floats]:
        """What `--out` holds beside `result.time`."""
        return {"ghi": self.result.ghi.round(1)}

    def summary(self) -> Plain:
        """What `--json` prints."""
        return {
            "arrays": {name: report.plain() for name, report in self.result.arrays.items()},
            "problems": [asdict(problem) for problem in self.problems],
            "daylight_rows": self.daylight_rows,
            "answered_rows": self.answered_rows,
            "uncertain_rows": self.uncertain_rows,
        }


def run_ghi(config: Config, powers: Powers, progress: Callable[[float], None] | None = None) -> GhiJob:
    """Planes and GHI from the arrays' available power. Stated orientations are checked, never used."""
    plants = plants_of(config)
    power = dict(zip((plant.name for plant in plants), powers.available.T, strict=True))
    result = ghi_from_power(config.site, powers.time, power, powers.temp_air, progress=progress)
    daylight = sun_position(config.site, powers.time).up > 0
    return GhiJob(
        result,
        tuple(problems_of(plants, result.arrays)),
        daylight_rows=int(daylight.sum()),
        answered_rows=int(np.isfinite(result.ghi[daylight]).sum()),
        uncertain_rows=int((result.ghi_margin > WIDE_MARGIN).sum()),
    )
