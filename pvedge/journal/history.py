"""Five-minute means and readings: how they are formed, and the file that keeps them for years."""

import itertools
import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from pvedge.journal.database import FIRST_KEY, LAST_KEY, Database
from pvedge.journal.folder import HISTORY_FILE
from pvedge.journal.ticks import rearranged
from pvedge.records.blocks import (
    HISTORY_READINGS,
    HISTORY_SITE_FIELDS,
    HISTORY_STEP,
    Floats,
    History,
    Results,
    Samples,
)
from pvedge.records.glossary import ARRAY, INPUT, SITE

#: The stored order. A record is the layout's key, then these as float32 for each array, then the site's
#: fields that the layout names. Version 1 named none. Since version 3 readings may follow: a number whose
#: bits tell which of `HISTORY_READINGS` any array has, then each of those for each array.
QUANTITIES = ("p_measured", "p_available", "p_doubt", "curtailed", "temp_air")

_LAYOUT = struct.Struct("<q")
_BITS = 1 << np.arange(len(HISTORY_READINGS))  # A float32 holds 24 of them.


def slot_of(time: float) -> int:
    return math.floor(time / HISTORY_STEP)


def slot_means(blocks: Iterable[tuple[Samples, Results]]) -> Iterator[History]:
    """The means of each run of rows within one slot, in pieces. Blocks may be cut anywhere."""
    open_slot: tuple[Floats, ...] | None = None
    for samples, results in blocks:
        if not len(samples):
            continue
        values = _quantities(samples, results)
        known = np.isfinite(values)
        slots, sums, counts = np.floor(samples.time / HISTORY_STEP), np.where(known, values, 0), known * 1.0
        has_power = known[:, : -len(HISTORY_SITE_FIELDS) : len(QUANTITIES)]
        offsets = np.where(has_power, (samples.time % HISTORY_STEP)[:, None], np.nan)
        readings = np.dstack([offsets, samples.values])
        if open_slot is not None:
            rows = zip(open_slot, (slots, sums, counts, readings), strict=True)
            slots, sums, counts, readings = map(np.concatenate, rows)
        starts = np.flatnonzero(np.diff(slots, prepend=np.inf))
        sums, counts = np.add.reduceat(sums, starts), np.add.reduceat(counts, starts)
        parts = slots[starts], sums, counts, _first_readings(readings, starts)
        open_slot = tuple(part[-1:] for part in parts)
        if len(starts) > 1:
            yield _means(*(part[:-1] for part in parts))
    if open_slot is not None:
        yield _means(*open_slot)


def _first_readings(readings: Floats, starts: npt.NDArray[np.intp]) -> Floats:
    """For each run of rows and each array, the first that has an offset."""
    rows, arrays = readings.shape[:2]
    first = np.minimum.reduceat(np.where(np.isnan(readings[:, :, 0]), rows, np.arange(rows)[:, None]), starts)
    found = readings[np.minimum(first, rows - 1), np.arange(arrays)]
    return np.where((first < rows)[:, :, None] & (np.abs(found) < np.finfo(np.float32).max), found, np.nan)


def _quantities(samples: Samples, results: Results) -> Floats:
    """[row, column]: each array's quantities, then the site's."""

    def column(name: str) -> Floats:
        return results.arrays[:, :, ARRAY[name]]

    arrays = [
        np.where(np.isnan(column("p_dc")), column("p_ac"), column("p_dc")),
        column("p_available"),
        column("p_available_high") - column("p_available_low"),
        column("curtailed"),
        samples.values[:, :, INPUT["temp_air"]],
    ]
    site = results.site[:, [SITE[name] for name in HISTORY_SITE_FIELDS]]
    return np.hstack([np.stack(arrays, axis=2).reshape(len(samples), -1), site])


def _means(slots: Floats, sums: Floats, counts: Floats, readings: Floats) -> History:
    arrays, site = np.hsplit(sums / np.where(counts > 0, counts, np.nan), [-len(HISTORY_SITE_FIELDS)])
    return replace(_history(slots, arrays.reshape(len(slots), -1, len(QUANTITIES)), site), readings=readings)


def _history(slots: Floats, arrays: Floats, site: Floats) -> History:
    columns = {name: arrays[:, :, place].astype(np.float64) for place, name in enumerate(QUANTITIES)}
    return History((slots + 0.5) * HISTORY_STEP, **columns, site=site)


