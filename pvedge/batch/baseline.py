"""The clear-sky baseline of a site's recorded samples."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np

from pvedge.batch.power import Powers
from pvedge.config.site import Config
from pvedge.history.baseline.fit import fit_baseline
from pvedge.history.baseline.result import Baseline
from pvedge.records.blocks import Floats, Plain
from pvedge.sinks.table import Labels, Times, open_table, write_table


@dataclass(frozen=True, slots=True)
class SiteBaseline:
    time: Floats  #: [row]
    arrays: dict[str, Baseline]
    site: Baseline  #: of the summed power; the array's own if there is one

    def summary(self) -> Plain:
        """What `pvedge baseline --json` prints."""
        return {
            "degradation": asdict(self.site.degradation) if self.site.degradation else None,
            "too_little_data": self.site.too_little_data,
            "arrays": {name: _summary(baseline) for name, baseline in self.arrays.items()},
        }

    def write_series(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        """`time,p_clear`; with several arrays `time,array,p_clear`, a row for each sample and array."""
        names = list(self.arrays)
        if len(names) == 1:
            write_table(path, {"time": Times(self.time), "p_clear": self.site.p_clear}, inputs=inputs)
            return
        columns = [baseline.p_clear for baseline in self.arrays.values()]
        with open_table(path, ("time", "array", "p_clear"), inputs=inputs) as table:
            table.write(
                Times(np.repeat(self.time, len(names))),
                Labels(np.tile(np.arange(len(names)), len(self.time)), names),
                np.column_stack(columns).ravel(),
            )

    def write_days(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        """A row for each array and day that has samples."""
        header = ("date", "array", "clear", "energy_clear", "yield_ratio", "outage", "clipped")
        with open_table(path, header, inputs=inputs) as table:
            table.write_rows(
                (str(day.date), name, day.clear, day.energy_clear, day.yield_ratio, day.outage, day.clipped)
                for name, baseline in self.arrays.items()
                for day in baseline.days
            )


def site_baseline(
    config: Config, powers: Powers, progress: Callable[[float], None] | None = None
) -> SiteBaseline:
    """Fit each array's available power, and their sum. `progress` is told the share done."""
    time, power = powers.time, powers.available
    series = list(power.T)
    # An array that the data do not mention would leave no sum at all.
    present = np.flatnonzero(np.isfinite(power).any(axis=0))
    if len(present) > 1:
        series.append(power[:, present].sum(axis=1))

    def advance(done: int, share: float) -> None:
        if progress:
            progress((done + share) / len(series))

    fits = [
        fit_baseline(time, watts, config.site, progress=partial(advance, done))
        for done, watts in enumerate(series)
    ]
    arrays = {array.name: fit for array, fit in zip(config.arrays, fits, strict=False)}
    return SiteBaseline(time, arrays, fits[present[0]] if len(present) == 1 else fits[-1])


def _summary(baseline: Baseline) -> Plain:
    return {
        "degradation": asdict(baseline.degradation) if baseline.degradation else None,
        "too_little_data": baseline.too_little_data,
        "days": len(baseline.days),
        "clear_days": [str(day) for day in baseline.clear_days],
        "outage_days": [str(day.date) for day in baseline.days if day.outage],
        "clipped_days": sum(day.clipped for day in baseline.days),
        "clipping_limit": baseline.clipping_limit,
        "clock_offset": baseline.clock_offset,
        "clock_shifts": [
            {"date": str(shift.date), "seconds": shift.seconds} for shift in baseline.clock_shifts
        ],
        "capacity_changes": [
            {"after": str(change.after), "date": str(change.date), "percent": change.percent}
            for change in baseline.capacity_changes
        ],
    }
