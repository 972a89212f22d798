"""Which arrays share an inverter, an AC meter or a battery. Wiring tells, and never equal values."""

from collections.abc import Hashable, Iterable, Mapping, Sequence

from msgspec import structs

from pvedge.config.site import Array, Config


def inverter_of(array: Array) -> str | None:
    """Arrays that name no inverter and no source are taken to share one."""
    return array.inverter or array.converter


def device_of(config: Config, array: Array) -> str | None:
    """The source that speaks for the array's inverter."""
    return array.inverter if array.inverter in config.sources else array.converter


def first_alike(keys: Iterable[Hashable]) -> list[int]:
    """For each key, the place of the first that equals it."""
    places: dict[Hashable, int] = {}
    return [places.setdefault(key, place) for place, key in enumerate(keys)]


def wired_by_columns(config: Config, columns: Sequence[Mapping[str, Hashable]]) -> Config:
    """The site file, completed by a table. `columns` tells for each array which column feeds each input.

    Arrays that share a column of AC power are on one inverter. So are those that share a battery's column,
    unless each has an AC power of its own. What the site file says of an inverter comes first.
    """
    outputs = ["total" if "converter_p_ac" in own else own.get("p_ac") for own in columns]
    batteries = [own.get("p_battery") for own in columns]
    beside = {
        battery: output for battery, output in zip(batteries, outputs, strict=True) if battery and output
    }
    keys = [
        output or beside.get(battery, battery) for battery, output in zip(batteries, outputs, strict=True)
    ]
    packs = first_alike(battery or place for place, battery in enumerate(batteries))
    shared = {first for place, first in enumerate(packs) if first != place}
    arrays = []
    for array, key, first, pack in zip(config.arrays, keys, first_alike(keys), packs, strict=True):
        inverter = f"table.{first}" if key and inverter_of(array) is None else array.inverter
        battery = {"p_battery": f"table.{pack}"} if pack in shared else {}
        arrays.append(structs.replace(array, inverter=inverter, inputs=array.inputs | battery))
    return structs.replace(config, arrays=tuple(arrays))
