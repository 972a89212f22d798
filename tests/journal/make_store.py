"""Write a store that later versions must take up, with what this version reads from it in `expected.json`.

    python -m tests.journal.make_store FOLDER

It holds a week of a simulated zero-export hybrid with a meter, a battery and two arrays, of which only the
first has a datasheet. Once a format is released its folder is never made again; a new format gets a new one.
store-v2 was written by this script with the code of commit e7fba31. store-v1 (an hour) and store-v1-week hold
the plant of `tests.daemon.plant`, as commit 81154c6 stored it.
"""

import json
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

from pvedge.daemon.jobs import STUDIES, perform, study_request
from pvedge.journal.archive import open_archive
from pvedge.journal.history import QUANTITIES
from pvedge_sim.home.kinds import installation_of
from pvedge_sim.home.run import Home
from pvedge_sim.scenario import Scenario
from tests.daemon.plant import MORNING, PLACE, Bench, write_site

INTERVAL, TICKS = 120, 7 * 720 + 100
SHARED = ("p_ac", "p_grid", "p_battery", "soc")


def simulated_home():
    place = {key: PLACE[key] for key in ("latitude", "longitude", "timezone")}
    scenario = Scenario(**place, seed=2, step=INTERVAL, modules_per_string=9, strings=1, curtailment="none")
    return Home(installation_of("hybrid-east-west", scenario), MORNING)


def arrays_of(installation):
    arrays = []
    for number, array in enumerate(installation.arrays, 1):
        inputs = {name: f"inverter.{name}_{number}" for name in ("v_dc", "i_dc")}
        arrays.append({"name": array.name, "inputs": inputs | {name: f"inverter.{name}" for name in SHARED}})
    arrays[0] |= {"module": installation.scenario.module, **installation.arrays[0].layout}
    return arrays


def channels(home):
    """The home's next reading, as an inverter gives it."""
    row = home.step()
    reading = {name: row[name] for name in SHARED} | {
        "rated_power": home.installation.ac_limit,
        "hybrid": 1.0,
    }
    for number, array in enumerate(home.installation.arrays, 1):
        reading |= {f"{name}_{number}": row[f"{array.name}.{name}"] for name in ("v_dc", "i_dc")}
    return reading


def main(folder):
    home = simulated_home()
    site = write_site(
        folder, interval=INTERVAL, arrays=arrays_of(home.installation), storage={"keep_days": 0.1}
    )
    readings, bench = [channels(home) for _ in range(TICKS + 1)], Bench(site)
    bench.inverter.read = lambda: readings[round((bench.clock.wall() - MORNING) / INTERVAL)]
    daemon = bench.daemon

    def study():
        for kind in STUDIES:
            daemon.learner.adopt(
                kind, perform(study_request(kind, daemon.config, daemon.folder, bench.clock.wall()))
            )

    last = bench.run(TICKS, {TICKS - 10: study}).snapshots[-1]
    with open_archive(daemon.folder, daemon.config) as archive:
        history, days = archive.history(None, last.time), archive.days()
    for empty in daemon.folder.glob("*.db-*"):  # Left by the reader; the daemon itself closed cleanly.
        empty.unlink()
    expected = {
        "start": MORNING,
        "time": last.time,
        "ticks": TICKS,
        "next_reading": readings[-1],
        "site": last.site,
        "arrays": last.arrays,
        "models": daemon.learner.engine.models(),
        "slots": len(history.time),
        "history_sums": {name: np.nansum(getattr(history, name), axis=0).tolist() for name in QUANTITIES},
        "history_site_sums": np.nansum(history.site, axis=0).tolist(),
        "days": [asdict(day) | {"date": day.date.isoformat()} for day in days],
    }
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
