"""A small curtailed plant with no socket, and what else tests need to drive the real loop."""

import math
import shutil
from contextlib import closing
from unittest.mock import patch

import numpy as np
import yaml

from pvedge.config.loading import load_site
from pvedge.config.site import Site
from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.learner import Learner
from pvedge.daemon.loop import Daemon
from pvedge.journal.database import Database
from pvedge.journal.folder import TICKS_FILE
from pvedge.journal.history import open_history
from pvedge.journal.ticks import TickLog, blocks_of
from pvedge.physics.sun import clear_sky, plane_irradiance, sun_position
from pvedge.records.blocks import History
from pvedge.records.snapshot import Problem
from pvedge.sources.base import SourceHealth

MORNING = 1_781_510_400.0  # 2026-06-15T08:00Z
PLACE = {"name": "barn", "latitude": 46.52, "longitude": 6.57, "timezone": "Europe/Zurich"}
MODULE = {
    "v_oc": 37.0, "i_sc": 8.6, "v_mp": 30.0, "i_mp": 7.84, "alpha_sc": 0.0038, "beta_voc": -0.122,
    "cells_in_series": 60,
}  # fmt: skip


def array(name="roof", **changes):
    inputs = {name: f"inverter.{name}" for name in ("limited", "temp_module")}
    inputs |= {"v_dc": "inverter.v_dc_1", "i_dc": "inverter.i_dc_1"}
    plain = {"name": name, "module": dict(MODULE), "modules_per_string": 14, "strings": 2, "inputs": inputs}
    return plain | {"tilt": 30, "azimuth": 180} | changes


def write_site(folder, **changes):
    """`folder`/site.yaml, with its state in `folder`/state. Its source is for `Inverter` to stand in for."""
    sources = {"inverter": {"type": "mqtt", "channels": {"unused": {"topic": "unused"}}}}
    site = {"site": PLACE, "state_dir": "state", "sources": sources, "arrays": [array()]} | changes
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    return folder / "site.yaml"


def site_config(folder, **changes):
    return load_site(write_site(folder, **changes))


class Inverter:
    """A source whose readings depend on the clock alone. It holds back for 8 minutes in every 20."""

    def __init__(self, clock, place=PLACE):
        self._clock, self._site = clock, Site(**place)
        self._day, self._light, self.held_share, self.clouds = None, None, 0.4, 0.5
        self.silent, self.extra, self.error = False, {}, 0.0  # `error` is that of the clock, in seconds

    def read(self):
        now = self._clock.wall() - self.error
        if now // 86_400 != self._day:
            self._day, minutes = now // 86_400, now // 86_400 * 86_400 + np.arange(1441) * 60.0
            sun = sun_position(self._site, minutes)
            facing = 180 if self._site.latitude > 0 else 0
            self._light = plane_irradiance(sun, clear_sky(self._site, sun), 30, facing).tolist()
        cloud = 0.97 - self.clouds * max(math.sin(now / 2300) * math.sin(now / 170 + 1) - 0.3, 0)
        light = self._light[int(now % 86_400 // 60)] * cloud * (1 + 0.002 * math.sin(now)) / 1000
        if self.silent or light < 0.002:
            return {}
        warmth, held = 15 + 28 * light, now % 1200 >= 1200 * (1 - self.held_share) and light > 0.2
        volts = 14 * ((33.8 if held else 30.0) - 0.125 * (warmth - 25) + 1.1 * math.log(light))
        amps = 2 * 7.84 * light * (0.55 if held else 1)
        reading = {"v_dc_1": volts, "i_dc_1": amps, "p_ac": 0.96 * volts * amps, "temp_module": warmth}
        return reading | {"limited": float(held), "rated_power": 8000.0} | self.extra

    def health(self):
        silent = not self.read()
        return SourceHealth(
            0, Problem("source inverter", "It is silent.", "Check it.") if silent else None, silent
        )

    def wait(self, timeout):
        return True

    def start(self):
        pass

    poll = stop = start


class Recorder:
    """A live sink that keeps every snapshot, and calls `script[n]` after the nth."""

    def __init__(self, script=None):
        self.snapshots, self.script = [], script or {}

    def publish(self, snapshot):
        self.snapshots.append(snapshot)
        if action := self.script.get(len(self.snapshots)):
            action()

    def column(self, field, array=None):
        rows = [shot.site if array is None else shot.arrays[array] for shot in self.snapshots]
        return np.array([row.get(field, np.nan) for row in rows])

    def subjects(self, index=-1):
        return [problem.subject for problem in self.snapshots[index].problems]

    def problem(self):
        return None

    def start(self):
        pass

    stop = start


class Bench:
    """One life of a daemon on a simulated clock."""

    def __init__(self, site_file, start=MORNING, place=PLACE, workers=False):
        self.clock, self.seen = SimulatedClock(start), Recorder()
        self.inverter = Inverter(self.clock, place)
        self.daemon = Daemon(
            load_site(site_file),
            site_file=site_file,
            clock=self.clock,
            sinks=[self.seen],
            sources={"inverter": self.inverter},
            workers=workers,
        )

    def run(self, ticks, script=None, drain=0.0):
        self.seen.script = script or {}
        with patch.object(Learner, "_rebuild", autospec=True, side_effect=Learner._rebuild) as rebuild:
            self.daemon.run(ticks=ticks, drain=drain)
        self.resumed = not rebuild.called  # from a saved state
        return self.seen

    def crash(self, ticks, script=None):
        """Run, and leave the state directory as a kill would: nothing is saved at the end."""
        state = self.daemon.folder
        copy = state.with_name("as-killed")
        seen = self.run(ticks, (script or {}) | {ticks: lambda: shutil.copytree(state, copy)})
        shutil.rmtree(state)
        copy.rename(state)
        return seen


def add_history(bench, days, names=("roof",)):
    """Clear days of free running, up to the bench's start."""
    inverter = Inverter(bench.clock)
    inverter.held_share = inverter.clouds = 0
    time, power = MORNING - 150 - 300 * np.arange(days * 288)[::-1], []
    for moment in time:
        inverter.error = bench.clock.wall() - moment
        power.append([inverter.read().get("p_ac", 0.0) / 0.96] * len(names))
    power = np.array(power)
    with open_history(bench.daemon.folder, write=True) as store:
        store.add(names, History(time, power, power, power * 0.02, power * 0, power * np.nan))


def stored_ticks(state):
    with closing(Database(state / TICKS_FILE)) as database:
        database.open_to_read()
        return list(TickLog(database).read())


def stored_blocks(state, names=("roof",)):
    return list(blocks_of(iter(stored_ticks(state)), names))