def no_history(arrays: int) -> History:
    return _history(np.empty(0), np.empty((0, arrays, len(QUANTITIES))), np.empty(0))


def without_before(history: History, times: Sequence[float]) -> History:
    """With each array missing from the slots that began before its time."""
    early = history.time[:, None] - HISTORY_STEP / 2 < np.array(times)
    if not early.any():
        return history
    return replace(history, **{name: np.where(early, np.nan, getattr(history, name)) for name in QUANTITIES})


def joined(pieces: Sequence[History], arrays: int) -> History:
    pieces = pieces or [no_history(arrays)]
    return History(
        *(np.concatenate([getattr(one, field.name) for one in pieces]) for field in fields(History))
    )


class _Rows(NamedTuple):
    keys: list[str]
    arrays: Floats  #: [slot, array, QUANTITIES]
    site: Floats  #: [slot, HISTORY_SITE_FIELDS]
    tail: npt.NDArray[np.float32]  #: [slot, the readings as they are stored]

    def readings(self) -> Floats:
        """[slot, array, HISTORY_READINGS]"""
        found = np.full((len(self.tail), len(_BITS), len(self.keys)), np.nan)
        if self.tail.size:
            found[self.tail[:, :1].astype(int) & _BITS > 0] = self.tail[:, 1:].reshape(-1, len(self.keys))
        return found.transpose(0, 2, 1)


def _packed(row: Floats, site: Floats) -> bytes:
    """`row` is [array, its quantities and then its readings]."""
    means, readings = row[:, : len(QUANTITIES)], row[:, len(QUANTITIES) :].T
    present = np.isfinite(readings).any(axis=1)
    tail = ([present @ _BITS], readings[present].ravel()) if present.any() else ()
    return np.concatenate([means.ravel(), site, *tail]).astype("<f4").tobytes()


