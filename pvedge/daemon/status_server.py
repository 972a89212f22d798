"""Answer `pvedge status`: over a socket that needs no disk, as that may be the trouble."""

import hashlib
import os
import socket
import struct
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from msgspec import json

from pvedge._version import __version__
from pvedge.records.blocks import Plain
from pvedge.records.snapshot import Problem, Snapshot

_TOLD = ("time", "site", "arrays", "gateway", "problems", "excused", "progress")
_RETRY_AFTER = 0.2  # seconds


def address_of(path: Path) -> bytes:
    """A name in Linux's abstract namespace, for a state directory or a site file."""
    return b"\0pvedge-" + hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:32].encode()


class StatusServer:
    """A live sink that tells each caller of the latest tick, and reads nothing from them."""

    def __init__(self, path: Path, about: Callable[[], Plain]) -> None:
        """`about` gives what the daemon has to tell besides."""
        self._address, self._about = address_of(path), about
        self._latest: Snapshot | None = None
        self._listener: socket.socket | None = None

    def start(self) -> None:
        listener = socket.socket(socket.AF_UNIX)
        try:
            listener.bind(self._address)
            listener.listen()
        except OSError:
            listener.close()  # Not Linux: the command falls back on the journal.
            return
        self._listener = listener
        threading.Thread(target=self._serve, args=(listener,), name="status", daemon=True).start()

    def publish(self, snapshot: Snapshot) -> None:
        self._latest = snapshot

    def problem(self) -> Problem | None:
        return None

    def stop(self) -> None:
        if self._listener is not None:
            with suppress(OSError):
                self._listener.shutdown(socket.SHUT_RDWR)
            self._listener.close()
            self._listener = None

    def _serve(self, listener: socket.socket) -> None:
        while self._listener is listener:
            try:
                caller, _ = listener.accept()
            except OSError:  # Either it is being stopped, or descriptors or memory are short for now.
                time.sleep(_RETRY_AFTER)
                continue
            with caller, suppress(OSError):
                _, user, _ = struct.unpack(
                    "iII", caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
                )
                caller.settimeout(2)
                allowed = user in (0, os.geteuid())
                caller.sendall(json.encode(self._answer() if allowed else {"refused": True}))

    def _answer(self) -> Plain:
        answer: Plain = {"version": __version__, "pid": os.getpid(), **self._about()}
        if (latest := self._latest) is not None:
            answer |= {name: getattr(latest, name) for name in _TOLD}
        return answer
