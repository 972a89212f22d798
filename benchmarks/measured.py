"""Available power on measured plants, which $PVEDGE_REFERENCE_DATA/cases holds. All figures are in %.

`docs/methods/available-power.md` describes the plants and defines the figures.
"""

import json
import math
import os
from pathlib import Path

import pandas as pd
import yaml

import pvedge
from tests.rigs import coverage, rrmse, site_figures, width

HELD = ("opencem-1", "foulum-2023", "aarhus-derated")
FREE = ("aarhus-1", "aarhus-winter", "ensdorf-dc", "serf-west", "nist-winter")
CURVES = ("nist-curves", "golden-open-circuit")
#: The least power that counts as daylight, as a share of the rating.
DAYLIGHT = 0.03
#: A plant is held back if it takes less than this share of the available power.
HELD_BELOW = 0.98
#: The figures that a plant has if it was never held back, and the further ones if it was.
FALSE = ("invented_loss", "false_headroom")
FOUND = ("lost_energy_error", "curtailed_rrmse", "band_coverage", "headroom_found")


def table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col="time", parse_dates=True)


def scored(case: Path, *, datasheet: bool = True, **options: str) -> pd.DataFrame:
    """The results after the warm-up, beside `truth` and `true_loss`. With no truth, nothing was lost."""
    site, about = (
        yaml.safe_load((case / "site.yaml").read_text()),
        json.loads((case / "case.json").read_text()),
    )
    if not datasheet:
        site["arrays"] = [
            {key: one[key] for key in ("name", "ac_limit") if key in one} for one in site["arrays"]
        ]
    results = pvedge.reconstruct(site, table(case / "input.csv.gz"), **options)
    rows = results.filter(regex="^p_").groupby(level=0).sum(min_count=1)
    start = rows.index[0] + pd.Timedelta(days=about["warmup_days"])
    if (case / "truth.csv.gz").exists():
        truth = table(case / "truth.csv.gz").reindex(rows.index)
        rows["truth"], rows["true_loss"] = truth.p_available, truth.p_available - truth.p_dc
        rows["true_headroom"] = truth.get("p_headroom", math.nan)
    else:
        rows["truth"], rows["true_loss"], rows["true_headroom"] = rows.p_dc, 0.0, 0.0
    rows["rated"] = about.get("rated", rows.truth.max())
    rows["held"] = rows.true_loss > (1 - HELD_BELOW) * rows.truth
    return rows[(rows.index >= start) & (rows.truth > DAYLIGHT * rows.rated)]


def cells_of(rows: pd.DataFrame, names: tuple[str, ...]) -> list[str]:
    """The simulator's figures for these rows. One that the truth has no basis for is left empty."""
    truth = pd.DataFrame({"p_available": rows.truth, "p_dc": rows.truth - rows.true_loss, "day": 0})
    if rows.true_headroom.notna().any():
        truth["p_headroom"] = rows.true_headroom
    found = site_figures(truth, rows.assign(p_measured=rows.p_dc), rows.rated.iloc[0], warm_up=0)
    return [f"{found[name]:.{2 if name in FALSE else 1}f}" if name in found else "" for name in names]


def main() -> None:
    if not (folder := os.environ.get("PVEDGE_REFERENCE_DATA")):
        print("Skipped: PVEDGE_REFERENCE_DATA names no folder of measured plants.")
        return
    cases = Path(folder) / "cases"
    for plants, names in ((HELD, (*FOUND, *FALSE)), (FREE, FALSE)):
        print(f"| Plant | Datasheet | {' | '.join(name.replace('_', ' ').capitalize() for name in names)} |")
        print("|---|---" + "|--:" * len(names) + "|")
        for name in plants:
            stated = "module" in yaml.safe_load((cases / name / "site.yaml").read_text())["arrays"][0]
            for known in (True, False) if stated else (False,):
                cells = cells_of(scored(cases / name, datasheet=known), names)
                print(f"| {name} | {'Yes' if known else 'No'} | {' | '.join(cells)} |", flush=True)
        print()
    print("| Curves | Error | Covered | Band | Error of `datasheet` |\n|---|--:|--:|--:|--:|")
    for name in CURVES:
        learning, plain = (
            scored(cases / name, estimator=one).query("held") for one in ("learning", "datasheet")
        )
        plain = plain.assign(p_available=plain.p_available.fillna(plain.p_dc))
        cells = [
            f"{rrmse(learning):.1f}",
            f"{coverage(learning):.0f}",
            f"{width(learning):.0f}",
            f"{rrmse(plain):.1f}",
        ]
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