class HistoryStore:
    """Slots by time, and arrays by the roster's keys. One that leaves the site file keeps its history."""

    def __init__(self, database: Database) -> None:
        self.database = database

    def stage(self, keys: Sequence[str], history: History, *, replace: bool) -> int:
        """Merge slots into the store, and count the slots of single arrays that this changes.

        Without `replace`, an array's stored slot stays unless it holds no power, but gains the readings if it
        has none. Commit afterwards.
        """
        values = np.stack([getattr(history, name) for name in QUANTITIES], axis=2).astype(np.float64)
        lacking = np.full((*values.shape[:2], len(_BITS) - history.readings.shape[2]), np.nan)
        values, changed = np.dstack([values, history.readings, lacking]), 0
        slots = np.floor(history.time / HISTORY_STEP).astype(int).tolist()
        stored = dict(self.database.walk(min(slots), max(slots))) if self._is_dense(slots) else None
        with_power = np.isfinite(values[:, :, 0]) | np.isfinite(values[:, :, 1])
        # A site with no meter and no battery stores no room for them.
        heads = {metered: self._head(keys, metered) for metered in (False, True)}
        for slot, row, site, known in zip(slots, values, history.site, with_power, strict=True):
            metered = bool(np.isfinite(site).any())
            if not (known.any() or metered):
                continue
            payload = (dict(self.database.scan(slot, slot, 1)) if stored is None else stored).get(slot)
            head = heads[metered]
            if earlier := self._unpacked([payload]) if payload else None:
                everyone = list(dict.fromkeys([*keys, *earlier.keys]))
                kept = np.hstack([earlier.arrays[0], earlier.readings()[0]])
                merged = rearranged(kept, 0, earlier.keys, everyone)
                ours, offset = merged[: len(keys)], len(QUANTITIES)
                unread = known & np.isnan(ours[:, offset]) & np.isfinite(row[:, offset])
                known = known if replace else known & np.isnan(ours[:, :2]).all(axis=1)
                if not (known.any() or unread.any() or (replace and metered)):
                    continue
                ours[known], ours[unread, offset:] = row[known], row[unread, offset:]
                first, second = (site, earlier.site[0]) if replace else (earlier.site[0], site)
                row, site = merged, np.where(np.isnan(first), second, first)
                metered = bool(np.isfinite(site).any())
                head = self._head(everyone, metered)
            self.database.put(slot, head + _packed(row, site if metered else site[:0]))
            changed += int(known.sum())
        return changed

    @staticmethod
    def _is_dense(slots: list[int]) -> bool:
        return bool(slots) and len(set(slots)) == len(slots) and max(slots) - min(slots) < 10 * len(slots)

    def add(self, keys: Sequence[str], history: History) -> int:
        """Fill in what the store lacks and commit it. Adding the same again changes nothing, and gives 0."""
        step, added = max(1, 2000 // len(keys)), 0
        for start in range(0, len(history.time), step):
            piece = History(*(getattr(history, item.name)[start : start + step] for item in fields(History)))
            added += self.stage(keys, piece, replace=False)
            if self.database.staged:
                self.database.commit()
        return added

    def pieces(
        self, keys: Sequence[str], start: float | None, end: float | None, *, absent: float = math.nan
    ) -> Iterator[History]:
        """The slots from the one that holds `start` to the one before `end`'s. Raises StoreError.

        `absent` stands for an array that was not in the site file at the time, as opposed to a silent one.
        """
        for slots, found in self._batches(keys, start, end):
            values = rearranged(found.arrays, 1, found.keys, keys)
            kept = np.isfinite(values[:, :, :2]).any(axis=(1, 2)) | np.isfinite(found.site).any(axis=1)
            present = set(found.keys)
            values[:, [key not in present for key in keys]] = absent
            yield _history(slots[kept], values[kept], found.site[kept])

    def readings(self, keys: Sequence[str], start: float | None, end: float | None) -> Iterator[Samples]:
        """One sample from each of the same slots that has any. Versions 1 and 2 kept none."""
        for slots, found in self._batches(keys, start, end, 10_000):
            values = rearranged(found.readings(), 1, found.keys, keys)
            time = slots * HISTORY_STEP + np.fmin.reduce(values[:, :, 0], axis=1)
            if (kept := np.isfinite(time)).any():
                yield Samples(time[kept], values[kept, :, 1:])

    def _batches(
        self, keys: Sequence[str], start: float | None, end: float | None, most_bytes: int = 200_000
    ) -> Iterator[tuple[Floats, _Rows]]:
        for metered in (False, True):
            self._head(keys, metered)  # This makes good a layout that was lost.
        low = FIRST_KEY if start is None else slot_of(start)
        rows = self.database.walk(low, LAST_KEY if end is None else slot_of(end) - 1)
        for (_, size), alike in itertools.groupby(rows, lambda row: (row[1][: _LAYOUT.size], len(row[1]))):
            while batch := list(itertools.islice(alike, 1 + most_bytes // max(size, 20 * len(keys)))):
                if found := self._unpacked([payload for _, payload in batch]):
                    yield np.array([slot for slot, _ in batch], np.float64), found

    def read(
        self,
        keys: Sequence[str],
        start: float | None = None,
        end: float | None = None,
        *,
        absent: float = math.nan,
    ) -> History:
        return joined(list(self.pieces(keys, start, end, absent=absent)), len(keys))

    def span(self) -> tuple[float, float] | None:
        """The start of the first slot and the end of the last."""
        first, last = self.database.edge(last=False), self.database.edge(last=True)
        return None if first is None or last is None else (first * HISTORY_STEP, (last + 1) * HISTORY_STEP)

    def _head(self, keys: Sequence[str], metered: bool) -> bytes:
        site = {"site_fields": list(HISTORY_SITE_FIELDS)} if metered else {}
        return _LAYOUT.pack(self.database.layout_key({"arrays": list(keys)} | site))

    def _unpacked(self, payloads: list[bytes]) -> _Rows | None:
        layout = self.database.layout(_LAYOUT.unpack_from(payloads[0])[0])
        if layout is None:
            return None
        flat = np.frombuffer(b"".join(payload[_LAYOUT.size :] for payload in payloads), "<f4")
        keys, names, count = layout["arrays"], layout.get("site_fields", []), len(payloads)
        width = len(keys) * len(QUANTITIES)
        arrays, site, tail = np.hsplit(flat.reshape(count, -1), [width, width + len(names)])
        site = rearranged(site.astype(np.float64), 1, names, HISTORY_SITE_FIELDS)
        return _Rows(keys, arrays.astype(np.float64).reshape(count, -1, len(QUANTITIES)), site, tail)


@contextmanager
def open_history(folder: Path, *, write: bool = False) -> Iterator[HistoryStore]:
    """The history of a state directory, whether or not its daemon is running. Raises PvedgeError."""
    database = Database(folder / HISTORY_FILE)
    try:
        if write:
            folder.mkdir(parents=True, exist_ok=True)
            database.open()
        else:
            database.open_to_read()
        yield HistoryStore(database)
    finally:
        database.close()
