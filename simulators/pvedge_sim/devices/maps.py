"""A device built from a YAML register map, by running the map backwards."""

import math
import re
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from pvedge_sim.devices.faults import NO_FAULTS, Faults
from pvedge_sim.devices.image import HOLDING, Device, text_words, words_of

_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "u64": ">Q", "s64": ">q", "f32": ">f"}
_TESTS = {"one_of", "none_of", "bits"}
_SAME_BLOCK = 128  # Real devices answer for the unused registers between near ones.

#: A sunny moment at a small plant with two inputs.
SAMPLE = {
    "v_dc_1": 412.3, "i_dc_1": 5.6, "v_dc_2": 305.1, "i_dc_2": 3.2, "input_count": 2.0,
    "p_ac": 3170.0, "rated_power": 5000.0, "max_power": 5000.0, "limit_percent": 100.0, "limit_power": 5000.0,
    "poa_global": 640.0, "temp_module": 38.5, "temp_cell": 39.0, "wind_speed": 2.5,
}  # fmt: skip


class MappedDevice(Device):
    """Serves channel values at the addresses of a map. `update` sets them; NaN is "no value"."""

    def __init__(
        self, path: Path, *, unit: int | None = None, shipped: Path | None = None, faults: Faults = NO_FAULTS
    ) -> None:
        """`shipped` is the folder of the maps that `extends` may name; by default that of `path`."""
        self.map = _read(path, shipped or path.parent)
        super().__init__(self.map.get("units", [1])[0] if unit is None else unit)
        self.faults = faults
        self.channels = dict(_expanded(self.map))
        for function, table in self.tables.items():
            used = sorted(
                address
                for channel in self.channels.values()
                if channel["function"] == function
                for address in range(channel["address"], channel["address"] + _size(channel))
            )
            for address, following in zip(used, [*used[1:], math.inf], strict=False):
                end = int(following) if following - address <= _SAME_BLOCK else address + 1
                table.update(dict.fromkeys(range(address, end), 0))
        for channel in self.channels.values():
            self.inside.update(range(channel["address"] + 1, channel["address"] + _size(channel)))
        if text := self.map.get("model"):
            self.put(
                text["address"], text_words("Simulated", text["length"]), self.map.get("function", HOLDING)
            )
        # The first state listed is that of normal running.
        running = {"state": float(next(iter(self.map.get("states", [0]))))}
        self.update(dict.fromkeys(self.channels, math.nan) | SAMPLE | running)

    def update(self, values: Mapping[str, float]) -> None:
        """Change these channels at one instant. Those that the map lacks are passed over."""
        with self.lock:
            # Tests come last, since one may share its register with `state`.
            for name in sorted(values.keys() & self.channels.keys(), key=self._is_test):
                self._write(name, values[name])

    def _is_test(self, name: str) -> bool:
        return not _TESTS.isdisjoint(self.channels[name])

    def _write(self, name: str, value: float) -> None:
        channel = self.channels[name]
        kind, size = channel.get("type", "u16"), _size(channel)
        if self._is_test(name):
            raw = self._passing(channel) if value == 1 else self._failing(channel)
            if raw is None:
                return
        elif math.isnan(value):
            raw = (channel.get("missing") or self.map.get("missing", {}).get(kind) or [0])[0]
            raw = 0x7FC00000 if kind == "f32" else raw
        else:
            number = (value - float(channel.get("offset", 0))) / float(channel.get("scale", 1))
            if name == "p_ac" and (self.faults.negative_power or self.faults.torn_words):
                number = -2 if self.faults.torn_words else -1
            raw = int.from_bytes(struct.pack(">f", number)) if kind == "f32" else round(number)
        if name == "p_ac" and self.faults.torn_words:
            raw &= 0xFFFF
        words = words_of((raw % (1 << 16 * size)).to_bytes(2 * size))
        if (channel["word_order"] == "low-first") != self.faults.swapped_words:
            words.reverse()
        self.put(channel["address"], words, channel["function"])

    def _passing(self, channel: dict[str, Any]) -> int:
        if "one_of" in channel:
            return int(channel["one_of"][0])
        if "bits" in channel:
            return 1 << int(channel["bits"][0])
        return int(max(channel["none_of"])) + 1

    def _failing(self, channel: dict[str, Any]) -> int | None:
        if "none_of" in channel:
            return int(channel["none_of"][0])
        state = self.channels.get("state", {})
        if (state.get("function"), state.get("address")) != (channel["function"], channel["address"]):
            return 0
        return next(iter(self.map.get("states", [])), None)


def _read(path: Path, shipped: Path) -> dict[str, Any]:
    own: dict[str, Any] = yaml.safe_load(path.read_bytes())
    if "extends" not in own:
        return own
    base = _read(shipped / f"{own['extends']}.yaml", shipped)
    return base | own | {"channels": base["channels"] | own.get("channels", {})}


def _expanded(register_map: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    usual = {
        "function": register_map.get("function", HOLDING),
        "word_order": register_map.get("word_order", "high-first"),
    }
    for name, channel in register_map["channels"].items():
        yield name, usual | channel
        for index in range(1, channel.get("repeat", 1)):
            stem, first = re.split(r"_(?=\d+$)", name)
            address = channel["address"] + index * channel.get("step", _size(channel))
            yield f"{stem}_{int(first) + index}", usual | channel | {"address": address}


def _size(channel: dict[str, Any]) -> int:
    return struct.calcsize(_FORMATS[channel.get("type", "u16")]) // 2
