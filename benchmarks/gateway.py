"""What the daemon costs: CPU, memory, restart time, disk and network, and 1,000 arrays on one core.

Name parts to run only those: `python -m benchmarks.gateway tick process worker scale`.
"""

import gzip
import os
import resource
import signal
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from pvlib import pvsystem

from pvedge.config.loading import load_site
from pvedge.daemon import worker as workers
from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.jobs import study_request
from pvedge.daemon.loop import Daemon
from pvedge.daemon.status import status_of
from pvedge.journal.history import open_history
from pvedge.records.blocks import History
from pvedge.sinks.influx.lines import lines_of
from pvedge.sources.base import SourceHealth
from pvedge_sim.devices import DcInput, SunSpecInverter, TcpServer, serve
from pvedge_sim.rig import simulate
from pvedge_sim.scenario import Scenario
from tests.daemon.plant import Recorder, array, stored_ticks, write_site
from tests.daemon.service import Service, Subscriber, at_noon, live_site
from tests.servers import Influx, Mosquitto, free_port, wait_for

DAY = 86_400
RIG = Scenario(curtailment="zero-export")
PLACE = {"name": "barn", "latitude": RIG.latitude, "longitude": RIG.longitude, "timezone": RIG.timezone}


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


class Playback:
    """A source that gives the simulator's readings for the clock's time."""

    def __init__(self, clock, frame):
        self._clock, self._start, self._step = clock, frame["time"].iloc[0], frame["time"].diff().iloc[1]
        self._rows = frame[["v_dc", "i_dc", "p_ac", "limited", "temp_module"]].to_numpy()

    def read(self):
        row = self._rows[round((self._clock.wall() - self._start) / self._step) % len(self._rows)].tolist()
        names = ("v_dc_1", "i_dc_1", "p_ac", "limited", "temp_module")
        return {name: value for name, value in zip(names, row, strict=True) if value == value}

    def health(self):
        return SourceHealth(0, None)

    def poll(self):
        pass

    def wait(self, timeout):
        return True


class Stopwatch(Recorder):
    """The loop's CPU time from tick to tick, with pvlib's scalar call timed in between."""

    def __init__(self, calls):
        self.ticks, self.peer, self.daylight, self._calls, self._since = [], [], [], calls, None
        self._module = pvsystem.retrieve_sam("CECMod")[RIG.module]

    def publish(self, snapshot):
        if self._since is not None:
            self.ticks.append(time.thread_time() - self._since)
            self.daylight.append(snapshot.site["sun_elevation"] > 0)
        if len(self.ticks) % self._calls == 0:
            names = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s")
            constants = [float(self._module[name]) for name in names]
            for _ in range(10):  # in a row, so that pvlib runs warm
                began = time.thread_time()
                pvsystem.max_power_point(*pvsystem.calcparams_desoto(800.0, 40.0, *constants))
                self.peer.append(time.thread_time() - began)
        self._since = time.thread_time()


def play(site, frame, start, ticks, sinks=()):
    clock = SimulatedClock(start)
    sources = {"inverter": Playback(clock, frame)}
    daemon = Daemon(load_site(site), clock=clock, sinks=sinks, sources=sources, workers=False)
    daemon.run(ticks=ticks)
    return daemon


def rig_site(folder, arrays=1, **changes):
    roofs = [array(f"roof{index or ''}", module=RIG.module) for index in range(arrays)]
    return write_site(folder, site=PLACE, arrays=roofs, **changes)


def written():
    """Bytes that this process has passed to write calls."""
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])


