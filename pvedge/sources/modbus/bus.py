"""One thread for one connection, taking turns among the units on it."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Collection, Sequence

from pvedge.sources.modbus.device import Device
from pvedge.sources.modbus.endpoint import Endpoint
from pvedge.sources.modbus.failures import DeviceError, Unreachable
from pvedge.sources.modbus.judging import Reading
from pvedge.sources.modbus.link import Link
from pvedge.sources.modbus.reads import Read, Span

log = logging.getLogger(__name__)

#: A silent unit is tried again after a wait that doubles up to so many polls, or so many seconds.
MAX_RETRY_POLLS, MAX_RETRY_SECONDS = 6, 60.0

#: A failing unit has the line only for this share of an interval after the others were asked...
_SPARE_SHARE = 0.8
#: ...unless that has kept it waiting for so many polls.
_MAX_POLLS_PUT_OFF = 30
#: Seconds that a failing unit lets pass, so that those polled just after it still go first.
_COURTESY = 0.05


class Member:
    """A unit on a bus, and how it has fared. The bus's lock guards all but `device`."""

    def __init__(self, endpoint: Endpoint, wanted: Collection[str] | None) -> None:
        self.device = Device(endpoint, wanted)
        self.polls = 0  #: the unit's clock, so that a simulated day in seconds behaves like a real one
        self.due: float | None = None  #: when to begin the next fetch, on the monotonic clock
        self.warming = False  #: discovery is wanted ahead of the first poll
        self.busy = self.fetching = False
        self.reading: Reading | None = None
        self.finished_at = 0.0
        self.durations: deque[float] = deque(maxlen=2)
        self.tried_at_poll = self.retry_at_poll = 0
        self.errors = self.failures = 0  #: in all, and in a row
        self.failure: DeviceError | None = None
        self.latest: Reading | None = None

    @property
    def sound(self) -> bool:
        return bool(self.durations) and not self.failures

    @property
    def duration(self) -> float:
        """Of a poll; one slow poll alone does not count."""
        return min(self.durations) if self.sound else math.inf


