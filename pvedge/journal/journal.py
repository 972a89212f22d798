"""The daemon's hold on a state directory: it appends ticks, ages them into history, and keeps to the cap."""

import logging
import math
import threading
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

from msgspec.structs import replace

from pvedge.config.site import Config
from pvedge.errors import PvedgeError
from pvedge.journal.caretaker import Caretaker
from pvedge.journal.database import FIRST_KEY, LAST_KEY, Database, StoreError
from pvedge.journal.folder import (
    EARLIER_STATE_FILE,
    HISTORY_FILE,
    LEDGER_FILE,
    STATE_FILE,
    TICKS_FILE,
    FolderLock,
)
from pvedge.journal.history import HistoryStore, no_history, slot_means, slot_of
from pvedge.journal.ledger import Counters, Cursor, Ledger, LedgerFile, boot_id
from pvedge.journal.schema import PAGE_SIZE, is_whole
from pvedge.journal.sealed import open_file
from pvedge.journal.ticks import Point, Tick, TickLog, blocks_of
from pvedge.records.blocks import Floats, History, Results, Samples
from pvedge.records.glossary import ARRAY, SITE
from pvedge.records.snapshot import Problem

log = logging.getLogger(__name__)

#: Ticks times arrays that one round of averaging takes on, beyond the slot that it is in.
AVERAGED_AT_ONCE = 5000

_BUSY_WAIT = 0.2
_LOG_PAGES = 250
_MAX_DELETES = 10
_WHOLE_SITE = ""  # No array can have this name.


