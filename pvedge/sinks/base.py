"""The seam between the daemon and the sinks that show the present."""

from typing import Protocol

from pvedge.records.snapshot import Problem, Snapshot


class LiveSink(Protocol):
    """Does its I/O on threads of its own. No method raises, and only `stop` may block."""

    def start(self) -> None:
        """Begin to connect or listen, and keep trying for ever."""

    def publish(self, snapshot: Snapshot) -> None:
        """Take the newest tick. What cannot be sent now is dropped, never sent late."""

    def problem(self) -> Problem | None: ...

    def stop(self) -> None:
        """Say goodbye and close, within a second or two."""
