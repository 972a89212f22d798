"""The names of the gateway's own figures, and the words and log lines for its troubles."""

import logging
import math
import os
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

UNSET_CLOCK = Problem(
    "clock",
    "It may not have been set, and every estimate depends on where the sun is.",
    "Let the gateway reach a time server (see `timedatectl`), or fit a clock with a battery.",
)


def late_problem(missed: int) -> Problem:
    return Problem(
        "ticks",
        f"{missed} were skipped in the last hour, because the gateway or its disk was too slow.",
        "Raise `interval`, or look for what else keeps the machine busy.",
    )


class ProblemLog:
    """One line when a subject's trouble begins and one when it ends, however long it lasts."""

    def __init__(self) -> None:
        self._subjects: set[str] = set()
        self._alarms: set[str] = set()

    def update(self, problems: Sequence[Problem], excused: Sequence[Problem]) -> None:
        """The `excused` are sources that are silent at night. They become alarms if they stay so."""
        for problem in problems:
            if problem.subject not in self._alarms:
                log.warning("%s: %s %s", problem.subject, problem.what, problem.remedy)
                self._alarms.add(problem.subject)
        for problem in excused:
            if problem.subject not in self._subjects:
                log.info("%s: %s The sun is low, so that is no alarm.", problem.subject, problem.what)
        present = {problem.subject for problem in (*problems, *excused)}
        for subject in sorted(self._subjects - present):
            log.info("%s: no longer a problem", subject)
        self._subjects = present
        self._alarms &= present


def resident_bytes(process: int | str = "self") -> float:
    """NaN where there is no /proc."""
    try:
        return int(Path(f"/proc/{process}/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except (OSError, IndexError, ValueError):
        return math.nan