def tick(folder):
    frame = simulate(RIG, "2026-06-15", days=2)
    site, start, watch = rig_site(folder), float(frame["time"].iloc[0]), Stopwatch(100)
    play(site, frame, start, 8640)
    size, before = (folder / "state/ticks.db").stat().st_size, written()
    play(site, frame, start + DAY, 8640, [watch])
    volume, growth = written() - before, (folder / "state/ticks.db").stat().st_size - size
    costs, peer = np.array(watch.ticks), statistics.mean(watch.peer)
    rows = [
        (name, f"{cost * 1e3:.2f}", f"{cost / peer:.2f}")
        for name, cost in (
            ("pvlib: `calcparams_desoto` and `max_power_point`", peer),
            ("Tick, mean over a June day", costs.mean()),
            ("Tick, mean in daylight", costs[watch.daylight].mean()),
            ("Tick, median in daylight", np.median(costs[watch.daylight])),
        )
    ]
    table("One array under zero export: all methods and the journal", ["", "CPU, ms", "Against pvlib"], rows)

    batches = [lines_of(one, now=one.time) for one in stored_ticks(folder / "state")[8640:]]
    bodies = ["\n".join(lines).encode() for lines in batches]
    points, plain = sum(map(len, batches)), sum(map(len, bodies))
    values = sum(line.split(" ")[1].count("=") for lines in batches for line in lines)
    sent = sum(len(gzip.compress(body, 1) if len(body) > 1000 else body) for body in bodies)
    rows = [
        ("Written to the state directory, MB", volume / 1e6, None),
        ("Growth of the ticks' file, MB", growth / 1e6, None),
        ("InfluxDB requests", len(bodies), 1),
        ("InfluxDB points", points, 1),
        ("InfluxDB field values", values, 1),
        ("Line protocol, MB", plain / 1e6, 1),
        ("Request bodies as sent, MB", sent / 1e6, 1),
    ]
    table(
        "A day of one array at 10 s",
        ["", "One site, a day", "100,000 sites, a second"],
        [(name, f"{day:,.1f}", f"{day * 1e5 / DAY:,.0f}" if fleet else "") for name, day, fleet in rows],
    )


def proc_status(pid, key):
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{key}:")[1].split()[0]) * 1024


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def process(folder):
    """A real process with all outputs, on a state directory that holds a day of ticks and of backlog."""
    with ExitStack() as stack:
        influx, broker = (
            stack.enter_context(Influx(folder / "db")),
            stack.enter_context(Mosquitto(folder / "mq")),
        )
        device, listener = stack.enter_context(serve("sunspec")), stack.enter_context(Subscriber(broker.port))
        outputs = {
            "influxdb": {"url": influx.url, "database": "solar"},
            "mqtt": {"host": "127.0.0.1", "port": broker.port},
            "http": {"listen": f"127.0.0.1:{free_port()}"},
        }
        place, start = at_noon(), time.time() // 10 * 10 - DAY
        roof = array(module=RIG.module, modules_per_string=12)
        rig = Scenario(latitude=place["latitude"], longitude=place["longitude"], modules_per_string=12)
        play(write_site(folder, site=place, arrays=[roof]), simulate(rig, start), start, 8640)
        site = live_site(folder, device.port, outputs, site=place, arrays=[roof], interval=10)
        service, starts = stack.enter_context(Service(site)), []

        def restart():
            seen, began = len(listener.on("state")), time.monotonic()
            service.start()
            wait_for(lambda: any("p_available" in body for body in listener.on("state")[seen:]))
            return time.monotonic() - began, cpu_seconds(service.process.pid)

        restart()
        wait_for(
            lambda: (
                (influx.query("SELECT count(sun_elevation) FROM pv_site") or [{}])[0].get("count", 0) > 8640
            )
        )
        seen = len(listener.messages)
        time.sleep(300)  # The outlook is renewed once in this time.
        heard = listener.messages[seen:]
        memory = [proc_status(service.process.pid, key) / 1e6 for key in ("VmRSS", "VmHWM")]
        for how in (signal.SIGTERM, signal.SIGKILL) * 3:
            service.end(how)
            starts.append(restart())
    mqtt_bytes = sum(len(topic) + len(payload) for _, topic, payload in heard)
    table(
        "The process, with one array and all outputs",
        ["", "Measured"],
        [
            ("Resident memory, MB", f"{memory[0]:.1f}"),
            ("At its peak, while a day's backlog drained, MB", f"{memory[1]:.1f}"),
            (
                "Start to first value on MQTT, median of 6, s",
                f"{statistics.median(s[0] for s in starts):.2f}",
            ),
            ("CPU time in that, s", f"{statistics.median(s[1] for s in starts):.2f}"),
            ("MQTT messages a minute", f"{len(heard) / 5:.1f}"),
            ("MQTT topics and payloads, kB a minute", f"{mqtt_bytes / 5e3:.1f}"),
        ],
    )


