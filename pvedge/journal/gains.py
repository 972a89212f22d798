"""What the energy counters gained from row to row, and its sums over any span of time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import numpy.typing as npt
from msgspec import Struct

from pvedge.journal.days import Stretch
from pvedge.records.blocks import HISTORY_STEP, Floats, Results, Samples
from pvedge.records.glossary import ARRAY, Cause, cause_text
from pvedge.records.sight import MARKS, marks

COUNTERS = ("energy_available", "energy_curtailed", "energy_usable")

LONGEST_STEP = 3600.0  #: seconds: the longest `interval`
#: Seconds without a count that end a stretch. A source that often misses a reading then makes few of them.
BRIDGED = float(HISTORY_STEP)

_UNSIZED = MARKS.index("unsized")


class Position(Struct):
    """The last row that was counted. It is stored beside the days."""

    tick: int = 0
    time: float = math.nan
    arrays: dict[str, list[float]] = {}  #: by key: the counters, then the cause
    names: dict[str, str] = {}  #: by key. Counters run on under a name, so they may leap at a change of it.
    tests: float = math.nan
    read_at: dict[str, float] = {}  #: by key, the time of the last reading


@dataclass(frozen=True)
class Gains:
    """Each row stands for the time since its array's last reading."""

    end: Floats  #: [row]
    start: Floats  #: [row, array]; NaN where nothing was counted or watched
    energy: Floats  #: [row, array, COUNTERS]
    cause: npt.NDArray[np.int8]  #: [row, array]; 0 where version 1 recorded no cause and no usable energy
    marks: npt.NDArray[np.bool_]  #: [row, array, MARKS]

    @classmethod
    def of(cls, samples: Samples, results: Results, keys: Sequence[str], position: Position) -> Self:
        """Moves `position` to the block's end."""
        end, marked = results.time[:, None], marks(samples, results)
        unknown = [math.nan] * (len(COUNTERS) + 1)
        before = np.array([[position.arrays.get(key, unknown) for key in keys]])
        rows = np.concatenate([before, results.arrays[:, :, [ARRAY[name] for name in (*COUNTERS, "cause")]]])
        counters, cause = held(rows[:, :, :-1]), rows[:, :, -1]
        energy = np.fmax(np.diff(counters, axis=0), 0.0)
        # The step on which a hold ends still gains half a step's loss.
        blamed = np.nan_to_num(np.where(np.isnan(cause[1:]), cause[:-1], cause[1:]), nan=Cause.UNKNOWN)
        blamed *= np.isfinite(rows[1:, :, 2])

        read = np.isfinite(results.arrays[:, :, ARRAY["p_available"]]) | marked[:, :, _UNSIZED]
        last_read = [position.read_at.get(key, position.time) for key in keys]
        read_at = held(np.vstack([last_read, np.where(read, end, np.nan)]))
        # Energy is never dropped for want of a length of time, as when the clock has been set back.
        start = np.fmin(np.maximum(read_at[:-1], end - LONGEST_STEP), end - 1e-3)
        start[~((energy[:, :, 0] > 0) | marked[:, :, _UNSIZED])] = np.nan

        position.time = float(results.time[-1])
        position.arrays = dict(zip(keys, np.column_stack([counters[-1], cause[-1]]).tolist(), strict=True))
        position.read_at = dict(zip(keys, read_at[-1].tolist(), strict=True))
        return cls(results.time, start, energy, blamed.astype(np.int8), marked)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls)))

    def __getitem__(self, rows: slice) -> Self:
        return type(self)(*(getattr(self, item.name)[rows] for item in fields(self)))

    @cached_property
    def _span(self) -> tuple[float, float]:
        return float(np.nanmin(self.start, initial=math.inf)), float(self.end.max(initial=-math.inf))

    def between(self, array: int, low: float, high: float, *, seamless: bool = False) -> list[Stretch]:
        """An array's gains within a span. A row that reaches beyond it counts in proportion.

        If `seamless`, the outermost rows also stand for one more step, where that reaches the span's edge.
        Neither of two files that follow each other holds the step between them.
        """
        if max(low, self._span[0]) >= min(high, self._span[1]):
            return []
        if not len(rows := np.flatnonzero((self.start[:, array] < high) & (self.end > low))):
            return []
        step = self.end[rows] - self.start[rows, array]
        start, end = np.maximum(self.start[rows, array], low), np.minimum(self.end[rows], high)
        if seamless and start[0] - low <= step[0]:
            start[0] = low
        if seamless and high - end[-1] <= step[-1]:
            end[-1] = high
        share = (end - start) / step
        cuts = (np.flatnonzero(np.abs(start[1:] - end[:-1]) >= BRIDGED) + 1).tolist()
        found = []
        for run in map(slice, [0, *cuts], [*cuts, None]):
            energy = self.energy[rows[run], array] * share[run, None]
            cause, seconds = self.cause[rows[run], array], end[run] - start[run]
            available, curtailed, usable = energy.sum(axis=0).tolist()
            by_cause = np.bincount(cause, energy[:, 1]).tolist()
            marked = zip(MARKS, (seconds @ self.marks[rows[run], array]).tolist(), strict=True)
            stretch = Stretch(
                available,
                curtailed,
                usable if cause.any() else None,
                {cause_text(number): part for number, part in enumerate(by_cause) if number and part},
                float(seconds @ (energy[:, 0] > 0)),
                {name: time for name, time in marked if time},
                float(start[run].min()),
                float(end[run].max()),
            )
            found.append(stretch)
        return found


def gaps_around(stretches: Sequence[Stretch]) -> list[tuple[float, float]]:
    """The spans before, between and after them."""
    lows, highs = [-math.inf, *(one.end for one in stretches)], [*(one.start for one in stretches), math.inf]
    return list(zip(lows, highs, strict=True))


def held(values: Floats) -> Floats:
    """With each missing value replaced by the last known one above it."""
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, rows), axis=0)
    return np.take_along_axis(values, last_known, axis=0)
