"""Errors, classed by who can put them right."""

from collections.abc import Iterable
from difflib import get_close_matches


class PvedgeError(Exception):
    """Something failed that can be told in a sentence. Commands exit with status 1."""


class InputError(PvedgeError):
    """The user's file or argument is wrong; the message names place and remedy. Status 2."""


class SettingError(InputError):
    """A value in the site file is wrong. `config.loading.open_site` adds the file and the line."""

    def __init__(self, keys: tuple[str | int, ...], message: str) -> None:
        super().__init__(keys, message)
        self.keys = keys
        self.message = message

    def __str__(self) -> str:
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.keys)
        return f"{path.lstrip('.')}: {self.message}" if path else self.message


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the choice nearest to `word`, or all choices if none is near."""
    known = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(word.lower(), known, n=1):
        return f"Did you mean '{known[near[0]]}'?"
    return f"Choose from: {', '.join(known.values())}." if known else "There are none to choose from."
