"""The curtailed energy of simulated homes from their first day, live and in hindsight, and its range."""

import numpy as np

from pvedge.hindsight import in_hindsight
from pvedge.records.blocks import Results
from pvedge.records.glossary import SITE
from pvedge.records.losses import LossRanges
from tests.rigs import roof

KINDS = ("hybrid", "hybrid-east-west", "zero-export", "off-grid", "balcony", "export-cap", "negative-prices")
SEEDS = (101, 102)


def errors(kind: str, seed: int) -> tuple[float, ...]:
    """In %: of the total and of the days, live and then in hindsight; the range's width; and if it holds."""
    home, live = roof(kind, seed, datasheet=False, step=60.0), list[Results]()
    ranges, settled = LossRanges(len(home.config.arrays)), []
    for samples, results in in_hindsight(home.config, [home.samples], compile=True, live=live.append):
        ranges.add(samples, results)
        settled.append(results)
    true, found = (home.truth.p_available - home.truth.p_dc).to_numpy() / 60, []
    for blocks in live, settled:
        counter = np.concatenate([block.site[:, SITE["energy_curtailed"]] for block in blocks])
        days = np.bincount(home.truth.day.astype(int), np.diff(counter, prepend=0) - true) / true.sum()
        found += [100 * abs(days.sum()), 100 * np.abs(days).sum()]
    low, high = ranges.whole().low, ranges.whole().high or np.inf
    return *found, 100 * (high - low) / true.sum(), 100.0 * (low <= true.sum() <= high)


def main() -> None:
    print("| Home | Total, live | Days, live | Total | Days | Width of the range | Truth within it |")
    print("|---" + "|--:" * 6 + "|")
    for kind in KINDS:
        means = np.mean([errors(kind, seed) for seed in SEEDS], axis=0)
        print(f"| {kind} | {' | '.join(f'{mean:.0f}' for mean in means)} |", flush=True)


if __name__ == "__main__":
    main()
