"""What each of the estimator's mechanisms is worth; and with --fit, the search that gave its parameters.

The plants are one simulated home of each kind, every second one without its datasheet, and those in
$PVEDGE_REFERENCE_DATA/cases. A plant's *cost* adds up its figures, each over its aim. Measured plants count
three times. `docs/methods/estimator.md` has the results.
"""

import argparse
import json
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from multiprocessing import Pool
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import yaml

from benchmarks.measured import ROOFS, table
from pvedge.config.site import Config
from pvedge.estimate.estimator import Estimator
from pvedge.estimate.parameters import Parameters
from pvedge.physics.plant import plants_of
from pvedge.physics.sun import solar_days
from pvedge.records.blocks import Samples
from pvedge.records.glossary import INPUTS, SITE_FIELDS
from tests.rigs import KINDS, roof, site_figures

#: Each mechanism, and the values that switch it off.
MECHANISMS = {
    "Motion in the hold filter": {"least_ratio": 1.0, "most_ratio": 1.0},
    "The released state": {"resumes": 0.0},
    "Plateaus at the peak": {"on_plateau": 99.0},
    "The cap on unannounced odds": {"most_unannounced": 99.0},
    "Bright power as a sign": {"bright_odds": 0.0},
    "Shade by the sun's height": {"shade_below": 99.0},
    "The map of shade": {"shade_rows": 1e9},
    "The allowance for shade": {"shade_loss": 0.0},
    "The record's odds of a hold": {"even_stake": 1e3, "hold_row_weight": 0.0},
    "The branch of deep holds": {"deep_share": 0.0},
    "The fitted clear sky": {"sky_row_weight": 1e-9},
    "Noticing a changed plant": {"doubted_above": math.inf, "changed_above": math.inf},
    "The check of the calibration": {"audit_margin": math.inf},
    "Holds with no voltage or flag": {"blind_odds": 1e-6},
    "Less weight for close samples": {"independent_after": 1e-3},
    "Doubt after a long hold": {"adrift": 0.0},
    "Doubt about an untried curve": {"untried": 0.0},
    "The light between slow samples": {"earlier_light": 0.0, "unseen_light": 0.0},
    "Doubt about an unstated module": {"unknown_module": 0.0},
    "Caution on cached readings": {"stale_caution": 1.0, "cached_caution": 1.0, "stale_at_peak": 0.0},
}
#: Parameters that the fit of the plant reads. Any other can be tried on the fits that were already made.
OF_THE_FIT = re.compile(
    "deep|often|even_stake|odds_spread|shade_[br]|calm|_is_clear|cloud|bound|_above|wander|weight"
)
#: Parameters that are probabilities or shares, and are moved in log odds.
SHARES = (
    "returns",
    "resumes",
    "follows",
    "least_ratio",
    "deep_share",
    "calm_is_clear",
    "restless_is_clear",
)
MEASURED = (*ROOFS, "opencem-1", "foulum-2023", "nist-curves", "golden-open-circuit")


@dataclass
class Plant:
    name: str
    config: Config
    samples: Samples
    truth: pd.DataFrame | None  #: a row for each sample; None if the plant was never held back
    rated: float
    warm_up: float  #: days
    fits: list = field(default_factory=list)  #: as last made, in their order


def simulated(kind: str, seed: int) -> Plant:
    home = roof(kind, seed, 14, datasheet=seed % 2 == 0)
    return Plant(kind, home.config, home.samples, home.truth, home.installation.rated_power, 7)


def recorded(case: Path, *, datasheet: bool) -> Plant:
    site, about = (
        yaml.safe_load((case / "site.yaml").read_text()),
        json.loads((case / "case.json").read_text()),
    )
    kept = None if datasheet else ("name", "ac_limit")
    site["arrays"] = [
        {key: one[key] for key in kept or one if key in one} | {"inverter": "one"} for one in site["arrays"]
    ]
    config, rows = msgspec.convert(site, Config), table(case / "input.csv.gz")
    columns = [
        {name: rows[column] for name in INPUTS for column in (name, f"{array.name}.{name}") if column in rows}
        for array in config.arrays
    ]
    truth = table(case / "truth.csv.gz").reindex(rows.index) if (case / "truth.csv.gz").exists() else None
    rated = about.get("rated") or truth.p_available.max()
    samples = Samples.of(rows.index.as_unit("s").asi8, columns)
    return Plant(
        case.name + ("" if datasheet else ":bare"), config, samples, truth, rated, about["warmup_days"]
    )


def run(plant: Plant, tuned: Parameters, refit: bool) -> tuple[dict[str, float], list]:
    """The plant's figures, and its fits."""
    estimator = Estimator(plant.config, plants_of(plant.config), learning=True, compile=True, tuned=tuned)
    time, parts, fits = plant.samples.time, [], []
    cuts = np.flatnonzero((np.diff(solar_days(plant.config.site, time)) != 0) | (np.diff(time) <= 0)) + 1
    for start, end in pairwise([0, *cuts, len(time)]):
        while start < end:
            if count := estimator.until_fit(time[start:end]):
                parts.append(estimator.step(plant.samples[start : start + count], np.nan)[1])
                start += count
            else:
                fresh = estimator.begin_fit(time[start])
                fits.append(list(fresh) if refit or len(fits) >= len(plant.fits) else plant.fits[len(fits)])
                estimator.take(fits[-1])
    site = pd.DataFrame(np.concatenate(parts), columns=SITE_FIELDS)
    free = pd.DataFrame({"p_available": site.p_measured, "p_dc": site.p_measured, "p_headroom": 0.0})
    truth = (
        (free if plant.truth is None else plant.truth)
        .reset_index(drop=True)
        .assign(day=(time - time[0]) / 86_400)
    )
    return site_figures(truth, site, plant.rated, plant.warm_up), fits


