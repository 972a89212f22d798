"""How the simulator's clouds compare with measured ones, and what a simulated day costs."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib.location import Location

from pvedge_sim.rig import Scenario, simulate

LYNGBY = {"latitude": 55.79064, "longitude": 12.52505, "altitude": 40.0}
DAYS = 45


def sky_row(name: str, ghi: np.ndarray, clear: np.ndarray) -> str:
    """Statistics of the one-minute clear-sky index, where the clear sky gives over 200 W/m²."""
    index = pd.Series(np.where(clear > 200, ghi / np.maximum(clear, 1), np.nan))
    figures = (
        index.mean(),
        *index.quantile([0.05, 0.95]),
        *index.diff().abs().quantile([0.9, 0.99]),
        *(index.autocorr(lag) for lag in (5, 120)),
        index.groupby(index.index // 1440).mean().std(),
    )
    return f"| {name} | {' | '.join(f'{figure:.2f}' for figure in figures)} |"


def main() -> None:
    minutes = pd.date_range("2024-07-03", periods=DAYS * 1440, freq="min", tz="UTC")
    clear = Location(**LYNGBY).get_clearsky(minutes)["ghi"].to_numpy()
    print("| Clear-sky index | Mean | 5 % | 95 % | Ramp, 90 % | Ramp, 99 % ", end="")
    print("| Correlation at 5 min | at 2 h | Spread of days |\n" + "|---" * 9 + "|")
    if folder := os.environ.get("PVEDGE_REFERENCE_DATA"):
        measured = pd.read_csv(
            Path(folder) / "data" / "dtu-weather-1min.csv.gz", index_col=0, parse_dates=True
        )
        print(sky_row("Measured", measured["ghi"].reindex(minutes).to_numpy(), clear))
    for seed in (4, 5, 6):
        run = simulate(Scenario(**LYNGBY, step=60, seed=seed), minutes[0].timestamp(), DAYS)
        print(sky_row(f"Seed {seed}", run["ghi"].to_numpy(), clear))

    began = time.process_time()
    simulate(Scenario(), "2025-03-01", 60)
    print("\n| Run | CPU for a year, s, from 60 days |\n|---|---|")
    print(f"| Both converters at 10 s | {(time.process_time() - began) * 365 / 60:.0f} |")


if __name__ == "__main__":
    main()
