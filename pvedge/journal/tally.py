"""Add up results, or failing those 5-minute means, into daily totals.

A day's totals are the rise of the energy counters over it, so they agree with what the outputs showed.
"""

import bisect
import datetime as dt
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import msgpack
from msgspec.structs import replace

from pvedge.journal.database import LAST_KEY
from pvedge.journal.dating import EARLIEST_DATE, Run
from pvedge.journal.days import DayRecord, DayStore, Stretch
from pvedge.journal.gains import BRIDGED, LONGEST_STEP, Gains, Position, gaps_around, held
from pvedge.journal.ticks import Tick, TickLog, blocks_of, keys_of
from pvedge.records.blocks import HISTORY_STEP, Floats, History, Results, Samples
from pvedge.records.glossary import SITE

#: Ticks times arrays that one round takes on, so that catching up never holds the daemon up for long.
TALLIED_AT_ONCE = 5000

_POSITION_KEY = 0  # No date has this ordinal.


class TickTally:
    """Keeps the days up with the ticks. Methods raise StoreError, and leave committing to the caller."""

    def __init__(self, ticks: TickLog, days: DayStore) -> None:
        self._ticks, self._days = ticks, days
        #: Ticks from this one on are added to no earlier stretch, so that they can be withdrawn.
        self.doubted_from: int | None = None

    def position(self) -> Position | None:
        for _, payload in self._days.database.scan(_POSITION_KEY, _POSITION_KEY, 1):
            return msgpack.decode(payload, type=Position)
        return None

    def move_to(self, position: Position) -> None:
        self._days.database.put(_POSITION_KEY, msgpack.encode(position))

    def advance(self, newest: int, zone: ZoneInfo) -> bool:
        """Count some of the ticks up to `newest`. False while there are more."""
        records, position, finished = self._next_round(newest, zone)
        for date, record in records.items():
            self._days.put(date, record)
        if position is not None:
            self.move_to(position)
        return finished

    def withdraw(self, run: Run, zone: ZoneInfo) -> None:
        """Take out what the run's ticks have added."""
        first, last = (dt.datetime.fromtimestamp(time, zone).date() for time in (run.start, run.end))
        for date, record in list(self._days.read(first, last)):
            kept = {key: [one for one in own if one.tick < run.first] for key, own in record.arrays.items()}
            record.arrays = {key: own for key, own in kept.items() if own}
            if record.arrays:
                self._days.put(date, record)
            else:
                self._days.database.delete(date.toordinal(), date.toordinal())

    def preview(self, zone: ZoneInfo) -> dict[dt.date, DayRecord]:
        """The days that the next `advance` would store. Any thread may ask."""
        return self._next_round(LAST_KEY, zone)[0]

    def _next_round(
        self, newest: int, zone: ZoneInfo
    ) -> tuple[dict[dt.date, DayRecord], Position | None, bool]:
        position, budget = self.position() or Position(), TALLIED_AT_ONCE
        pending: list[Tick] = []
        for tick in self._ticks.read(position.tick + 1, newest):
            pending.append(tick.without_points())
            if (budget := budget - len(tick.arrays)) <= 0:
                break
        records: dict[dt.date, DayRecord] = {}
        runs = itertools.groupby(enumerate(pending), lambda at: (at[1].number - at[0], id(at[1].layout)))
        for _, run in runs:
            position = self._count([tick for _, tick in run], position, zone, records)
        return records, position if pending else None, budget > 0

    def _count(
        self, ticks: list[Tick], position: Position, zone: ZoneInfo, records: dict[dt.date, DayRecord]
    ) -> Position:
        """Add consecutive ticks of one layout to `records`."""
        first, keys = ticks[0], keys_of(ticks[0].layout)
        if first.number != position.tick + 1 and not _same_date(position.time, first.time, zone):
            position = Position()  # What the counters gained over the lost ticks belongs to no one day.
        names = dict(zip(keys, first.layout["arrays"], strict=True))
        same = {key: row for key, row in position.arrays.items() if position.names.get(key) == names.get(key)}
        position = replace(position, tick=first.number - 1, arrays=same, names=names)
        for samples, results in blocks_of(iter(ticks), keys, TALLIED_AT_ONCE):
            gains = Gains.of(samples, results, keys, position)
            counter = held(np.append(position.tests, results.site[:, SITE["headroom_tests"]]))
            tests = np.where(np.isnan(counter[1:]), np.nan, np.fmax(np.diff(counter), 0.0))
            for date, day in local_days(results.time, zone):
                if results.time[day.start] < EARLIEST_DATE:
                    continue
                record = records.get(date) or self._days.get(date)
                rows = slice(max(day.start, record.tick - position.tick), day.stop)
                self._extend(record, keys, gains[rows], position.tick + rows.start + 1)
                _add_tests(record, tests[rows], results.site[rows, SITE["headroom_kept"]])
                record.tick = max(record.tick, position.tick + rows.stop)
                if record.arrays:
                    records[date] = record
            position.tick += len(results.time)
            position.tests = float(counter[-1])
        return position

    def _extend(self, record: DayRecord, keys: Sequence[str], gains: Gains, tick: int) -> None:
        """Add the gains from this tick on, but for the time that an import has counted already."""
        own_from = self.doubted_from or 1
        for array, key in enumerate(keys):
            stored = record.arrays.get(key, [])
            for old in stored:  # Only a clock that was set back leads into the daemon's own stretches.
                for again in gains.between(array, old.start, old.end) if old.tick >= own_from else ():
                    old.add(again)
            for new in [new for gap in gaps_around(stored) for new in gains.between(array, *gap)]:
                place = bisect.bisect(stored, new.start, key=lambda stretch: stretch.start)
                if place and (last := stored[place - 1]).tick >= own_from and new.start - last.end < BRIDGED:
                    last.add(new)
                else:
                    stored.insert(place, replace(new, tick=tick))
            if stored:
                record.arrays[key] = stored


