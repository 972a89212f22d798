"""The layout of the SQLite files, and its versions."""

import sqlite3
import struct
import zlib
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from pvedge.journal.folder import NewerStore, beside

PAGE_SIZE = 4096
APPLICATION_ID = 0x70766564  # "pved"
_LOG_MAGIC = b"\x37\x7f\x06"  # The byte that follows tells the byte order.

RECORDS = "records"  #: ticks by number, slots by time, or days by date
LAYOUTS = "layouts"  #: the names of the records' columns, by a hash of those names
TABLES = (RECORDS, LAYOUTS)

#: Script n takes a file from version n to n + 1. Append; never edit.
MIGRATIONS: tuple[str, ...] = (
    "CREATE TABLE records (key INTEGER PRIMARY KEY, body BLOB NOT NULL);"
    "CREATE TABLE layouts (key INTEGER PRIMARY KEY, body BLOB NOT NULL);",
    # Version 2 has the same tables. Its layouts name further columns, which version 1 would misread.
    "SELECT 1",
    # So has version 3. It keeps an array's day as stretches, and reads version 2's days as they are.
    "SELECT 1",
)

Row = tuple[str, int, bytes]  #: table, key and sealed body


def is_whole(path: Path) -> bool:
    """Whether the file begins as ours do. Raises NewerStore and OSError.

    This reads the bytes because SQLite would touch a newer store, and would delete the write-ahead log
    of an emptied one. Closing a file drops the process's locks on it, so call it before connecting.
    """
    try:
        with path.open("rb") as file:
            head = file.read(100)
    except FileNotFoundError:
        return False
    if len(head) < 100 or not head.startswith(b"SQLite format 3\0"):
        return False
    stamp, _, application = struct.unpack_from(">III", head, 60)
    return application == APPLICATION_ID and _version_in(stamp, path) is not None


def log_is_whole(path: Path) -> bool:
    """Whether the write-ahead log, if it holds anything, begins as one does. Raises OSError.

    SQLite takes any other for empty, and drops its records without a word.
    """
    try:
        with beside(path, "-wal").open("rb") as file:
            return file.read(len(_LOG_MAGIC)) in (b"", _LOG_MAGIC)
    except FileNotFoundError:
        return True


def version_stamp(version: int) -> int:
    """What the header's `user_version` holds: from version 2 on, the version with a checksum above it."""
    return version if version < 2 else (zlib.crc32(version.to_bytes(2)) & 0x7FFF | 1) << 16 | version


def _version_in(stamp: int, path: Path) -> int | None:
    """None if the stamp is corrupt. Raises NewerStore."""
    version = stamp & 0xFFFF
    # A small bare number was written on purpose, unless it is version 1 with a flipped bit.
    if stamp != version_stamp(version) and not (stamp < 256 and (stamp ^ 1).bit_count() > 1):
        return None
    if version > len(MIGRATIONS):
        raise NewerStore(path)
    return version


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    """Raises NewerStore and sqlite3.Error."""
    version = _version_in(connection.execute("PRAGMA user_version").fetchone()[0], path)
    if version is None:
        raise sqlite3.DatabaseError("its version number is corrupt")
    return version


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    for done in range(version_of(connection, path), len(MIGRATIONS)):
        stamp = version_stamp(done + 1)
        connection.executescript(f"BEGIN; {MIGRATIONS[done]}; PRAGMA user_version = {stamp}; COMMIT;")
        connection.execute("PRAGMA wal_checkpoint")  # An older pvedge looks in the main file only.


def draft_database(path: Path, rows: Iterable[Row] = ()) -> Path:
    """Build a file to take `path`'s place. Of rows with one key, the last counts."""
    draft = beside(path, ".new")
    draft.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
            connection.executescript(
                f"PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL;"
                "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;"
                f"PRAGMA application_id = {APPLICATION_ID};"
            )
            migrate(connection, draft)
            connection.execute("BEGIN")
            for table, key, body in rows:
                connection.execute(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", (key, body))
            connection.execute("COMMIT")
            connection.execute("PRAGMA journal_mode = WAL")
    except BaseException:
        for ending in ("", "-wal", "-shm"):
            beside(draft, ending).unlink(missing_ok=True)
        raise
    return draft
