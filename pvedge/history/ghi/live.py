"""The daemon's part: uses the findings of `study`, with numpy alone."""

import math

import numpy as np

from pvedge.config.site import Config
from pvedge.history.ghi.checks import problems_of
from pvedge.history.ghi.network import Network, Sensor
from pvedge.history.ghi.results import ArrayReport
from pvedge.history.ghi.solver import Solver
from pvedge.physics.plant import plants_of
from pvedge.physics.sun import Sun
from pvedge.records.blocks import Floats, Plain, Plane
from pvedge.records.glossary import Term
from pvedge.records.snapshot import Problem

VERSION = 1

#: W/m². A GHI with a larger σ is withheld, as when the sun is behind the only array.
WIDEST_SD = 100.0
_SAME_PLACE = 0.05  # degrees

MODEL_TERMS = {
    "found_planes": Term("", "How many planes the array's power shows; missing until that is settled"),
    "found_tilt": Term("°", "Tilt of the largest of them"),
    "found_azimuth": Term("°", "Its azimuth, clockwise from north"),
    "found_margin": Term("°", "How far it may face another way, at 95 %"),
    "found_rated_power": Term("W", "Rated power of all the planes found"),
    "neighbour_yield": Term("", "Output on the last seven days over what the other arrays imply"),
}


class Sensors:
    """Findings of another version or another place count as none; the next study replaces them."""

    def __init__(self, config: Config, findings: Plain, *, compile: bool) -> None:
        here = (config.site.latitude, config.site.longitude)
        if findings.get("version") != VERSION or math.dist(findings["place"], here) > _SAME_PLACE:
            findings = {"arrays": {}}
        self._reports = {name: ArrayReport.of(plain) for name, plain in findings["arrays"].items()}
        self._problems = problems_of(plants_of(config), self._reports)
        stored = findings.get("sensors", {})
        sensors = {
            column: Sensor.of(stored[array.name])
            for column, array in enumerate(config.arrays)
            if array.name in stored
        }
        seasons = tuple(findings.get("turns", ())), tuple(findings.get("clearness", ()))
        self._solver = Solver(
            config.site, Network(sensors, *seasons, findings.get("warmth")), compile=compile
        )

    def planes(self, name: str) -> list[Plane]:
        """Largest first. None until the data have settled them."""
        report = self._reports.get(name)
        found = report.planes if report and report.settled else ()
        return [Plane(plane.tilt, plane.azimuth, plane.rated_power) for plane in found]

    def fields(self, name: str) -> dict[str, float]:
        """The `MODEL_TERMS` that are known."""
        report, fields = self._reports.get(name), {}
        if report and report.settled:
            largest = report.planes[0]
            fields = {
                "found_planes": float(len(report.planes)),
                "found_tilt": largest.tilt,
                "found_azimuth": largest.azimuth,
                "found_margin": largest.margin,
                "found_rated_power": sum(plane.rated_power for plane in report.planes),
            }
        if report and report.neighbour_yield is not None:
            fields["neighbour_yield"] = report.neighbour_yield
        return fields

    def problems(self) -> list[Problem]:
        return list(self._problems)

    def ghi(self, time: Floats, power: Floats, temp_air: Floats, sun: Sun | None = None) -> Floats:
        """W/m² [row] from `power` [row, array], in which NaN is left out. Give `sun` if it is at hand."""
        ghi, sd = self._solver(time, power, temp_air, sun)
        ghi[sd > WIDEST_SD] = np.nan
        return ghi
