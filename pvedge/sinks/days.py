"""The daily totals as a table and as warnings, for the commands and the status page alike."""

import math
from collections.abc import Iterable, Iterator
from datetime import date

from pvedge.journal.days import LEAST_LOSS, Day, Totals
from pvedge.records.blocks import Plain
from pvedge.records.glossary import Cause, cause_text
from pvedge.records.sight import Doubt, told

_MOST_WARNINGS = 10
_ENERGIES = ("energy_taken", "energy_available", "energy_curtailed", "energy_usable")
_CAUSES = [cause_text(cause) for cause in Cause]

DAY_COLUMNS = (
    "date", "array", *_ENERGIES, "seconds", *(f"curtailed_{cause}" for cause in _CAUSES),
    "site_headroom_tests", "site_headroom_kept", "doubt", "doubt_needs",
    "state", *(f"settled_{name}" for name in (*_ENERGIES[1:], "doubt", "low", "high")),
)  # fmt: skip


def day_rows(days: Iterable[Day]) -> Iterator[list[str | float | None]]:
    """A row for each day and array. There is none for the site, so that energies can simply be summed."""
    for day in days:
        for name, totals in day.arrays.items():
            # A cause that did not occur lost nothing, but only on a day whose causes were recorded.
            absent = None if totals.energy_usable is None and not totals.by_cause else 0.0
            energies = [getattr(totals, energy) for energy in _ENERGIES]
            causes = [totals.by_cause.get(cause, absent) for cause in _CAUSES]
            doubt = totals.doubt
            # A zero that an earlier version stored stays as it was.
            if doubt and totals.is_unseen and doubt.kind != "unrecorded":
                energies[2:], causes = [None, None], [None] * len(causes)
            record = day.headroom_tests, day.headroom_kept
            doubts = (doubt.kind, "+".join(doubt.needs)) if doubt else (None, None)
            settled = _settled(day.settled.get(name))
            yield [day.date.isoformat(), name, *energies, totals.seconds, *causes, *record, *doubts, *settled]


def _settled(totals: Totals | None) -> list[str | float | None]:
    if totals is None:
        return ["live", *[None] * 6]
    losses = (None, None) if totals.is_unseen else (totals.energy_curtailed, totals.energy_usable)
    doubt = totals.doubt.kind if totals.doubt else None
    return ["settled", totals.energy_available, *losses, doubt, totals.low, totals.high]


def loss_in(days: Iterable[Day]) -> Plain | None:
    """Their loss in Wh, settled as far as it is. Errors last for days, so the ends of the ranges add up."""
    if not (sites := [day.best().site for day in days]):
        return None
    lost, live = sum(site.energy_curtailed for site in sites), sum(site.is_live for site in sites)
    low, high = (sum(site.ends[end] for site in sites) for end in (0, 1))
    return {
        "days": len(sites),
        "days_live": live,
        "energy_curtailed": None if lost < LEAST_LOSS and any(site.doubt for site in sites) else lost,
        "energy_curtailed_low": low if live < len(sites) else None,
        "energy_curtailed_high": high if live < len(sites) and math.isfinite(high) else None,
    }


def loss_in_words(loss: Plain) -> str:
    """What `loss_in` gave, as a sentence."""
    lost, low, high = (loss[f"energy_curtailed{end}"] for end in ("", "_low", "_high"))
    days, live = loss["days"], loss["days_live"]
    text = f"Lost on {days:,} day{'s' * (days > 1)}: "
    text += "not known" if lost is None else f"{lost / 1000:,.2f} kWh"
    if low is None:
        return f"{text}, still live."
    if high is None:
        text += f" (at least {low / 1000:,.2f} kWh, with no upper bound)" * (low >= LEAST_LOSS)
    else:
        text += f" (95 % range: {low / 1000:,.2f} to {high / 1000:,.2f} kWh)"
    return f"{text}. {live:,} of them {'is' if live == 1 else 'are'} still live." if live else f"{text}."


def unseen_in(days: Iterable[Day]) -> list[str]:
    """A warning for each array that may have lost more on some of these days than was counted."""
    dates: dict[tuple[str, Doubt], list[date]] = {}
    missing: dict[tuple[str, Doubt], float] = {}
    for day in days:
        for name, totals in day.best().arrays.items():
            if totals.doubt is not None:
                dates.setdefault(key := (name, totals.doubt), []).append(day.date)
                missing[key] = missing.get(key, 0.0) + totals.ends[1] - totals.energy_curtailed
    warnings = []
    for (name, doubt), (first, *others) in list(dates.items())[:_MOST_WARNINGS]:
        when = f"on {len(others) + 1} days from {first} to {others[-1]}" if others else f"on {first}"
        most = missing[name, doubt] / 1000
        warnings.append(
            told(name, doubt, when) + f" Up to {most:,.2f} kWh may be missing." * (most < math.inf)
        )
    more = len(dates) - len(warnings)
    return warnings + [f"There are {more:,} more such warnings. See `doubt` in the daily totals."] * (
        more > 0
    )
