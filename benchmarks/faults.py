"""The fault suite at length: `python -m benchmarks.faults [KILLS]`. Status 1 means an uncounted loss."""

import sys
import tempfile
from pathlib import Path

from benchmarks.gateway import table
from tests.daemon.faults import STORED_FILES, arrived, on_a_small_disk, torment
from tests.servers import Influx, VictoriaMetrics

COLUMNS = {
    "kills": "Kills",
    "taken": "Ticks taken",
    "arrived": "Arrived",
    "dropped": "Points counted as dropped",
    "falls": "Falls of a counter",
    "stale": "Stale MQTT values",
    "tracebacks": "Tracebacks",
}


def main(kills=200):
    rounds = kills * 3 // 8  # for each server; every third round has a second kill, during the start
    damages = [(name, kind) for name in STORED_FILES for kind in ("torn", "zeroed", "missing")]
    rows, sound = [], True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number, (label, database, plan) in enumerate(
            [
                ("InfluxDB, with outages", Influx, {"kills": rounds, "outages": min(rounds, 9)}),
                (
                    "VictoriaMetrics, with outages",
                    VictoriaMetrics,
                    {"kills": rounds, "outages": min(rounds, 9)},
                ),
                (
                    "InfluxDB, each file torn, zeroed and deleted",
                    Influx,
                    {"kills": 0, "outages": 0, "damages": damages},
                ),
            ]
        ):
            counts = torment(folder / str(number), database, seed=number, **plan)
            rows.append([label, *(counts[key] for key in COLUMNS)])
            # A tick is two points at least: the array's and the site's.
            sound &= 2 * (counts["taken"] - counts["arrived"]) <= counts["dropped"] and not counts["falls"]
        with Influx(folder / "db") as influx:
            if lives := on_a_small_disk(folder / "small", influx.url):
                taken, points = sum(life["estimates"] for life in lives.values()), len(arrived(influx))
                rows.append(["InfluxDB, disk full and read-only", 0, taken, points, "", "", "", ""])
                sound &= taken == points
    table("Faults", ["", *COLUMNS.values()], rows)
    if not sound:
        sys.exit(1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
