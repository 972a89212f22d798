"""The machine's clocks, and a simulated one that lets the same loop run at any speed."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from pvedge.journal.dating import EARLIEST_DATE

TIMESYNC = Path("/run/systemd/timesync")
BATTERY_CLOCK = Path("/sys/class/rtc/rtc0")


class Clock(Protocol):
    #: Time stands still while the sources answer, so that no reading is ever late.
    lockstep: bool

    def wall(self) -> float:
        """Unix seconds. It may step either way."""

    def monotonic(self) -> float:
        """Seconds since the machine started."""

    def sleep(self, seconds: float) -> None:
        """May end early."""

    def wake(self) -> None:
        """End a sleep. Safe in a signal handler."""

    def trusted(self, latest: float) -> bool:
        """Whether the wall clock can be believed, given the latest time that it is known to have shown."""


class SystemClock:
    lockstep = False

    def __init__(self) -> None:
        # Unlike an Event, a bare lock may be released by a handler that interrupts its own thread.
        self._asleep = threading.Lock()
        self._asleep.acquire()

    def wall(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        self._asleep.acquire(timeout=max(seconds, 0.0))

    def wake(self) -> None:
        with suppress(RuntimeError):  # It has been woken already.
            self._asleep.release()

    def trusted(self, latest: float) -> bool:
        if (TIMESYNC / "synchronized").exists():
            return True
        # A board with no battery resumes at the time it stopped, which looks right but is not.
        awaited = TIMESYNC.exists() and not BATTERY_CLOCK.exists()
        return not awaited and self.wall() >= max(EARLIEST_DATE, latest - 60)


class SimulatedClock:
    """Begins at `start` and runs `speed` times as fast as real time, or as fast as the work allows.

    `on_advance` gets each new time before the sources are polled at it, so a simulator can keep step.
    """

    lockstep = True

    def __init__(
        self, start: float, speed: float = math.inf, on_advance: Callable[[float], None] | None = None
    ) -> None:
        self._start, self._speed, self._on_advance = start, speed, on_advance
        self._elapsed = 0.0
        self._real = SystemClock()
        self._paced: float | None = None
        self.is_set = True  #: False plays a board that has just started without the time

    def wall(self) -> float:
        return self._start + self._elapsed

    def monotonic(self) -> float:
        return self._elapsed

    def sleep(self, seconds: float) -> None:
        if self._speed != math.inf:
            now = time.monotonic()
            self._paced = max((self._paced or now) + seconds / self._speed, now - 1.0)
            self._real.sleep(self._paced - now)
        self._elapsed += seconds
        if self._on_advance is not None:
            self._on_advance(self.wall())

    def wake(self) -> None:
        self._real.wake()

    def trusted(self, latest: float) -> bool:
        return self.is_set

    def step(self, seconds: float) -> None:
        """Set the wall clock forward or back, as a time service would."""
        self._start += seconds