def worker(folder):
    workers.NICENESS = 0  # Else a busy machine would starve them.
    year = simulate(Scenario(step=300, curtailment="none"), "2025-06-15", days=365)
    rows, site = [], rig_site(folder)

    def run(label, request):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        outcome = workers.Worker(request).wait()
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        rows.append((label, outcome.failure or f"{outcome.peak_bytes / 1e6:.0f}", f"{cpu:.1f}"))

    for years in (1, 10):
        power = np.tile(year["true_p_available"].to_numpy(), years)[:, None]
        now = float(year["time"].iloc[-1])
        stamps = now - 150 - 300.0 * np.arange(len(power))[::-1]
        with open_history(folder / "state", write=True) as store:
            store.add(["roof"], History(stamps, power, power, 0.02 * power, 0 * power, np.nan * power))
        for kind in ("baseline", "planes"):
            run(f"{kind}, {years} a of history", study_request(kind, load_site(site), folder / "state", now))
    size = (folder / "state/history.db").stat().st_size
    forecaster = play(site, year, now, 1).learner.engine.forecaster  # It learns from the history first.
    if request := forecaster.training_request():
        run("forecast training", {"kind": "training", "request": request})
    table("Workers, for one array", ["Job", "Peak memory, MB", "CPU, s"], rows)
    print(f"\nTen years of history take {size / 1e6:.0f} MB.")


def scale(folder):
    frame, rows = simulate(RIG, "2026-06-15T10:00", days=0.1), []
    for arrays in (1, 10, 100, 1000):
        watch = Stopwatch(10)
        play(rig_site(folder / str(arrays), arrays), frame, float(frame["time"].iloc[0]), 91, [watch])
        cost = statistics.mean(watch.ticks)
        rows.append((arrays, f"{cost * 1e3:.1f}", f"{cost / arrays / statistics.mean(watch.peer):.2f}"))
    table("Cost against arrays, at noon", ["Arrays", "CPU a tick, ms", "Each array, against pvlib"], rows)

    with ExitStack() as stack:
        influx, broker = (
            stack.enter_context(Influx(folder / "db")),
            stack.enter_context(Mosquitto(folder / "mq")),
        )
        sources, arrays, devices = {}, [], [SunSpecInverter(70_000, 10) for _ in range(100)]
        for number, device in enumerate(devices):
            port = stack.enter_context(TcpServer(device)).port
            sources[f"d{number}"] = {"type": "modbus", "host": "127.0.0.1", "port": port, "unit": 126}
            for n in range(1, 11):
                inputs = {
                    "v_dc": f"d{number}.v_dc_{n}",
                    "i_dc": f"d{number}.i_dc_{n}",
                    "limited": f"d{number}.limited",
                }
                arrays.append(array(f"a{number}-{n}", module=RIG.module, inputs=inputs))
        outputs = {
            "influxdb": {"url": influx.url, "database": "solar"},
            "mqtt": {"host": "127.0.0.1", "port": broker.port},
            "http": {"listen": f"127.0.0.1:{free_port()}"},
        }
        site = live_site(folder, 0, outputs, sources=sources, arrays=arrays, interval=10)
        core = str(min(os.sched_getaffinity(0)))
        service = stack.enter_context(Service(site)).start(prefix=("taskset", "-c", core))
        rng, marks = np.random.default_rng(1), []
        while len(marks) < 13:
            for device in devices:
                inputs = [DcInput(rng.normal(395, 2), rng.normal(13, 0.1)) for _ in range(10)]
                device.update(inputs, 0.97 * sum(volts * amps for volts, amps in inputs))
            time.sleep(10)
            if (status := status_of(folder / "state", time.time()))["running"]:
                marks.append((time.monotonic(), cpu_seconds(service.process.pid)))
        memory = proc_status(service.process.pid, "VmHWM")
        service.end()
        points = influx.query("SELECT count(p_available) FROM pv_array")[0]["count"]
    ticks, gateway = stored_ticks(folder / "state"), status["gateway"]
    table(
        "1,000 arrays on 100 Modbus devices at 10 s, with all outputs, on one core",
        ["", "Measured"],
        [
            ("Ticks taken", len(ticks)),
            ("Ticks missed", round(gateway["missed_ticks"])),
            ("Estimates that reached InfluxDB", f"{points:,} of {1000 * len(ticks):,}"),
            ("Share of the core", f"{(marks[-1][1] - marks[0][1]) / (marks[-1][0] - marks[0][0]):.0%}"),
            ("Peak resident memory, MB", f"{memory / 1e6:.0f}"),
            ("Journal, kB a tick", f"{(folder / 'state/ticks.db').stat().st_size / len(ticks) / 1e3:.0f}"),
        ],
    )


def main(names=()):
    for part in (tick, process, worker, scale):
        if part.__name__ in names or not names:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
