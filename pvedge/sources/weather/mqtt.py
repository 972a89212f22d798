"""A weather forecast that another program publishes on an MQTT topic."""

import time
from pathlib import Path
from zoneinfo import ZoneInfo

from pvedge.config.forecast import MqttWeather
from pvedge.config.site import Config
from pvedge.errors import InputError
from pvedge.mqtt_link import Message, MqttLink
from pvedge.records.snapshot import Problem
from pvedge.sources.weather.feed import SUBJECT, WeatherFeed
from pvedge.sources.weather.parsing import parse_json

#: Seconds between forecasts that are read; of those that come faster, the last is kept.
LEAST_PAUSE = 1.0


class MqttWeatherFeed(WeatherFeed):
    def __init__(self, config: Config, settings: MqttWeather, cache_folder: Path) -> None:
        super().__init__(config, cache_folder)
        self._zone, self._topic = ZoneInfo(config.site.timezone), settings.topic
        self._payload: bytes | None = None
        self._read_at = -LEAST_PAUSE
        self._link = MqttLink(
            settings, SUBJECT, topics=[settings.topic], on_message=self._hear, on_idle=self._read
        )

    def problem(self) -> Problem | None:
        found = self._link.problem() or super().problem()
        if found is None and self._held is None:
            what = f"No forecast has come on {self._topic}. Forecasts rest on clear sky and recent days."
            return Problem(SUBJECT, what, "Publish one there, retained.")
        return found

    def stop(self) -> None:
        self._link.stop()

    def _begin(self) -> None:
        self._link.start()

    def _hear(self, message: Message) -> None:
        # An empty message only clears a retained one.
        self._payload = message.payload or self._payload
        self._read()

    def _read(self) -> None:
        if self._payload is None or time.monotonic() - self._read_at < LEAST_PAUSE:
            return
        payload, self._payload, self._read_at = self._payload, None, time.monotonic()
        try:
            self._accept(parse_json(payload, self._zone))
        except InputError as error:
            why, _, remedy = str(error).partition(". ")
            self._fail(f"The message on {self._topic} was refused: {why}.", remedy)
