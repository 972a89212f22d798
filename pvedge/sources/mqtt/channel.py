"""One named value: how a payload becomes it, what it can be, and how long it lasts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pvedge.config.feeds import MqttChannel
from pvedge.sources.ds18b20 import Thermometer
from pvedge.sources.mqtt.payload import Absent, Payload, Refused, number, unix_time, word

SLOW_AGE = 600.0

#: By how the input's name begins. Wide: the engine knows the array, and judges more finely.
_RANGES = {
    "v_dc": (-10.0, 2000.0),
    "i_dc": (-100.0, 1e6),
    "p_": (-1e9, 1e10),
    "wind_speed": (0.0, 100.0),
    "poa_global": (-50.0, 2200.0),
    "limit_percent": (0.0, 200.0),
    "rated_power": (1.0, 1e10),
}
_FLAGS = ("limited", "hybrid", "fixed_voltage")
_TRUTHS = {"1": 1.0, "true": 1.0, "on": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "off": 0.0, "no": 0.0}
_UNITS = "Check the sensor, and `scale` if it is sent in another unit."


def usual_age(role: str, interval: float) -> float:
    return SLOW_AGE if role.startswith(("temp", "wind")) else min(max(3 * interval, 30.0), 300.0)


class Trouble(NamedTuple):
    what: str
    remedy: str


class Silence(Trouble):
    """The sender says nothing new, which may only mean that it is night."""


class Channel:
    """`role` is the input that it feeds, or else its own name."""

    def __init__(self, name: str, role: str, places: Sequence[MqttChannel], max_age: float) -> None:
        self.name, self.places, self.max_age = name, places, places[0].max_age or max_age
        self.value, self.at = math.nan, -math.inf
        #: Why the latest message on a topic gave nothing.
        self.complaint: Trouble | None = None
        self._thermometer = Thermometer() if role.startswith("temp") else None
        self._range = next((span for start, span in _RANGES.items() if role.startswith(start)), (-1e12, 1e12))
        self._meanings = {word(key): value for key, value in places[0].values.items()} or (
            _TRUTHS if role.startswith(_FLAGS) else None
        )
        self._stamp: str | None = None

    def take(self, place: MqttChannel, payload: Payload, now: float, wall: float) -> None:
        """Raises Refused, and then the last good value goes on ageing."""
        value = number(payload.pick(place.json), self._meanings) * place.scale
        if place.fahrenheit or (self._thermometer and payload.says_fahrenheit()):
            value = (value - 32) / 1.8
        if self._thermometer and not self._thermometer.believes(value, now):
            raise Refused("holds a probe's power-on or error value", "Check the probe's wires and supply.")
        value += place.offset
        if not self._range[0] <= value <= self._range[1]:
            raise Refused("holds an impossible value", _UNITS)
        self.value, self.at, self.complaint = value, now - self._age(place, payload, wall), None

    def _age(self, place: MqttChannel, payload: Payload, wall: float) -> float:
        try:
            stamp = payload.pick(place.time) if place.time else None
        except Absent:
            stamp = None
        if stamp is None:
            return 0.0
        taken, repeated = unix_time(stamp), word(stamp) == self._stamp
        self._stamp = word(stamp)
        age = 0.0 if taken is None else max(wall - taken, 0.0)
        if repeated or age > self.max_age:
            raise Refused("repeats an old reading", "Check the sensor, and the clocks of sender and gateway.")
        return age

    def forget(self) -> None:
        self.value, self.at = math.nan, -math.inf
