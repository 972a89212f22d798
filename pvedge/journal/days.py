"""Energy totals for each day of the site's own calendar, and the file that keeps them for good.

An array's day is a list of stretches that do not overlap, so that the daemon and any number of imports can
each add the time that the others lack.
"""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from msgspec import Struct, ValidationError, msgpack, structs

from pvedge.journal.database import Database
from pvedge.records.sight import Doubt, doubt_in, gravest, inputs_in

#: Wh. Less than this is no loss.
LEAST_LOSS = 1.0
#: Two counts are of the same time if the shorter is this share of the longer. Inputs differ in the twilight.
SAME_TIME = 0.9


@dataclass(frozen=True, slots=True)
class Totals:
    """A day's energy in Wh, on the same side of the converter as `p_available`."""

    energy_taken: float
    energy_available: float
    energy_curtailed: float
    energy_usable: float | None  #: None where it was not recorded, as on days made from 5-minute means
    by_cause: Mapping[str, float]  #: the parts of `energy_curtailed` whose cause was recorded
    seconds: float  #: for how long energy was counted
    doubt: Doubt | None = None  #: why more may have been lost
    low: float | None = None  #: of the loss's 95 % range; None while the figures are live
    high: float | None = None  #: None also if nothing bounds it

    @property
    def is_live(self) -> bool:
        return self.low is None

    @property
    def ends(self) -> tuple[float, float]:
        """What it adds to the range of a sum. A live loss counts as it stands, unless it is in doubt."""
        if self.low is None:
            return self.energy_curtailed, math.inf if self.doubt else self.energy_curtailed
        return self.low, math.inf if self.high is None else self.high

    @property
    def is_unseen(self) -> bool:
        """Whether no loss was counted although there may have been one."""
        return self.doubt is not None and self.energy_curtailed < LEAST_LOSS


@dataclass(frozen=True, slots=True)
class Day:
    date: dt.date
    site: Totals  #: the sum over the arrays
    arrays: Mapping[str, Totals]
    headroom_tests: int | None  #: how often a rising load tested the headroom on that day
    headroom_kept: float | None  #: the site's field of that name, at the day's end
    settled: Mapping[str, Totals] = field(default_factory=dict)  #: of the arrays that have been

    def best(self) -> "Day":
        """With settled figures in place of the live ones, as far as there are any."""
        if not self.settled:
            return self
        arrays = {**self.arrays, **self.settled}
        return replace(self, site=_site_of(list(arrays.values())), arrays=arrays)


def _site_of(arrays: list[Totals]) -> Totals:
    usable = [own.energy_usable for own in arrays if own.energy_usable is not None]
    causes: Counter[str] = Counter()
    for own in arrays:
        causes.update(own.by_cause)
    low, high = (sum(own.ends[end] for own in arrays) for end in (0, 1))
    live = any(own.is_live for own in arrays)
    return Totals(
        sum(own.energy_taken for own in arrays),
        sum(own.energy_available for own in arrays),
        sum(own.energy_curtailed for own in arrays),
        sum(usable) if usable else None,
        dict(causes),
        max((own.seconds for own in arrays), default=0.0),
        gravest(own.doubt for own in arrays),
        None if live else low,
        None if live or math.isinf(high) else high,
    )


class Stretch(Struct, omit_defaults=True):
    """What was counted of one array from `start` to `end`. It is stored, so the fields keep their names."""

    available: float = 0.0
    curtailed: float = 0.0
    usable: float | None = None
    causes: dict[str, float] = {}
    seconds: float = 0.0
    marks: dict[str, float] = {}  #: seconds with each of `sight.MARKS`, or "unrecorded"
    start: float = -math.inf
    end: float = math.inf
    tick: int = 0  #: the one that began it; 0 if it came from an import or from the history

    def add(self, other: "Stretch") -> None:
        self.available += other.available
        self.curtailed += other.curtailed
        if other.usable is not None:
            self.usable = (self.usable or 0.0) + other.usable
        for ours, theirs in ((self.causes, other.causes), (self.marks, other.marks)):
            for name, amount in theirs.items():
                ours[name] = ours.get(name, 0.0) + amount
        self.seconds += other.seconds
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)

    @property
    def watched(self) -> float:
        """Seconds. A hold of unknown size is watched, but adds no energy."""
        return self.seconds + self.marks.get("unsized", 0.0)

    @property
    def doubt(self) -> Doubt | None:
        marks = self.marks
        if self.curtailed >= LEAST_LOSS:  # That shows as much as the missing record would have.
            marks = marks | {"unrecorded": 0.0}
        return doubt_in(marks, self.watched)

    @property
    def inputs(self) -> set[str]:
        return inputs_in(self.marks, self.watched)

    def totals(self) -> Totals:
        energy = max(self.available - self.curtailed, 0.0), self.available, self.curtailed, self.usable
        return Totals(*energy, self.causes, self.seconds, self.doubt)