def cost(name: str, figures: dict[str, float]) -> float:
    """Logs keep one hopeless plant from deciding. What is invented or falsely offered weighs most."""
    untrue = (figures["invented_loss"] / 0.3, figures.get("false_headroom", 0.0) / 0.7)
    total = sum(math.log1p(share + 3.0 * max(share - 0.6, 0.0)) for share in untrue)
    total += (100.0 - figures.get("headroom_found", 100.0)) / 40.0
    if "lost_energy_error" in figures:
        total += math.log1p((figures["lost_energy_error"] / 8.0) ** 2) / 2 + math.log1p(
            figures["curtailed_rrmse"] / 5.0
        )
        total += math.log1p(max(88.0 - figures["band_coverage"], 0.0) / 8.0)
    return total * (3.0 if name.partition(":")[0] in MEASURED else 1.0)


PLANTS: list[Plant] = []  # Worker processes inherit them.


def _run_one(index: int, tuned: Parameters, refit: bool) -> tuple[dict[str, float], list]:
    figures, fits = run(PLANTS[index], tuned, refit)
    return figures, fits if refit else []


def evaluate(tuned: Parameters, *, refit: bool, keep: bool = False) -> pd.DataFrame:
    with Pool() as pool:
        found = pool.starmap(_run_one, [(index, tuned, refit) for index in range(len(PLANTS))], 1)
    for plant, (_, fits) in zip(PLANTS, found, strict=True):
        plant.fits = fits if keep else plant.fits
    rows = {
        plant.name: own | {"cost": cost(plant.name, own)}
        for plant, (own, _) in zip(PLANTS, found, strict=True)
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def needs_refit(names: Iterable[str]) -> bool:
    return any(map(OF_THE_FIT.search, names))


def switch_off(tuned: Parameters, usual: pd.DataFrame, words: list[str]) -> None:
    print("| Without | Further cost | Most on | Its figure that moves most |\n|---|--:|---|---|")
    for name, values in MECHANISMS.items():
        if words and not set(words) & values.keys():
            continue
        found = evaluate(replace(tuned, **values), refit=needs_refit(values))
        worst = (found.cost - usual.cost).idxmax()
        was, now = usual.loc[worst].drop("cost"), found.loc[worst].drop("cost")
        figure = ((now - was).abs() / (was.abs() + 1.0)).idxmax()
        change = f"{figure.replace('_', ' ')} from {was[figure]:.1f} to {now[figure]:.1f}"
        print(f"| {name} | {found.cost.sum() - usual.cost.sum():+.1f} | {worst} | {change} |", flush=True)


def moved(tuned: Parameters, name: str, factor: float) -> Parameters:
    key, _, place = name.partition(".")
    value = getattr(tuned, key)
    if place:
        return replace(
            tuned,
            **{
                key: tuple(
                    float(f"{one * factor:.2g}") if index == int(place) else one
                    for index, one in enumerate(value)
                )
            },
        )
    new = value * factor / (1.0 + value * (factor - 1.0)) if key in SHARES else value * factor
    return replace(tuned, **{key: float(f"{new:.3g}")})


def search(tuned: Parameters, least: float, names: list[str], factor: float) -> Parameters:
    """One round of coordinate descent. A step must gain a little, so that noise moves nothing."""
    for name in names:
        for step in (factor, 1.0 / factor):
            began = tuned
            while (
                found := evaluate(trial := moved(tuned, name, step), refit=needs_refit([name])).cost.sum()
            ) < least - 0.3:
                tuned, least = trial, found
            if tuned != began:
                break
        print(f"{name} = {getattr(tuned, name.partition('.')[0])}  # cost {least:.1f}", flush=True)
        if tuned != began and needs_refit([name]):
            evaluate(tuned, refit=True, keep=True)
    return tuned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these parameters; `mode_level.2` is an entry of one")
    parser.add_argument(
        "--fit", type=float, metavar="FACTOR", help="search in steps of this factor, such as 1.6"
    )
    parser.add_argument(
        "--cases", type=Path, action="append", help="a folder of plants, in place of the homes"
    )
    parser.add_argument("--no-homes", dest="homes", action="store_false", help="which saves most of the time")
    parser.add_argument("--only", type=re.compile, default="", help="a pattern for the recorded plants")
    asked = parser.parse_args()
    if asked.homes and not asked.cases:
        PLANTS.extend(simulated(kind, 8000 + index) for index, kind in enumerate(KINDS))
    reference = os.environ.get("PVEDGE_REFERENCE_DATA")
    for folder in [*(asked.cases or []), *([Path(reference) / "cases"] if reference else [])]:
        for index, about in enumerate(sorted(folder.glob("*/case.json"))):
            wanted = asked.only.search(about.parent.name)
            if wanted and json.loads(about.read_text())["kind"] in ("field", "reconstruct"):
                both = about.parent.name in ("aarhus-derated", "off-grid")
                sheets = (True, False) if both else (folder not in (asked.cases or []) or index % 2 == 0,)
                PLANTS.extend(recorded(about.parent, datasheet=known) for known in sheets)
    for number, plant in enumerate(PLANTS):
        plant.name += "'" * any(other.name == plant.name for other in PLANTS[:number])
    tuned = Parameters()
    run(PLANTS[0], tuned, True)  # It is compiled once, here.
    usual = evaluate(tuned, refit=True, keep=True)
    print(f"{len(PLANTS)} plants cost {usual.cost.sum():.1f}.", flush=True)
    if asked.fit:
        names = [one.name for one in fields(tuned) if isinstance(one.default, float)]
        search(tuned, usual.cost.sum(), asked.names or names, asked.fit)
    else:
        switch_off(tuned, usual, asked.names)


if __name__ == "__main__":
    main()
