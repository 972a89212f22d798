"""Make a reading of decoded values: drop what cannot be true, and tell whether the inverter holds back."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

#: What any plant can give, by a channel's name without its number.
BOUNDS = {
    "v_dc": (-50.0, 2000.0),
    "i_dc": (-50.0, 20_000.0),
    "p_dc": (-2e7, 2e7),
    "p_ac": (-2e7, 2e7),
    "frequency": (0.0, 500.0),
    "temp_module": (-60.0, 120.0),
    "temp_cell": (-60.0, 120.0),
    "temp_air": (-70.0, 70.0),
    "poa_global": (-50.0, 2500.0),
    "ghi": (-50.0, 2500.0),
    "wind_speed": (0.0, 120.0),
}
RATINGS = ("rated_power", "max_power")

#: AC power beyond this many ratings is a misread. DC may be more, since a hybrid also charges.
_OVERLOAD = {"p_ac": 2.0, "p_dc": 3.0}
#: Output is at a ceiling from this share of the rating below it, to that and this share of itself above.
_BELOW, _ABOVE = 0.01, 0.02
_AT_ZERO = 0.002

_WORKING = re.compile(r"idle|frequency|limited_\w+|limit_\w+_\d+")


@dataclass(frozen=True, slots=True)
class Reading:
    channels: dict[str, float]
    rejected: dict[str, float]  #: values that cannot be true


def judge(values: Mapping[str, float], ac_limit: float | None = None) -> Reading:
    """`ac_limit` stands in for the rating of a device that does not tell its own."""
    known = {name: value for name, value in values.items() if name not in RATINGS or 50 <= value <= 2e7}
    rating = known.get("rated_power", ac_limit)
    rejected = {name: value for name, value in known.items() if not _possible(name, value, rating)}
    channels = {name: value for name, value in known.items() if name not in rejected}
    limited = _limited(channels, rating)
    # An owner's setting below the nameplate is the power that can really be had.
    if "max_power" in channels:
        channels["rated_power"] = min(channels[name] for name in RATINGS if name in channels)
    channels = {name: value for name, value in channels.items() if not is_working(name)}
    if limited is not None:
        channels["limited"] = float(limited)
    return Reading(channels, rejected)


@lru_cache(maxsize=4096)
def is_working(name: str) -> bool:
    """Whether a value only serves to judge others, and is not handed out."""
    return _WORKING.fullmatch(name) is not None


@lru_cache(maxsize=4096)
def stem(name: str) -> str:
    return re.sub(r"_\d+$", "", name)


def _possible(name: str, value: float, rating: float | None) -> bool:
    quantity = stem(name)
    if rating and quantity in _OVERLOAD and abs(value) > _OVERLOAD[quantity] * rating:
        return False
    low, high = BOUNDS.get(quantity, (-math.inf, math.inf))
    return math.isfinite(value) and low <= value <= high


def _limited(values: Mapping[str, float], rating: float | None) -> bool | None:
    """No one sign can be trusted, so any will do: the state, a limit that binds, or the rating.

    None where the signs that are there cannot tell.
    """
    signs = [value for name, value in values.items() if name == "limited" or name.startswith("limited_")]
    if any(signs):
        return True
    if values.get("idle"):
        return False
    power, full = values.get("p_ac"), values.get("max_power", rating)
    if power is None:
        return False if signs else None
    ceilings = _ceilings(values, full)
    if any(_binds(power, ceiling, full or ceiling) for ceiling in ceilings if ceiling is not None):
        # At its AC limit, a hybrid may still be putting the rest into the battery.
        return None if values.get("hybrid") else True
    if None in ceilings:
        return None
    # With no word on throttling, a hybrid's output says nothing about its arrays.
    has_limit = any(name.startswith("limit_") for name in values) and not values.get("hybrid")
    return False if signs or has_limit else None


def _ceilings(values: Mapping[str, float], full: float | None) -> list[float | None]:
    """In W; None for a limit in per cent of an unknown rating."""
    ceilings: list[float | None] = [full] if full else []
    for name, value in values.items():
        quantity = stem(name)
        if quantity not in ("limit_percent", "limit_power"):
            continue
        if not values.get("limit_enabled" + name[len(quantity) :], 1):
            continue
        if quantity == "limit_power":
            ceilings.append(value)
        elif value < 100:
            ceilings.append(full * value / 100 if full else None)
    return ceilings


def _binds(power: float, ceiling: float, rating: float) -> bool:
    """A limit that the output clearly exceeds is not in force: SMA shows an unused one as 0 %."""
    if ceiling == 0:
        return power <= _AT_ZERO * rating
    return -_BELOW * rating <= power - ceiling <= _BELOW * rating + _ABOVE * ceiling
