"""The past as the status page shows it: four sums at a glance, and one period in full."""

import io
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.live import HttpOutput
from pvedge.config.site import Site
from pvedge.journal.archive import Archive
from pvedge.journal.database import StoreError
from pvedge.journal.days import LEAST_LOSS, Day
from pvedge.journal.history import QUANTITIES
from pvedge.physics.sun import sun_position
from pvedge.records.blocks import HISTORY_STEP, History, Plain
from pvedge.sinks.days import DAY_COLUMNS, day_rows
from pvedge.sinks.http.cache import SlowResults
from pvedge.sinks.http.day import day_around, daylight, fits_the_sun, with_gaps
from pvedge.sinks.http.periods import Account, Period, Sum, account_of, imports_by_day
from pvedge.sinks.http.wording import CAUSES, NO_CAUSE
from pvedge.sinks.table import TableWriter

MAX_CSV_ROWS = 50_000  #: The table is made in the daemon's memory.
MAX_ARRAYS_RANKED = 6


class Past:
    """Used on the server's thread only."""

    def __init__(
        self, site: Site, settings: HttpOutput, interval: float, archive: Callable[[], Archive] | None
    ) -> None:
        self._site, self._settings, self._interval, self._archive = site, settings, interval, archive
        self._zone = ZoneInfo(site.timezone)
        self._results = SlowResults()

    def view(self, now: float, asked: str) -> Plain | None:
        """None if the store cannot be read. It shows today unless `asked` names a period that has begun."""
        today = datetime.fromtimestamp(now, self._zone).date()
        glance = {
            "Today": Period("day", today),
            "Yesterday": Period("day", today - timedelta(1)),
            "This month": Period("month", today).around(today),
            "This year": Period("year", today).around(today),
        }
        chosen, notice = _chosen(asked, today)
        try:
            return {
                "today": today.isoformat(),
                "earliest": min(next((day.date for day in self._days(None)), today), today).isoformat(),
                "notice": notice,
                "currency": self._settings.currency,
                "zone_fits": fits_the_sun(self._site, now),
                "glance": [
                    {"title": title, "name": period.name, **self._figures(self._account(period).whole)}
                    for title, period in glance.items()
                ],
                "period": self._in_full(chosen, today, now),
            }
        except StoreError:
            return None

    def today(self, now: float) -> History | None:
        """The stored means of the day that holds `now`, if they can be read."""
        with suppress(StoreError):
            return self._history(*day_around(self._site, now))
        return None

    def _history(self, start: float, end: float) -> History | None:
        if (archive := self._archive) is None:
            return None

        def summed() -> History:
            """With the site as its one array, so that what is kept is small."""
            history = archive().history(start, end, absent=0.0)
            sums = {name: getattr(history, name).sum(axis=1, keepdims=True) for name in QUANTITIES}
            return replace(history, **sums)

        return self._results.get(("history", start), summed)

    def table(self, period: Period | None) -> bytes | None:
        """The daily totals as CSV; None if there are more than MAX_CSV_ROWS. Raises StoreError."""

        def written() -> bytes | None:
            rows, file = day_rows(self._days(period)), io.BytesIO()
            TableWriter(file, DAY_COLUMNS).write_rows(itertools.islice(rows, MAX_CSV_ROWS))
            return None if next(rows, None) else file.getvalue()

        return self._results.get(("table", period), written)

    def _days(self, period: Period | None) -> Iterator[Day]:
        if self._archive is not None:
            yield from self._archive().each_day(*((period.first, period.last) if period else ()))

    def _account(self, period: Period) -> Account:
        return self._results.get(("account", period), lambda: account_of(period, self._days(period)))

    def _figures(self, total: Sum) -> Plain:
        if not total.days:
            return {}
        doubt, settled = total.doubt, total.live < total.days
        return {
            "available": total.available,
            "lost": total.lost if total.lost >= LEAST_LOSS else 0.0,
            "low": total.low if settled else None,
            "high": total.high if settled and math.isfinite(total.high) else None,
            "live": total.live,
            "doubt": doubt and {"kind": doubt.kind, "what": doubt.what, "remedy": doubt.remedy},
            "days": total.days,
            "doubted": total.doubted,
            "usable": total.usable,
            "unsorted": total.unsorted,
        }

    def _worth(self, period: Period) -> Plain:
        """Lost energy saves money only in place of an import, and no home stores it for another season."""
        if self._archive is None:
            return {}
        edges = period.first, period.last + timedelta(1)
        start, end = (datetime.combine(day, time(), self._zone).timestamp() for day in edges)
        if not (imports := imports_by_day(self._archive().history_pieces(start, end), self._zone)):
            return {}
        days = map(Day.best, self._days(period))
        saved = sum(min(day.site.energy_usable or 0.0, imports.get(day.date, 0.0)) for day in days)
        price = self._settings.price
        return {
            "imported": sum(imports.values()),
            "days_metered": len(imports),
            "replaceable": saved,
            "worth": None if price is None else price * saved / 1000,
        }

    def _in_full(self, period: Period, today: date, now: float) -> Plain:
        account = self._account(period)
        within = min(period.last, today)
        # Before sunrise, today has no totals, and is not missing either.
        pending = within == today and not self._account(Period("day", today)).whole.days
        shown = {
            "unit": period.unit,
            "name": period.name,
            **self._figures(account.whole),
            **self._results.get(("worth", period), lambda: self._worth(period)),
            "days": account.whole.days,
            "days_passed": (within - period.first).days + 1 - pending,
            "causes": _causes(account),
            "arrays": [
                (name, None if lost < LEAST_LOSS and name in account.doubted_arrays else lost)
                for name, lost in account.lost_by_array.most_common(MAX_ARRAYS_RANKED)
            ],
            "tests": account.whole.tests,
            "kept": account.headroom_kept,
        }
        if period.unit == "day":
            return shown | self._curve(period.first, now)
        parts = [(part, account.parts.get(part.name, Sum())) for part in period.parts()]
        return shown | {"bars": [{"name": part.name, **self._figures(total)} for part, total in parts]}

    def _curve(self, day: date, now: float) -> Plain:
        """A day's 5-minute means, and the share of its daylight so far that they cover."""
        noon = datetime.combine(day, time(12), self._zone).timestamp()
        start, end = day_around(self._site, noon)
        curve: Plain = {"daylight": daylight(self._site, noon), "rows": [], "covered": None}
        if (history := self._history(start, end)) is None:
            return curve
        measured, available = history.p_measured.sum(axis=1), history.p_available.sum(axis=1)
        powers = np.column_stack([measured, available, np.full((len(measured), 3), math.nan)])
        curve["rows"] = with_gaps(zip(history.time.tolist(), powers.tolist(), strict=True), self._interval)
        # The newest slots are not stored yet. Ticks that are further apart than slots leave some empty.
        slots = np.arange(start, min(end, now - 2 * HISTORY_STEP), max(HISTORY_STEP, self._interval))
        if len(history.time) and (lit := np.count_nonzero(sun_position(self._site, slots).up > 0)):
            known = np.isfinite(available) & (sun_position(self._site, history.time).up > 0)
            curve["covered"] = min(np.count_nonzero(known) / lit, 1.0)
        return curve


def _chosen(asked: str, today: date) -> tuple[Period, str | None]:
    """The period to show, and why if it is not the one that was asked for."""
    try:
        period = Period.named(asked or today.isoformat())
    except ValueError:
        why = f"The address names no day, month or year, as #{today} or #{today:%Y-%m} would."
    else:
        if period.first <= today:
            return period, None
        why = f"The {period.unit} {period.name} is still to come."
    return Period("day", today), f"{why} This is today."


def _causes(account: Account) -> list[Plain]:
    """Largest first, without those that come to less than 1 Wh."""
    whole = account.whole
    causes: list[Plain] = [{**CAUSES[cause], "lost": lost} for cause, lost in whole.by_cause.most_common()]
    causes.append({**NO_CAUSE, "lost": whole.lost - whole.by_cause.total()})
    return [cause for cause in causes if cause["lost"] >= LEAST_LOSS]
