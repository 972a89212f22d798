"""A report's summary in words, for the terminal and for a browser that runs no scripts."""

from collections.abc import Iterator

from pvedge.journal.days import LEAST_LOSS
from pvedge.records.blocks import Plain


def summary_lines(summary: Plain) -> Iterator[str]:
    lost, imported = summary["energy_curtailed"], summary["energy_imported"]
    span = _range(summary["energy_curtailed_low"], summary["energy_curtailed_high"])
    taken = _kwh(summary["energy_taken"])
    yield f"From {summary['first_day']} to {summary['last_day']}, the plant gave {taken}."
    if summary["doubt"] and lost < LEAST_LOSS:
        yield f"What it lost could not be seen{span}."
    else:
        yield f"It lost {_kwh(lost)}{span}, of {_kwh(summary['energy_available'])} available."
    if causes := [f"{cause} {_kwh(wh)}" for cause, wh in summary["curtailed_by_cause"].items() if wh >= 5]:
        yield f"By cause: {', '.join(causes)}."
    if imported is not None:
        yield f"The house imported {'' if summary['import_known'] else 'at least '}{_kwh(imported)}."
    yield "What each change would have gained:"
    for one in summary["what_if"]:
        parts = ["not known" if one["energy"] is None else _kwh(one["energy"])]
        parts[0] += _range(one["low"], one["high"])
        if one["money"] is not None:
            parts.append(f"worth {one['money']:,.2f} {summary['currency']}".strip())
        if one["energy_a_year"] is not None:
            parts.append(f"{_kwh(one['energy_a_year'])} a year")
        if one["payback_years"] is not None:
            condition = "" if summary["spans_a_year"] else " if all days were like these"
            parts.append(f"paid back in {one['payback_years']:,.1f} years{condition}")
        yield f"  {one['title']}: {', '.join(parts)}."
        if one["notes"]:
            yield f"    {' '.join(one['notes'])}"


def _kwh(energy: float) -> str:
    return f"{energy / 1000:,.{2 if energy < 1e4 else 1 if energy < 1e5 else 0}f} kWh"


def _range(low: float, high: float | None) -> str:
    if high is None:
        return f" (at least {_kwh(low)}, with no upper bound)" if low else ""
    return f" ({_kwh(low).removesuffix(' kWh')} to {_kwh(high)})" if high >= 5 else ""
