"""Teach an engine from the journal: its history, then its ticks."""

import logging
import math
from collections.abc import Callable, Iterator

import numpy as np

from pvedge.engine import RECORD_SPAN, Engine
from pvedge.journal.database import StoreError
from pvedge.journal.history import without_before
from pvedge.journal.journal import Journal
from pvedge.journal.ticks import blocks_of
from pvedge.physics.sun import DAY
from pvedge.records.blocks import HISTORY_STEP, Samples

log = logging.getLogger(__name__)

#: Learning again takes this much history, then the latest ticks. Slots and ticks are shared by the arrays,
#: so that the work stays within a minute or two on a small gateway.
REBUILD_DAYS = 60
REBUILD_SLOTS = 200_000
REBUILD_TICKS = 20_000
#: Slots times arrays of which the readings are taken too, and fitted day by day.
REBUILD_READINGS = 30_000
#: Ticks times arrays in one step of the engine, which takes about 5 kB of memory for each.
REPLAYED_AT_ONCE = 250

#: An engine that fails on so many ticks in a row is taken to be broken.
FAILURES_TO_REBUILD = 3


class Replay:
    def __init__(self, journal: Journal, alive: Callable[[], None], failed: Callable[[str], None]) -> None:
        """`alive` is called now and then, and `failed` with the task when the engine raises."""
        self._journal, self._alive, self._failed = journal, alive, failed

    @property
    def first_recent_tick(self) -> int:
        return max(self._journal.newest - REBUILD_TICKS // len(self._journal.names) + 1, 1)

    def everything(self, engine: Engine, *, with_ticks: bool = True) -> None:
        """Teach a fresh engine what the journal can."""
        engine.alive = self._alive
        first = self.first_recent_tick if with_ticks else self._journal.newest + 1
        self._history(engine, before=first)
        self.ticks(engine, first)

    def ticks(self, engine: Engine, first: int, start: float = -math.inf) -> None:
        """From a tick and a time on, but for those on which the engine fails. Raises if it stays failing."""
        if first > self._journal.newest:
            return
        before, sound, engine.alive = engine.save(), 0, self._alive
        try:
            for samples in self._stored(first, start):
                engine.step(samples)
                sound += 1
            return
        except Exception:
            self._failed("replay a tick, which is left out")
        # The block that failed was taken in part, so going on from there would count some of it twice.
        engine.restore(before)
        failing = 0
        for index, samples in enumerate(self._stored(first, start)):
            for part in [samples] if index < sound else (samples[n : n + 1] for n in range(len(samples))):
                try:
                    engine.step(part)
                    failing = 0
                except Exception:
                    failing += 1
                self._alive()
        if failing >= FAILURES_TO_REBUILD:
            raise RuntimeError(f"the engine fails on the last {failing} ticks")

    def _stored(self, first: int, start: float) -> Iterator[Samples]:
        """As far as they can be read. An array that was reset has no readings before that."""
        journal = self._journal
        while first <= journal.newest:
            ticks = journal.ticks.read(first, journal.newest, start=start)
            try:
                for samples, _ in blocks_of(ticks, journal.roster.keys, REPLAYED_AT_ONCE):
                    yield self._since_resets(samples)
                    start = math.nextafter(samples.time[-1], math.inf)
                    self._alive()
                return
            except StoreError as error:
                if not journal.repair_now():
                    log.warning("Some ticks could not be replayed: %s", error)
                    return

    def _since_resets(self, samples: Samples) -> Samples:
        early = samples.time[:, None] < np.array(self._journal.roster.learning_starts)
        return Samples(samples.time, np.where(early[:, :, None], np.nan, samples.values))

    def _history(self, engine: Engine, before: int) -> None:
        journal = self._journal
        try:
            if (span := journal.history.span()) is None:
                return
            following = next(journal.ticks.read(before), None)
            end = min(span[1], following.time) if following else span[1]
            length = min(REBUILD_DAYS * DAY, REBUILD_SLOTS // len(journal.names) * HISTORY_STEP)
            history = journal.archive.history(end - length, end)
            length = min(RECORD_SPAN, REBUILD_READINGS // len(journal.names) * HISTORY_STEP)
            readings = list(journal.history.readings(journal.roster.keys, end - length, end))
        except StoreError:
            if journal.repair_now():
                self._history(engine, before)
            return
        log.info("Learning again from %d slots of history and the latest ticks", len(history.time))
        engine.learn_from(
            without_before(history, journal.roster.learning_starts), map(self._since_resets, readings)
        )
