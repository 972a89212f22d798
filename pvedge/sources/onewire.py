"""DS18B20 probes on the gateway's own 1-Wire bus, through the Linux `w1_therm` driver."""

import re
import threading
import time
from collections.abc import Mapping
from pathlib import Path

from pvedge.config.feeds import OneWireSource
from pvedge.records.snapshot import Problem
from pvedge.sources.base import SourceHealth
from pvedge.sources.ds18b20 import Thermometer

ONLY_PROBE = "temperature"
#: A probe takes 0.75 s, so on a long bus a reading may miss its tick and serve the next.
MAX_AGE = 60.0
#: Long cables garble a reading now and then. That is counted, and only a run of them is a problem.
FAILURES_TOLERATED = 2

_FAMILIES = ("10", "22", "28", "3b", "42")
_REPLY = re.compile(rb"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\s.* t=(-?\d{1,7})\n", re.DOTALL)
_WIRING = "Check its wires, its supply and the 4.7 kΩ pull-up."


def channels_of(settings: OneWireSource) -> tuple[str, ...]:
    return tuple(settings.channels) or (ONLY_PROBE,)


class _Unread(Exception):
    """Carries what is wrong and the remedy."""


class OneWire:
    def __init__(self, name: str, settings: OneWireSource, interval: float) -> None:
        self._subject, self._settings = f"source {name}", settings
        self._thermometers = {channel: Thermometer() for channel in channels_of(settings)}
        self._failures = dict.fromkeys(self._thermometers, FAILURES_TOLERATED)
        self._readings: dict[str, tuple[float, float]] = {}
        self._problems: dict[str, Problem] = {}
        self._errors = 0
        self._polling = self._stopping = False
        self._changed = threading.Condition()

    def start(self) -> None:
        threading.Thread(target=self._serve, name=f"1-wire {self._subject}", daemon=True).start()

    def poll(self) -> None:
        with self._changed:
            self._polling = True
            self._changed.notify_all()

    def wait(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._polling or self._stopping, timeout)

    def read(self) -> Mapping[str, float]:
        with self._changed:
            readings, self._readings = self._readings, {}
        now = time.monotonic()
        return {channel: value for channel, (value, at) in readings.items() if now - at <= MAX_AGE}

    def health(self) -> SourceHealth:
        with self._changed:
            return SourceHealth(self._errors, next(iter(self._problems.values()), None))

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._polling or self._stopping)
                if self._stopping:
                    return
            for channel in self._thermometers:
                self._fetch(channel)
            with self._changed:
                self._polling = False
                self._changed.notify_all()

    def _fetch(self, channel: str) -> None:
        try:
            probe = self._settings.channels.get(channel, "").lower() or _only_probe(self._settings.folder)
            celsius = _measure(self._settings.folder, probe)
            if not self._thermometers[channel].believes(celsius, time.monotonic()):
                raise _Unread(f"The probe {probe} gives its power-on or error value.", _WIRING)
        except _Unread as failure:
            with self._changed:
                self._errors += 1
                self._failures[channel] += 1
                if self._failures[channel] > FAILURES_TOLERATED:
                    self._problems[channel] = Problem(self._subject, *failure.args)
        else:
            with self._changed:
                self._readings[channel], self._failures[channel] = (celsius, time.monotonic()), 0
                self._problems.pop(channel, None)


def _probes(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir() if path.name.partition("-")[0] in _FAMILIES)
    except OSError as error:
        raise _Unread(
            f"There is no 1-Wire bus at {folder} ({error.strerror}).",
            "On a Raspberry Pi, add `dtoverlay=w1-gpio` to config.txt and restart.",
        ) from None


def _only_probe(folder: Path) -> str:
    match _probes(folder):
        case [probe]:
            return probe
        case []:
            raise _Unread("No probe is on the 1-Wire bus.", _WIRING)
        case several:
            raise _Unread(f"The bus has several probes: {', '.join(several)}.", "Name them under `channels`.")


def _measure(folder: Path, probe: str) -> float:
    try:
        with (folder / probe / "w1_slave").open("rb") as file:
            reply = _REPLY.match(file.read(256))
    except FileNotFoundError:
        others = ", ".join(_probes(folder)) or "none"
        raise _Unread(f"The probe {probe} is not on the bus, which has: {others}.", _WIRING) from None
    except OSError as error:
        raise _Unread(f"The probe {probe} cannot be read ({error.strerror}).", _WIRING) from None
    # A data line that is stuck low gives nine zero bytes, which pass the checksum and read as 0 °C.
    if reply is None or reply[2] != b"YES" or not reply[1].strip(b"0 "):
        raise _Unread(f"The probe {probe} gives garbled readings.", _WIRING)
    return int(reply[3]) / 1000
