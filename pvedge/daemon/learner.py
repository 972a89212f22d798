"""Keep the engine's learning across restarts, crashes and damage."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from msgspec import msgpack

from pvedge.config.site import Config
from pvedge.engine import Engine
from pvedge.errors import PvedgeError
from pvedge.journal.database import StoreError
from pvedge.journal.journal import Journal
from pvedge.journal.state import Saved, offered_state, save_state, saved_states, withdraw_offer
from pvedge.journal.ticks import blocks_of
from pvedge.physics.sun import DAY
from pvedge.records.blocks import HISTORY_STEP, Plain, Results, Samples, Weather
from pvedge.records.glossary import ARRAY_FIELDS, SITE_FIELDS
from pvedge.records.snapshot import Problem

log = logging.getLogger(__name__)

#: Seconds between saves at least. A crash costs only the time to replay the ticks since.
SAVE_EVERY = 900.0
#: A small site waits longer, up to an hour, while that replay stays within this many rows.
_REPLAYED_ROWS = 360
#: A large state is saved less often, to keep within this many bytes a day for each array.
SAVED_PER_DAY = 20e6

#: A rebuild learns from this much history, then replays the latest ticks; both shrink as arrays grow.
REBUILD_DAYS = 60
REBUILD_SLOTS = 200_000
REBUILD_TICKS = 20_000

_FAILURES_TO_REBUILD = 3
_REPORT = "Report this, with the lines in the log."


class Learner:
    def __init__(self, config: Config, engine: Engine, journal: Journal, alive: Callable[[], None]) -> None:
        """`engine` is fresh. `alive` is called now and then during long work."""
        self._config, self.engine, self._journal, self._alive = config, engine, journal, alive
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
        for saved in saved_states(self._journal.folder):
            self._journal.skip_to(saved.tick)
            try:
                self._restore(saved)
                self._replay(saved.tick + 1)
                self.engine.set_counters(*self._journal.counters)
            except PvedgeError:
                raise
            except Exception:
                self._count_failure("take up a saved state")
                self._use(Engine(self._config))
                continue
            self._experience, self.studied = saved.experience, dict(saved.studied)
            self._save_in = SAVE_EVERY if saved.tick == self._journal.newest else 0.0
            return
        self._rebuild()

    def _restore(self, saved: Saved) -> None:
        for note in self.engine.restore(saved.engine):
            log.info("%s", note)

    def _replay(self, first: int, start: float = -math.inf) -> None:
        """Leaves out the ticks on which the engine fails. Raises if it is still failing at the end."""
        if first > self._journal.newest:
            return
        before, sound = self.engine.save(), 0
        try:
            for samples in self._stored(first, start):
                self.engine.step(samples)
                sound += 1
            return
        except Exception:
            self._count_failure("replay a tick, which is left out")
        # The block that failed was taken in part, so going on from there would count some of it twice.
        self.engine.restore(before)
        failing = 0
        for index, samples in enumerate(self._stored(first, start)):
            for part in [samples] if index < sound else (samples[n : n + 1] for n in range(len(samples))):
                try:
                    self.engine.step(part)
                    failing = 0
                except Exception:
                    failing += 1
                self._alive()
        if failing >= _FAILURES_TO_REBUILD:
            raise RuntimeError(f"the engine fails on the last {failing} ticks")

    def _stored(self, first: int, start: float) -> Iterator[Samples]:
        """The samples from a tick and a time on, as far as they can be read."""
        journal = self._journal
        while first <= journal.newest:
            ticks = journal.ticks.read(first, journal.newest, start=start)
            try:
                for samples, _ in blocks_of(ticks, journal.names):
                    yield samples
                    start = math.nextafter(samples.time[-1], math.inf)
                    self._alive()
                return
            except StoreError as error:
                if not journal.repair_now():
                    log.warning("Some ticks could not be replayed: %s", error)
                    return

    def _rebuild(self, *, replay: bool = True) -> None:
        journal, arrays = self._journal, len(self._journal.names)
        first = max(journal.newest - REBUILD_TICKS // arrays + 1, 1) if replay else journal.newest + 1
        try:
            self._learn_history(before=first)
            self._replay(first)
        except Exception:
            self._count_failure("learn again from the journal, and starts afresh")
            self._use(Engine(self._config))
        self.engine.set_counters(*journal.counters)
        self._experience = min(journal.newest, REBUILD_TICKS // arrays) * self._config.interval
        self.studied, self._save_in = {}, 0.0

    def _learn_history(self, before: int) -> None:
        journal = self._journal
        try:
            span = journal.history.span()
            following = next(journal.ticks.read(before), None)
        except StoreError:
            if journal.repair_now():
                self._learn_history(before)
            return
        if span is not None:
            end = min(span[1], following.time) if following else span[1]
            length = min(REBUILD_DAYS * DAY, REBUILD_SLOTS // len(journal.names) * HISTORY_STEP)
            history = journal.recent_history(end - length, end)
            log.info("Learning again from %d slots of history and the latest ticks", len(history.time))
            if len(history.time):
                self.engine.learn_from(history)

    def step(self, sample: Samples) -> Results:
        """A fault in the engine costs results, never the sample or the process."""
        self._experience += self._config.interval
        self._save_in -= self._config.interval
        try:
            results = self.engine.step(sample)
        except Exception:
            self._count_failure("take a sample")
            self._failing += 1
            if self._failing == _FAILURES_TO_REBUILD:
                self._use(Engine(self._config))
                self._rebuild(replay=False)
            return no_results(sample)
        self._failing = 0
        return results

    def adopt(self, kind: str, findings: Plain) -> None:
        self.engine.adopt(kind, findings)
        self._save_in = 0.0  # Replaying ticks would not bring this back.

    def change(self, config: Config, engine: Engine) -> None:
        """Go on with a fresh engine for a new site file, keeping what was learned of unchanged arrays."""
        old = self.engine
        if (config.site, config.arrays) != (self._config.site, self._config.arrays):
            self.studied = {}
        if (config.site, config.weather) != (self._config.site, self._config.weather):
            self._weather = None
        self._config = config
        self._use(engine)
        try:
            self._restore(Saved(old.save()))
            self.engine.set_counters(*self._journal.counters)
        except Exception:
            self._count_failure("carry its learning over, and goes back to the saved state")
            self._use(Engine(config))
            self.resume()
        self.save()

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
        journal, own, longer = self._journal, Saved(self.engine.save()), offer.experience > self._experience
        self._use(imported := Engine(self._config))
        self._restore(offer)
        first = max(journal.newest - REBUILD_TICKS // len(journal.names) + 1, 1)
        self._replay(first, math.nextafter(offer.time, math.inf))
        self._use(Engine(self._config))
        self._restore(own)
        self.engine.merge(imported, max(offer.time, journal.last_time), longer=longer)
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
            learned = self.engine.save()
            saved = Saved(learned, journal.newest, journal.last_time, self._experience, self.studied)
            try:
                size = save_state(journal.folder, saved)
            except OSError as error:
                self._save_fault = error.strerror
            else:
                self._save_fault = None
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
