"""The journal's record as samples with results: its ticks in hindsight, and else its 5-minute means."""

import datetime as dt
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Config
from pvedge.journal.archive import Archive
from pvedge.journal.dating import EARLIEST_DATE
from pvedge.journal.days import LEAST_LOSS, Totals
from pvedge.journal.gains import COUNTERS, LONGEST_STEP
from pvedge.journal.tally import local_days
from pvedge.physics.sun import sun_position
from pvedge.records.blocks import HISTORY_SITE_FIELDS, HISTORY_STEP, Floats, Results, Samples
from pvedge.records.glossary import ARRAY, INPUT, INPUTS, SITE, Cause, Quality
from pvedge.records.sight import TELLING_INPUTS

Blocks = Iterator[tuple[Samples, Results]]

#: The means do not say when each cause held. One with this share of a day's loss is taken to have had it all.
_SOLE_CAUSE = 0.9
_COUNTED = [ARRAY[name] for name in COUNTERS]


class StoredRecord:
    def __init__(self, archive: Archive, config: Config) -> None:
        self._archive, self._config = archive, config
        #: [array, COUNTERS]: what the means and the ticks have counted so far.
        self._by_means, self._by_ticks = np.zeros((2, len(config.arrays), len(COUNTERS)))
        self.dates_from_means: set[dt.date] = set()

    def blocks(self, in_hindsight: Callable[[Iterable[Samples]], Blocks]) -> Blocks:
        """Times rise, and the counters run on from zero."""
        free_from = EARLIEST_DATE
        for samples, results in in_hindsight(self._ticks()):
            gaps = np.flatnonzero(np.diff(samples.time) > 3 * HISTORY_STEP) + 1
            for start, end in pairwise([0, *gaps, len(samples)]):
                if samples.time[start] > free_from:
                    yield from self._means(free_from, samples.time[start])
                time, arrays = samples.time[start:end], results.arrays[start:end]
                self._by_ticks, free_from = arrays[-1][:, _COUNTED], time[-1] + HISTORY_STEP
                arrays[:, :, _COUNTED] += self._by_means
                yield samples[start:end], Results(time, arrays, results.site[start:end])
        yield from self._means(free_from, None)

    def _ticks(self) -> Iterator[Samples]:
        """Without those of a clock that was unset, ahead or set back."""
        last = -math.inf
        for samples, _ in self._archive.ticks(EARLIEST_DATE, dt.datetime.now(dt.UTC).timestamp() + 86_400):
            latest = np.maximum.accumulate(np.append(last, samples.time))
            last, rising = latest[-1], samples.time > latest[:-1]
            if rising.any():
                yield Samples(samples.time[rising], samples.values[rising])

    def _means(self, start: float, end: float | None) -> Blocks:
        site, arrays = self._config.site, self._config.arrays
        last = -math.inf
        for piece in self._archive.history_pieces(start, end):
            if not len(piece.time):
                continue
            # Readings that came less often than the slots stand for the empty ones too.
            spacing = np.diff(piece.time, prepend=last)
            usual = np.median(spacing) if np.median(spacing) <= LONGEST_STEP else HISTORY_STEP
            hours, last = (
                np.where(spacing <= 2 * usual, spacing, 0.0) / 3600,
                piece.time[-1],
            )
            for date, rows in local_days(piece.time, ZoneInfo(site.timezone)):
                time, stored = piece.time[rows], next(self._archive.each_day(date, date), None)
                if stored:
                    self.dates_from_means.add(date)
                samples = Samples(time, np.full((len(time), len(arrays), len(INPUTS)), np.nan))
                results = Results(
                    time,
                    np.full((len(time), len(arrays), len(ARRAY)), np.nan),
                    np.full((len(time), len(SITE)), np.nan),
                )
                results.site[:, [SITE[name] for name in HISTORY_SITE_FIELDS]] = piece.site[rows]
                results.site[:, SITE["sun_elevation"]] = np.degrees(np.arcsin(sun_position(site, time).up))
                for place, array in enumerate(arrays):
                    row, totals = results.arrays[:, place], stored.arrays.get(array.name) if stored else None
                    on_ac = "p_ac" in array.inputs and not {"p_dc", "i_dc"} & array.inputs.keys()
                    means = (
                        column[rows, place] for column in (piece.p_measured, piece.p_available, piece.p_doubt)
                    )
                    powers = _restore(row, samples.values[:, place], totals, on_ac, *means)
                    counted = self._by_means[place] + np.cumsum(powers * hours[rows, None], axis=0)
                    row[:, _COUNTED], self._by_means[place] = counted + self._by_ticks[place], counted[-1]
                yield samples, results


def _restore(
    row: Floats,
    inputs: Floats,
    day: Totals | None,
    on_ac: bool,
    measured: Floats,
    available: Floats,
    band: Floats,
) -> Floats:
    """Fill one array's results from its means and its day's totals. Gives the W that each counter gains."""
    lost = (available - measured).clip(0)
    cause, usable = Cause.UNKNOWN, 0.0
    if day and day.energy_curtailed >= LEAST_LOSS:
        usable = (day.energy_usable or 0.0) / day.energy_curtailed
        sole = (name for name, part in day.by_cause.items() if part >= _SOLE_CAUSE * day.energy_curtailed)
        cause = Cause[next(sole, "unknown").upper()]
    doubt = day.doubt if day else None
    unproved, held = doubt is not None and doubt.kind == "unproved", lost > 1e-3 * available
    fields = {
        "p_ac" if on_ac else "p_dc": measured,
        "p_available": available,
        "p_available_low": np.maximum(available - band / 2, measured),
        "p_available_high": available + band / 2,
        "p_curtailed": lost * held,
        "curtailed": held,
        "hold_probability": held,
        "cause": np.where(held, cause, np.nan),
        "quality": Quality.UNPROVED * unproved,
    }
    for name, column in fields.items():
        row[:, ARRAY[name]] = column
    # `sight.marks` asks only which inputs there were, so these give it the day's doubt again.
    blind = doubt is not None and not unproved
    had = set(TELLING_INPUTS) - {*(doubt.needs if doubt else ()), *["limited"] * blind}
    inputs[:, [INPUT[name] for name in had]] = 0.0
    row[:, ARRAY["temp_cell"]] = np.nan if blind else 0.0
    return np.nan_to_num(np.column_stack([available, lost * held, lost * held * usable]))
