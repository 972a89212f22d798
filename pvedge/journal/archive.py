"""Read the past from a state directory: daily totals, 5-minute means and ticks, by today's array names."""

import datetime as dt
import heapq
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

from pvedge.config.site import Config
from pvedge.journal.database import Database
from pvedge.journal.days import Day, DayRecord, DayStore
from pvedge.journal.folder import DAYS_FILE, HISTORY_FILE, TICKS_FILE
from pvedge.journal.history import HistoryStore
from pvedge.journal.roster import Roster
from pvedge.journal.state import stored_roster
from pvedge.journal.tally import TickTally, days_of_history
from pvedge.journal.ticks import TickLog, blocks_of
from pvedge.records.blocks import History, Results, Samples


class Archive:
    """Safe to use from any thread. Methods raise StoreError. Arrays are in the site file's order."""

    def __init__(
        self, ticks: TickLog, history: HistoryStore, days: DayStore, roster: Roster, zone: ZoneInfo
    ) -> None:
        self._ticks, self._history, self._days, self.roster = ticks, history, days, roster
        self._zone = zone

    @property
    def damaged(self) -> bool:
        """Whether reading has shown a file to be damaged."""
        return any(store.database.damaged for store in (self._ticks, self._history, self._days))

    def days(self, first: dt.date | None = None, last: dt.date | None = None) -> list[Day]:
        """The days from `first` to `last` on which any energy was counted."""
        return list(self.each_day(first, last))

    def each_day(self, first: dt.date | None = None, last: dt.date | None = None) -> Iterator[Day]:
        """`days`, read only as they are asked for."""
        first, last, names = first or dt.date.min, last or dt.date.max, self.roster.names
        for date, record in self.day_records(first, last):
            if record.arrays:
                yield record.as_day(date, names)

    def day_records(self, first: dt.date, last: dt.date) -> Iterator[tuple[dt.date, DayRecord]]:
        return (day for day in self._records_around(first, last) if first <= day[0] <= last)

    def _records_around(self, first: dt.date, last: dt.date) -> Iterator[tuple[dt.date, DayRecord]]:
        database = self._days.database
        if not (database.staged or database.path.exists()):  # No daemon of this version has run here yet.
            yield from days_of_history(self.history_pieces(None, None), self.roster.keys, self._zone)
            return
        # The daemon adds up its ticks once a slot, so the last few are added here.
        fresh = TickTally(self._ticks, self._days).preview(self._zone)
        stored = (day for day in self._days.read(first, last) if day[0] not in fresh)
        yield from heapq.merge(stored, sorted(fresh.items()), key=lambda day: day[0])

    def history(self, start: float | None, end: float | None, *, absent: float = math.nan) -> History:
        """`absent` stands for an array that was not in the site file at the time."""
        return self._history.read(self.roster.keys, start, end, absent=absent)

    def history_pieces(self, start: float | None, end: float | None) -> Iterator[History]:
        """`history` in pieces of bounded size."""
        return self._history.pieces(self.roster.keys, start, end)

    def readings(self, start: float, end: float) -> Iterator[Samples]:
        """One sample from each slot of the history."""
        return self._history.readings(self.roster.keys, start, end)

    def first_tick_time(self) -> float:
        return math.inf if (tick := self._ticks.first()) is None else tick.time

    def ticks(self, start: float | None, end: float | None) -> Iterator[tuple[Samples, Results]]:
        """The ticks that are stored now, from `start` up to `end`, in blocks of bounded size."""
        ticks = self._ticks.read(
            high=self._ticks.database.edge(last=True) or 0,
            start=-math.inf if start is None else start,
            end=math.inf if end is None else end,
        )
        return blocks_of(ticks, self.roster.keys)


@contextmanager
def open_archive(folder: Path, config: Config) -> Iterator[Archive]:
    """Whether or not the directory's daemon is running. Raises PvedgeError."""
    roster = stored_roster(folder).matched(config)
    with ExitStack() as stack:
        ticks, history, days = (
            stack.enter_context(closing(Database(folder / name, read_only=True)))
            for name in (TICKS_FILE, HISTORY_FILE, DAYS_FILE)
        )
        yield Archive(
            TickLog(ticks), HistoryStore(history), DayStore(days), roster, ZoneInfo(config.site.timezone)
        )
