"""What every weather feed shares: the last good forecast, its copy on disk, and what to say when it fails."""

import json
import logging
import threading
import time
from abc import ABC, abstractmethod
from datetime import UTC
from pathlib import Path

import numpy as np

from pvedge.config.site import Config
from pvedge.errors import InputError
from pvedge.journal.folder import replace_file
from pvedge.records.blocks import Weather
from pvedge.records.snapshot import Problem, iso_time
from pvedge.sources.weather.parsing import MAX_JSON_BYTES, RANGES, as_json, parse_json

log = logging.getLogger(__name__)

SUBJECT = "weather"
CACHE_NAME = "weather.json"
CACHE_VERSION = 1

#: The cache is written no more often than this, in seconds, however often forecasts come.
CACHE_PAUSE = 600.0

_FALLBACK = "Forecasts rest on clear sky and recent days."
_KEPT = (-2 * 86_400.0, 5 * 86_400.0)


class WeatherFeed(ABC):
    """Does its I/O on a thread of its own. No method raises, and only `stop` may block."""

    def __init__(self, config: Config, cache_folder: Path) -> None:
        self._cache = cache_folder / CACHE_NAME
        self._origin = [config.site.latitude, config.site.longitude, type(self).__name__]
        self._lock = threading.Lock()
        self._held: Weather | None = None
        self._unseen = False
        self._failure: tuple[str, str] | None = None
        self._cached_at = -CACHE_PAUSE
        self.received = 0.0  #: Unix time at which the held forecast came

    def start(self) -> None:
        """Offer the cached forecast, and begin to fetch new ones."""
        self._read_cache()
        self._begin()

    def take(self) -> Weather | None:
        """A forecast that has not been handed out before."""
        with self._lock:
            unseen, self._unseen = self._unseen, False
            return self._held if unseen else None

    def problem(self) -> Problem | None:
        held, failure = self._held, self._failure
        end = None if held is None else float(held.time[np.isfinite(held.ghi)][-1])
        if end is not None and end > time.time():
            standing = f"The last forecast is used until {iso_time(end)}."
            return None if failure is None else Problem(SUBJECT, f"{failure[0]} {standing}", failure[1])
        if failure is not None:
            return Problem(SUBJECT, f"{failure[0]} {_FALLBACK}", failure[1])
        if end is not None:
            return Problem(SUBJECT, f"The forecast ended at {iso_time(end)}. {_FALLBACK}", "Have it renewed.")
        return None

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def _begin(self) -> None: ...

    def _accept(self, weather: Weather) -> None:
        self._failure, self.received = None, time.time()
        held, names = self._held, ("time", *RANGES)
        if not held or not all(np.array_equal(getattr(held, n), getattr(weather, n), True) for n in names):
            with self._lock:
                self._held, self._unseen = weather, True
        if time.monotonic() - self._cached_at >= CACHE_PAUSE:
            self._write_cache()

    def _fail(self, what: str, remedy: str) -> None:
        if self._failure != (what, remedy):
            log.warning("weather: %s %s", what, remedy)
        self._failure = (what, remedy)

    def _read_cache(self) -> None:
        try:
            with self._cache.open("rb") as file:
                text = file.read(MAX_JSON_BYTES + 1)
            weather, about = parse_json(text, UTC), json.loads(text)
            if about["version"] == CACHE_VERSION and about["origin"] == self._origin:
                self.received = float(about["received"])
                self._held, self._unseen = weather, True
        except FileNotFoundError:
            pass
        except (OSError, InputError, KeyError, TypeError, ValueError):
            log.warning("weather: %s cannot be read, and will be replaced.", self._cache)

    def _write_cache(self) -> None:
        if (held := self._held) is None:
            return
        self._cached_at = time.monotonic()
        rows = slice(*np.searchsorted(held.time, np.add(self.received, _KEPT)))
        near = Weather(*(getattr(held, name)[rows] for name in ("time", *RANGES)))
        if len(near.time) < 2:
            return
        about = {"version": CACHE_VERSION, "origin": self._origin, "received": self.received}
        try:
            self._cache.parent.mkdir(parents=True, exist_ok=True)
            replace_file(self._cache, json.dumps(about | as_json(near), separators=(",", ":")).encode())
        except OSError as error:
            log.warning("weather: cannot write %s: %s.", self._cache, error.strerror)


class PolledFeed(WeatherFeed):
    def __init__(self, config: Config, cache_folder: Path) -> None:
        super().__init__(config, cache_folder)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="weather", daemon=True)

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(1.0)

    @abstractmethod
    def poll(self) -> float:
        """Try once, and return the seconds until the next try."""

    def _first_wait(self) -> float:
        return 0.0

    def _begin(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def _run(self) -> None:
        wait = self._first_wait()
        while not self._stopping.wait(wait):
            try:
                wait = self.poll()
            except Exception as error:  # The thread must outlive anything that a reply can cause.
                self._fail(
                    f"Reading the forecast failed with {type(error).__name__}.", "Report this as a bug."
                )
                wait = 3600.0
