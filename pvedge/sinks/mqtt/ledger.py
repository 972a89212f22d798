"""The devices announced to Home Assistant, kept so that a later run can withdraw those that are gone."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from pvedge.journal.folder import replace_file
from pvedge.sinks.mqtt.discovery import Device

VERSION = 1
MAX_BYTES = 5_000_000

log = logging.getLogger(__name__)


class _Stored(msgspec.Struct):
    version: int
    devices: Any  # its form depends on the version


class Ledger:
    """Never raises: without its file, the worst outcome is a device that the user deletes by hand."""

    def __init__(self, state_folder: Path | None) -> None:
        self._path = state_folder / "home-assistant.json" if state_folder else None
        self._known: list[Device] = []

    def read(self) -> list[Device]:
        if self._path is None:
            return []
        try:
            with self._path.open("rb") as file:
                stored = msgspec.json.decode(file.read(MAX_BYTES), type=_Stored)
            if stored.version == VERSION:
                self._known = msgspec.convert(stored.devices, list[Device])
            else:
                self._path = None  # a newer pvedge's, so it is left as it is
        except FileNotFoundError:
            pass
        except (OSError, msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            log.warning("Cannot read %s, so removed arrays may stay in Home Assistant: %s", self._path, error)
        return list(self._known)

    def write(self, devices: Iterable[Device]) -> None:
        devices = list(devices)
        if self._path is None or devices == self._known:
            return
        try:
            replace_file(self._path, msgspec.json.encode(_Stored(VERSION, devices)))
        except OSError as error:
            log.warning(
                "Cannot write %s, so removed arrays may stay in Home Assistant: %s", self._path, error
            )
        self._known = devices
