"""A simulated year through the whole daemon: `python -m benchmarks.soak [INTERVAL] [DAYS]`.

The daemon has a process to itself, with its workers, real InfluxDB and Mosquitto, and the HTTP server. It
reads a simulated inverter over Modbus. Only the clock is false.
"""

import gc
import json
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from pvedge.config.loading import load_site
from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.health import resident_bytes
from pvedge.daemon.logs import log_to_stderr
from pvedge.daemon.loop import Daemon
from pvedge_sim.devices import DcInput, State, SunSpecInverter, TcpServer

START = 1_767_225_600.0  # 2026-01-01
COLUMNS = ["v_dc", "i_dc", "p_ac", "limited", "temp_module"]
PERIODS = 12


class Gauge:
    """A live sink that prints the process's figures at the end of each period."""

    def __init__(self, ticks):
        self._every, self._count, self._costs, self._since = ticks // PERIODS, 0, [], time.thread_time()

    def publish(self, snapshot):
        if snapshot.site["sun_elevation"] > 0:
            self._costs.append(time.thread_time() - self._since)
        self._count += 1
        if self._count % self._every == 0:
            figures = [
                round((snapshot.time - START) / 86_400),
                f"{resident_bytes() / 1e6:.1f}",
                len(gc.get_objects()),
                len(list(Path("/proc/self/fd").iterdir())),
                threading.active_count(),
                f"{np.median(self._costs) * 1e3:.2f}",
                f"{snapshot.gateway['journal_size'] / 1e6:.1f}",
            ]
            print(json.dumps(figures), flush=True)
            self._costs = []
        self._since = time.thread_time()

    def start(self):
        pass

    stop = problem = start


def live(folder, port):
    log_to_stderr()
    config, readings = load_site(folder / "site.yaml"), np.load(folder / "readings.npy")
    inverter = SunSpecInverter(7854, sensors=True)

    def show(now):
        volts, amps, power, limited, warmth = readings[round((now - START) / config.interval)].tolist()
        state = State.THROTTLED if limited else State.TRACKING if power > 0 else State.SLEEPING
        inverter.update([DcInput(volts, amps)], power, state, temp_module=warmth)

    with TcpServer(inverter, port=port):
        daemon = Daemon(config, clock=SimulatedClock(START, on_advance=show), sinks=[Gauge(len(readings))])
        daemon.run(ticks=len(readings), drain=120)


def main(interval=3600, days=365):
    # These bring pvlib and pytest, which the daemon's process must not carry.
    from benchmarks.gateway import PLACE, RIG, table
    from pvedge_sim.rig import simulate
    from pvedge_sim.scenario import Scenario
    from tests.daemon.plant import array
    from tests.daemon.service import live_site
    from tests.servers import Influx, Mosquitto, free_port

    # At this speed a real disk's syncs would take most of the time.
    memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
    with (
        tempfile.TemporaryDirectory(dir=memory) as name,
        Influx(Path(name) / "db") as influx,
        Mosquitto(Path(name) / "mq") as broker,
    ):
        folder, port = Path(name), free_port()
        readings = simulate(Scenario(step=interval), START, days=days)[COLUMNS].to_numpy(float)
        np.save(folder / "readings.npy", readings)
        outputs = {
            "influxdb": {"url": influx.url, "database": "solar"},
            "mqtt": {"host": "127.0.0.1", "port": broker.port},
            "http": {"listen": f"127.0.0.1:{free_port()}"},
        }
        influx.query("CREATE DATABASE solar WITH SHARD DURATION 520w")
        live_site(folder, port, outputs, site=PLACE, arrays=[array(module=RIG.module)], interval=interval)
        command = [sys.executable, "-m", "benchmarks.soak", "live", name, str(port)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode or "Traceback" in done.stderr:
            sys.exit(done.stderr)
        points = influx.query("SELECT count(sun_elevation) FROM pv_site")[0]["count"]
    header = ["Day", "Memory, MB", "Objects", "Descriptors", "Threads", "Daylight tick, ms", "Journal, MB"]
    table(f"{days} days at {interval} s", header, map(json.loads, done.stdout.splitlines()))
    print(f"\n{points:,} of {len(readings):,} ticks reached InfluxDB.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["live"]:
        live(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main(*map(int, sys.argv[1:]))
