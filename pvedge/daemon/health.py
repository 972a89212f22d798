"""The names of the gateway's own figures, and the words and log lines for its troubles."""

import logging
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

from pvedge.records.glossary import Term
from pvedge.records.snapshot import Problem

log = logging.getLogger(__name__)

GATEWAY_TERMS = {
    "uptime": Term("s", "Time since the daemon started"),
    "ticks": Term("", "Ticks taken in the life of this state directory"),
    "tick_lateness": Term("s", "Worst delay of a tick's start since the last report"),
    "tick_duration": Term("s", "Longest tick since the last report, from sampling to publishing"),
    "missed_ticks": Term("", "Ticks skipped since the start, because the daemon was a whole interval late"),
    "read_errors": Term("", "Failed reads and refused payloads of all sources since the start"),
    "backlog": Term("", "Ticks that InfluxDB is still owed"),
    "dropped_points": Term("", "Points that InfluxDB refused, or that were gone before it could have them"),
    "lost_ticks": Term("", "Ticks that damage, a power cut or a failing disk took from the journal"),
    "engine_failures": Term("", "Faults in pvedge's own calculations since the start; the log has each"),
    "repairs": Term("", "Damaged files of the journal repaired since the start"),
    "journal_size": Term("B", "Size of ticks and history"),
    "memory": Term("B", "Resident memory of the daemon"),
    "worker_memory": Term("B", "Peak resident memory of the latest worker"),
    "clock_steps": Term("", "Steps of the wall clock since the start"),
    "clock_trusted": Term("", "0 while the clock may not have been set, else 1"),
    "problems": Term("", "Number of problems that `pvedge status` would list"),
    "write_probe": Term("", "1, written to tell a bad line from a bad request when InfluxDB refuses a batch"),
}

#: Inverters switch off for the night, so silence is an alarm only with the sun this many degrees high.
DAYLIGHT = 5.0

_NUMBER = re.compile(r"[-+]?\d[\d.,:]*")

UNSET_CLOCK = Problem(
    "clock",
    "It may not have been set, and every estimate depends on where the sun is. "
    "Energy that is counted under a wrong date is left out of the daily totals.",
    "Let the gateway reach a time server (see `timedatectl`), or fit a clock with a battery.",
)


def late_problem(missed: int) -> Problem:
    return Problem(
        "ticks",
        f"{missed} were skipped in the last hour, because the gateway or its disk was too slow.",
        "Raise `interval`, or look for what else keeps the machine busy.",
    )


class ProblemLog:
    """One line when a problem begins and one when it ends, however long it lasts.

    A problem stays the same one while only the numbers in its text change.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], Problem] = {}
        self._alarms: set[tuple[str, str]] = set()

    def update(self, problems: Sequence[Problem], excused: Sequence[Problem]) -> None:
        """The `excused` are sources that are silent at night. They become alarms if they stay so."""
        if not (problems or excused or self._known):
            return
        alarms, quiet = _by_kind(problems), _by_kind(excused)
        present = quiet | alarms
        subjects = {subject for subject, _ in present}
        for kind, problem in self._known.items():
            if kind in present:
                continue
            if problem.subject in subjects:
                log.info("%s: this is over: %s", problem.subject, problem.what)
            else:
                log.info("%s: no longer a problem", problem.subject)
                subjects.add(problem.subject)
        for kind, problem in present.items():
            if kind in alarms and kind not in self._alarms:
                log.warning("%s: %s %s", problem.subject, problem.what, problem.remedy)
            elif kind not in self._known:
                log.info("%s: %s The sun is low, so that is no alarm.", problem.subject, problem.what)
        self._known, self._alarms = present, (self._alarms | alarms.keys()) & present.keys()


def _by_kind(problems: Sequence[Problem]) -> dict[tuple[str, str], Problem]:
    return {(problem.subject, _NUMBER.sub("", problem.what)): problem for problem in problems}


def resident_bytes(process: int | str = "self") -> float:
    """NaN where there is no /proc."""
    try:
        return int(Path(f"/proc/{process}/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except (OSError, IndexError, ValueError):
        return math.nan
