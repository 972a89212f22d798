"""The layout of both SQLite files, and its versions."""

import sqlite3
import struct
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from pvedge.journal.folder import NewerStore, beside

PAGE_SIZE = 4096
APPLICATION_ID = 0x70766564  # "pved"

RECORDS = "records"  #: ticks by number, or slots by time
LAYOUTS = "layouts"  #: the names of the records' columns, by a hash of those names
TABLES = (RECORDS, LAYOUTS)

#: Script n takes a file from version n to n + 1. Append; never edit.
MIGRATIONS: tuple[str, ...] = (
    "CREATE TABLE records (key INTEGER PRIMARY KEY, body BLOB NOT NULL);"
    "CREATE TABLE layouts (key INTEGER PRIMARY KEY, body BLOB NOT NULL);",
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
    version, _, application = struct.unpack_from(">III", head, 60)
    if application == APPLICATION_ID and version > len(MIGRATIONS):
        raise NewerStore(path)
    return bool(application == APPLICATION_ID)


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise NewerStore(path)
    return version


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    for done in range(version_of(connection, path), len(MIGRATIONS)):
        connection.executescript(f"BEGIN; {MIGRATIONS[done]}; PRAGMA user_version = {done + 1}; COMMIT;")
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
