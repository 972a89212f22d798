"""What a DS18B20 reports when it has not measured, however the value reaches us."""

import math

#: °C. Failed reads come as -127, 127.94, 999 or 2048, all outside what a module or the air can be.
COLDEST, HOTTEST = -60.0, 110.0
POWER_ON = 85.0

_NEAR = 5.0
_REMEMBERED = 900.0


class Thermometer:
    """Tells the power-on value from a module that really is at 85.0 °C, by how it got there."""

    def __init__(self) -> None:
        self._last, self._last_at = math.nan, -math.inf

    def believes(self, celsius: float, now: float) -> bool:
        if not COLDEST <= celsius <= HOTTEST:
            return False
        if abs(celsius - POWER_ON) < 0.005:
            # It never vouches for itself, or a probe that is stuck in reset would be believed for ever.
            return abs(self._last - POWER_ON) <= _NEAR and now - self._last_at <= _REMEMBERED
        self._last, self._last_at = celsius, now
        return True
