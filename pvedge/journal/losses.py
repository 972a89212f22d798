"""What has gone from a state directory, and the words that tell its owner."""

import datetime as dt
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from pvedge.journal.folder import DAYS_FILE, HISTORY_FILE, LEDGER_FILE, ROSTER_FILE, STATE_FILE, TICKS_FILE
from pvedge.records.snapshot import Problem

#: Seconds for which a loss is reported, unless the file is restored sooner.
REPORTED_FOR = 7 * 86_400.0

#: "missing": the whole file. "damaged": it was repaired. "short": its last records never reached it.
#: "spare": the learned state was taken from the copy before it. "power cut": short, as is to be expected.
#: "misdated": the clock showed a wrong date, so that the ticks of that time are in no total.
Kind = Literal["missing", "damaged", "short", "spare", "power cut", "misdated"]


class Loss(Struct, omit_defaults=True):
    """It is stored in the ledger, so its fields keep their names."""

    file: str
    kind: Kind
    start: float | None = None  #: the times that the file's records had covered, where they are known
    end: float | None = None
    ticks: int = 0  #: how many were lost with it
    noticed: float | None = None  #: the time of the first tick afterwards


class LossLog:
    """Works on the ledger's own list and dictionary, so that a restart silences no report."""

    def __init__(self, folder: Path, losses: list[Loss], since: dict[str, float]) -> None:
        self._folder, self._losses, self._since = folder, losses, since
        self._last_time: float | None = None
        self._first_version = not since

    def _exists(self, name: str) -> bool:
        return os.path.lexists(self._folder / name)

    def missing_files(self, *, has_ledger: bool) -> list[str]:
        """Those that a directory in use would have. Ask before the databases are opened."""
        expected = [TICKS_FILE, HISTORY_FILE]
        if DAYS_FILE in self._since or self._exists(ROSTER_FILE):  # Version 1 had neither.
            expected.append(DAYS_FILE)
        return [name for name in expected if not self._exists(name)] + ([] if has_ledger else [LEDGER_FILE])

    def at_start(self, missing: list[str], last_time: float | None, lost: int, *, power_cut: bool) -> None:
        """`lost` ticks are newly found to be gone. After a power cut, a few always are."""
        self._last_time = last_time
        for name in missing:
            self._add(Loss(name, "missing", self._since.get(name), last_time, lost * (name == TICKS_FILE)))
        if lost and TICKS_FILE not in missing:
            self._add(Loss(TICKS_FILE, "power cut" if power_cut else "short", end=last_time, ticks=lost))

    def note_repair(self, name: str, lost: int) -> None:
        fresh = [loss for loss in self._losses if loss.file == name and loss.noticed is None]
        if not any(loss.kind == "missing" for loss in fresh):
            self._losses[:] = [loss for loss in self._losses if loss not in fresh]
            self._add(Loss(name, "damaged", ticks=lost + sum(loss.ticks for loss in fresh)))

    def note_misdated(self, start: float, end: float, ticks: int) -> None:
        """The one before it stays too, for a clock that leaps away and back may cost two runs."""
        earlier = [loss for loss in self._losses if loss.kind == "misdated"]
        self._end(lambda loss: loss in earlier[:-1])
        self._losses.append(Loss(DAYS_FILE, "misdated", start, end, ticks))

    def note_state(self, saved_at: float | None, ticks: int) -> None:
        """The daemon starts from the state saved at this time, or from none, after so many ticks."""
        if saved_at is None:
            # The first state is saved just after the first tick.
            if STATE_FILE in self._since or (self._first_version and ticks > 1):
                self._add(Loss(STATE_FILE, "missing", self._since.pop(STATE_FILE, None), self._last_time))
        elif not (self._exists(STATE_FILE) or self._exists(STATE_FILE + ".new")):  # or killed while saving
            self._add(Loss(STATE_FILE, "spare", saved_at))
        else:
            self._end(lambda loss: loss.file == STATE_FILE and saved_at < (loss.noticed or saved_at))

    def note_save(self, learned_since: float) -> None:
        self._since.setdefault(STATE_FILE, learned_since)

    def note_oldest(self, oldest: dict[str, float]) -> set[str]:
        """End the reports of the files that reach further back than they did, and name those."""
        restored = {name for name, time in oldest.items() if time < self._since.get(name, -math.inf)}
        for name in restored:
            self.note_restored(name)
        return restored

    def note_restored(self, name: str) -> None:
        """The file has its records back, from a backup or an import."""
        self._end(lambda loss: loss.file == name and loss.noticed is not None and loss.kind != "misdated")

    def pass_time(self, now: float) -> None:
        if self._losses:
            for loss in self._losses:
                loss.noticed = now if loss.noticed is None else min(loss.noticed, now)
            self._end(lambda loss: loss.kind == "power cut" or now - (loss.noticed or now) > REPORTED_FOR)

    def problems(self, zone: ZoneInfo) -> list[Problem]:
        return [_problem_of(loss, self._folder, zone) for loss in self._losses if loss.kind != "power cut"]

    def _add(self, loss: Loss) -> None:
        self._end(lambda earlier: (earlier.file, earlier.kind) == (loss.file, loss.kind))
        self._losses.append(loss)

    def _end(self, is_over: Callable[[Loss], bool]) -> None:
        self._losses[:] = [loss for loss in self._losses if not is_over(loss)]


