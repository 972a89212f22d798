"""The daily totals as a table and as warnings, for the commands and the status page alike."""

from collections.abc import Iterable, Iterator
from datetime import date

from pvedge.journal.days import Day
from pvedge.records.glossary import Cause, cause_text
from pvedge.records.sight import Doubt, told

_MOST_WARNINGS = 10
_ENERGIES = ("energy_taken", "energy_available", "energy_curtailed", "energy_usable")
_CAUSES = [cause_text(cause) for cause in Cause]

DAY_COLUMNS = (
    "date", "array", *_ENERGIES, "seconds", *(f"curtailed_{cause}" for cause in _CAUSES),
    "site_headroom_tests", "site_headroom_kept", "doubt", "doubt_needs",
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
            yield [day.date.isoformat(), name, *energies, totals.seconds, *causes, *record, *doubts]


def unseen_in(days: Iterable[Day]) -> list[str]:
    """A warning for each array that may have lost more on some of these days than was counted."""
    dates: dict[tuple[str, Doubt], list[date]] = {}
    for day in days:
        for name, totals in day.arrays.items():
            if totals.doubt is not None:
                dates.setdefault((name, totals.doubt), []).append(day.date)
    warnings = []
    for (name, doubt), (first, *others) in list(dates.items())[:_MOST_WARNINGS]:
        when = f"on {len(others) + 1} days from {first} to {others[-1]}" if others else f"on {first}"
        warnings.append(told(name, doubt, when))
    more = len(dates) - len(warnings)
    return warnings + [f"There are {more:,} more such warnings. See `doubt` in the daily totals."] * (
        more > 0
    )
