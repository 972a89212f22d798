"""The published filter and `pvedge replay`, beside pvlib. `--ten-years` also shows memory over ten years."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pvlib import pvsystem

import pvedge
from pvedge import kernels
from pvedge.estimate.published import reverse_filter_many
from pvedge.physics.plant import module_of
from pvedge.sinks.table import Times, open_table
from pvedge_sim.rig import Scenario, simulate

RIG = Scenario(seed=7)
SITE = f"""site: {{name: rig, latitude: {RIG.latitude}, longitude: {RIG.longitude}, altitude: {RIG.altitude}}}
arrays: [{{name: roof, module: {RIG.module}, modules_per_string: 14, strings: 2, tilt: 30, azimuth: 180}}]
"""
POINTS, ROWS, YEAR = 400_000, 2_000_000, 365 * 86_400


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


def command(*arguments: object) -> tuple[float, float]:
    """CPU seconds and peak MB of a pvedge command. A small go-between keeps our own memory out of it."""
    measure = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
use = resource.getrusage(resource.RUSAGE_CHILDREN)
print(use.ru_utime + use.ru_stime, use.ru_maxrss)
"""
    line = [sys.executable, "-c", measure, sys.executable, "-m", "pvedge", *map(str, arguments)]
    seconds, kilobytes = subprocess.run(line, capture_output=True, check=True).stdout.split()
    return float(seconds), int(kilobytes) / 1024


def main() -> None:
    peer = filter_beside_pvlib()
    year = simulate(RIG, "2015-01-01", 365)
    around_daylight = year.ghi.rolling(1081, center=True, min_periods=1).mean().nlargest(ROWS).index
    year, inputs = year.loc[around_daylight].sort_index(), ["v_dc", "i_dc", "temp_module"]
    print("\n| `pvedge replay`, files included | Rows | CPU, s | Over `singlediode` | Peak MB |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        site, data, out = (Path(name) / file for file in ("site.yaml", "data.csv", "out.csv"))
        site.write_text(SITE)
        for years in (1, 10) if "--ten-years" in sys.argv else (1,):
            with open_table(data, ("time", *inputs)) as table:
                for passed in range(years):
                    table.write(Times(year.time.to_numpy() + passed * YEAR), year[inputs].to_numpy())
            # The first run compiles.
            seconds, memory = min(
                command("replay", site, data, "--out", out) for _ in range(2 if years == 1 else 1)
            )
            rows = years * len(year)
            ratio = seconds / (peer * rows)
            print(f"| {years} × 365 days | {rows:,} | {seconds:.1f} | {ratio:.2f} | {memory:.0f} |")
    print(f"\n`pvedge --help` takes {min(command('--help')[0] for _ in range(3)):.2f} s of CPU.")


if __name__ == "__main__":
    main()
