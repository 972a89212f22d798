"""When ticks fall: on whole multiples of the interval, but timed by the monotonic clock."""

import math

from pvedge.daemon.clock import Clock

#: A change of the wall clock beyond this many seconds is a step. Less is followed silently.
LEAST_STEP = 1.0


class Schedule:
    """Each time comes from the tick's index, never from the last tick, so that errors cannot add up."""

    def __init__(self, clock: Clock, interval: float) -> None:
        self._clock, self.interval = clock, interval
        self._offset = self._read_offset()
        self._index = 0
        #: The wall time of the next tick. The first is at once, so that a restart shows a value quickly.
        self.time = round(clock.wall(), 3)
        self.missed = 0

    def _read_offset(self) -> float:
        for _ in range(5):
            before, wall, after = self._clock.monotonic(), self._clock.wall(), self._clock.monotonic()
            if after - before < 0.005:  # Else the process was held up between the readings.
                break
        return wall - after

    def remaining(self) -> float:
        """Seconds until the next tick; negative when it is late."""
        return round(self.time - self._offset - self._clock.monotonic(), 6)

    def advance(self) -> None:
        """Move on to the next tick. Those that are already a whole interval late are skipped."""
        # The first tick after one that was off the grid comes at least half an interval later.
        self._aim(self._index + 1 if self._index else math.floor(self.time / self.interval + 1.5))
        self.skip_missed()

    def skip_missed(self) -> None:
        if self._index and (behind := math.floor(-self.remaining() / self.interval)) > 0:
            self.missed += behind
            self._aim(self._index + behind)

    def step(self) -> float:
        """Follow the wall clock. Returns the seconds by which it has stepped since the last call, or 0."""
        earlier, self._offset = self._offset, self._read_offset()
        if abs(self._offset - earlier) <= LEAST_STEP:
            return 0.0
        self._aim(math.ceil((self._clock.monotonic() + self._offset) / self.interval))
        return self._offset - earlier

    def _aim(self, index: int) -> None:
        self._index, self.time = index, round(index * self.interval, 3)