class Journal:
    """Only the constructor raises. Sinks may read ticks and move their cursors from other threads."""

    def __init__(self, folder: Path, config: Config) -> None:
        """Raises PvedgeError if another daemon holds the directory, or a newer version wrote it."""
        self.folder = folder
        self.ticks = TickLog(Database(folder / TICKS_FILE, patience=_BUSY_WAIT, log_pages=_LOG_PAGES))
        self.history = HistoryStore(Database(folder / HISTORY_FILE, patience=_BUSY_WAIT))
        self._caretakers = (Caretaker(self.ticks.database), Caretaker(self.history.database))
        self._lock = FolderLock(folder)
        self._cursor_lock = threading.Lock()
        self._ledger_file = LedgerFile(folder)
        self.size = 0  #: bytes of ticks and history, as of the last slot
        self._repairs_seen = [0, 0]
        self._slot: int | None = None
        self._unfinished = True
        self._used = False
        self.configure(config)
        self._lock.take()
        try:
            _refuse_newer(folder)
            self._open()
        except BaseException:
            self.close()
            raise

    def configure(self, config: Config) -> None:
        self._config = config
        self.names = [array.name for array in config.arrays]
        self._layout = self.ticks.layout_key(config.site.name, self.names)

    def _open(self) -> None:
        self._ledger = ledger = Ledger.load(self.folder)
        for caretaker in self._caretakers:
            caretaker.open()
        stored, self.last_time = 0, -math.inf
        with suppress(StoreError):
            if self.history.span() is None:
                ledger.averaged = 0
        with suppress(StoreError):
            stored = self.ticks.database.edge(last=True) or 0
            for _, last in blocks_of(self.ticks.read(stored, stored), self.names):
                self.last_time = float(last.time[0])
                for name, now in _counters(self.names, last.arrays[0], last.site[0]).items():
                    was = ledger.counters.get(name, now)
                    ledger.counters[name] = (max(was[0], now[0]), max(was[1], now[1]))
            if not ledger.newest:
                ledger.pruned = ledger.deleted = (self.ticks.database.edge(last=False) or 1) - 1
            self.size = self.ticks.database.size() + self.history.database.size()
        self._averaged, short = ledger.averaged, ledger.newest > stored
        #: The number of the last tick that sinks may read.
        self.newest = ledger.newest = max(ledger.newest, stored)
        if short:
            self._count_lost()
        self._after_repairs()

    def _after_repairs(self) -> None:
        ticks, history = (caretaker.repairs for caretaker in self._caretakers)
        if ticks > self._repairs_seen[0] and self.ticks.database.is_open:
            self._repairs_seen[0] = ticks
            self._count_lost()
        if history > self._repairs_seen[1]:
            self._repairs_seen[1] = history
            self._averaged = self._ledger.averaged = 0

    def _count_lost(self) -> None:
        ledger, database = self._ledger, self.ticks.database
        with suppress(StoreError):
            lost = self.newest - ledger.deleted - database.count(ledger.pruned + 1) - database.evicted
            if lost > ledger.lost:
                log.warning("%d ticks are missing from the journal", lost - ledger.lost)
                ledger.lost = lost

    @property
    def counters(self) -> tuple[Counters, tuple[float, float]]:
        """The highest energy counters that anyone can have been shown: the arrays', and the site's."""
        arrays = dict(self._ledger.counters)
        return arrays, arrays.pop(_WHOLE_SITE, (0.0, 0.0))

    @property
    def lost(self) -> int:
        return self._ledger.lost + self.ticks.database.evicted

    @property
    def repairs(self) -> int:
        return sum(caretaker.repairs for caretaker in self._caretakers)

    def skip_to(self, number: int) -> None:
        """Number new ticks from beyond one that is known to have been taken."""
        self.newest = self._ledger.newest = max(self.newest, number)

    def append(self, sample: Samples, result: Results, points: list[Point]) -> None:
        """Store a block of one row."""
        ledger, self._used = self._ledger, True
        self.ticks.put(self.newest + 1, self._layout, sample, result, points)
        self._caretakers[0].commit()
        counters = _counters(self.names, result.arrays[0], result.site[0])
        ledger.newest, ledger.boot = self.newest + 1, boot_id()
        ledger.keep_pace(self._config.interval)
        self._write_ledger(sync=ledger.count(counters, self._config.interval))
        self.newest, self.last_time = ledger.newest, float(sample.time[0])

    def _write_ledger(self, *, sync: bool) -> None:
        with self._cursor_lock:
            self._ledger_file.write(self._ledger, sync=sync)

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

    def recent_history(self, start: float, end: float, *, absent: float = math.nan) -> History:
        """Empty if it cannot be read."""
        try:
            return self.history.read(self.names, start, end, absent=absent)
        except StoreError:
            return no_history(len(self.names))

    def repair_now(self) -> bool:
        """Mend what reading has shown to be damaged, and say whether anything was."""
        repaired = [caretaker.repair_now() for caretaker in self._caretakers]
        self._after_repairs()
        return any(repaired)

    def age(self) -> None:
        """After each tick: average the slots that have ended, and delete what need not be kept."""
        if not self._unfinished and self._slot == slot_of(self.last_time):
            return
        self._slot, self._unfinished = slot_of(self.last_time), False
        with suppress(StoreError):
            self._average()
            self._prune()

    def tend(self) -> None:
        """About once a minute: come back to a disk that failed, and look for damage."""
        self._ledger_file.close()
        with suppress(PvedgeError):
            if self._lock.take():
                for caretaker in self._caretakers:
                    caretaker.tend()
        self._after_repairs()

    def _average(self) -> None:
        through = self._averaged

        def ended() -> Iterator[Tick]:
            nonlocal through
            first, slot = None, None
            for tick in self.ticks.read(through + 1, self.newest):
                first = first or tick.number
                if slot_of(tick.time) != slot:
                    slot = slot_of(tick.time)
                    self._unfinished = (tick.number - first) * len(self.names) > AVERAGED_AT_ONCE
                    through = tick.number - 1
                    if self._unfinished or tick.number == self.newest:
                        return
                yield tick

        # A slot that is still open is stored as far as it goes, and again when it ends.
        for piece in slot_means(blocks_of(ended(), self.names)):
            self.history.stage(self.names, piece, replace=True)
        if self.history.database.staged:
            self._caretakers[1].commit()
        self._averaged = through
        if not self.history.database.staged:
            self._ledger.averaged = through

    def _prune(self) -> None:
        ticks, history, storage = self.ticks.database, self.history.database, self._config.storage
        # Age is counted in ticks, so that a clock that leaps ahead deletes nothing.
        spent = self._ledger.older_than(storage.keep_days * 86_400)
        with self._cursor_lock:
            owed = [
                cursor.oldest_owed - 1
                for cursor in self._ledger.cursors.values()
                if cursor.paused_at is None or cursor.paused_at > spent
            ]
        spent, first = min(spent, self._ledger.averaged, *owed), ticks.edge(last=False)
        if first is not None and spent >= first:
            self._delete_ticks(min(spent, first + max(20_000 // len(self.names), 4000)))
        cap, self.size = storage.max_megabytes * 1e6, ticks.size() + history.size()
        if self.size <= cap / 2:
            return
        for key in self._overflow(history, cap / 2):
            history.delete_through(key)
        for key in self._overflow(ticks, cap - history.size()):
            self._delete_ticks(key)
        self.size = ticks.size() + history.size()

    def _overflow(self, database: Database, cap: float) -> Iterator[int]:
        """Keys to delete through until the file is within `cap`. A long job goes on after the next tick."""
        for _ in range(_MAX_DELETES):
            excess = database.size() - cap
            oldest = database.scan(FIRST_KEY, LAST_KEY, 5000)[:-1] if excess > 0 else []
            if not oldest:
                return
            freed = list(accumulate(len(payload) for _, payload in oldest))
            yield oldest[min(bisect_left(freed, max(excess, PAGE_SIZE)), len(oldest) - 1)][0]
        self._unfinished = True

    def _delete_ticks(self, through: int) -> None:
        ledger, database = self._ledger, self.ticks.database
        # Counted first, for a kill in between must not leave ticks that are gone and unaccounted for.
        # Those that it leaves behind, or that a rescue brings back, go with the next without a second count.
        if through > ledger.pruned:
            ledger.deleted += database.count(ledger.pruned + 1, through)
            ledger.pruned = through
            self._write_ledger(sync=True)
        database.delete_through(through)

    def problem(self) -> Problem | None:
        ticks, history = self._caretakers
        # One slot that waits is only an import holding the file.
        if fault := ticks.fault or (history.fault if history.database.staged > 1 else None):
            return Problem(
                "storage",
                f"New results are kept in memory only, because of this: {fault}.",
                f"Free some space in {self.folder}, or make it writable. pvedge then goes back to it.",
            )
        return None

    def close(self) -> None:
        for caretaker in self._caretakers:
            caretaker.close()
        if self._used:
            self._ledger.lost, self._ledger.boot, self._used = self.lost, "", False
            self._write_ledger(sync=True)
        self._ledger_file.close()
        self._lock.release()


def _refuse_newer(folder: Path) -> None:
    """Look at every file before any is touched."""
    for name in (TICKS_FILE, HISTORY_FILE):
        with suppress(OSError):
            is_whole(folder / name)
    for name in (LEDGER_FILE, STATE_FILE, EARLIER_STATE_FILE):
        with suppress(OSError, ValueError):
            open_file(folder / name)


def _counters(names: list[str], arrays: Floats, site: Floats) -> Counters:
    available, curtailed = "energy_available", "energy_curtailed"
    rows = zip(names, arrays[:, ARRAY[available]].tolist(), arrays[:, ARRAY[curtailed]].tolist(), strict=True)
    whole = (_WHOLE_SITE, site.item(SITE[available]), site.item(SITE[curtailed]))
    return {name: (first, second) for name, first, second in (*rows, whole) if first + second >= 0}
