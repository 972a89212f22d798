"""The reports as tables, which read as well in a terminal as in Markdown."""

from collections.abc import Iterable, Mapping, Sequence

from pvedge.records.blocks import Plain

#: Each figure's heading and decimals.
_HEADINGS = {
    "count": ("Rows", 0),
    "answered": ("Answered %", 1),
    "rrmse": ("rRMSE %", 2),
    "max_error": ("Max error W", 0),
    "rmse": ("RMSE W", 0),
    "mae": ("MAE W", 0),
    "mbe": ("MBE W", 0),
    "mape": ("MAPE %", 0),
    "nrmse": ("NRMSE", 3),
    "r2": ("R²", 3),
    "rmse_np": ("RMSE_NP %", 2),
    "mape_np": ("MAPE_NP %", 2),
    "skill": ("Skill %", 1),
    "band_coverage": ("In band %", 1),
    "band_width": ("Band width %", 1),
    "picp95": ("PICP 95 %", 1),
    "pinaw95": ("PINAW 95 %", 1),
    "picp80": ("PICP 80 %", 1),
    "pinaw80": ("PINAW 80 %", 1),
}


def table(
    labels: Sequence[str], rows: Iterable[tuple[Sequence[str], Mapping[str, float]]], names: Sequence[str]
) -> str:
    """Each row is its labels, and figures of which `names` are shown."""
    cells = [[*labels, *(_HEADINGS[name][0] for name in names)]]
    cells += [[*keys, *(number(row.get(name), _HEADINGS[name][1]) for name in names)] for keys, row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    aligned = (
        (cell.ljust(widths[n]) if n < len(labels) else cell.rjust(widths[n]) for n, cell in enumerate(line))
        for line in cells
    )
    return "\n".join(f"| {' | '.join(line)} |" for line in aligned)


def number(value: float | None, decimals: int) -> str:
    return "-" if value is None or value != value else f"{value:z,.{decimals}f}"


def results_text(report: Plain) -> str:
    names = ("count", "answered", "rrmse", "max_error", "mbe", "band_coverage", "band_width")
    rows = [
        ([name.replace("_", " ") + " %" * name.startswith("taking")], row)
        for name, row in report["depths"].items()
    ]
    energy = report["energy_curtailed"]
    return (
        f"{table(['Depth'], rows, names)}\n\n"
        f"Curtailed energy: {energy['estimated'] / 1000:,.2f} kWh estimated, "
        f"{energy['true'] / 1000:,.2f} kWh true.\n"
        f"Flagged while tracking: {number(report['false_curtailed'], 1)} %. "
        f"Not flagged while taking under 85 %: {number(report['missed_curtailed'], 1)} %."
    )


def forecasts_text(report: Plain) -> str:
    sections = []
    for key, title, names in (
        (
            "means",
            "Short horizons; skill is over clear-sky persistence",
            ("count", "mae", "rmse", "mbe", "rrmse", "skill"),
        ),
        (
            "intervals",
            "Intervals: coverage, and width over rated power",
            ("count", "picp95", "pinaw95", "picp80", "pinaw80"),
        ),
    ):
        rows = [
            ([f"{int(horizon) // 60} min", method], row)
            for horizon, methods in report[key].items()
            for method, row in methods.items()
        ]
        sections += [f"{title}\n\n{table(['Horizon', 'Method'], rows, names)}"] if rows else []
    measures = ("count", "rmse", "mape", "mbe", "r2", "nrmse", "rmse_np", "mape_np")
    for key, title in (("hour_ahead", "Hour-ahead"), ("day_ahead", "Day-ahead")):
        rows = [([method], row) for method, row in report[key].items()]
        sections += (
            [f"{title}, on hourly means in daylight\n\n{table(['Method'], rows, measures)}"] if rows else []
        )
    return "\n\n".join(sections)
