"""Keep the engine's learning across restarts, crashes, damage and edits of the site file."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from msgspec import msgpack

from pvedge.config.site import Config
from pvedge.daemon.replay import FAILURES_TO_REBUILD, Replay
from pvedge.engine import Edit, Engine
from pvedge.errors import PvedgeError
from pvedge.journal.folder import STATE_FILE
from pvedge.journal.journal import Journal
from pvedge.journal.state import (
    Saved,
    offered_state,
    save_state,
    saved_states,
    take_reset_requests,
    withdraw_offer,
)
from pvedge.physics.sun import DAY
from pvedge.records.blocks import Plain, Results, Samples, Weather
from pvedge.records.glossary import ARRAY_FIELDS, SITE_FIELDS
from pvedge.records.snapshot import Problem

log = logging.getLogger(__name__)

#: Seconds between saves at least. A crash costs only the time to replay the ticks since.
SAVE_EVERY = 900.0
#: A small site waits longer, up to an hour, while that replay stays within this many rows.
_REPLAYED_ROWS = 360
#: A large state is saved less often, to keep within this many bytes a day for each array.
SAVED_PER_DAY = 20e6

_REPORT = "Report this, with the lines in the log."


class Learner:
    def __init__(
        self, config: Config, engine: Engine, journal: Journal, alive: Callable[[], None], *, fits: bool
    ) -> None:
        """`engine` is fresh. `alive` is called now and then during long work.

        With `fits`, the arrays are fitted within `step`. Otherwise that is left to a worker.
        """
        self._fits = fits
        self._config, self.engine, self._journal = config, engine, journal
        self._roster = journal.roster  # as the engine knows it
        self._replay = Replay(journal, alive, self._count_failure)
        self.studied: dict[str, int] = {}
        self.failures = 0  #: faults of the engine since the start
        self._failing = 0  # samples in a row
        self._failed_tasks: dict[str, None] = {}
        self._weather: Weather | None = None
        self._experience = 0.0
        self._last_offer: int | None = None
        self._save_in = 0.0
        self._save_fault: str | None = None

    @contextmanager
    def shielded(self, task: str) -> Iterator[None]:
        """A fault in the engine ends the block and not the process. It is a problem until `task` succeeds."""
        try:
            yield
        except Exception:
            self._count_failure(task)
            self._failed_tasks[task] = None
        else:
            self._failed_tasks.pop(task, None)

    def _count_failure(self, task: str) -> None:
        log.exception("The engine failed to %s", task)
        self.failures += 1

    def set_weather(self, weather: Weather | None) -> None:
        self._weather = None
        with self.shielded("take the weather"):
            self.engine.forecaster.set_weather(weather)
            self._weather = weather
        if self._weather is not weather:
            with suppress(Exception):  # Left in place, it would fail again at midnight, within a tick.
                self.engine.forecaster.set_weather(None)

    def _use(self, engine: Engine) -> None:
        self.engine = engine
        self.set_weather(self._weather)

    def resume(self) -> None:
        """Restore the saved state and replay the ticks since. Raises PvedgeError if it is too new."""
        journal = self._journal
        for saved in saved_states(journal.folder):
            journal.skip_to(saved.tick)
            try:
                self._take_up(saved)
            except PvedgeError:
                raise
            except Exception:
                self._count_failure("take up a saved state")
                self._use(Engine(self._config))
                continue
            journal.losses.note_state(saved.time, journal.newest)
            self._experience = saved.experience
            return
        journal.losses.note_state(None, journal.newest)
        self._rebuild()

    def _take_up(self, saved: Saved) -> None:
        """Bring the fresh engine to the present. What an edit has made invalid comes from the journal."""
        journal = self._journal
        edits = self._restore(saved)
        self._replay.ticks(self.engine, saved.tick + 1)
        returned = set(journal.names) - journal.new_arrays - set(self.engine.recognised(saved.engine))
        if math.isfinite(journal.last_time) and (returned or not all(edit.all_holds for edit in edits)):
            self._relearn()
        arrays, site = journal.counters
        # Arrays that swap names leave their counters with the names.
        self.engine.set_counters(arrays, site, exact=bool(edits) and arrays.keys() >= set(journal.names))
        unedited = saved.roster == journal.roster
        self.studied = dict(saved.studied) if unedited else {}
        self._save_in = SAVE_EVERY if unedited and saved.tick == journal.newest else 0.0

    def _restore(self, saved: Saved) -> list[Edit]:
        afresh = self._journal.roster.reset_since(saved.roster)
        edits = self.engine.restore(saved.engine, afresh=afresh)
        for edit in edits:
            log.info("%s", edit)
        return [edit for edit in edits if edit.name not in afresh]

    def _relearn(self) -> None:
        """Take whatever the journal teaches better than the engine knows it. A fault costs only that."""
        ours, taught = self.engine, Engine(self._config)
        before = ours.save()
        try:
            self._replay.everything(taught)
            ours.merge(taught, self._journal.last_time, longer=False)
        except Exception:
            self._count_failure("learn again from the journal")
            ours.restore(before)

    def _rebuild(self, *, with_ticks: bool = True) -> None:
        journal = self._journal
        try:
            self._replay.everything(self.engine, with_ticks=with_ticks)
        except Exception:
            self._count_failure("learn again from the journal, and starts afresh")
            self._use(Engine(self._config))
        self.engine.set_counters(*journal.counters)
        self._experience = (journal.newest + 1 - self._replay.first_recent_tick) * self._config.interval
        self.studied, self._save_in = {}, 0.0

    def step(self, sample: Samples) -> Results:
        """A fault in the engine costs results, never the sample or the process."""
        self._experience += self._config.interval
        self._save_in -= self._config.interval
        try:
            results = self.engine.step(sample, fit=self._fits)
        except Exception:
            self._count_failure("take a sample")
            self._failing += 1
            if self._failing == FAILURES_TO_REBUILD:
                self._use(Engine(self._config))
                self._rebuild(with_ticks=False)
            return no_results(sample)
        self._failing = 0
        return results

    def adopt(self, kind: str, findings: Plain) -> None:
        self.engine.adopt(kind, findings)
        if kind != "fit":
            self._save_in = 0.0  # Replaying ticks would not bring this back.

    def change(self, config: Config, engine: Engine) -> None:
        """Go on with a fresh engine, once the journal has been told of a new site file or of a reset."""
        old = self.engine
        if (config.site, config.weather) != (self._config.site, self._config.weather):
            self._weather = None
        self._config = config
        self._use(engine)
        try:
            self._take_up(self._saved(old))
        except Exception:
            self._count_failure("carry its learning over, and goes back to the saved state")
            self._use(Engine(config))
            self.resume()
        self._roster = self._journal.roster
        self.save()

    def take_resets(self, now: float) -> bool:
        """Start afresh the arrays that `pvedge reset` has named. False if there are none."""
        journal = self._journal
        if not (keys := take_reset_requests(journal.folder)):
            return False
        journal.use_roster(journal.roster.reset(keys, max(now, math.nextafter(journal.last_time, math.inf))))
        self.change(self._config, Engine(self._config))
        return True

    def _saved(self, engine: Engine) -> Saved:
        journal = self._journal
        return Saved(
            engine.save(), journal.newest, journal.last_time, self._experience, self.studied, self._roster
        )

    def take_import(self) -> bool:
        """Take what is better in the state that `pvedge import` left. False if there is nothing new."""
        folder, ours = self._journal.folder, self.engine
        try:
            if (offer := offered_state(folder)) is None:
                return False
            # An offer stays until our state is saved, and is not worked through again meanwhile.
            mark = hash(msgpack.encode(offer))
            if new := self._last_offer != mark:
                self._last_offer = mark
                self._merge(offer)
        except Exception:
            self._count_failure("take up the imported state")
            self.engine, new = ours, True
        if new:
            self.studied = {}
        if self.save():
            withdraw_offer(folder)
        return new

    def _merge(self, offer: Saved) -> None:
        """Works on copies, so that a fault leaves the running engine as it was."""
        journal, own, longer = self._journal, self.engine.save(), offer.experience > self._experience
        self._use(imported := Engine(self._config))
        imported.restore(offer.engine)
        self._replay.ticks(imported, self._replay.first_recent_tick, math.nextafter(offer.time, math.inf))
        self._use(Engine(self._config))
        self.engine.restore(own)
        if self.engine.merge(imported, max(offer.time, journal.last_time), longer=longer):
            journal.losses.note_restored(STATE_FILE)
        # Imported years must not appear as a leap in the energy that others have been adding up.
        self.engine.set_counters(*journal.counters, exact=True)
        self._experience += offer.experience if longer else 0.0
        log.info("Merged what was learned from %.1f days of imported data", offer.experience / DAY)

    def save_if_due(self) -> None:
        if self._save_in <= 0:
            self.save()

    def save(self) -> bool:
        """Whether it reached the disk."""
        if self._failing:
            return False
        journal, self._save_in = self._journal, SAVE_EVERY / 3
        with self.shielded("save what it has learned"):
            saved = self._saved(self.engine)
            try:
                size = save_state(journal.folder, saved)
            except OSError as error:
                self._save_fault = error.strerror
            else:
                self._save_fault = None
                if journal.newest and math.isfinite(journal.last_time):
                    journal.losses.note_save(journal.last_time - self._experience)
                arrays = len(journal.names)
                quick_replay = min(_REPLAYED_ROWS / arrays * self._config.interval, 3600.0)
                self._save_in = max(SAVE_EVERY, quick_replay, DAY * size / (SAVED_PER_DAY * arrays))
                return True
        return False

    def problems(self) -> list[Problem]:
        if self._failing:
            return [Problem("engine", "It fails on the readings.", _REPORT)]
        found: list[Problem] = []
        with self.shielded("list its problems"):
            found = self.engine.problems()
        found = [
            *(Problem("engine", f"It failed to {task}.", _REPORT) for task in self._failed_tasks),
            *found,
        ]
        if self._save_fault is not None and self._journal.problem() is None:
            what = f"What was learned could not be saved: {self._save_fault}."
            return [Problem("storage", what, f"Check the space in {self._journal.folder}."), *found]
        return found


def no_results(sample: Samples) -> Results:
    arrays = np.full((1, sample.values.shape[1], len(ARRAY_FIELDS)), np.nan)
    return Results(sample.time, arrays, np.full((1, len(SITE_FIELDS)), np.nan))
