"""systemd's notification protocol, as in sd_notify(3): a datagram of NAME=value lines."""

import os
import socket
import time
from contextlib import suppress

#: The loop wakes at least this often, in seconds, however long the interval.
LONGEST_SLEEP = 30.0


class Notifier:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self.is_heard = bool(address)
        watchdog = os.environ.get("WATCHDOG_USEC", "")
        watched = watchdog.isdigit() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.period = min(int(watchdog) / 4e6, LONGEST_SLEEP) if watched and int(watchdog) else LONGEST_SLEEP
        self._fed = -self.period
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def alive(self) -> None:
        """Feed the watchdog. Only the tick loop's thread calls this, so a stuck loop is restarted."""
        if self._address and time.monotonic() - self._fed >= self.period:
            self._fed = time.monotonic()
            self._send("WATCHDOG=1")

    def status(self, text: str) -> None:
        if text != self._status:
            self._status = text
            self._send("STATUS=" + " ".join(text.split()))

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(0.5)
                channel.sendto(message.encode(errors="replace"), self._address)
