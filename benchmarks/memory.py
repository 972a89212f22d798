"""What each output adds to the daemon's resident memory, with real processes and real servers.

The state directory holds ten years of daily totals, and a day of ticks that InfluxDB is still owed. Each run
drains that backlog while a client reads every route, and the peak is what the kernel recorded.
"""

import shutil
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.gateway import DAY, RIG, play, proc_status, table
from pvedge.daemon.status import status_of
from pvedge.journal.days import DayRecord, Stretch
from pvedge.sinks.http.sink import ROUTES
from pvedge_sim.devices import serve
from pvedge_sim.rig import simulate
from pvedge_sim.scenario import Scenario
from tests.daemon.plant import array, write_site
from tests.daemon.service import Service, at_noon, live_site
from tests.servers import Influx, Mosquitto, VictoriaMetrics, free_port, listening, wait_for
from tests.sinks.snapshots import get
from tests.sinks.stored import store_days

SECONDS = 15  #: for which each run lasts, at the least
YESTERDAY = datetime.now(UTC).date() - timedelta(1)
WHOLE = "The same, if all of influxdb-client were imported"
ROOF = array(module=RIG.module, modules_per_string=12)


def lived_in(folder, place):
    start = time.time() // 10 * 10 - DAY
    rig = Scenario(latitude=place["latitude"], longitude=place["longitude"], modules_per_string=12)
    play(write_site(folder, site=place, arrays=[ROOF]), simulate(rig, start), start, DAY // 10)
    record = DayRecord({ROOF["name"]: [Stretch(30_000, 9000, 8000, {"export": 8000, "rating": 1000})]})
    store_days(folder / "state", {YESTERDAY - timedelta(age): record for age in range(2, 3653)})


def browse(port):
    for path in (*ROUTES, "/page/view", f"/page/view?of={YESTERDAY}", f"/page/view?of={YESTERDAY.year - 1}"):
        get(port, path)


def peak(site, outputs, page_port, prefix):
    """MB."""

    def drained():
        if "http" in outputs and listening(page_port):
            browse(page_port)
        status = status_of(site.with_name("state"), time.time())
        return status["running"] and not status["gateway"].get("backlog") and time.monotonic() > until

    with Service(site).start(prefix=prefix) as service:
        until = time.monotonic() + SECONDS
        wait_for(lambda: time.sleep(0.5) or drained(), 300, "the end of the backlog")
        return proc_status(service.process.pid, "VmHWM") / 1e6


def main(folder):
    with ExitStack() as stack:
        influx, victoria, broker = (
            stack.enter_context(server(folder / server.__name__))
            for server in (Influx, VictoriaMetrics, Mosquitto)
        )
        device, port, place = stack.enter_context(serve("sunspec")), free_port(), at_noon()
        mqtt = {"mqtt": {"host": "127.0.0.1", "port": broker.port}}
        http = {"http": {"listen": f"127.0.0.1:{port}"}}
        version1 = {"influxdb": {"url": influx.url, "database": "solar"}}
        version2 = {"influxdb": {"url": victoria.url, "bucket": "solar"}}
        runs = {
            "None": {},
            "MQTT": mqtt,
            "HTTP (waitress)": http,
            "InfluxDB, version 1 API": version1,
            "InfluxDB, version 2 API (influxdb-client)": version2,
            "MQTT, HTTP and the version 2 API": mqtt | http | version2,
            WHOLE: mqtt | http | version2,
        }
        lived_in(folder / "lived", place)
        peaks = {}
        for number, (name, outputs) in enumerate(runs.items()):
            own = shutil.copytree(folder / "lived", folder / str(number))
            site = live_site(own, device.port, outputs, site=place, arrays=[ROOF], interval=1)
            (own / "sitecustomize.py").write_text("import influxdb_client" if name == WHOLE else "")
            peaks[name] = peak(site, outputs, port, ("env", f"PYTHONPATH={own}"))
    table(
        "The daemon, with one array",
        ["Outputs", "Peak resident memory, MB", "Against none"],
        [(name, f"{size:.1f}", f"{size / peaks['None']:.2f}") for name, size in peaks.items()],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