def summed(stretches: Iterable[Stretch]) -> Stretch:
    whole = Stretch(start=math.inf, end=-math.inf)
    for stretch in stretches:
        whole.add(stretch)
    return whole


class Settled(Struct):
    """An array's whole day in hindsight. It is stored, so the fields keep their names."""

    sums: Stretch
    low: float  #: Wh, of the loss's 95 % range
    high: float | None
    days: int  #: that the fit rested on
    fine: bool  #: whether it had more samples than the history keeps
    live: float = 0.0  #: Wh available in the stretches that it stands for. It is void once those change.

    def totals(self) -> Totals:
        return replace(self.sums.totals(), low=self.low, high=self.high)


class DayRecord(Struct, omit_defaults=True):
    """Figures for an array's whole day, as opposed to a stretch of it, belong in a field beside `arrays`."""

    arrays: dict[str, list[Stretch]] = {}  #: by the roster's keys, in the order of time
    tests: int | None = None
    kept: float | None = None
    tick: int = 0  #: the last that was counted, so that none counts twice
    settled: dict[str, Settled] = {}  #: by the same keys

    def settled_of(self, key: str) -> Settled | None:
        one = self.settled.get(key)
        return one if one and one.live == summed(self.arrays.get(key, [])).available else None

    def settle(self, found: Mapping[str, Settled]) -> bool:
        """Take those that saw all that the live count saw, and rest on no less than the ones before."""
        before = dict(self.settled)
        for key in found.keys() & self.arrays.keys():
            new, old, live = found[key], self.settled_of(key), summed(self.arrays[key])
            if new.sums.watched < SAME_TIME * live.watched or not new.sums.inputs >= live.inputs:
                continue
            if old and (new.days, new.fine) < (old.days, old.fine):
                continue
            sums = new.sums
            if "unsized" not in live.marks:  # Else the live count lacks what was taken during those holds.
                sums = structs.replace(sums, available=live.totals().energy_taken + sums.curtailed)
            self.settled[key] = structs.replace(new, sums=sums, live=live.available)
        return self.settled != before

    def as_day(self, date: dt.date, names: Mapping[str, str]) -> Day:
        """`names` gives each key's name, where the two differ."""
        arrays = {names.get(key, key): summed(own).totals() for key, own in self.arrays.items()}
        settled = {names.get(key, key): one.totals() for key in self.arrays if (one := self.settled_of(key))}
        return Day(date, _site_of(list(arrays.values())), arrays, self.tests, self.kept, settled)


class DayStore:
    """Records by the ordinal of their date. Methods raise StoreError, and leave committing to the caller."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def get(self, date: dt.date) -> DayRecord:
        for _, payload in self.database.scan(date.toordinal(), date.toordinal(), 1):
            return _decoded(payload)
        return DayRecord()

    def put(self, date: dt.date, record: DayRecord) -> None:
        self.database.put(date.toordinal(), msgpack.encode(record))

    def first_date(self) -> dt.date | None:
        rows = self.database.scan(dt.date.min.toordinal(), dt.date.max.toordinal(), 1)
        return dt.date.fromordinal(rows[0][0]) if rows else None

    def fill(self, date: dt.date, offered: DayRecord) -> None:
        """Store the arrays that the day lacks."""
        record = self.get(date)
        if offered.arrays.keys() - record.arrays.keys():
            record.arrays = offered.arrays | record.arrays
            self.put(date, record)

    def settle(self, date: dt.date, found: Mapping[str, Settled]) -> bool:
        """Whether the day has changed."""
        if changed := (record := self.get(date)).settle(found):
            self.put(date, record)
        return changed

    def read(self, first: dt.date, last: dt.date) -> Iterator[tuple[dt.date, DayRecord]]:
        """The stored days from `first` to `last`."""
        for ordinal, payload in self.database.walk(first.toordinal(), last.toordinal()):
            yield dt.date.fromordinal(ordinal), _decoded(payload)


class _ArrayOfVersion2(Stretch):
    until: float = math.inf  #: the time that an import or the history reached


class _DayOfVersion2(Struct):
    arrays: dict[str, _ArrayOfVersion2] = {}
    tests: int | None = None
    kept: float | None = None
    tick: int = 0


def _decoded(payload: bytes) -> DayRecord:
    try:
        return msgpack.decode(payload, type=DayRecord)
    except ValidationError:
        old = msgpack.decode(payload, type=_DayOfVersion2)
    # Version 2 kept one sum for each array. It did not record where that began, or where the daemon's ended.
    record = DayRecord({}, old.tests, old.kept, old.tick)
    for key, own in old.arrays.items():
        sums = own.available, own.curtailed, own.usable, own.causes, own.seconds, {"unrecorded": own.seconds}
        record.arrays[key] = [Stretch(*sums, tick=1) if old.tick else Stretch(*sums, end=own.until)]
    return record
