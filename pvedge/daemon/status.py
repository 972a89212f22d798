"""How `pvedge status` asks a running daemon: over a socket that needs no disk, as that may be the trouble."""

import hashlib
import os
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path

from msgspec import json

from pvedge._version import __version__
from pvedge.errors import PvedgeError
from pvedge.journal.database import Database, StoreError
from pvedge.journal.folder import TICKS_FILE
from pvedge.journal.ticks import TickLog
from pvedge.records.blocks import Plain
from pvedge.records.snapshot import Problem, Snapshot, named

MAX_ANSWER_BYTES = 2**25


def _address(path: Path) -> bytes:
    """A name in Linux's abstract namespace, for a state directory or a site file."""
    return b"\0pvedge-" + hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:32].encode()


class StatusServer:
    """A live sink that tells each caller of the latest tick, and reads nothing from them."""

    def __init__(self, path: Path, interval: Callable[[], float]) -> None:
        self._address, self._interval = _address(path), interval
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
        while True:
            try:
                caller, _ = listener.accept()
            except OSError:
                return
            with caller, suppress(OSError):
                _, user, _ = struct.unpack(
                    "iII", caller.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
                )
                caller.settimeout(2)
                allowed = user in (0, os.geteuid())
                caller.sendall(json.encode(self._answer() if allowed else {"refused": True}))

    def _answer(self) -> Plain:
        answer: Plain = {"version": __version__, "pid": os.getpid(), "interval": self._interval()}
        if (latest := self._latest) is not None:
            answer |= {
                name: getattr(latest, name) for name in ("time", "site", "arrays", "gateway", "problems")
            }
        return answer


def status_by_file(site_file: Path, now: float) -> Plain | None:
    """The account of a daemon that was started on this site file, if there is one."""
    return None if _ask(site_file) is None else status_of(site_file, now)


def status_of(folder: Path, now: float) -> Plain:
    """The daemon's own account, or failing that the journal's last tick and why there is no newer one."""
    status: Plain = {"running": False, "time": None, "site": {}, "arrays": {}, "gateway": {}, "problems": []}
    answer = _ask(folder)
    if answer is not None and answer.get("refused"):
        raise PvedgeError("pvedge runs as another user. Ask again with sudo.")
    status |= answer or _last_tick(folder)
    recent = status["time"] is not None and now - status["time"] < 3 * status.get("interval", 10) + 30
    log = "`journalctl -u pvedge`"
    if answer is None and recent:
        what = "It has only just stopped, or it runs in a container, out of this command's reach."
        problem = Problem("daemon", what, f"Ask where it runs, or start it and read {log}.")
    elif answer is None:
        what = f"It is not running on {folder}."
        problem = Problem(
            "daemon", what, f"Start it with `systemctl start pvedge` or `pvedge run`; see {log}."
        )
    elif answer and status["time"] is None:
        problem = Problem("daemon", "It is starting.", "Ask again in a moment.")
    elif not (answer and recent):
        problem = Problem("daemon", "It has stopped ticking.", f"Restart it, and read {log}.")
    else:
        return status | {"running": True}
    return status | {"problems": [asdict(problem), *status["problems"]]}


def _last_tick(folder: Path) -> Plain:
    with closing(Database(folder / TICKS_FILE)) as database:
        try:
            database.open_to_read()
            for tick in TickLog(database).read(database.edge(last=True) or 0):
                layout = tick.layout
                rows = zip(layout["arrays"], tick.arrays.tolist(), strict=True)
                arrays = {name: named(layout["array_fields"], row) for name, row in rows}
                site = named(layout["site_fields"], tick.site.tolist())
                return {"time": tick.time, "site": site, "arrays": arrays}
        except StoreError as error:
            remedy = "Start pvedge, which repairs it." if database.damaged else "Ask again with sudo."
            return {"problems": [asdict(Problem("storage", f"{error}.", remedy))]}
    return {}


def _ask(path: Path, timeout: float = 5.0) -> Plain | None:
    """None if no daemon listens; empty if one does but gives no answer."""
    with socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(timeout)
        try:
            channel.connect(_address(path))
        except OSError:
            return None
        try:
            with channel.makefile("rb") as stream:
                return json.decode(stream.read(MAX_ANSWER_BYTES), type=dict)
        except (OSError, ValueError):
            return {}
