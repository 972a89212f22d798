"""What the report expects of a change, beside the simulated home with that change really made.

The aim is 15 %. A cell has each home's error in %, and a star where the range missed the truth. Where the
true gain is under 1 kWh, it has the expected and the true kWh.
"""

from benchmarks.roofs import kinds_parser
from tests.report.homes import compared

CHANGES = ("battery", "load", "switched", "export", "inverter")
KINDS = {
    "zero-export": CHANGES[:4],
    "hybrid": CHANGES[:4],
    "hybrid-east-west": CHANGES[:4],
    "export-cap": CHANGES[:4],
    "clipping": ("battery", "inverter"),
}


def cell(outcome: dict[str, float], truth: float) -> str:
    if outcome["energy"] is None:
        return "not known"
    if truth < 1000:
        return f"{outcome['energy'] / 1000:.1f} for {truth / 1000:.1f}"
    return f"{100 * (outcome['energy'] / truth - 1):+.0f}" + "\\*" * (
        not outcome["low"] <= truth <= outcome["high"]
    )


def main() -> None:
    parser = kinds_parser(__doc__, seeds=3)
    parser.add_argument("--days", type=int, default=14)
    asked = parser.parse_args()
    print(f"| Kind | {' | '.join(CHANGES)} |\n|---" + "|--:" * len(CHANGES) + "|")
    for kind in asked.kinds or KINDS:
        changes, cells = KINDS.get(kind, CHANGES[:3]), {change: [] for change in CHANGES}
        for seed in range(asked.first_seed, asked.first_seed + asked.seeds):
            found = compared(kind, seed, changes, asked.days, datasheet=asked.datasheet)
            for change, pair in zip(changes, found, strict=True):
                cells[change].append(cell(*pair))
        print(f"| {kind} | {' | '.join(', '.join(own) for own in cells.values())} |", flush=True)


if __name__ == "__main__":
    main()
