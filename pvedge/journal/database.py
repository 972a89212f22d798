"""One SQLite file of checksummed rows, which goes on in memory while the disk does not."""

import hashlib
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from msgspec import msgpack

from pvedge.errors import PvedgeError
from pvedge.journal.folder import beside, put_in_place
from pvedge.journal.schema import (
    LAYOUTS,
    PAGE_SIZE,
    RECORDS,
    TABLES,
    draft_database,
    is_whole,
    log_is_whole,
    migrate,
    version_of,
)
from pvedge.journal.sealed import open_row, seal_row
from pvedge.journal.shared_memory import SharedMemoryGuard
from pvedge.records.blocks import Plain

FIRST_KEY, LAST_KEY = -(2**62), 2**62

#: Records that wait for the disk may take this much; then the oldest go.
MAX_STAGED_BYTES = 8 * 2**20
MAX_SCAN_BYTES = 2**19

_STAGED_OVERHEAD = 130  # what Python adds to each
_SPARE_PAGES = 256

#: These are the disk's fault or another process's. Any other error means that the file is damaged.
_PASSING = {
    sqlite3.SQLITE_BUSY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_PERM, sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}  # fmt: skip


class StoreError(PvedgeError):
    """A file of the journal cannot be read or written just now."""


class Database:
    """`put` stages a record, `commit` writes what is staged, and `scan` sees both. Thread-safe."""

    def __init__(
        self, path: Path, *, patience: float = 10.0, log_pages: int = 1, read_only: bool = False
    ) -> None:
        """Commits reach the disk for certain once the write-ahead log holds `log_pages`.

        One that is `read_only` opens itself when it is first read.
        """
        self._log_pages, self._read_only = log_pages, read_only
        self.path = path
        self.damaged = False
        self.writable = False
        self.evicted = 0  #: staged records given up for lack of memory
        self._patience = patience  # seconds to wait for another process's transaction
        self._connection: sqlite3.Connection | None = None
        self._lock = threading.RLock()
        self._shared_memory = SharedMemoryGuard(path)
        self._staged: dict[int, bytes] = {}
        self._staged_bytes = 0
        self._layouts: dict[int, Plain] = {}
        self._unwritten_layouts: set[int] = set()

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    @property
    def staged(self) -> int:
        return len(self._staged)

    def open(self) -> None:
        """Open for writing, creating or migrating the file. Raises StoreError and NewerStore."""
        with self._guard():
            self.close()
            if not self.path.exists() and not beside(self.path, "-wal").exists():
                put_in_place(draft_database(self.path), self.path)
            self.damaged = not (is_whole(self.path) and log_is_whole(self.path))
            if self.damaged:
                raise StoreError(f"{self.path} is damaged: its header or its log's is corrupt")
            connection = self._connect("mode=rw")
            # The log is synced at checkpoints only: a power cut may cost the last ticks, never the file.
            connection.executescript(
                "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF;"
                f"PRAGMA wal_autocheckpoint = {self._log_pages}; PRAGMA journal_size_limit = 2097152;"
            )
            migrate(connection, self.path)
            self.writable = True
            self._unwritten_layouts = set(self._layouts)

    def open_to_read(self) -> None:
        """A file that does not exist reads as empty. Raises StoreError and NewerStore."""
        with self._guard():
            self.close()
            if not self.path.exists():
                return
            try:
                self._connect("mode=ro")
            except sqlite3.OperationalError:
                # Even a reader needs an index file, which a full or read-only disk may refuse.
                self._connect("immutable=1")

    def _connect(self, how: str) -> sqlite3.Connection:
        connection = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?{how}",
            uri=True,
            timeout=self._patience,
            isolation_level=None,
            check_same_thread=False,
        )
        try:
            version_of(connection, self.path)
            connection.execute("PRAGMA cache_size = -256")
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        self._shared_memory.check()
        return connection

    def close(self) -> None:
        with self._lock:
            if self._connection is not None:
                self._shared_memory.check()
                with suppress(sqlite3.Error):
                    self._connection.close()
            self._shared_memory.forget()
            self._connection, self.writable = None, False

    @contextmanager
    def _guard(self) -> Iterator[None]:
        with self._lock:
            try:
                if self._connection is not None:
                    self._shared_memory.check()
                yield
            except OSError as error:
                raise StoreError(f"{self.path}: {error.strerror}") from None
            except (sqlite3.Error, UnicodeError) as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF in _PASSING:
                    raise StoreError(f"{self.path}: {error}") from None
                self.damaged = True
                raise StoreError(f"{self.path} is damaged: {error}") from None

    def layout_key(self, layout: Plain) -> int:
        """Store a layout. Its key follows from its content, so the site file can make good a lost one."""
        key = int.from_bytes(hashlib.blake2s(msgpack.encode(layout), digest_size=6).digest())
        with self._lock:
            if key not in self._layouts:
                self._layouts[key] = layout
                self._unwritten_layouts.add(key)
        return key

    def layout(self, key: int) -> Plain | None:
        with self._lock:
            if key not in self._layouts:
                for _, payload in self._select(LAYOUTS, key, key, 1, False):
                    self._layouts[key] = msgpack.decode(payload)
            return self._layouts.get(key)

    def put(self, key: int, payload: bytes) -> None:
        with self._lock:
            self._unstage(key)
            self._staged[key] = payload
            self._staged_bytes += len(payload) + _STAGED_OVERHEAD
            while self._staged_bytes > MAX_STAGED_BYTES and len(self._staged) > 1:
                self._unstage(next(iter(self._staged)))
                self.evicted += 1

    def _unstage(self, key: int) -> None:
        if key in self._staged:
            self._staged_bytes -= len(self._staged.pop(key)) + _STAGED_OVERHEAD

    def commit(self) -> None:
        """Write all that is staged in one transaction. After a StoreError it is still staged."""
        with self._guard():
            connection = self._writer()
            with connection:
                if self._unwritten_layouts or len(self._staged) > 1:
                    connection.execute("BEGIN IMMEDIATE")
                for key in self._unwritten_layouts:
                    body = seal_row(LAYOUTS, key, msgpack.encode(self._layouts[key]))
                    connection.execute("INSERT OR IGNORE INTO layouts VALUES (?, ?)", (key, body))
                for key, payload in self._staged.items():
                    body = seal_row(RECORDS, key, payload)
                    connection.execute("INSERT OR REPLACE INTO records VALUES (?, ?)", (key, body))
            self._unwritten_layouts.clear()
            self._staged, self._staged_bytes = {}, 0

    def _writer(self) -> sqlite3.Connection:
        if self._connection is None or not self.writable:
            raise StoreError(f"{self.path} is not open for writing")
        return self._connection

    def scan(self, low: int, high: int, limit: int, *, backwards: bool = False) -> list[tuple[int, bytes]]:
        """The first records with keys from `low` to `high`: `limit` at most, and fewer if they are large."""
        with self._lock:
            staged = sorted((key for key in self._staged if low <= key <= high), reverse=backwards)[:limit]
            if staged and len(staged) == abs(staged[-1] - (high if backwards else low)) + 1:
                return [(key, self._staged[key]) for key in staged]  # No need to ask a failing disk.
            rows = self._select(RECORDS, low, high, limit, backwards)
            if rows and (len(rows) == limit or sum(len(payload) for _, payload in rows) > MAX_SCAN_BYTES):
                staged = [key for key in staged if (key >= rows[-1][0] if backwards else key <= rows[-1][0])]
            merged = dict(rows) | {key: self._staged[key] for key in staged}
            return sorted(merged.items(), reverse=backwards)[:limit]

    def walk(self, low: int = FIRST_KEY, high: int = LAST_KEY) -> Iterator[tuple[int, bytes]]:
        """All records in a range, in short transactions so that the log can start over meanwhile."""
        while low <= high and (rows := self.scan(low, high, 1000)):
            yield from rows
            low = rows[-1][0] + 1

    def edge(self, *, last: bool) -> int | None:
        """The first or last key."""
        rows = self.scan(FIRST_KEY, LAST_KEY, 1, backwards=last)
        return rows[0][0] if rows else None

    def _select(self, table: str, low: int, high: int, limit: int, back: bool) -> list[tuple[int, bytes]]:
        with self._guard():
            if self._connection is None and self._read_only:
                self.open_to_read()
            if self._connection is None:
                if self.damaged or self.path.exists():
                    raise StoreError(f"{self.path} cannot be read just now")
                return []
            order = "DESC" if back else "ASC"
            query = f"SELECT key, body FROM {table} WHERE key BETWEEN ? AND ? ORDER BY key {order} LIMIT ?"
            rows: list[tuple[int, bytes]] = []
            size = 0
            with closing(self._connection.execute(query, (low, high, limit))) as cursor:
                for key, body in cursor:
                    payload = open_row(table, key, body)
                    if payload is None or not low <= key <= high:
                        raise sqlite3.DatabaseError("a checksum is wrong")
                    rows.append((key, payload))
                    low, high = (low, key - 1) if back else (key + 1, high)
                    if (size := size + len(payload)) > MAX_SCAN_BYTES:
                        break
            return rows

    def verify(self) -> None:
        """Read the whole file. Raises StoreError."""
        with self._guard():
            if self._connection is None:
                return
            if self._connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("its pages do not fit together")
            for table in TABLES:
                low = FIRST_KEY
                while rows := self._select(table, low, LAST_KEY, 1000, False):
                    low = rows[-1][0] + 1

    def size(self) -> int:
        """Bytes in use."""
        return (self._count("page_count") - self._count("freelist_count")) * PAGE_SIZE

    def _count(self, pragma: str) -> int:
        with self._guard():
            return int(self._connection.execute(f"PRAGMA {pragma}").fetchone()[0]) if self._connection else 0

    def count(self, low: int, high: int = LAST_KEY) -> int:
        """How many records have keys from `low` to `high`."""
        with self._guard():
            query = "SELECT count(*) FROM records WHERE key BETWEEN ? AND ?"
            stored = self._writer().execute(query, (low, high)).fetchone()[0]
            return int(stored) + sum(low <= key <= high for key in self._staged)

    def delete(self, low: int, high: int) -> None:
        """Delete the records with keys from `low` to `high`, staged or not."""
        with self._guard():
            for key in [key for key in self._staged if low <= key <= high]:
                self._unstage(key)
            self._writer().execute("DELETE FROM records WHERE key BETWEEN ? AND ?", (low, high))

    def delete_through(self, key: int) -> None:
        """Delete the records up to a key, and hand free space back to the disk."""
        with self._guard():
            connection = self._writer()
            connection.execute("DELETE FROM records WHERE key <= ?", (key,))
            if self._count("freelist_count") > _SPARE_PAGES:
                connection.executescript(f"PRAGMA incremental_vacuum({4 * _SPARE_PAGES})")

    def copy_to(self, path: Path) -> None:
        """Write a consistent copy of what is committed, even if the file's name has been deleted."""
        with self._guard():
            if self._connection is None:
                return
            draft = beside(path, ".new")
            draft.unlink(missing_ok=True)
            try:
                with closing(sqlite3.connect(draft)) as copy:
                    self._connection.backup(copy)
                if path == self.path:
                    self.close()
                for ending in ("-wal", "-shm"):
                    beside(path, ending).unlink(missing_ok=True)
                put_in_place(draft, path)
            finally:
                draft.unlink(missing_ok=True)