class Bus:
    """The quick go first, the slow give way between their requests, and the silent use spare time only."""

    def __init__(self, endpoints: Sequence[Endpoint], interval: float) -> None:
        self.interval = interval
        self.lock = threading.Condition()
        self.members: list[Member] = []
        self._endpoints = endpoints
        self._thread: threading.Thread | None = None
        self._round_began = -math.inf

    def join(self, member: Member) -> None:
        with self.lock:
            if member in self.members:
                return
            self.members.append(member)
            member.warming = True
            if self._thread is None:
                self._link = Link(
                    self._endpoints[0].address,
                    max(endpoint.connect_pause for endpoint in self._endpoints),
                    max(endpoint.request_pause for endpoint in self._endpoints),
                )
                name = f"modbus {self._link.address}"
                self._thread = threading.Thread(target=self._run, args=(self._link,), name=name, daemon=True)
                self._thread.start()
            self.lock.notify_all()

    def leave(self, member: Member) -> None:
        with self.lock:
            if member not in self.members:
                return
            self.members.remove(member)
            member.due = member.reading = None
            self.lock.notify_all()
            if self.members or self._thread is None:
                return
            thread, self._thread = self._thread, None
            self._link.interrupt()
        thread.join(1.0)

    def round_time(self) -> float:
        """Seconds to read every sound unit once."""
        return sum(member.duration for member in self.members if member.sound)

    def _run(self, link: Link) -> None:
        closes = any(endpoint.close_between_polls for endpoint in self._endpoints)
        while True:
            with self.lock:
                while self._thread is threading.current_thread() and not (member := self._take(math.inf)):
                    if closes and not any(
                        other.due and other.due <= time.monotonic() for other in self.members
                    ):
                        link.close()
                    self.lock.wait(self._idle_time())
                if self._thread is not threading.current_thread():
                    break
            assert member is not None
            self._serve(link, member)
        link.close()

    def _begins_at(self, member: Member) -> float:
        if member.busy or member.due is None:
            return 0.0 if member.warming and not member.busy else math.inf
        return member.due + (_COURTESY if not member.sound and self._shared(member) else 0.0)

    def _shared(self, member: Member) -> bool:
        return any(other.sound for other in self.members if other is not member)

    def _idle_time(self) -> float | None:
        first = min(map(self._begins_at, self.members), default=math.inf)
        return None if first == math.inf else max(first - time.monotonic(), 0.0)

    def _take(self, quicker_than: float) -> Member | None:
        """The member whose turn it is. With a finite bound, only a sound one that is quicker."""
        now = time.monotonic()
        waiting = [member for member in self.members if self._begins_at(member) <= now]
        member = min(waiting, key=lambda member: (member.duration, member.tried_at_poll), default=None)
        if member is None or (quicker_than < math.inf and member.duration >= quicker_than):
            return None
        if member.due is not None:
            if member.sound:
                self._round_began = max(self._round_began, member.due)
            member.fetching, member.due = True, None
        member.busy, member.warming = True, False
        return member

    def _serve(self, link: Link, member: Member) -> None:
        device, now, began = member.device, member.polls * self.interval, time.monotonic()
        lent = [0.0]  # seconds given to others
        timeout = self._timeout(member)
        try:
            if not member.fetching:
                device.discover(self._reader(link, member, device.endpoint.timeout, lent), now)
            elif timeout is not None:
                member.tried_at_poll = member.polls
                reading = device.fetch(self._reader(link, member, timeout, lent), now)
                self._succeed(member, reading, time.monotonic() - began - lent[0])
                if device.review_is_due(now):
                    self._review(link, member, now)
        except DeviceError as error:
            self._fail(member, error)
        except Exception:
            # Nothing may end this thread: a daemon that has silently stopped reading is the worst outcome.
            log.exception("%s: a poll failed unexpectedly", link.address)
            link.close()
            self._fail(member, DeviceError("pvedge could not read it.", "Report this, with the log."))
        with self.lock:
            member.busy = member.fetching = False
            self.lock.notify_all()

    def _review(self, link: Link, member: Member, now: float) -> None:
        """After the reading has been handed over, so that it costs no tick."""
        try:
            reader = self._reader(link, member, member.device.endpoint.timeout, [0.0], background=True)
            member.device.discover(reader, now)
        except DeviceError:
            member.errors += 1

    def _timeout(self, member: Member) -> float | None:
        """For each request of this turn, or None if the turn must be put off."""
        timeout = member.device.endpoint.timeout
        with self.lock:
            if not member.failures or not self._shared(member):
                return timeout
        if member.polls - member.tried_at_poll > _MAX_POLLS_PUT_OFF:
            return timeout
        spare = self._round_began + _SPARE_SHARE * self.interval - time.monotonic()
        return min(timeout, spare) if spare >= min(timeout, _SPARE_SHARE * self.interval / 2) else None

    def _reader(
        self, link: Link, member: Member, timeout: float, lent: list[float], *, background: bool = False
    ) -> Read:
        # Giving way to one that is hardly quicker would only scatter both readings in time.
        bound = self.interval if background or not member.sound else member.duration / 2

        def read(span: Span) -> bytes:
            began = time.monotonic()
            for _ in self._endpoints[1:]:
                with self.lock:
                    other = self._take(bound)
                if other is None:
                    break
                self._serve(link, other)
            lent[0] += time.monotonic() - began
            return link.read(member.device.endpoint.unit, span, timeout)

        return read

    def _succeed(self, member: Member, reading: Reading, duration: float) -> None:
        with self.lock:
            if member.failures > 1:
                member.device.review_soon()
            member.reading = member.latest = reading
            member.finished_at, member.fetching = time.monotonic(), False
            member.failures, member.failure = 0, None
            member.errors += bool(reading.rejected)
            member.durations.append(duration)
            self.lock.notify_all()

    def _fail(self, member: Member, error: DeviceError) -> None:
        log.debug("%s, unit %d: %s", member.device.endpoint.address, member.device.endpoint.unit, error.what)
        longest = max(min(MAX_RETRY_POLLS, int(MAX_RETRY_SECONDS / self.interval)), 1)
        with self.lock:
            # With no connection, the others in this round would each wait out the same time-out.
            others = [
                other for other in self.members if other.due is not None and other.due <= time.monotonic()
            ]
            for failed in {member, *(others if isinstance(error, Unreachable) else ())}:
                failed.errors += 1
                failed.failures += 1
                failed.failure = error.with_traceback(None)
                failed.retry_at_poll = failed.polls + min(2 ** min(max(failed.failures - 3, 0), 8), longest)
                if failed is not member:
                    failed.due = None
