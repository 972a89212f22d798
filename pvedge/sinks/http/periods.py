"""What was lost in a day, a month or a year, and why, summed from the store's daily totals."""

import calendar
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal, Self
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.journal.days import Day
from pvedge.journal.gains import LONGEST_STEP
from pvedge.journal.tally import local_days
from pvedge.records.blocks import HISTORY_SITE_FIELDS, HISTORY_STEP, History
from pvedge.records.sight import Doubt, gravest


@dataclass(frozen=True, slots=True)
class Period:
    """A day, a month or a year of the site's calendar."""

    unit: Literal["day", "month", "year"]
    first: date

    @classmethod
    def named(cls, name: str) -> Self:
        """From "2026-06-01", "2026-06" or "2026". Raises ValueError."""
        if not re.fullmatch(r"(19[7-9][0-9]|2[0-9]{3})(-[0-9]{2}){0,2}", name):
            raise ValueError(name)
        first = date.fromisoformat(f"{name}-01-01"[:10])
        return cls("year" if len(name) == 4 else "month" if len(name) == 7 else "day", first)

    @property
    def name(self) -> str:
        return self.first.isoformat()[: {"year": 4, "month": 7, "day": 10}[self.unit]]

    @property
    def last(self) -> date:
        if self.unit == "day":
            return self.first
        month = 12 if self.unit == "year" else self.first.month
        return date(self.first.year, month, calendar.monthrange(self.first.year, month)[1])

    def around(self, day: date) -> Self:
        """The period of the same length that holds `day`."""
        first = {"day": day, "month": day.replace(day=1), "year": day.replace(month=1, day=1)}[self.unit]
        return type(self)(self.unit, first)

    def parts(self) -> list["Period"]:
        """A year's months, or a month's days."""
        if self.unit == "year":
            return [Period("month", self.first.replace(month=month)) for month in range(1, 13)]
        return [Period("day", self.first + timedelta(days)) for days in range(self.last.day)]


@dataclass(slots=True)
class Sum:
    """Wh over some days."""

    days: int = 0
    available: float = 0.0
    lost: float = 0.0
    usable: float | None = None  #: None unless it was recorded on one of the days
    unsorted: float = 0.0  #: lost on the days on which usable energy was not recorded
    by_cause: Counter[str] = field(default_factory=Counter)
    tests: int = 0
    doubted: int = 0  #: days on which more may have been lost
    doubt: Doubt | None = None  #: the gravest of theirs
    live: int = 0  #: days that are not settled
    low: float = 0.0  #: errors last for days, so the ends of their ranges add up
    high: float = 0.0

    def add(self, day: Day) -> None:
        self.days += 1
        self.live += day.site.is_live
        self.low, self.high = self.low + day.site.ends[0], self.high + day.site.ends[1]
        self.available += day.site.energy_available
        self.lost += day.site.energy_curtailed
        if day.site.energy_usable is None:
            self.unsorted += day.site.energy_curtailed
        else:
            self.usable = (self.usable or 0.0) + day.site.energy_usable
        self.by_cause.update(day.site.by_cause)
        self.tests += day.headroom_tests or 0
        self.doubted += day.site.doubt is not None
        self.doubt = gravest([day.site.doubt, self.doubt])


@dataclass(slots=True)
class Account:
    """A period's sums: as a whole, for each of its parts by name, and the loss of each array."""

    whole: Sum = field(default_factory=Sum)
    parts: dict[str, Sum] = field(default_factory=dict)
    lost_by_array: Counter[str] = field(default_factory=Counter)
    doubted_arrays: set[str] = field(default_factory=set)
    headroom_kept: float | None = None  #: as it stood at the end of the last day that had a test


def account_of(period: Period, days: Iterable[Day]) -> Account:
    account = Account()
    for day in map(Day.best, days):
        part = day.date.isoformat()[: 7 if period.unit == "year" else 10]
        account.whole.add(day)
        account.parts.setdefault(part, Sum()).add(day)
        account.lost_by_array.update({name: own.energy_curtailed for name, own in day.arrays.items()})
        account.doubted_arrays.update(name for name, own in day.arrays.items() if own.doubt)
        if day.headroom_tests:
            account.headroom_kept = day.headroom_kept
    return account


def imports_by_day(pieces: Iterable[History], zone: ZoneInfo) -> dict[date, float]:
    """Wh from the grid, for the days on which the meter was read."""
    imports: dict[date, float] = {}
    last = -math.inf
    for piece in pieces:
        grid = piece.site[:, HISTORY_SITE_FIELDS.index("p_grid")]
        time, grid = piece.time[np.isfinite(grid)], grid[np.isfinite(grid)]
        if not len(time):
            continue
        # Readings that came less often than the slots stand for the empty ones too.
        spacing, last = np.diff(time, prepend=last), time[-1]
        energy = grid.clip(0) * np.where(spacing <= LONGEST_STEP, spacing, HISTORY_STEP) / 3600
        for day, rows in local_days(time, zone):
            imports[day] = imports.get(day, 0.0) + float(energy[rows].sum())
    return imports
