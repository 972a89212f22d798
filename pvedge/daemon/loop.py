"""The tick loop: poll, sample, step the engine, store, publish."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from pvedge._version import __version__
from pvedge.config.loading import open_site
from pvedge.config.site import Config
from pvedge.daemon.chores import Chores
from pvedge.daemon.clock import Clock, SystemClock
from pvedge.daemon.learner import Learner, no_results
from pvedge.daemon.monitor import Monitor
from pvedge.daemon.notify import Notifier
from pvedge.daemon.reporter import Every, Reporter
from pvedge.daemon.schedule import Schedule
from pvedge.daemon.status_server import StatusServer
from pvedge.daemon.wiring import Wiring
from pvedge.engine import Engine
from pvedge.errors import PvedgeError, SettingError
from pvedge.journal.archive import Archive
from pvedge.journal.folder import state_folder
from pvedge.journal.journal import Journal
from pvedge.journal.ticks import Point
from pvedge.records.blocks import Plain, Results, Samples
from pvedge.records.snapshot import Problem
from pvedge.sinks.base import LiveSink
from pvedge.sources.base import Source

log = logging.getLogger(__name__)

#: Sources are polled this many seconds before a tick, or half an interval if that is less.
POLL_LEAD = 2.0
#: The first tick waits this long for the sources to connect, and so does each tick in lockstep.
SOURCE_PATIENCE = 5.0
#: Until this many seconds after boot, samples wait for a clock that is not trusted to be set.
CLOCK_PATIENCE = 300.0
#: Seconds between reports of today's totals to InfluxDB.
DAYS_SENT_EVERY = 900.0


class Daemon:
    """Runs once. `stop` and `reload` may be called from any thread and from a signal handler."""

    def __init__(
        self,
        config: Config,
        *,
        site_file: Path | None = None,
        clock: Clock | None = None,
        sinks: Sequence[LiveSink] = (),
        sources: Mapping[str, Source] | None = None,
        workers: bool = True,
    ) -> None:
        """Raises SettingError, and touches nothing.

        `sinks` are served besides the site file's outputs. `sources` stand in for the site file's, and are
        their owner's to start and stop. Without `workers`, nothing is trained or studied, and the arrays
        are fitted within the ticks.
        """
        self.config, self._site_file, self.clock = config, site_file, clock or SystemClock()
        self.folder = state_folder(config, site_file)
        self._sources, self._workers = sources, workers
        known_by = filter(None, (self.folder, site_file))
        self._sinks = [*sinks, *(StatusServer(path, self._about) for path in known_by)]
        self._fresh_engine = Engine(config)
        self._wiring = Wiring(config, self.folder, self._archive, sources)
        self._notifier, self._reporter = Notifier(), Reporter(config)
        self._stopping = self._reloading = self._after_break = False
        self._held: list[Samples] = []
        self._housekeeping, self._days_due = Every(60.0), Every(DAYS_SENT_EVERY)

    def stop(self) -> None:
        self._stopping = True
        self.clock.wake()

    def reload(self) -> None:
        self._reloading = True
        self.clock.wake()

    def run(self, *, ticks: int | None = None, drain: float = 2.0) -> None:
        """Until stopped, or for so many ticks. InfluxDB then gets `drain` seconds to catch up.

        Raises PvedgeError if another daemon has the state directory, or a newer version wrote it.
        """
        with ExitStack() as closing:
            self._start(closing, drain)
            taken = 0
            while not self._stopping and taken != ticks:
                if self._await_tick(first=not taken):
                    self._tick()
                    taken += 1
            self._notifier.stopping()
            self._release_held()
            self.learner.save()
        log.info("Stopped")

    def _start(self, closing: ExitStack, drain: float) -> None:
        self.journal = Journal(self.folder, self.config)
        closing.callback(self.journal.close)
        self.learner = Learner(
            self.config, self._fresh_engine, self.journal, self._notifier.alive, fits=not self._workers
        )
        del self._fresh_engine
        closing.callback(lambda: self._wiring.stop(drain))
        self._wiring.start_inputs()
        self._take_weather()
        self.learner.resume()
        self.learner.take_resets(self.clock.wall())
        self.learner.take_import()
        self._monitor = Monitor(self.clock, self.journal, self.learner)
        self._wiring.start_outputs(self.journal)
        for sink in self._sinks:
            sink.start()
            closing.callback(sink.stop)
        self.chores = Chores(self.config, self.journal, self.learner)
        closing.callback(lambda: self.chores.stop())
        self._notifier.ready()
        log.info(
            "pvedge %s is running for %s, with its state in %s",
            __version__,
            self.config.site.name,
            self.folder,
        )

    def _about(self) -> Plain:
        return {"interval": self.config.interval}

    def _archive(self) -> Archive:
        return self.journal.archive

    def _await_tick(self, *, first: bool) -> bool:
        """Poll the sources, and return at the tick. False if something else has happened instead."""
        if first:
            self._poll_and_wait()
            self._schedule = Schedule(self.clock, self.config.interval)
            return True
        if self._reloading:
            self._reload()
        lead = 0.0 if self.clock.lockstep else min(POLL_LEAD, self.config.interval / 2)
        if not self._sleep(lead, reloadable=True):
            return False
        self._schedule.skip_missed()
        if self.clock.lockstep or self._schedule.remaining() < lead / 2:
            self._poll_and_wait(SOURCE_PATIENCE if self.clock.lockstep else lead / 2)
        else:
            self._wiring.sampler.poll()
        # The tick is on time whoever has answered: a slow device delays no other.
        return self._sleep(0.0, reloadable=False)

    def _poll_and_wait(self, patience: float = SOURCE_PATIENCE) -> None:
        self._wiring.sampler.poll()
        self._wiring.sampler.wait(patience)

    def _sleep(self, lead: float, *, reloadable: bool) -> bool:
        while not (self._stopping or (reloadable and self._reloading)):
            self._notifier.alive()
            if step := self._schedule.step():
                self._follow_step(step)
                return False
            if (remaining := self._schedule.remaining() - lead) <= 0:
                return True
            self.clock.sleep(min(remaining, self._notifier.period))
        return False

    def _follow_step(self, step: float) -> None:
        log.warning("The clock stepped by %+.1f s", step)
        self._monitor.clock_steps += 1
        # Samples that waited for the time can now be given the right one.
        self._after_break = not self._held
        self._held = [Samples((held.time + step).round(3), held.values) for held in self._held]

    def _tick(self) -> None:
        schedule, monitor = self._schedule, self._monitor
        monitor.begin_tick(-schedule.remaining(), schedule.missed)
        sample = self._wiring.sampler.frame(schedule.time, after_break=self._after_break)
        self._after_break = False
        if monitor.clock_trusted or self.clock.monotonic() > CLOCK_PATIENCE:
            self._release_held()
            self._publish(self._record(sample))
            monitor.end_tick()
            self._tidy(schedule.time)
        else:
            self._held.append(sample)
            self._monitor.measure(schedule.time, self._wiring, self.chores)
            self._publish(no_results(sample))
        schedule.missed = 0
        schedule.advance()

    def _release_held(self) -> None:
        for sample in self._held:
            self._record(sample)
        self._held = []

    def _take_weather(self) -> None:
        if self._wiring.weather is not None and (weather := self._wiring.weather.take()) is not None:
            self.learner.set_weather(weather)
            self._reporter.renew_outlook()

    def _record(self, sample: Samples) -> Results:
        self._take_weather()
        results, now = self.learner.step(sample), float(sample.time[0])
        points = self._reporter.points(self.learner, results)
        if self._monitor.measure(now, self._wiring, self.chores):
            points.append(Point("gateway", "", now, self._monitor.gateway))
        self.journal.append(sample, results, points, clock_trusted=self._monitor.clock_trusted)
        return results

    def _publish(self, results: Results) -> None:
        sinks = (*self._wiring.sinks, *self._sinks)
        problems = self._monitor.problems(results, self._wiring, self.chores, self._sinks)
        snapshot = self._reporter.snapshot(results, self._monitor.gateway, problems, self._monitor.excused)
        for sink in sinks:
            sink.publish(snapshot)
        if self._wiring.delivery is not None:
            self._wiring.delivery.wake()
        if self._notifier.is_heard:
            self._notifier.status(self._monitor.status_line(snapshot))

    def _tidy(self, now: float) -> None:
        """The work that can wait until the tick has been published."""
        self.journal.age()
        finished = self.chores.collect()
        if self._housekeeping(now) or finished:
            self.journal.tend()
            if self.learner.take_resets(now) | self.learner.take_import():
                self._reporter.renew_models()
                self.chores.stop()  # It is studying a history that has since changed.
            if self._workers:
                self.chores.begin(now)
        if self._wiring.delivery is not None and (self._days_due(now) or self.chores.days_changed):
            self._wiring.delivery.send_days(now, every=self.chores.days_changed)
            self.chores.days_changed = False
        self.learner.save_if_due()

    def _reload(self) -> None:
        self._reloading = False
        if self._site_file is None:
            return
        self._notifier.reloading()
        try:
            with open_site(self._site_file) as config:
                if state_folder(config, self._site_file) != self.folder:
                    raise SettingError(("state_dir",), "cannot change while pvedge runs. Restart it instead.")
                engine = Engine(config)
                wiring = Wiring(config, self.folder, self._archive, self._sources, self._wiring)
        except (PvedgeError, OSError) as error:
            log.error("The site file was not reloaded: %s", error)
            what = f"It was not reloaded, and the old settings still hold. {error}"
            self._monitor.refused_file = Problem("site file", what, "Correct it, and reload again.")
        else:
            self._switch(config, engine, wiring)
            log.info("Reloaded %s", self._site_file)
        self._notifier.ready()

    def _switch(self, config: Config, engine: Engine, wiring: Wiring) -> None:
        self._release_held()
        self.chores.stop()
        self._wiring.stop(1.0, successor=wiring)
        self.journal.configure(config)
        self.learner.change(config, engine)
        if config.interval != self.config.interval:
            self._schedule = Schedule(self.clock, config.interval)
            self._schedule.advance()
        self.config, self._wiring, self._monitor.refused_file = config, wiring, None
        self._reporter, self.chores = Reporter(config), Chores(config, self.journal, self.learner)
        wiring.start_inputs()
        wiring.start_outputs(self.journal)
