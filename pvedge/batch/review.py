"""What was wrong over a whole replay. The engine's own problems are of its last sample alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from pvedge.batch.account import dc_power
from pvedge.estimate.trust import MOST_OF_RATING
from pvedge.physics.plant import Plant
from pvedge.records.blocks import Plain, Results, Samples
from pvedge.records.glossary import ARRAY, QUALITY_MEANINGS, SITE, Quality, quality_text
from pvedge.records.sight import DOUBTS, MARKS, Doubt, doubt_in, marks, told
from pvedge.records.snapshot import Problem

# The other flags say how an estimate was made, and are no fault of the data or the plant.
_FAULTS = (
    Quality.STALE
    | Quality.FROZEN
    | Quality.IMPOSSIBLE
    | Quality.PROBE_DETACHED
    | Quality.MODULE_COUNT
    | Quality.NO_VOLTAGE
    | Quality.ABOVE_CLEAR_SKY
)
_OFTEN = 0.1
_FEWEST_ROWS = 5  # Fewer may be spikes.
#: Real power is over this share of the rating, or this many W without one. Kilowatts taken for watts are not.
_LEAST_SHARE, _LEAST_WATTS = 0.005, 30.0
#: An inverter's own draw, a meter's offset and twilight stay under this share of the rating, or these W.
_IDLE_SHARE, _IDLE_WATTS = 0.03, 100.0
#: Degrees. An hour's mean that is stamped at one end may have its power with the sun a little way down.
_DEEP_NIGHT = -10.0
#: Seconds of data in which even an overcast sky gives real power.
_LONG_ENOUGH = 20 * 3600.0


class Review:
    """It only counts rows, so the verdict does not depend on how they are cut into blocks."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self._plants = plants
        self._rated = np.array([plant.rated_power or np.nan for plant in plants])
        self._rows: dict[str, np.ndarray] = {}  # each [array]
        self._first, self._last = np.inf, -np.inf

    def add(self, samples: Samples, results: Results) -> None:
        if not len(samples):
            return
        self._first, self._last = min(self._first, samples.time[0]), max(self._last, samples.time[-1])
        quality = results.arrays[:, :, ARRAY["quality"]].astype(np.int32)
        night, direct = quality & Quality.NIGHT.value > 0, dc_power(samples)
        power = np.where(np.isfinite(direct), direct, samples.column("p_ac"))
        unrated = np.isnan(self._rated)
        least = np.where(unrated, _LEAST_WATTS, _LEAST_SHARE * self._rated)
        idle = np.where(unrated, _IDLE_WATTS, _IDLE_SHARE * self._rated)
        at_night = (results.site[:, [SITE["sun_elevation"]]] < _DEEP_NIGHT) & (power > idle)
        by_day = quality * ~night
        raised = Quality(int(np.bitwise_or.reduce(by_day, axis=None)))
        kinds = {
            "daylight": ~night,
            "read": ~night & np.isfinite(power),
            "giving": ~night & (power > least),
            "drawing": ~night & (power < -idle),
            "busy": power > idle,
            "busy at night": at_night,
            "over": power > MOST_OF_RATING * self._rated,
        } | {quality_text(flag): by_day & flag.value > 0 for flag in raised}
        watched = ~night & (power > 0) | (results.arrays[:, :, ARRAY["curtailed"]] > 0)
        marked = np.moveaxis(marks(samples, results), 2, 0) & watched
        kinds |= {"watched": watched} | {f"marked {name}": marked[at] for at, name in enumerate(MARKS)}
        for kind, rows in kinds.items():
            self._rows[kind] = self._rows.get(kind, 0) + rows.sum(axis=0)

    def counts(self, index: int) -> Plain:
        """An array's rows in daylight, how many had each quality flag, and any doubt of its loss."""
        doubt, _ = self._doubt(index)
        flagged = {name: self._count(name, index) for name in map(quality_text, Quality)}
        return {
            "daylight_rows": self._count("daylight", index),
            "quality": {name: rows for name, rows in flagged.items() if rows},
            "doubt": doubt and doubt.kind,
            "doubt_needs": list(doubt.needs) if doubt else [],
        }

    def warnings(self) -> list[str]:
        """For each array that may have lost more than was counted: why, and which input would tell."""
        found = ((plant.name, *self._doubt(index)) for index, plant in enumerate(self._plants))
        return [
            told(name, doubt, f"in {share:.0%} of its rows with power")
            for name, doubt, share in found
            if doubt
        ]

    def _doubt(self, index: int) -> tuple[Doubt | None, float]:
        """And the share of the rows for which any doubt holds."""
        marked, whole = (
            {name: self._count(f"marked {name}", index) for name in MARKS},
            self._count("watched", index),
        )
        return doubt_in(marked, whole), sum(marked.get(kind, 0) for kind in DOUBTS) / max(whole, 1)

    def mismatches(self) -> list[Problem]:
        """Where the data cannot be those of the array described, so that its results are not to be used."""
        return [
            Problem(f"array {plant.name}", *found)
            for index, plant in enumerate(self._plants)
            for found in self._mismatches(index, plant.rated_power)
        ]

    def frequent_faults(self) -> list[Problem]:
        problems = []
        for index, plant in enumerate(self._plants):
            for flag in _FAULTS:
                name, daylight = quality_text(flag), self._count("daylight", index)
                if (rows := self._count(name, index)) >= max(_OFTEN * daylight, _FEWEST_ROWS):
                    what = (
                        f"{rows / daylight:.0%} of its daylight rows are `{name}`. {QUALITY_MEANINGS[flag]}"
                    )
                    remedy = "See `quality` in the results for when, and check those readings."
                    problems.append(Problem(f"array {plant.name}", what, remedy))
        return problems

    def _count(self, kind: str, index: int) -> int:
        return int(self._rows[kind][index]) if kind in self._rows else 0

    def _mismatches(self, index: int, rated: float | None) -> Iterator[tuple[str, str]]:
        read, giving, drawing, busy, at_night, over = (
            self._count(kind, index)
            for kind in ("read", "giving", "drawing", "busy", "busy at night", "over")
        )
        if over >= max(_OFTEN * busy, _FEWEST_ROWS):
            what = f"Its power is often far above its rating of {rated:,g} W."
            yield what, "Give `rated_power` in watts, and check the unit of the data."
        elif at_night >= max(_OFTEN * busy, _FEWEST_ROWS):
            what = f"{at_night / busy:.0%} of its rows with power have the sun down."
            yield what, "Check the site's position and the time zone, and that the meter counts no battery."
        if drawing >= max(_OFTEN * read, giving, _FEWEST_ROWS):
            yield (
                "Its power is mostly negative in daylight.",
                "Reverse the meter's sign: production is positive.",
            )
        elif giving <= 0.01 * read and read >= _FEWEST_ROWS and self._last - self._first >= _LONG_ENOUGH:
            what = "It gives next to no power in daylight."
            yield (
                what,
                "If the data are in kW, say so in the header, as in `p_ac (kW)`. Else check the plant.",
            )
