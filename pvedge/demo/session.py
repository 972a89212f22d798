"""The daemon's own loop, reading the simulator through a loopback socket on a simulated clock."""

import math
import socket
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from pvedge.config.convert import convert
from pvedge.config.site import Config
from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.loop import Daemon
from pvedge.demo.site import site_of
from pvedge.records.blocks import Plain
from pvedge.records.glossary import FORECAST_FIELDS
from pvedge.records.snapshot import Problem, Snapshot
from pvedge.sinks.live import page_address
from pvedge_sim.devices import TcpServer
from pvedge_sim.scenario import Scenario
from pvedge_sim.station import Station

SCENARIO = Scenario(sky="broken", curtailed_share=0.7)
#: A June day in Lausanne, from 10:00 to 19:00 there. The night is skipped.
START, DAYLIGHT, DAY = datetime(2025, 6, 20, 8, tzinfo=UTC).timestamp(), 9 * 3600, 86_400

_INPUTS = ("limited", "temp_module", "temp_air")
_REMEMBERED = 4000


@dataclass(frozen=True, slots=True)
class Moment:
    """One tick beside its truth, in W. What the daemon left out is NaN."""

    time: float
    measured: float
    available: float
    low: float
    high: float
    true: float
    curtailed: bool
    forecast: dict[int, dict[str, float]]  #: by horizon in seconds


@dataclass
class Error:
    """RMSE over mean true power."""

    squares: float = 0.0
    truth: float = 0.0
    count: int = 0

    def add(self, value: float, true: float) -> None:
        if not math.isnan(value):
            self.squares += (value - true) ** 2
            self.truth += true
            self.count += 1

    @property
    def percent(self) -> float:
        return 100 * math.sqrt(self.squares * self.count) / self.truth if self.truth else math.nan


@dataclass
class Tally:
    ticks: int = 0
    tracking: Error = field(default_factory=Error)
    curtailed: Error = field(default_factory=Error)
    meter: Error = field(default_factory=Error)  #: of measured power, while curtailed
    energy_available: float = 0.0
    energy_curtailed: float = 0.0
    true_energy_available: float = 0.0
    true_energy_curtailed: float = 0.0

    def summary(self) -> Plain:
        return {
            "ticks": self.ticks,
            "simulated_seconds": self.ticks * SCENARIO.step,
            "error_tracking": self.tracking.percent,
            "error_curtailed": self.curtailed.percent,
            "error_of_measured_power": self.meter.percent,
            **{name: value for name, value in vars(self).items() if "energy" in name},
        }


class Session:
    """It is the daemon's sink, and tells `on_tick` of each tick on the thread that calls `run`."""

    def __init__(self, station: Station, config: Config, speed: float) -> None:
        self.scenario, self.rated_power = station.rig.scenario, station.rig.plant.rated_power
        self.page = page_address(config)
        self.tally = Tally()
        self.moments: deque[Moment] = deque(maxlen=_REMEMBERED)
        self.problems: tuple[Problem, ...] = ()
        self.on_tick: Callable[[], None] = lambda: None
        self._station = station
        self._clock = SimulatedClock(START, speed, station.advance_to)
        self.daemon = Daemon(config, clock=self._clock, sinks=[self], workers=False)

    def start(self) -> None:
        """As a sink, it has nothing to open."""

    def stop(self) -> None:
        """As a sink, it has nothing to close."""

    def problem(self) -> Problem | None:
        return None

    def publish(self, snapshot: Snapshot) -> None:
        truth, tally = self._station.reading, self.tally
        site = {name: value for name, value in snapshot.site.items() if not isinstance(value, str)}
        powers = ("p_measured", "p_available", "p_available_low", "p_available_high")
        measured, available, low, high = (site.get(name, math.nan) for name in powers)
        true, taken = truth["true_p_available"], truth["true_p_dc"]
        held = taken < 0.98 * true
        self.moments.append(
            Moment(
                snapshot.time,
                measured,
                available,
                low,
                high,
                true,
                bool(site.get("curtailed")),
                _ahead(snapshot),
            )
        )
        (tally.curtailed if held else tally.tracking).add(available, true)
        if held:
            tally.meter.add(measured, true)
        hours = self.scenario.step / 3600 if tally.ticks else 0.0
        tally.ticks += 1
        tally.true_energy_available += true * hours
        tally.true_energy_curtailed += (true - taken) * hours
        tally.energy_available = site.get("energy_available", tally.energy_available)
        tally.energy_curtailed = site.get("energy_curtailed", tally.energy_curtailed)
        self.problems = snapshot.problems
        self.on_tick()
        since_morning = (snapshot.time - START) % DAY
        if since_morning >= DAYLIGHT or not truth["ghi"]:
            self._clock.step(DAY - since_morning)
            self._station.advance_to(self._clock.wall())


def _ahead(snapshot: Snapshot) -> dict[int, dict[str, float]]:
    if snapshot.forecasts is None:
        return {}
    rows = zip(snapshot.forecasts.horizon.tolist(), snapshot.forecasts.values.tolist(), strict=True)
    return {
        int(horizon): dict(zip(FORECAST_FIELDS, row, strict=True))
        for horizon, row in rows
        if math.isfinite(sum(row))
    }


@contextmanager
def open_session(speed: float, seed: int) -> Iterator[Session]:
    """Nothing of it outlasts the block: the state directory is a temporary one."""
    scenario = replace(SCENARIO, seed=seed)
    station = Station(scenario, START, sensors=_INPUTS)
    with TcpServer(station.devices) as server, tempfile.TemporaryDirectory(prefix="pvedge-demo-") as folder:
        site = site_of(scenario, _INPUTS, {"host": server.host, "port": server.port, "unit": 126})
        site["site"]["name"] = "demo"
        site |= {"interval": scenario.step, "state_dir": folder}
        site["outputs"] = {"http": {"listen": f"127.0.0.1:{_free_port()}"}}
        yield Session(station, convert(site, Config, Path(folder)), speed)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
