"""The changes that an owner may ask about, as `--what-if` writes them."""

import math
import re
from dataclasses import dataclass

from pvedge.errors import InputError

#: For each kind: the unit of its size, its further settings, and its title.
KINDS = {
    "battery": ("Wh", ("power", "cost"), "A further battery of {}"),
    "load": ("W", ("daily", "price", "cost"), "A variable load of up to {}"),
    "switched": ("W", ("daily", "price", "cost"), "A switched load of {}"),
    "export": ("W", ("cost",), "An export limit of {}"),
    "inverter": ("W", ("cost",), "An inverter of {}"),
}
_UNITS = {"power": "W", "daily": "Wh", "price": "", "cost": ""}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6}
_MOST = 1e11


@dataclass(frozen=True, slots=True)
class Change:
    text: str  #: as it was asked for
    kind: str
    size: float  #: a battery's usable Wh; else W
    power: float | None = None  #: W that a battery takes and gives
    daily: float | None = None  #: Wh that a load takes in a day at most
    price: float | None = None  #: of a kWh of what a load replaces
    cost: float | None = None

    @property
    def title(self) -> str:
        unit, _, title = KINDS[self.kind]
        title = title.format(amount(self.size, unit))
        title += f" and {amount(self.power, 'W')}" if self.power else ""
        return title + (f", for {amount(self.daily, 'Wh')} a day" if self.daily else "")


def amount(value: float, unit: str) -> str:
    prefix = "M" if value >= 1e6 else "k" if value >= 1e3 else ""
    return f"{value / _PREFIXES[prefix]:g} {prefix}{unit}"


def change_from(text: str) -> Change:
    """From such as "battery=10kWh,cost=4000". Raises InputError."""
    (kind, _, size), *others = ([word.strip() for word in part.partition("=")] for part in text.split(","))
    if (kind := kind.lower()) not in KINDS:
        raise _refusal(text, f"begin with one of {', '.join(KINDS)}, as in battery=10kWh or load=2kW.")
    unit, allowed, _ = KINDS[kind]
    settings: dict[str, float] = {}
    for key, _, value in others:
        if key not in allowed or key in settings:
            remedy = (
                f"Write decimals with a point. After a comma, {kind} takes {', '.join(allowed)}, each once."
            )
            raise _refusal(text, f"'{key}' is out of place. {remedy}")
        settings[key] = _number(text, key, value, _UNITS[key])
    return Change(text, kind, _number(text, kind, size, unit), **settings)


def _number(text: str, key: str, value: str, unit: str) -> float:
    """A size needs its unit, since 10 could mean Wh or kWh."""
    found = re.fullmatch(rf"(\d+\.?\d*|\.\d+) *{f'([kKM]?)(?i:{unit})' if unit else '()'}", value, re.ASCII)
    number = float(found[1]) * _PREFIXES[found[2]] if found else math.nan
    if not 0 <= number < _MOST or (unit and not number):
        wanted = f"a size above 0 with its unit, as in {key}=2.5k{unit}" if unit else "a plain number"
        raise _refusal(text, f"{key} takes {wanted}.")
    return number


def _refusal(text: str, remedy: str) -> InputError:
    return InputError(f"--what-if {text[:60]}: {remedy}")
