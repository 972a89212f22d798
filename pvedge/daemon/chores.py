"""Decide what the worker does next, and hand its findings to the engine."""

import logging
import math
from datetime import datetime
from zoneinfo import ZoneInfo

import msgspec

from pvedge.config.site import Config
from pvedge.daemon.jobs import SETTLING, STUDIES, settings_of, study_request
from pvedge.daemon.learner import Learner
from pvedge.daemon.worker import Outcome, Worker
from pvedge.journal.database import StoreError
from pvedge.journal.journal import Journal
from pvedge.journal.settling import Settlement
from pvedge.physics.sun import DAY, solar_day
from pvedge.records.blocks import Plain
from pvedge.records.snapshot import Problem

log = logging.getLogger(__name__)

#: Less history than this is not worth starting a process for.
LEAST_HISTORY = 2 * DAY
#: Seconds until a failed fit is tried again. They double with each failure, up to the second.
FIT_RETRY, LONGEST_FIT_RETRY = 600.0, DAY / 8


class Chores:
    """One worker at a time trains when the forecaster asks, and runs each study once a solar day.

    It settles the past days once a calendar day. The fit has a worker of its own, since the estimates
    wait for it and a study can take long.
    """

    def __init__(self, config: Config, journal: Journal, learner: Learner) -> None:
        self._config, self._journal, self._learner = config, journal, learner
        self.worker: Worker | None = None
        self.fitter: Worker | None = None
        self._fit_began, self._fit_pause = 0.0, 0.0
        self.peak_bytes = math.nan  #: of the latest job
        self.days_changed = True  #: set when past days have been settled, and for the daemon to clear
        self._days: dict[str, int] = {}  # for which each daily job is due
        self._problems: dict[str, Problem] = {}

    def begin(self, now: float) -> None:
        """Start whatever is due, unless its worker is busy."""
        if self.fitter is None and not 0.0 <= now - self._fit_began < self._fit_pause:
            with self._learner.shielded("ask for a fit"):
                if (fit := self._learner.engine.fit_request(now)) is not None:
                    job = {"kind": "fit", "config": settings_of(self._config), "request": fit}
                    self.fitter, self._fit_began = Worker(job, len(self._config.arrays)), now
        if self.worker is None and (request := self._next(now)) is not None:
            self.worker = Worker(request, len(self._config.arrays))

    def _next(self, now: float) -> Plain | None:
        with self._learner.shielded("ask for training"):
            if (training := self._learner.engine.forecaster.training_request()) is not None:
                return {"kind": "training", "request": training}
        site = self._config.site
        self._days = dict.fromkeys(STUDIES, solar_day(site, now))
        if self.fitter is None:  # Its answer is worth the wait.
            self._days[SETTLING] = datetime.fromtimestamp(now, ZoneInfo(site.timezone)).toordinal()
        due = [kind for kind, day in self._days.items() if self._learner.studied.get(kind) != day]
        try:
            span = self._journal.history.span() if due else None
        except StoreError:
            return None
        if span is None or min(span[1], now) - span[0] < LEAST_HISTORY:
            return None
        if due[0] == SETTLING:
            self._learner.save()  # The worker reads it.
        return study_request(due[0], self._config, self._journal.folder, now, self._journal.roster)

    def collect(self) -> bool:
        """Take the workers' outcomes, if there are any."""
        running = self.fitter, self.worker
        if self.fitter is not None and (outcome := self.fitter.outcome) is not None:
            self.fitter = None
            self._finish("fit", outcome)
            longer = min(max(2 * self._fit_pause, FIT_RETRY), LONGEST_FIT_RETRY)
            self._fit_pause = longer if "fit" in self._problems else 0.0
        if self.worker is not None and (outcome := self.worker.outcome) is not None:
            kind, self.worker = self.worker.kind, None
            if kind in self._days:
                self._learner.studied[kind] = self._days[kind]  # Even a failure waits for tomorrow.
            self._finish(kind, outcome)
        return (self.fitter, self.worker) != running

    def _finish(self, kind: str, outcome: Outcome) -> None:
        self.peak_bytes = outcome.peak_bytes
        self._problems.pop(kind, None)
        if failure := outcome.failure or self._adopt(kind, outcome):
            self._problems[kind] = Problem(
                f"worker ({kind})",
                f"It failed: {failure.rstrip('.')}.",
                "Estimates go on, and it is tried again later. If this lasts, report it with the log.",
            )

    def _adopt(self, kind: str, outcome: Outcome) -> str:
        try:
            if kind == SETTLING:
                self._journal.settle(msgspec.convert((outcome.findings or {})["days"], list[Settlement]))
                self.days_changed = True
            else:
                self._learner.adopt(kind, outcome.findings or {})
        except Exception as error:
            log.exception("%s: the findings do not fit", kind)
            return repr(error)
        log.info("%s: done in %.0f s with %.0f MB", kind, outcome.seconds, outcome.peak_bytes / 1e6)
        return str((outcome.findings or {}).get("failure", ""))

    def problems(self) -> list[Problem]:
        return list(self._problems.values())

    def stop(self) -> None:
        for worker in filter(None, (self.worker, self.fitter)):
            worker.cancel()
        self.worker = self.fitter = None
