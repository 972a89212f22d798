"""The site's day so far, as the status page draws it."""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Site
from pvedge.physics.sun import DAY, day_start, solar_day, sun_position
from pvedge.records.blocks import HISTORY_STEP, SLOT, History
from pvedge.records.snapshot import Snapshot

CURVES = ("p_measured", "p_available", "p_available_low", "p_available_high", "p_clear")

#: A time, then each of CURVES or None.
Row = list[float | None]


def fits_the_sun(site: Site, now: float) -> bool:
    """Whether the site's clocks turn the day within four hours of the sun's midnight."""
    offset = datetime.fromtimestamp(now, ZoneInfo(site.timezone)).utcoffset() or timedelta()
    return abs(math.remainder(offset.total_seconds() - site.longitude * 240, DAY)) <= 4 * 3600


def day_around(site: Site, now: float) -> tuple[float, float]:
    """From midnight to midnight: the clock's, or the sun's where the zone is far from the place.

    A site left at UTC in Australia would otherwise start its day in the middle of the morning.
    """
    if fits_the_sun(site, now):
        local = datetime.fromtimestamp(now, ZoneInfo(site.timezone))
        midnight = local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        return midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
    number = solar_day(site, now)
    return day_start(site, number), day_start(site, number + 1)


def daylight(site: Site, now: float) -> tuple[float, float]:
    """From before sunrise to after sunset; the whole day where the sun does not rise or does not set."""
    start, end = day_around(site, now)
    time = np.arange(start, end + 1, 600.0)
    lit = time[sun_position(site, time).up > 0]
    if not len(lit):
        return start, end
    return max(float(lit[0]) - 1800, start), min(float(lit[-1]) + 1800, end)


def with_gaps(points: Iterable[tuple[float, Sequence[float]]], interval: float) -> list[Row]:
    """Times with their CURVES as rows, and an empty row in each gap so that no line is drawn across it."""
    rows: list[Row] = []
    previous = math.inf
    for time, powers in points:
        if time - previous > 2.5 * max(interval, HISTORY_STEP):
            rows.append([round(previous) + 1, *[None] * len(CURVES)])
        rows.append([round(time), *[round(power) if math.isfinite(power) else None for power in powers]])
        previous = time
    return rows


@dataclass(slots=True)
class _Slot:
    sums: list[float] = field(default_factory=lambda: [0.0] * len(CURVES))
    counts: list[int] = field(default_factory=lambda: [0] * len(CURVES))


class TodaysCurve:
    """`add` runs on the tick thread, at one cost for any number of arrays; the rest, on the server's."""

    def __init__(self, site: Site, interval: float) -> None:
        self._site, self._interval = site, interval
        self._lock = threading.Lock()
        self._start = self._end = 0.0
        self._slots: dict[int, _Slot] = {}

    def add(self, snapshot: Snapshot) -> None:
        key = int(snapshot.time // HISTORY_STEP)
        with self._lock:
            if not self._start <= snapshot.time < self._end:
                self._start, self._end = day_around(self._site, snapshot.time)
                self._slots = {}
            while self._slots and next(reversed(self._slots)) > key:  # the clock was set back
                self._slots.popitem()
            if (slot := self._slots.get(key)) is None:
                slot = self._slots[key] = _Slot()
            for column, name in enumerate(CURVES):
                if math.isfinite(value := float(snapshot.site.get(name, math.nan))):
                    slot.sums[column] += value
                    slot.counts[column] += 1

    def rows(self, now: Snapshot, stored: History | None = None) -> list[Row]:
        """Mean power in time order.

        `stored` is the journal's history. It also holds the time before this run and whatever was imported,
        but no band, no clear-sky power, and not the newest slot.
        """
        with self._lock:
            slots = [(key, slot.sums[:], slot.counts[:]) for key, slot in self._slots.items()]
            start = self._start
        means = {
            key: [total / count if count else math.nan for total, count in zip(sums, counts, strict=True)]
            for key, sums, counts in slots
        }
        if stored is not None and slots:
            clear = np.full(len(stored.time), np.nan)
            if now.outlook is not None and len(now.outlook.start):
                # Tomorrow's clear-sky power is today's to a fraction of a percent.
                middles = now.outlook.start + SLOT / 2
                clear = np.interp(stored.time + DAY, middles, now.outlook.p_clear, left=np.nan, right=np.nan)
            # As in a live tick, a silent array leaves the site's power unknown.
            curves = stored.time, stored.p_measured.sum(axis=1), stored.p_available.sum(axis=1), clear
            for time, measured, available, sky in np.column_stack(curves).tolist():
                if time < start or (key := int(time // HISTORY_STEP)) >= slots[-1][0]:
                    continue
                live = means.get(key)
                if live is None or (math.isfinite(available) and not abs(available - live[1]) < 1):
                    means[key] = [measured, available, math.nan, math.nan, sky if live is None else live[4]]
        points = ((min((key + 0.5) * HISTORY_STEP, now.time), means[key]) for key in sorted(means))
        return with_gaps(points, self._interval)
