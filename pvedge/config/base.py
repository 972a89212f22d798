"""What every section of the site file is made of."""

import os
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from msgspec import Struct

from pvedge.errors import InputError

MAX_SECRET_BYTES = 16_384


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A mapping in the site file. Describe each key with `Annotated[..., Meta(description=...)]`.

    `__post_init__` may raise ValueError with a sentence for the user; the loader adds the line.
    """


class Secret:
    """A password or token, written as text, `{env: NAME}` or `{file: PATH}`. Read only when needed."""

    def __init__(self, kind: str, where: str) -> None:
        self._kind = kind  # "text", "env" or "file"
        self._where = where

    def reveal(self) -> str:
        if self._kind == "text":
            return self._where
        if self._kind == "env":
            if self._where not in os.environ:
                raise InputError(f"The environment variable {self._where} is not set. Set it to the secret.")
            return os.environ[self._where]
        try:
            with Path(self._where).open(encoding="utf-8-sig") as file:
                return file.read(MAX_SECRET_BYTES).strip("\r\n")
        except (OSError, UnicodeError) as error:
            why = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"Cannot read the secret in {self._where}: {why}. Check the file.") from None

    def __repr__(self) -> str:
        return "Secret(...)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Secret) and (self._kind, self._where) == (other._kind, other._where)

    def __hash__(self) -> int:
        return hash((self._kind, self._where))


def web_address(url: str) -> SplitResult | None:
    """The parts of an http or https address; None if `url` is not one."""
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return None
    return parts if sound and url.isascii() and url.isprintable() and " " not in url else None
