"""Checksums on everything stored, because a failing card returns wrong bytes without an error."""

import struct
import zlib
from pathlib import Path

from pvedge.journal.folder import NewerStore

#: Version 2 added a third energy counter to the ledger. Version 3 keeps a day as stretches.
FILE_VERSION = 3

_FILE_HEAD = struct.Struct("<6sHI")  # magic, version, length; the same in every version
_MAGIC = b"pvedge"


def seal_row(table: str, key: int, payload: bytes) -> bytes:
    """The sum covers table and key too, so that a row found in a damaged file tells where it belongs."""
    return _row_sum(table, key, payload) + payload


def open_row(table: str, key: object, body: object) -> bytes | None:
    if isinstance(key, int) and isinstance(body, bytes) and body[:4] == _row_sum(table, key, body[4:]):
        return body[4:]
    return None


def _row_sum(table: str, key: int, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(f"{table} {key}".encode())).to_bytes(4, "little")


def seal_file(payload: bytes) -> bytes:
    content = _FILE_HEAD.pack(_MAGIC, FILE_VERSION, len(payload)) + payload
    return content + zlib.crc32(content).to_bytes(4, "little")


def open_file(path: Path) -> bytes | None:
    """None if there is no such file. Raises ValueError if it is damaged, OSError and NewerStore."""
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None
    if len(content) < _FILE_HEAD.size:
        raise ValueError("it is cut short")
    magic, version, length = _FILE_HEAD.unpack_from(content)
    end = _FILE_HEAD.size + length
    if magic != _MAGIC or content[end : end + 4] != zlib.crc32(content[:end]).to_bytes(4, "little"):
        raise ValueError("its checksum is wrong")
    if version > FILE_VERSION:
        raise NewerStore(path)
    return content[_FILE_HEAD.size : end]