_HELD = {
    TICKS_FILE: "each tick's readings and results",
    HISTORY_FILE: "the 5-minute history",
    DAYS_FILE: "the daily totals",
    STATE_FILE: "what was learned",
    LEDGER_FILE: "the energy counters and the record of what InfluxDB has received",
}

_RECOVERED = {
    TICKS_FILE: "The history, the daily totals, the counters and what was learned are kept elsewhere.",
    HISTORY_FILE: "Only the last days could be made again, from the ticks.",
    DAYS_FILE: "They were made again from the history and the ticks, but older days have lost their causes.",
    STATE_FILE: "pvedge has learned again from the history and the latest ticks, and may know less.",
    LEDGER_FILE: "The counters go on from the last tick, and InfluxDB is sent the stored ticks again.",
}

_CHECK_DISK = "If this happens again, check the card or disk and its power supply."


def _problem_of(loss: Loss, folder: Path, zone: ZoneInfo) -> Problem:
    def when(time: float) -> str:
        return f"{dt.datetime.fromtimestamp(time, zone):%Y-%m-%d %H:%M}"

    found = "" if loss.noticed is None else f" on {when(loss.noticed)}"
    since = "" if loss.start is None else f" from {when(loss.start)}"
    until = "" if loss.end is None else f" up to {when(loss.end)}"
    ticks = f" Ticks lost: {loss.ticks:,}." if loss.ticks else ""
    restore = f"Stop pvedge, copy {loss.file} from a backup into {folder}, and start it."
    if loss.file != TICKS_FILE:
        restore += " Without a backup, `pvedge import` brings it back from InfluxDB or from exported files."
    if loss.kind == "missing":
        held = f"It held {_HELD[loss.file]}{since}{until}.{ticks} {_RECOVERED[loss.file]}"
        state = "missing or unreadable" if loss.file.endswith(".bin") else "missing"
        what, remedy = f"{loss.file} was found {state}{found}. {held}", restore
        if loss.file == LEDGER_FILE:
            remedy = f"Nothing needs restoring. {_CHECK_DISK}"
    elif loss.kind == "damaged":
        what = f"{loss.file} or its write-ahead log was found damaged{found}. All that was legible is kept."
        what, remedy = what + ticks, f"{_CHECK_DISK} If records are missing: {restore}"
    elif loss.kind == "misdated":
        what = f"It showed a wrong date,{since}{until}, and was put right{found}."
        what += f" The energy of those {loss.ticks:,} ticks is left out of the daily totals and the history."
        remedy = "`pvedge import` can fill the gap from the inverter's own log. Check the time service."
    elif loss.kind == "short":
        what = f"The last ticks{until} were found missing from {loss.file}{found}.{ticks}"
        what += " Its write-ahead log was deleted or damaged, or the disk could not be written."
        remedy = f"They cannot be restored, but the energy counters include them. {_CHECK_DISK}"
    else:
        what = f"{loss.file} was found missing or unreadable{found}. It held {_HELD[loss.file]}."
        what += f" The spare copy{since} was used, and the ticks since then were replayed."
        remedy = f"Nothing needs restoring. {_CHECK_DISK}"
    if loss.noticed is not None:
        remedy += f" This notice ends on {when(loss.noticed + REPORTED_FOR)[:10]}."
    return Problem("clock" if loss.kind == "misdated" else "storage", what, remedy)