def _add_tests(record: DayRecord, tests: Floats, kept: Floats) -> None:
    if np.isfinite(tests).any():
        record.tests = (record.tests or 0) + round(float(np.nansum(tests)))
    if np.isfinite(kept).any():
        record.kept = float(kept[np.isfinite(kept)][-1])


def days_of_history(
    pieces: Iterable[History], keys: Sequence[str], zone: ZoneInfo
) -> Iterator[tuple[dt.date, DayRecord]]:
    """Totals from 5-minute means, which know no cause and no usable energy."""
    parts = (
        (date, np.stack([piece.p_available[rows], piece.p_measured[rows]]), piece.time[rows])
        for piece in pieces
        for date, rows in local_days(piece.time, zone)
    )
    for date, group in itertools.groupby(parts, lambda part: part[0]):
        _, powers, times = zip(*group, strict=True)
        (available, measured), time = np.concatenate(powers, axis=1), np.concatenate(times)
        np.copyto(available, measured, where=np.isnan(available))  # What was taken was there.
        record = DayRecord()
        for column, key in enumerate(keys):
            if (lit := available[:, column] > 0).any():
                record.arrays[key] = _stretches(time[lit], available[lit, column], measured[lit, column])
        yield date, record


def _stretches(time: Floats, available: Floats, taken: Floats) -> list[Stretch]:
    # Readings that came less often than the slots fill only some, and stand for the rest.
    spacing = np.diff(time)
    usual = spacing[spacing <= LONGEST_STEP]
    sparse = _is_sparse(usual)
    step = float(usual.mean() if sparse else HISTORY_STEP)
    cuts = np.flatnonzero(spacing > (LONGEST_STEP if sparse else HISTORY_STEP)) + 1
    return [
        Stretch(
            available=float(available[run].sum()) * step / 3600,
            curtailed=float(np.fmax(available[run] - taken[run], 0.0).sum()) * step / 3600,
            seconds=len(run) * step,
            marks={"unrecorded": len(run) * step},
            start=float(time[run[0]]) - HISTORY_STEP / 2,
            end=float(time[run[-1]]) + HISTORY_STEP / 2,
        )
        for run in np.split(np.arange(len(time)), cuts)
    ]


def _is_sparse(spacing: Floats) -> bool:
    """Whether empty slots are the rule, rather than a few outages."""
    return bool(4 * np.count_nonzero(spacing > HISTORY_STEP) > len(spacing))


def local_days(time: Floats, zone: ZoneInfo) -> Iterator[tuple[dt.date, slice]]:
    """Each run of rows within one calendar day. Time need not rise."""
    start = 0
    while start < len(time):
        date = dt.datetime.fromtimestamp(time[start], zone).date()
        begins, ends = day_span(date, zone)
        outside = np.flatnonzero((time[start + 1 :] < begins) | (time[start + 1 :] >= ends))
        end = start + 1 + int(outside[0]) if len(outside) else len(time)
        yield date, slice(start, end)
        start = end


def day_span(date: dt.date, zone: ZoneInfo) -> tuple[float, float]:
    begins, ends = (dt.datetime.combine(day, dt.time(), zone) for day in (date, date + dt.timedelta(1)))
    return begins.timestamp(), ends.timestamp()


def dated(
    blocks: Iterable[tuple[Samples, Results]], zone: ZoneInfo
) -> Iterator[tuple[dt.date, Samples, Results]]:
    """The blocks, cut at midnight."""
    for samples, results in blocks:
        for date, rows in local_days(results.time, zone):
            yield date, samples[rows], Results(results.time[rows], results.arrays[rows], results.site[rows])


def _same_date(first: float, second: float, zone: ZoneInfo) -> bool:
    return math.isfinite(first) and len(list(local_days(np.array([first, second]), zone))) == 1
