"""The daemon's hold on a state directory: it appends ticks, summarises them, and notices what is lost."""

import datetime as dt
import logging
import math
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from pvedge.config.site import Config
from pvedge.errors import PvedgeError
from pvedge.journal.archive import Archive
from pvedge.journal.caretaker import Caretaker
from pvedge.journal.database import Database, StoreError
from pvedge.journal.dating import EARLIEST_DATE, LEAST_LEAP, misdated
from pvedge.journal.days import DayStore, Settled
from pvedge.journal.folder import (
    DATABASE_FILES,
    DAYS_FILE,
    EARLIER_STATE_FILE,
    HISTORY_FILE,
    LEDGER_FILE,
    ROSTER_FILE,
    STATE_FILE,
    TICKS_FILE,
    FolderLock,
)
from pvedge.journal.gains import COUNTERS
from pvedge.journal.history import HistoryStore, slot_of
from pvedge.journal.ledger import NO_ENERGY, Counters, Cursor, Energy, Ledger, LedgerFile, boot_id
from pvedge.journal.losses import LossLog
from pvedge.journal.retention import Retention
from pvedge.journal.roster import Roster
from pvedge.journal.schema import is_whole
from pvedge.journal.sealed import open_file
from pvedge.journal.state import saved_states, stored_roster
from pvedge.journal.summaries import average, fill_days
from pvedge.journal.tally import TickTally
from pvedge.journal.ticks import Point, TickLog, blocks_of, keys_of
from pvedge.records.blocks import Results, Samples
from pvedge.records.glossary import ARRAY, SITE
from pvedge.records.snapshot import Problem

log = logging.getLogger(__name__)

_BUSY_WAIT = 0.2
_LOG_PAGES = 250
_DAYS_IN_COMMIT = 50
_WHOLE_SITE = ""  # No array can have this name.
_ARRAY_COUNTERS = itemgetter(*(ARRAY[name] for name in COUNTERS))
_SITE_COUNTERS = itemgetter(*(SITE[name] for name in COUNTERS))


