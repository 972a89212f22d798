"""Recognise an array after the site file has been edited, and tell which of its learning still holds."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from msgspec import Struct

from pvedge.config.site import Config
from pvedge.physics.plant import Plant, module_of

#: Degrees of latitude or longitude. Within this the sun's times move by less than half a minute.
SAME_PLACE = 0.1
#: Degrees between two planes' normals. Roofs are seldom measured better, and learning absorbs the rest.
SAME_PLANE = 5.0
#: Relative difference between two ratings or voltages that is only rounding.
SAME_VALUE = 1e-3

_MEASURING = ("v_dc", "i_dc", "p_dc", "p_ac")


class Description(Struct, frozen=True):
    """What the site file says of one array. It is stored, so its fields keep their names."""

    latitude: float
    longitude: float
    tilt: float | None = None
    azimuth: float | None = None
    rated_power: float | None = None  #: W
    modules_per_string: int | None = None
    v_oc: float | None = None  #: of one module, V
    beta_voc: float | None = None  #: V/K
    inputs: tuple[str, ...] = ()  #: the `source.channel` of each input that measures the array itself
    module_power: float | None = None  #: of one module, W; the first format did not record it

    @classmethod
    def from_version_1(cls, identity: Sequence[Any]) -> "Description":
        """The first format was a list of the same values, with no inputs."""
        return cls(*identity)

    def same_curve(self, other: "Description") -> bool:
        """Whether both state the same module, count and rating."""
        return _same(self._electrical(), other._electrical())

    def same_module(self, other: "Description") -> bool:
        """Whether both state the same module, or none. A learned curve is stored relative to it."""
        return _same(*((one.v_oc, one.beta_voc, one.module_power) for one in (self, other)))

    def same_sunlight(self, other: "Description") -> bool:
        """Whether both are at one place and face one way."""
        if max(abs(self.latitude - other.latitude), abs(self.longitude - other.longitude)) > SAME_PLACE:
            return False
        if self.tilt is None or self.azimuth is None or other.tilt is None or other.azimuth is None:
            return (self.tilt, self.azimuth) == (other.tilt, other.azimuth)
        first, second, turn = map(math.radians, (self.tilt, other.tilt, self.azimuth - other.azimuth))
        cosine = math.cos(first) * math.cos(second) + math.sin(first) * math.sin(second) * math.cos(turn)
        return cosine >= math.cos(math.radians(SAME_PLANE)) - 1e-12

    def _electrical(self) -> tuple[float | None, ...]:
        return self.rated_power, self.modules_per_string, self.v_oc, self.beta_voc

    def _stated(self) -> tuple[float | None, ...]:
        return self.tilt, self.azimuth, *self._electrical()


def _same(these: Sequence[float | None], those: Sequence[float | None]) -> bool:
    pairs = zip(these, those, strict=True)
    return all(a == b or (a and b and math.isclose(a, b, rel_tol=SAME_VALUE)) for a, b in pairs)


def describe(config: Config, plants: Sequence[Plant]) -> dict[str, Description]:
    """The description of each array, by name."""
    found = {}
    for plant in plants:
        array = plant.settings
        module = module_of(array.module) if array.module else None  # Also where its count is not stated.
        measuring = [name for name in _MEASURING if name in array.inputs]
        if len(measuring) > 1 and "p_ac" in measuring and measuring != ["v_dc", "p_ac"]:
            measuring.remove("p_ac")  # It is then the converter's, and may be added or dropped at will.
        found[plant.name] = Description(
            config.site.latitude,
            config.site.longitude,
            array.tilt,
            array.azimuth,
            plant.rated_power and round(plant.rated_power, 1),
            array.modules_per_string,
            module.v_oc if module else None,
            module.beta_voc if module else None,
            tuple(array.inputs[name] for name in measuring),
            module.v_mp * module.i_mp if module else None,
        )
    return found


#: What two arrays must share to be the same one, from the surest sign to the weakest. An empty one is none.
_SIGNS: tuple[Callable[[str, Description], Hashable], ...] = (
    lambda name, array: (name, array.inputs),
    lambda name, array: array.inputs and (array.inputs, array._stated()),
    lambda name, array: array.inputs,
    lambda name, array: name,
    # The source was renamed along with the array.
    lambda name, array: (tuple(wire.partition(".")[2] for wire in array.inputs), array._stated()),
)


def earlier_names(before: Mapping[str, Description], now: Mapping[str, Description]) -> dict[str, str]:
    """For each array of `now` that was among those `before`, the name that it had then.

    Inputs count for more than names, since what was learned and stored is of what they measure. A sign
    that fits two arrays equally decides nothing.
    """
    found: dict[str, str] = {}
    signs = list(_SIGNS)
    if not any(array.inputs for array in before.values()):
        signs.append(lambda name, array: array._stated())  # The inputs were not recorded.
    for sign in signs:
        taken = set(found.values())
        old = _unique({name: sign(name, array) for name, array in before.items() if name not in taken})
        new = _unique({name: sign(name, array) for name, array in now.items() if name not in found})
        found |= {name: old[value] for value, name in new.items() if value in old}
    return found


def _unique(signs: Mapping[str, Hashable]) -> dict[Hashable, str]:
    bearers = defaultdict(list)
    for name, sign in signs.items():
        bearers[sign].append(name)
    return {sign: names[0] for sign, names in bearers.items() if sign and len(names) == 1}
