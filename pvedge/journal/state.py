"""What the engine has learned, as checksummed plain data, with the copy before it kept as a spare."""

import logging
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, msgpack

from pvedge.config.site import Config
from pvedge.engine import descriptions_in
from pvedge.journal.folder import (
    EARLIER_STATE_FILE,
    OFFERED_STATE_FILE,
    RESET_FILE,
    STATE_FILE,
    replace_file,
    set_aside,
)
from pvedge.journal.roster import Entry, Roster
from pvedge.journal.sealed import open_file, seal_file
from pvedge.records.blocks import Plain

log = logging.getLogger(__name__)


class Saved(Struct, frozen=True):
    engine: Plain
    tick: int = 0  #: the number of the last tick that the engine had seen
    time: float = 0.0  #: and its time
    experience: float = 0.0  #: seconds of data behind it
    studied: dict[str, int] = {}  #: the day on which each of the worker's daily jobs last ran
    roster: Roster | None = None  #: as it was then; also a spare copy of it


def saved_states(folder: Path) -> Iterator[Saved]:
    """The legible ones, newest first. Raises NewerStore."""
    for name in (STATE_FILE, EARLIER_STATE_FILE):
        if saved := _read(folder / name):
            yield saved


def stored_roster(folder: Path) -> Roster:
    """The directory's own, or failing that the one in a saved state. Raises NewerStore."""
    if (roster := Roster.load(folder)) is not None:
        return roster
    for saved in saved_states(folder):
        if saved.roster is not None:
            return saved.roster
        with suppress(KeyError, TypeError, ValueError):  # Version 1 had none, and filed arrays by name.
            return Roster(
                tuple(Entry(name, name, one) for name, one in descriptions_in(saved.engine).items())
            )
    return Roster()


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


def request_reset(folder: Path, keys: Sequence[str]) -> None:
    """Ask the daemon to learn the arrays of these keys afresh. Raises OSError."""
    replace_file(folder / RESET_FILE, seal_file(msgpack.encode([*_reset_requests(folder), *keys])))


def awaiting_reset(folder: Path, config: Config) -> set[str]:
    """The names of the arrays whose saved state the daemon has been asked to forget, and has yet to."""
    keys = _reset_requests(folder)
    return {entry.name for entry in stored_roster(folder).matched(config).present if entry.key in keys}


def take_reset_requests(folder: Path) -> list[str]:
    """Each request is given once."""
    if keys := _reset_requests(folder):
        with suppress(OSError):
            (folder / RESET_FILE).unlink()
            return keys
    return []


def _reset_requests(folder: Path) -> list[str]:
    with suppress(ValueError, OSError):
        if payload := open_file(folder / RESET_FILE):
            return msgpack.decode(payload, type=list[str])
    return []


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
