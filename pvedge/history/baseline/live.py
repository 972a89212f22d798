"""The daily study's findings, as the daemon uses them. This half needs numpy alone."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvedge.config.site import Config
from pvedge.physics.sun import DAY
from pvedge.records.blocks import Floats, Plain
from pvedge.records.glossary import Term
from pvedge.records.snapshot import Problem

VERSION = 1

MODEL_TERMS = {
    "degradation_rate": Term("%/year", "Change of clear-sky yield; negative for a loss"),
    "degradation_low": Term("%/year", "Lower end of its 95 % confidence interval"),
    "degradation_high": Term("%/year", "Upper end of its 95 % confidence interval"),
    "baseline_yield": Term("%", "Available energy of the latest whole day, over the clear-sky baseline's"),
    "baseline_yield_day": Term("s", "Unix time of that day's noon"),
    "baseline_clear_days": Term("", "Clear days in the history"),
}

_FULL_SCALE = 65_535


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    """Clear-sky power on a few whole days, between which it is interpolated."""

    origin: float  #: Unix time of the first cell
    days_apart: int
    watts: Floats  #: [day, time of day]

    def __call__(self, time: Floats) -> Floats:
        """W at Unix times; NaN outside the days held."""
        days, rows = self.watts.shape
        day, row = np.divmod(np.nan_to_num((time - self.origin) / DAY * rows, nan=-1.0), rows)
        place = day / self.days_apart
        early, before = np.clip(place, 0, days - 2).astype(int), row.astype(int) % rows
        first, second = (
            self.watts[held, before] * (1 - row % 1) + self.watts[held, (before + 1) % rows] * (row % 1)
            for held in (early, early + 1)
        )
        return np.where(
            (place >= 0) & (place <= days - 1), first + (second - first) * (place - early), np.nan
        )

    def save(self) -> Plain:
        """As 16-bit numbers in text: a list of floats would take twelve times the daemon's memory."""
        unit = max(float(self.watts.max()), 1e-9) / _FULL_SCALE
        packed = np.rint(self.watts / unit).astype("<u2").tobytes()
        return {
            "origin": self.origin,
            "days_apart": self.days_apart,
            "days": len(self.watts),
            "unit": unit,
            "counts": base64.b64encode(packed).decode(),
        }

    @classmethod
    def restore(cls, saved: Plain) -> Self:
        counts = np.frombuffer(base64.b64decode(saved["counts"]), "<u2").reshape(saved["days"], -1)
        return cls(saved["origin"], saved["days_apart"], counts * saved["unit"])


class Baselines:
    """Findings of another version are passed over: the next study replaces them within a day."""

    def __init__(self, config: Config, findings: Plain | None) -> None:
        found = findings["arrays"] if findings and findings.get("version") == VERSION else {}
        self._arrays: dict[str, Plain] = {
            array.name: found[array.name] for array in config.arrays if array.name in found
        }

    def curve(self, name: str) -> Callable[[Floats], Floats] | None:
        """Clear-sky W at Unix times, from the day before the study to eight days after it; else NaN."""
        saved = self._arrays.get(name, {}).get("curve")
        return Curve.restore(saved) if saved else None

    def fields(self, name: str) -> dict[str, float]:
        """Those of `MODEL_TERMS` that are known."""
        return dict(self._arrays.get(name, {}).get("fields", {}))

    def problems(self) -> list[Problem]:
        problems = []
        for name, found in self._arrays.items():
            if loss := found.get("capacity_loss"):
                problems.append(
                    Problem(
                        f"array {name}",
                        f"Its clear-sky power fell by {-loss['percent']:.0f} % "
                        f"between {loss['after']} and {loss['date']}.",
                        "Check its strings and fuses, and look for new shade or dirt.",
                    )
                )
            if shift := found.get("clock_shift"):
                problems.append(
                    Problem(
                        f"array {name}",
                        f"Its history jumps by {shift['seconds'] / 60:+.0f} minutes "
                        f"against the sun on {shift['date']}.",
                        "Check the gateway's clock, and the time zone of imported files.",
                    )
                )
        return problems