class Journal:
    """Only the constructor raises. Sinks may read ticks and move their cursors from other threads."""

    def __init__(self, folder: Path, config: Config) -> None:
        """Raises PvedgeError if another daemon holds the directory, or a newer version wrote it."""
        self.folder, self._zone = folder, ZoneInfo(config.site.timezone)
        self.ticks = TickLog(Database(folder / TICKS_FILE, patience=_BUSY_WAIT, log_pages=_LOG_PAGES))
        self.history = HistoryStore(Database(folder / HISTORY_FILE, patience=_BUSY_WAIT))
        self._days = DayStore(Database(folder / DAYS_FILE, patience=_BUSY_WAIT))
        self._tally = TickTally(self.ticks, self._days)
        stores = (self.ticks, self.history, self._days)
        self._caretakers = {store.database.path.name: Caretaker(store.database) for store in stores}
        self._repairs_seen = dict.fromkeys(self._caretakers, 0)
        self._lock = FolderLock(folder)
        self._cursor_lock = threading.Lock()
        self._ledger_file = LedgerFile(folder)
        self.size = 0  #: bytes of ticks and history, as of the last slot
        self.last_time = -math.inf
        self._slot: int | None = None
        self._unfinished = True
        self._used = self._roster_saved = self._days_filled = self._days_anew = False
        self._lock.take()
        try:
            _refuse_newer(folder)
            self._open(config)
        except BaseException:
            self.close()
            raise

    def _open(self, config: Config) -> None:
        stored_ledger, stored = Ledger.load(self.folder), 0
        self._ledger = ledger = stored_ledger or Ledger()
        self.losses = LossLog(self.folder, ledger.losses, ledger.since)
        missing = self.losses.missing_files(has_ledger=stored_ledger is not None)
        for caretaker in self._caretakers.values():
            caretaker.open()
        self._retention = Retention(self.ticks.database, self.history.database, ledger, self._sync_ledger)
        with suppress(StoreError):
            stored = self.ticks.database.edge(last=True) or 0
            for tick in self.ticks.read(stored, stored):
                ((_, last),) = blocks_of(iter([tick]), keys_of(tick.layout))
                ledger.raise_counters(_counters(tick.layout["arrays"], last))
                self.last_time = tick.time
            if not ledger.newest:
                ledger.pruned = ledger.deleted = (self.ticks.database.edge(last=False) or 1) - 1
            self.size = self._retention.size()
        short, tallied = ledger.newest > stored, 0
        with suppress(StoreError):
            tallied = position.tick if (position := self._tally.position()) else 0
        if 0 < tallied < ledger.tallied:
            self.losses.note_restored(DAYS_FILE)
        #: The number of the last tick that sinks may read.
        self.newest = ledger.newest = max(ledger.newest, stored, tallied)
        lost = self._count_lost() if short else 0
        used = self.newest or any(saved.tick for saved in saved_states(self.folder))
        self.losses.at_start(missing if used else [], ledger.time, lost, power_cut=ledger.power_cut)
        with suppress(StoreError):
            if HISTORY_FILE in self.losses.note_oldest(self._oldest_records()) or not self.history.span():
                ledger.averaged = 0
        self._averaged = ledger.averaged
        self.roster = stored_roster(self.folder)
        self.configure(config)
        self._after_repairs()
        with suppress(StoreError):
            self._fill_days()

    def configure(self, config: Config) -> None:
        """Follow the site file, in which arrays may have been added, renamed or removed."""
        before, self._config, self._zone = self.roster, config, ZoneInfo(config.site.timezone)
        roster = before.matched(config)
        self.names = [array.name for array in config.arrays]
        self._layout = self.ticks.layout_key(config.site.name, self.names, roster.keys)
        known, counters = before.names, self._ledger.counters
        #: The arrays of which nothing was stored before this site file.
        self.new_arrays = {entry.name for entry in roster.present if entry.key not in known}
        # A name that stays in use keeps its own counters, which must neither fall nor leap.
        in_use = {entry.name for entry in before.present}
        renamed = roster.renamed_since(before).items()
        carried = {name: counters[was] for name, was in renamed if name not in in_use and was in counters}
        if carried:
            self._ledger.raise_counters(carried)
            self._sync_ledger()
        self.use_roster(roster)

    def use_roster(self, roster: Roster) -> None:
        self.roster, self._roster_saved = roster, roster == Roster.load(self.folder)
        self.archive = Archive(self.ticks, self.history, self._days, roster, self._zone)
        self._save_roster()

    def _save_roster(self) -> None:
        if not self._roster_saved and self._days.database.writable:
            with suppress(OSError):
                self.roster.save(self.folder)
                self._roster_saved = True

    def _oldest_records(self) -> dict[str, float]:
        """The time of the oldest record in each database that has any. Raises StoreError."""
        oldest = {}
        if (tick := self.ticks.first()) is not None:
            oldest[TICKS_FILE] = tick.time
        if (span := self.history.span()) is not None:
            oldest[HISTORY_FILE] = span[0]
        if (date := self._days.first_date()) is not None:
            oldest[DAYS_FILE] = dt.datetime.combine(date, dt.time(), self._zone).timestamp()
        return oldest

    def _after_repairs(self) -> None:
        for name, caretaker in self._caretakers.items():
            if caretaker.repairs == self._repairs_seen[name] or not caretaker.database.is_open:
                continue
            self._repairs_seen[name] = caretaker.repairs
            self.losses.note_repair(name, self._count_lost() if name == TICKS_FILE else 0)
            if name == HISTORY_FILE:
                self._averaged = self._ledger.averaged = 0
            elif name == DAYS_FILE:
                self._days_filled, self._days_anew = False, True
            self._unfinished = True

    def _count_lost(self) -> int:
        """How many more ticks are missing than was known."""
        ledger, database, more = self._ledger, self.ticks.database, 0
        with suppress(StoreError):
            lost = self.newest - ledger.deleted - database.count(ledger.pruned + 1) - database.evicted
            if more := max(lost - ledger.lost, 0):
                log.warning("%d ticks are missing from the journal", more)
                ledger.lost = lost
        return more

    @property
    def counters(self) -> tuple[Counters, Energy]:
        """The highest energy counters that anyone can have been shown: the arrays', and the site's."""
        arrays = dict(self._ledger.counters)
        return arrays, arrays.pop(_WHOLE_SITE, NO_ENERGY)

    @property
    def lost(self) -> int:
        return self._ledger.lost + self.ticks.database.evicted

    @property
    def repairs(self) -> int:
        return sum(caretaker.repairs for caretaker in self._caretakers.values())

    def skip_to(self, number: int) -> None:
        """Number new ticks from beyond one that is known to have been taken."""
        self.newest = self._ledger.newest = max(self.newest, number)

    def append(
        self, sample: Samples, result: Results, points: list[Point], *, clock_trusted: bool = True
    ) -> None:
        """Store a block of one row."""
        ledger, now, self._used = self._ledger, float(sample.time[0]), True
        with suppress(StoreError):
            self._follow_clock(now, clock_trusted)
        self.ticks.put(self.newest + 1, self._layout, sample, result, points)
        self._caretakers[TICKS_FILE].commit()
        ledger.newest, ledger.time, ledger.boot = self.newest + 1, now, boot_id()
        ledger.keep_pace(self._config.interval)
        self.losses.pass_time(now)
        self._write_ledger(sync=ledger.count(_counters(self.names, result), self._config.interval))
        self.newest, self.last_time = ledger.newest, now

    def _follow_clock(self, now: float, trusted: bool) -> None:
        """Before each tick: keep what was counted under a wrong date out of the totals and the history."""
        tally, leap = self._tally, now - self.last_time if math.isfinite(self.last_time) else 0.0
        if abs(leap) <= LEAST_LEAP and (trusted or tally.doubted_from is not None):
            return
        self._fill_days()
        while not tally.advance(self.newest, self._zone):
            pass
        believed = abs(leap) > LEAST_LEAP and now >= EARLIEST_DATE and (trusted or leap > 0)
        run = misdated(self.ticks, self.newest, now, tally.doubted_from) if believed else None
        tally.doubted_from = None if trusted and leap > 0 else self.newest + 1
        if run is None:
            return
        self.losses.note_misdated(run.start, run.end, self.newest + 1 - run.first)
        if run.end >= EARLIEST_DATE:
            tally.withdraw(run, self._zone)
            self._commit(DAYS_FILE)
            while self._averaged < run.first - 1 and not self._average():
                pass
            self.history.database.delete(slot_of(run.start), slot_of(run.end))
            self._averaged = self._ledger.averaged = self.newest

    def _write_ledger(self, *, sync: bool) -> None:
        with self._cursor_lock:
            self._ledger_file.write(self._ledger, sync=sync)

    def _sync_ledger(self) -> None:
        self._write_ledger(sync=True)

    def cursor(self, sink: str, destination: str = "") -> Cursor:
        """A new sink, or one with a new destination, is owed every tick that is still stored."""
        first = self._ledger.pruned + 1
        with suppress(StoreError):
            first = self.ticks.database.edge(last=False) or self.newest + 1
        cursor = self._ledger.cursors.get(sink, Cursor(head=first - 1)).taken_up(destination, first)
        self.move_cursor(sink, cursor)
        return cursor

    def move_cursor(self, sink: str, cursor: Cursor) -> None:
        with self._cursor_lock:
            self._ledger.cursors[sink] = cursor

    def pause_cursor(self, sink: str) -> None:
        """The sink is out of the site file. What it is owed waits `keep_days` more, in case it comes back."""
        if (cursor := self._ledger.cursors.get(sink)) is not None and cursor.paused_at is None:
            self.move_cursor(sink, replace(cursor, paused_at=self.newest))

    def repair_now(self) -> bool:
        """Mend what reading has shown to be damaged, and say whether anything was."""
        repaired = [caretaker.repair_now() for caretaker in self._caretakers.values()]
        self._after_repairs()
        return any(repaired)

    def age(self) -> None:
        """After each tick: summarise the slots that have ended, and delete what need not be kept."""
        if not self._unfinished and self._slot == slot_of(self.last_time):
            return
        self._slot, self._unfinished, ledger = slot_of(self.last_time), False, self._ledger
        with suppress(StoreError):
            self._count_days()
            if self._commit(DAYS_FILE) and (position := self._tally.position()):
                ledger.tallied = position.tick
        with suppress(StoreError):
            done = self._average()
            with self._cursor_lock:
                cursors = list(ledger.cursors.values())
            done &= self._retention.prune(self._config, min(ledger.averaged, ledger.tallied), cursors)
            self.size = self._retention.size()
            self._unfinished |= not done
            self.losses.note_oldest(oldest := self._oldest_records())
            ledger.since.update(oldest)

    def _average(self) -> bool:
        """False while there are more slots that have ended."""
        self._averaged, done = average(
            self.ticks, self.history, self.roster.keys, self._averaged, self.newest
        )
        if self._commit(HISTORY_FILE):
            self._ledger.averaged = self._averaged
        return done

    def _commit(self, name: str) -> bool:
        """Whether all of a database's records are on the disk."""
        caretaker = self._caretakers[name]
        if caretaker.database.staged:
            caretaker.commit()
        return not caretaker.database.staged

    def _fill_days(self) -> None:
        if not self._days_filled:
            keys = list(self.roster.names)
            for _ in fill_days(self.ticks, self.history, self._days, keys, self._zone, anew=self._days_anew):
                if self._days.database.staged >= _DAYS_IN_COMMIT:
                    self._commit(DAYS_FILE)
            self._days_filled, self._days_anew = True, False

    def _count_days(self) -> None:
        self._fill_days()
        self._unfinished |= not self._tally.advance(self.newest, self._zone)

    def settle(self, days: Iterable[tuple[dt.date, Mapping[str, Settled]]]) -> None:
        """What cannot be stored now is still due the next night."""
        with suppress(StoreError):
            for date, found in days:
                self._days.settle(date, found)
            self._commit(DAYS_FILE)

    def tend(self) -> None:
        """About once a minute: come back to a disk that failed, and look for damage."""
        self._ledger_file.close()
        with suppress(PvedgeError):
            if self._lock.take():
                for caretaker in self._caretakers.values():
                    caretaker.tend()
                self._roster_saved = self._roster_saved and (self.folder / ROSTER_FILE).exists()
                self._save_roster()
        self._after_repairs()

    def problem(self) -> Problem | None:
        """Why new records are not reaching the disk."""
        ticks, history, days = self._caretakers.values()
        # A fault that holds up one slot or one round of totals is only an import holding the file.
        fault = ticks.fault or (history.fault if history.database.staged > 1 else None)
        if fault := fault or (None if days.database.writable else days.fault):
            return Problem(
                "storage",
                f"New results are kept in memory only, because of this: {fault}.",
                f"Free some space in {self.folder}, or make it writable. pvedge then goes back to it.",
            )
        return None

    def problems(self) -> list[Problem]:
        """The present fault, if there is one, and what was lately lost."""
        return [*filter(None, [self.problem()]), *self.losses.problems(self._zone)]

    def close(self) -> None:
        if self._used:
            with suppress(StoreError):
                self._count_days()
        for caretaker in self._caretakers.values():
            caretaker.close()
        if self._used:
            self._ledger.lost, self._ledger.boot, self._used = self.lost, "", False
            self._sync_ledger()
        self._ledger_file.close()
        self._lock.release()


def _refuse_newer(folder: Path) -> None:
    """Look at every file before any is touched."""
    for name in DATABASE_FILES:
        with suppress(OSError):
            is_whole(folder / name)
    for name in (LEDGER_FILE, ROSTER_FILE, STATE_FILE, EARLIER_STATE_FILE):
        with suppress(OSError, ValueError):
            open_file(folder / name)


def _counters(names: list[str], result: Results) -> Counters:
    """Of a block's first row. Version 1 counted no usable energy."""
    rows = [*map(_ARRAY_COUNTERS, result.arrays[0].tolist()), _SITE_COUNTERS(result.site[0].tolist())]
    return {
        name: (available, curtailed, usable if usable >= 0 else 0.0)
        for name, (available, curtailed, usable) in zip([*names, _WHOLE_SITE], rows, strict=True)
        if available + curtailed >= 0
    }
