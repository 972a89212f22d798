"""What the engine has learned, as checksummed plain data, with the copy before it kept as a spare."""

import logging
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, msgpack

from pvedge.journal.folder import (
    EARLIER_STATE_FILE,
    OFFERED_STATE_FILE,
    STATE_FILE,
    replace_file,
    set_aside,
)
from pvedge.journal.sealed import open_file, seal_file
from pvedge.records.blocks import Plain

log = logging.getLogger(__name__)


class Saved(Struct, frozen=True):
    engine: Plain
    tick: int = 0  #: the number of the last tick that the engine had seen
    time: float = 0.0  #: and its time
    experience: float = 0.0  #: seconds of data behind it
    studied: dict[str, int] = {}  #: the solar day on which each study last ran


def saved_states(folder: Path) -> Iterator[Saved]:
    """The legible ones, newest first. Raises NewerStore."""
    for name in (STATE_FILE, EARLIER_STATE_FILE):
        if saved := _read(folder / name):
            yield saved


def save_state(folder: Path, saved: Saved) -> int:
    """Returns the bytes written. Raises OSError."""
    return _write(folder / STATE_FILE, saved, folder / EARLIER_STATE_FILE)


def offer_state(folder: Path, engine: Plain, *, start: float, end: float) -> None:
    """Leave the state of an engine that was trained on imported data from `start` to `end`.

    The daemon merges it with its own at its start, or within a minute.
    """
    _write(folder / OFFERED_STATE_FILE, Saved(engine, time=end, experience=end - start))


def offered_state(folder: Path) -> Saved | None:
    return _read(folder / OFFERED_STATE_FILE)


def withdraw_offer(folder: Path) -> None:
    with suppress(OSError):
        (folder / OFFERED_STATE_FILE).unlink()


def _decode(payload: bytes) -> Saved:
    return msgpack.decode(zlib.decompress(payload), type=Saved)


def _read(path: Path) -> Saved | None:
    try:
        payload = open_file(path)
        return None if payload is None else _decode(payload)
    except (ValueError, zlib.error, OSError) as error:
        log.warning("%s is set aside: %s", path, error)
        set_aside(path)
        return None


def _write(path: Path, saved: Saved, spare: Path | None = None) -> int:
    content = seal_file(zlib.compress(msgpack.encode(saved), 1))
    replace_file(path, content, spare=spare)
    return len(content)
