"""The clear-sky baseline: `python -m benchmarks.baseline [peer] [length] [plants] [interval] [held_out]`.

The peer needs numpy 1, so it gets a scratch environment from PyPI, unless $PVEDGE_PEER_PYTHON names one.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pvedge.config.site import Site
from pvedge.history.baseline.fit import fit_baseline
from tests.history.baseline.held_out import held_out_check
from tests.history.baseline.plants import ROOFS, Roof, corrupted, error, weathered

PEER_NEEDS = ("numpy==1.26.4", "cvxpy==1.7.5", "solar-data-tools==2.1.5", "seaborn")

# The high-water mark in /proc starts afresh at exec; that of getrusage carries the parent's over.
STUDY = """
import sys, time, numpy as np
from pathlib import Path
from pvedge.config.site import Array, Config, Site
from pvedge.history.baseline.study import study
from pvedge.records.blocks import History
stamps, power = np.load(sys.argv[1])
site = Site(name="test", latitude=float(sys.argv[2]), longitude=float(sys.argv[3]))
history = History(stamps, *(factor * power[:, None] for factor in (1, 1, 0, 0, 0)))
began = time.process_time()
assert study(Config(site=site, arrays=(Array(name="roof"),)), history)["arrays"]["roof"]["curve"]
print(time.process_time() - began, Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def timed_fit(stamps, power, site):
    began = time.process_time()
    return fit_baseline(stamps, power, site), time.process_time() - began


def peer_python(folder):
    if given := os.environ.get("PVEDGE_PEER_PYTHON"):
        return given
    python = folder / "peer/bin/python"
    subprocess.run([sys.executable, "-m", "venv", folder / "peer"], check=True)
    for packages in (PEER_NEEDS, ("--no-deps", "statistical-clear-sky==0.4.6")):
        subprocess.run([python, "-m", "pip", "install", "-q", *packages], check=True, stdout=sys.stderr)
    return python


def peer(folder):
    roof = Roof()
    stamps, power, clear = corrupted(roof)
    ours, seconds = timed_fit(stamps, power, roof.site)
    rows = [["pvedge", f"{seconds:.2f}", 1, f"{error(ours.p_clear, clear):.2f}"]]
    np.save(folder / "kilowatts.npy", power.reshape(roof.days, -1).T / 1000)
    script = Path(__file__).with_name("baseline_peer.py")
    try:
        command = [peer_python(folder), "-I", script, folder / "kilowatts.npy", folder / "theirs.npz"]
        subprocess.run(command, check=True, stdout=sys.stderr)
    except (OSError, subprocess.CalledProcessError) as failure:
        print(f"The peer could not be run: {failure}", file=sys.stderr)
        rows.append(["statistical-clear-sky 0.4.6", "not run", "", ""])
    else:
        theirs = np.load(folder / "theirs.npz")
        cost, miss = float(theirs["seconds"]), error(1000 * theirs["fitted"].T.ravel(), clear)
        rows.append(["statistical-clear-sky 0.4.6", f"{cost:.0f}", f"{cost / seconds:.0f}", f"{miss:.2f}"])
    table("One simulated year at 5 minutes", ["", "CPU s", "Times as long", "RMSE %"], rows)


def length(folder):
    rows, costs = [], []
    for years in (1, 10):
        roof = Roof(days=365 * years, rate=-0.5)
        stamps, power, _ = corrupted(roof)
        costs.append(timed_fit(stamps, power, roof.site)[1])
        np.save(folder / "history.npy", [stamps, power])
        command = [
            sys.executable,
            "-c",
            STUDY,
            folder / "history.npy",
            str(roof.latitude),
            str(roof.longitude),
        ]
        seconds, kilobytes = map(float, subprocess.check_output(command).split())
        rows.append(
            [
                years,
                f"{costs[-1]:.2f}",
                f"{costs[-1] / costs[0]:.1f}",
                f"{seconds:.1f}",
                round(kilobytes / 1024),
            ]
        )
    table(
        "Length of history",
        ["Years", "Fit, CPU s", "Times as long", "Daily study, CPU s", "Its peak MB"],
        rows,
    )


def plants(_folder):
    rows = []
    for name, roof in ROOFS.items():
        row = [name, f"{roof.rate:+.2f}" if roof.rate else ""]
        for spoil in (corrupted, weathered):
            stamps, power, clear = spoil(roof)
            fit = fit_baseline(stamps, power, roof.site)
            row += [
                f"{error(fit.p_clear, clear):.2f}",
                f"{fit.degradation.rate:+.2f}" if fit.degradation else "",
            ]
        rows.append(row)
    header = ["Plant", "True %/year", "Paper's noise: RMSE %", "%/year", "Weather: RMSE %", "%/year"]
    table("Simulated plants", header, rows)


def interval(_folder, plants_each=20):
    rows = []
    for days in (600, 1096):
        rates, alarms = [], 0
        for seed in range(plants_each):
            random = np.random.default_rng(seed // 4)
            latitude, turn = random.uniform(-45, 60), random.uniform(-90, 90)
            plane = (random.uniform(10, 45), (turn + 180 * (latitude > 0)) % 360)
            roof = Roof(latitude, 0.0, (plane,), (random.uniform(60, 300), 20, 30), days, rate=-0.7)
            roof = replace(roof, first_day=int(random.integers(365)), step=(900, 1800, 3600)[seed // 4 % 3])
            stamps, power, _ = weathered(roof, seed, clear_share=(0.1, 0.2, 0.5)[seed % 3])
            fit = fit_baseline(stamps, power, roof.site)
            alarms += bool(fit.capacity_changes or fit.clock_shifts or fit.clipping_limit)
            if found := fit.degradation:
                rates.append([found.rate - roof.rate, found.low - roof.rate, found.high - roof.rate])
        miss, low, high = np.array(rates).T
        covered = f"{np.sum((low < 0) & (high > 0))} of {len(miss)}"
        rows.append(
            [days, covered, f"{np.sqrt(np.mean(miss**2)):.2f}", f"{np.median(high - low) / 2:.2f}", alarms]
        )
    header = ["Days", "Truth inside", "RMS error, %/year", "Median half width", "Plants with a false event"]
    table("The 95 % interval in simulated weather", header, rows)


def held_out(_folder):
    roof = replace(ROOFS["47° N, chimney, 2 years at 10 min"], days=365)
    series = {"Simulated weather, 1 year": (*weathered(roof)[:2], roof.site)}
    if folder := os.environ.get("PVEDGE_REFERENCE_DATA"):
        frame = pd.read_csv(Path(folder) / "data/ensdorf-power-5min.csv.gz")
        stamps = pd.to_datetime(frame.time).dt.as_unit("s").astype("int64").to_numpy(float)
        site = Site(name="ensdorf", latitude=49.3, longitude=11.9, altitude=400, timezone="Europe/Berlin")
        for name, years in (("Ensdorf, 2011", ("2011", "2012")), ("Ensdorf, 6 years", ("2006", "2013"))):
            rows = frame.time.between(*years).to_numpy()
            series[name] = (stamps[rows], frame.p_ac.to_numpy(float)[rows], site)
    rows = []
    for name, data in series.items():
        checks = [held_out_check(*data, seed) for seed in range(3)]
        distances = ", ".join(f"{distance:.3f}" for distance, _ in checks)
        rows.append([name, distances, f"{np.mean([chance for _, chance in checks]):.3f}"])
    table(
        "Residuals of held-out days",
        ["", "Kolmogorov–Smirnov distance, 3 draws", "By chance, 95 % under"],
        rows,
    )


PARTS = {part.__name__: part for part in (peer, length, plants, interval, held_out)}


def main(*names):
    with tempfile.TemporaryDirectory() as folder:
        for name in names or PARTS:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
