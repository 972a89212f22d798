"""Add up the sites' forecasts.

Quantiles are added like the means. That is exact when all sites err together, as under one sky, and
in practice too wide for sites far apart.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt

from pvedge.records.blocks import Floats, Results
from pvedge.records.glossary import FORECAST_FIELDS
from pvedge.sinks.table import Times, open_table, replacing

#: Each site's forecasts in a form that can be searched by time. `task.RECORD_VERSION` covers the layout.
SHORT, DAY_AHEAD = "forecasts.bin", "day-ahead.bin"

_ROW = np.dtype([("time", "<f8"), ("horizon", "<f4"), ("values", "<f4", len(FORECAST_FIELDS))])
_STEPS = (60, 120, 300, 600, 900, 1800, 3600)
_TIMES_AT_ONCE = 50_000


class Keeper:
    """Stores a replay's forecasts as they are issued."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._short, self._day_ahead = (
            stack.enter_context(replacing(folder / name)) for name in (SHORT, DAY_AHEAD)
        )

    def keep(self, results: Results) -> None:
        if (short := results.forecasts) is not None:
            self._short.write(_packed(short.issued, short.horizon, short.values))
        for outlook in results.day_ahead:
            self._day_ahead.write(_packed(outlook.start, np.zeros(len(outlook.start)), outlook.values))


def _packed(time: Floats, horizon: Floats, values: Floats) -> bytes:
    rows = np.empty(len(time), _ROW)
    rows["time"], rows["horizon"], rows["values"] = time, horizon, values
    return rows[np.isfinite(values[:, 0])].tobytes()


@dataclass(frozen=True, slots=True)
class _Site:
    path: Path
    first: float
    last: float
    step: float
    horizons: Floats

    def between(self, start: float, end: float) -> npt.NDArray[Any]:
        rows = np.memmap(self.path, _ROW, "r")
        return np.array(rows[bisect_left(rows["time"], start) : bisect_left(rows["time"], end)])


def write_sum(folders: Sequence[Path], name: str, out: Path, inputs: Sequence[Path]) -> None:
    """Sum the sites' `SHORT` or `DAY_AHEAD` files. The column `sites` says how many each row holds."""
    header = ("issued", "horizon") if name == SHORT else ("time",)
    sites = [_look_at(folder / name) for folder in folders if (folder / name).stat().st_size]
    with open_table(out, (*header, *FORECAST_FIELDS, "sites"), inputs=inputs) as table:
        for time, horizon, sums in _sums(sites) if sites else ():
            table.write(Times(time), *([horizon] if name == SHORT else []), sums)


def _look_at(path: Path) -> _Site:
    rows = np.memmap(path, _ROW, "r")
    start = rows[:20_000]
    steps = np.diff(np.unique(start["time"]))
    step = float(np.median(steps)) if len(steps) else 0.0
    horizons = np.unique(start["horizon"]).astype(np.float64)
    return _Site(path, float(rows["time"][0]), float(rows["time"][-1]), step, horizons)


def _sums(sites: list[_Site]) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Rows of time, horizon, and sums with their count, at the pace of the slowest site."""
    slowest = max(site.step for site in sites)
    step = next((step for step in _STEPS if 1.02 * step >= slowest), _STEPS[-1])
    horizons = np.unique(np.concatenate([site.horizons for site in sites]))
    horizons = horizons[horizons >= max(site.horizons[0] for site in sites)]
    first, last = min(site.first for site in sites), max(site.last for site in sites)
    for start in range(int(first // step), int(last // step) + 2, _TIMES_AT_ONCE):
        times = np.arange(start, min(start + _TIMES_AT_ONCE, last // step + 2)) * float(step)
        sums = np.zeros((len(times), len(horizons), len(FORECAST_FIELDS) + 1))
        for site in sites:
            if site.first <= times[-1] and site.last > times[0] - step:
                _add(sums, site.between(times[0] - step, times[-1] + 1), times, horizons, step)
        at, horizon = np.nonzero(sums[:, :, -1])
        yield times[at], horizons[horizon], sums[at, horizon]


def _add(sums: Floats, rows: npt.NDArray[Any], times: Floats, horizons: Floats, step: float) -> None:
    """Add a site's latest forecast at each time, read off for the instant that the row is about."""
    if not len(rows):
        return
    issues, issue = np.unique(rows["time"], return_inverse=True)
    latest = np.searchsorted(issues, times, side="right") - 1
    fresh = np.flatnonzero((latest >= 0) & (times - issues[latest] < step))
    latest = latest[fresh]
    # On one rising axis, each issue's horizons lie in a stretch of their own.
    stretch = 2 * (float(rows["horizon"].max()) + horizons[-1] + step)
    axis = issue * stretch + rows["horizon"]
    order = np.argsort(axis, kind="stable")
    axis, issue, values = axis[order], issue[order], rows["values"][order].astype(np.float64)
    sought = (latest * stretch + times[fresh] - issues[latest])[:, None] + horizons
    above = np.minimum(np.searchsorted(axis, sought), len(axis) - 1)
    below = np.where(axis[above] == sought, above, np.maximum(above - 1, 0))
    inside = (issue[below] == issue[above]) & (axis[below] <= sought) & (sought <= axis[above])
    weight = ((sought - axis[below]) / np.maximum(axis[above] - axis[below], 1e-9))[..., None]
    read = values[below] + weight * (values[above] - values[below])
    sums[fresh, :, :-1] += np.where(inside[..., None], read, 0)
    sums[fresh, :, -1] += inside
