"""Carry ticks from the journal to InfluxDB: the newest first, then the backlog a batch at a time.

Daily totals change afterwards, so they are sent as they stand, as often as the daemon asks.
"""

import logging
import math
import threading
from collections import deque
from contextlib import suppress
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from pvedge.config.site import Config
from pvedge.config.storage import InfluxOutput
from pvedge.journal.database import StoreError
from pvedge.journal.journal import Journal
from pvedge.records.snapshot import Problem
from pvedge.sinks.influx.access import Unsent
from pvedge.sinks.influx.client import InfluxClient, TooManyRequests
from pvedge.sinks.influx.lines import day_lines, line, lines_of, series

log = logging.getLogger(__name__)

SINK = "influxdb"

BATCH_LINES = 2000
#: Live ticks wait while a batch is searched for refused lines. Past this many requests, it is cut smaller.
BATCH_REQUESTS = 64
_DAYS_IN_BATCH = 100
FIRST_RETRY, LAST_RETRY = 0.5, 30.0

#: A refusal stays among the problems for this many seconds of ticks.
_REFUSAL_SHOWN = 3600.0


class Delivery:
    """The cursor moves only after a final answer, so a crash can repeat a point but never lose one."""

    def __init__(self, config: Config, settings: InfluxOutput, journal: Journal) -> None:
        self._journal = journal
        self._interval = config.interval
        self._points_per_tick = len(config.arrays) + 1
        self._batch_lines = BATCH_LINES
        self._site, self._zone = config.site.name, ZoneInfo(config.site.timezone)
        # Of the recent days and of all days, the last that is owed. A new request replaces the one before.
        self._recent: deque[date] = deque(maxlen=1)
        self._every: deque[date] = deque(maxlen=1)
        probe = line(series("gateway", config.site.name), [("write_probe", 1.0)], None)
        self._client = InfluxClient(settings, probe)
        self._cursor = journal.cursor(SINK, self._client.destination)
        self._failure: Unsent | None = None
        self._refused_at = -math.inf
        self._news, self._stopping, self._stopped = threading.Event(), threading.Event(), False
        self._thread = threading.Thread(target=self._run, name=SINK, daemon=True)

    @property
    def backlog(self) -> int:
        """Ticks still owed."""
        return self._cursor.backlog(self._journal.newest)

    @property
    def dropped(self) -> int:
        return self._cursor.dropped

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """There is a new tick."""
        self._news.set()

    def send_days(self, now: float, *, every: bool) -> None:
        """Today's and yesterday's totals, or those of `every` day."""
        today = datetime.fromtimestamp(now, self._zone).date()
        self._recent.append(today)
        if every:
            self._every.append(today)
        self._news.set()

    def problem(self) -> Problem | None:
        if failure := self._failure:
            return Problem(SINK, failure.what, f"{failure.remedy} Results wait in the journal meanwhile.")
        if (self._journal.newest - self._refused_at) * self._interval < _REFUSAL_SHOWN:
            return Problem(
                SINK,
                f"It refused some points for good: {self._client.refusal}.",
                "Check the retention period, and that nothing else writes to the pv_ measurements.",
            )
        return None

    def stop(self, timeout: float = 2.0) -> None:
        """Send what can be sent within `timeout` seconds. The rest waits for the next start."""
        self._stopping.set()
        self._news.set()
        if self._thread.is_alive():
            self._thread.join(timeout)
        self._stopped = True

    def _run(self) -> None:
        delay = FIRST_RETRY
        while not self._stopped:
            last_try = self._stopping.is_set()
            self._news.clear()
            try:
                busy = self._round()
            except Exception as error:
                if not isinstance(error, Unsent):
                    log.exception("Delivery to InfluxDB failed")
                    error = Unsent(f"Delivery failed: {error!r}.", "Report this as a fault in pvedge.")
                self._failure = error
                if last_try:
                    break
                self._stopping.wait(max(delay, error.wait))
                delay = min(2 * delay, LAST_RETRY)
                continue
            delay = FIRST_RETRY
            if not busy:
                if last_try:
                    break
                if not self._stopping.is_set():
                    self._news.wait()
        self._client.close()

    def _round(self) -> bool:
        """Whether there was anything to do."""
        newest, head = self._journal.newest, self._cursor.head
        busy = False
        if newest > head:
            near = (newest - head) * (self._points_per_tick + 2) <= self._batch_lines
            busy = (near and self._send(head + 1, newest)) or self._send(newest, newest)
        if self._cursor.gaps:
            busy |= self._send(*self._cursor.gaps[0])
        return self._send_days() or busy

    def _send_days(self) -> bool:
        """One batch, going back in time until the server refuses, as it does beyond its retention period."""
        if not (owed := self._every or self._recent):
            return False
        last, count = owed.pop(), max(BATCH_LINES // self._points_per_tick, 1) if owed is self._every else 2
        first, archive = last - timedelta(min(count, _DAYS_IN_BATCH) - 1), self._journal.archive
        try:
            with suppress(StoreError, TooManyRequests):
                days = archive.each_day(first, last)
                lines = [text for day in days for text in day_lines(day, self._site, self._zone)]
                refused, earlier = self._client.write(lines, BATCH_REQUESTS), first - timedelta(1)
                if (
                    owed is self._every
                    and not (refused or owed)
                    and next(archive.each_day(None, earlier), None)
                ):
                    owed.append(earlier)
        except Unsent:
            owed.extend(() if owed else [last])
            raise
        return True

    def _send(self, first: int, last: int) -> bool:
        """Work on one batch from the start of a range. False if the journal cannot be read just now."""
        lines: list[str] = []
        found, now = 0, self._journal.last_time
        try:
            for tick in self._journal.ticks.read(first, last):
                lines += lines_of(tick, now=now)
                found += 1
                if len(lines) >= self._batch_lines:
                    last = tick.number
                    break
        except StoreError:
            return False
        try:
            refused = self._client.write(lines, BATCH_REQUESTS if found > 1 else math.inf)
        except TooManyRequests:
            self._batch_lines = max(len(lines) // 8, 1)
            return True
        if self._stopped:
            return False
        if lines:
            self._failure = None
        if refused:
            self._refused_at = self._journal.newest
        elif len(lines) >= self._batch_lines:
            self._batch_lines = min(2 * self._batch_lines, BATCH_LINES)
        if gone := last - first + 1 - found:
            log.warning("%d ticks were gone from the journal before InfluxDB could have them", gone)
        self._cursor = self._cursor.settled(first, last, refused + gone * self._points_per_tick)
        self._journal.move_cursor(SINK, self._cursor)
        return True
