"""Add a plant's past to a state directory, whether or not its daemon is running."""

import datetime as dt
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Config
from pvedge.journal.database import Database
from pvedge.journal.days import LEAST_LOSS, SAME_TIME, DayRecord, DayStore, Stretch, summed
from pvedge.journal.folder import DAYS_FILE, ROSTER_FILE
from pvedge.journal.gains import BRIDGED, Gains, Position, gaps_around
from pvedge.journal.history import QUANTITIES, HistoryStore, joined, open_history, slot_means
from pvedge.journal.settling import settlements
from pvedge.journal.state import stored_roster
from pvedge.journal.tally import dated
from pvedge.records.blocks import History, Results, Samples


class Added(NamedTuple):
    slots: int  #: five-minute means of single arrays
    days: int  #: whose totals changed


def add_past(folder: Path, config: Config, blocks: Iterable[tuple[Samples, Results]]) -> Added:
    """Fill in the history and the daily totals from blocks in the order of time. Raises PvedgeError.

    What is stored gives way only to data that can show more of the loss. The headroom's tests are left out,
    since no load was offered anything by an import.
    """
    roster, zone = stored_roster(folder).matched(config), ZoneInfo(config.site.timezone)
    position, keys = Position(), roster.keys
    slots = changed = 0
    gains: list[Gains] = []

    def tallied(parts: Iterable[tuple[dt.date, Samples, Results]]) -> Iterator[tuple[Samples, Results]]:
        for _, samples, results in parts:
            gains.append(Gains.of(samples, results, keys, position))
            yield samples, results

    with open_history(folder, write=True) as history, closing(Database(folder / DAYS_FILE)) as database:
        database.open()
        days = DayStore(database)
        if not (folder / ROSTER_FILE).exists():
            roster.save(folder)
        for date, parts in itertools.groupby(dated(blocks, zone), lambda part: part[0]):
            gains.clear()
            means, record = joined(list(slot_means(tallied(parts))), len(keys)), days.get(date)
            before = dict(record.arrays)
            mended = _merge(record, keys, Gains.joined(gains))
            if record.arrays != before:
                days.put(date, record)
                database.commit()
                changed += 1
            slots += _replace_means(history, keys, means, mended) + history.add(keys, means)
    return Added(slots, changed)


def add_settled(
    folder: Path, config: Config, blocks: Iterable[tuple[Samples, Results]], learned: float
) -> int:
    """After `add_past`, settle its days from their results in hindsight. Returns how many changed."""
    keys, zone = stored_roster(folder).matched(config).keys, ZoneInfo(config.site.timezone)
    changed = 0
    with closing(Database(folder / DAYS_FILE)) as database:
        database.open()
        days = DayStore(database)
        for date, found in settlements(blocks, keys, zone, learned):
            # The daemon settles its own days, and may know more than this record shows.
            stored = days.get(date).arrays
            imported = {
                key: one for key, one in found.items() if not all(s.tick for s in stored.get(key, []))
            }
            if days.settle(date, imported):
                database.commit()
                changed += 1
    return changed


def _merge(record: DayRecord, keys: Sequence[str], gains: Gains) -> list[tuple[int, Stretch]]:
    """Add the time that the day lacks. Returns the stretches that replaced others, each with its array."""
    mended = []
    for array, key in enumerate(keys):
        stored = record.arrays.get(key, [])
        merged = [new for gap in gaps_around(stored) for new in gains.between(array, *gap, seamless=True)]
        for old in stored:
            offered = gains.between(array, old.start, old.end)
            if offered and _is_better(summed(offered), old):
                merged += [*offered, *_rest_of(old, offered)]
                mended += [(array, new) for new in offered]
            else:
                merged.append(old)
        if merged:
            record.arrays[key] = sorted(merged, key=lambda stretch: stretch.start)
    return mended


def _is_better(new: Stretch, old: Stretch) -> bool:
    """By its inputs rather than by what it found, since an import that has learned little finds less."""
    if new.doubt is not None and new.curtailed < old.curtailed:
        return False
    if SAME_TIME * new.watched > old.watched:
        return new.inputs >= old.inputs
    # There is no telling when within a stretch its loss fell, or when one of version 2 began.
    divisible = old.curtailed < LEAST_LOSS and math.isfinite(old.start)
    fits = divisible or new.watched >= SAME_TIME * old.watched
    # With the same inputs, a longer record may have learned the curve by then.
    settles = new.inputs == old.inputs and new.doubt is None and new.curtailed >= old.curtailed
    return old.doubt is not None and (new.inputs > old.inputs or settles) and fits


def _rest_of(old: Stretch, offered: Sequence[Stretch]) -> list[Stretch]:
    """The parts of `old` that `offered` leaves out. Both measured what was taken, so those took the rest."""
    new = summed(offered)
    spans = [(max(low, old.start), min(high, old.end)) for low, high in gaps_around(offered)]
    spans = [(low, high) for low, high in spans if high - low >= BRIDGED]
    taken, seconds = old.totals().energy_taken - new.totals().energy_taken, old.watched - new.watched
    if taken <= 0 or seconds < BRIDGED or not (spans and math.isfinite(old.start)):
        return []
    lengths = np.array([high - low for low, high in spans])
    rest = []
    for (low, high), share in zip(spans, (lengths / lengths.sum()).tolist(), strict=True):
        part = share * seconds / old.watched
        marks = {name: time * part for name, time in old.marks.items()}
        usable = None if old.usable is None else 0.0
        rest.append(Stretch(share * taken, 0.0, usable, {}, part * old.seconds, marks, low, high, old.tick))
    return rest


def _replace_means(
    history: HistoryStore, keys: Sequence[str], means: History, mended: Sequence[tuple[int, Stretch]]
) -> int:
    """Keep a day's curve in step with its totals. Returns how many means of single arrays were replaced."""
    chosen = np.zeros((len(means.time), len(keys)), np.bool_)
    for array, stretch in mended:
        chosen[:, array] |= (means.time >= stretch.start) & (means.time <= stretch.end + BRIDGED / 2)
    if not chosen.any():
        return 0
    means = replace(means, **{name: np.where(chosen, getattr(means, name), np.nan) for name in QUANTITIES})
    slots = History(*(getattr(means, item.name)[chosen.any(axis=1)] for item in fields(History)))
    replaced = history.stage(keys, slots, replace=True)
    history.database.commit()
    return replaced
