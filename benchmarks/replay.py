"""The published filter and `pvedge replay`, beside pvlib.

`--ten-years` adds ten years, and 1,000 arrays. `--short` leaves out the first answers after an install.
"""

import fcntl
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from pvlib import pvsystem

import pvedge
from pvedge import kernels
from pvedge.estimate.published import reverse_filter_many
from pvedge.physics.plant import module_of
from pvedge.sinks.table import Times, open_table
from pvedge_sim.rig import Scenario, simulate

RIG = Scenario(seed=7)
PLACE = {"name": "rig", "latitude": RIG.latitude, "longitude": RIG.longitude, "altitude": RIG.altitude}
ARRAY = {"module": RIG.module, "modules_per_string": 14, "strings": 2, "tilt": 30, "azimuth": 180}
INPUTS = ["v_dc", "i_dc", "temp_module"]
POINTS, ROWS, YEAR = 400_000, 2_000_000, 365 * 86_400
#: The rows of about one summer day, for the cases with many arrays.
DAY = slice(1_000_000, 1_006_000)


def cpu(work: Callable[[], object]) -> float:
    """The least CPU time of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def filter_beside_pvlib() -> float:
    """Print the table, and give `singlediode`'s seconds for each sample."""
    chance, module = np.random.default_rng(0), module_of(RIG.module)
    temperature = chance.uniform(-10, 70, POINTS)
    five = pvsystem.calcparams_desoto(
        chance.uniform(20, 1200, POINTS), temperature, **pvedge.fit_module(RIG.module)
    )
    voltage = chance.uniform(0.7, 1, POINTS) * pvsystem.v_from_i(0, *five)
    current, power = pvsystem.i_from_v(voltage, *five), np.empty(POINTS)
    ours = cpu(
        lambda: kernels.run(reverse_filter_many, module, voltage, current, temperature, power, compile=True)
    )
    newton = cpu(lambda: pvsystem.max_power_point(*five, method="newton"))
    whole = cpu(lambda: pvsystem.singlediode(*five))
    print("| For each sample | ns | Over the filter |\n|---|--:|--:|")
    for name, seconds in (
        ("The published filter, compiled: irradiance and peak", ours),
        ("pvlib `max_power_point`, Newton: the peak alone", newton),
        ("pvlib `singlediode`", whole),
    ):
        print(f"| {name} | {1e9 * seconds / POINTS:,.0f} | {seconds / ours:.0f} |")
    return whole / POINTS


def command(*arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak MB of a command. A go-between keeps our own memory out of it."""
    measure = """
import resource, subprocess, sys, time
began = time.monotonic()
subprocess.run(sys.argv[1:], capture_output=True, check=True)
use = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.monotonic() - began, use.ru_utime + use.ru_stime, use.ru_maxrss / 1024)
"""
    line = [sys.executable, "-c", measure, sys.executable, "-m", "pvedge", *map(str, arguments)]
    wall, seconds, memory = map(float, subprocess.run(line, capture_output=True, check=True).stdout.split())
    return wall, seconds, memory


def replayed(rows: pd.DataFrame, years: int, arrays: int, runs: int) -> tuple[float, float, float]:
    """The quickest of some replays of these rows, repeated for each year and each array."""
    names = [f"roof{number}" for number in range(arrays)]
    with tempfile.TemporaryDirectory() as folder:
        site, data, out = (Path(folder) / file for file in ("site.yaml", "data.csv", "out.csv"))
        site.write_text(json.dumps({"site": PLACE, "arrays": [ARRAY | {"name": name} for name in names]}))
        with open_table(data, ["time", *(f"{name}.{one}" for name in names for one in INPUTS)]) as table:
            for passed in range(years):
                table.write(Times(rows.time.to_numpy() + passed * YEAR), *[rows[INPUTS].to_numpy()] * arrays)
        return min(command("replay", site, data, "--out", out) for _ in range(runs))


def first_answers(year: pd.DataFrame) -> None:
    """Each command with nothing compiled yet, and again once the compiler that it left behind is done."""
    print("\n| After an install | Rows | First, s | Usual, s | Ratio |\n|---|--:|--:|--:|--:|")
    june = year[year.time >= year.time.iloc[0] + 151 * 86_400]
    eighteen_days = june[june.time < june.time.iloc[0] + 18 * 86_400]
    for verb, rows in (("replay", eighteen_days), ("import", june.iloc[::6][:30_000])):
        with tempfile.TemporaryDirectory() as name, mock.patch.dict(os.environ, XDG_CACHE_HOME=name):
            site, data, times = Path(name) / "site.yaml", Path(name) / "data.csv", []
            with open_table(data, ["time", *INPUTS]) as table:
                table.write(Times(rows.time.to_numpy()), rows[INPUTS].to_numpy())
            for run in range(3):
                arrays = [ARRAY | {"name": "roof"}]
                site.write_text(json.dumps({"site": PLACE, "arrays": arrays, "state_dir": f"{name}/{run}"}))
                times.append(command(verb, site, data, *["--out", f"{name}/out.csv"] * (verb == "replay"))[0])
                for path in Path(name).glob("pvedge/*/lock"):
                    with path.open() as lock:
                        fcntl.flock(lock, fcntl.LOCK_EX)
        first, _, usual = times
        print(f"| `pvedge {verb}` | {len(rows):,} | {first:.1f} | {usual:.1f} | {first / usual:.1f} |")


def main() -> None:
    peer = filter_beside_pvlib()
    year = simulate(RIG, "2015-01-01", 365)
    around_daylight = year.ghi.rolling(1081, center=True, min_periods=1).mean().nlargest(ROWS).index
    year = year.loc[around_daylight].sort_index()
    if "--short" not in sys.argv:
        first_answers(year)
    cases = {
        "A year": (year, 1, 1, 2),
        "A day of 100 arrays": (year[DAY], 1, 100, 1),
    }  # The first run compiles.
    if "--ten-years" in sys.argv:
        cases |= {"Ten years": (year, 10, 1, 1), "A day of 1,000 arrays": (year[DAY], 1, 1000, 1)}
    print("\n| `pvedge replay`, files included | Samples | Wall, s | CPU, s | Wall over pvlib | Peak MB |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, (rows, years, arrays, runs) in cases.items():
        wall, seconds, memory = replayed(rows, years, arrays, runs)
        samples = len(rows) * years * arrays
        ratio = wall / (peer * samples)
        print(f"| {name} | {samples:,} | {wall:.1f} | {seconds:.1f} | {ratio:.2f} | {memory:.0f} |")
    print(f"\n`pvedge --help` takes {min(command('--help')[1] for _ in range(3)):.2f} s of CPU.")


if __name__ == "__main__":
    main()
