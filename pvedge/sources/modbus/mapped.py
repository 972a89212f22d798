"""Turn a YAML register map into a layout of channels."""

import re
from collections.abc import Callable, Iterable

from pvedge.config.register_map import Register, RegisterMap, registers_in, repeats
from pvedge.errors import suggest
from pvedge.sources.modbus.judging import is_working
from pvedge.sources.modbus.points import Layout, Point, text_of
from pvedge.sources.modbus.reads import HOLDING, Read, Span, read_once

_OF_AN_INPUT = re.compile(r"[vip]_dc_(\d+)")


class Mapped:
    """The profile of a device whose registers are always in the same place."""

    misread_remedy = "Check `profile` and any `ac_limit`; in your own map, `type`, `scale` and `word_order`."

    def __init__(self, name: str, register_map: RegisterMap, hybrid: bool | None = None) -> None:
        self.name, self._map = name, register_map
        self._hybrid = register_map.hybrid if hybrid is None else hybrid
        self.always_hybrid = bool(self._hybrid)
        self._points: dict[str, Point] = {}
        self._static: dict[str, Point] = {}
        inputs: dict[str, Span] = {}
        for key, register in register_map.channels.items():
            for channel, address in repeats(key, register):
                function = register.function or register_map.function or HOLDING
                span = Span(function, address, registers_in(register.type))
                # Voltage and current belong to one instant only if they come in one reply.
                group = (
                    inputs.setdefault(found[1], span) if (found := _OF_AN_INPUT.fullmatch(channel)) else None
                )
                (self._static if register.static else self._points)[channel] = self._point(
                    register, span, group
                )

    def channel_problem(self, channel: str) -> str | None:
        names = [name for name in (*self._points, *self._static) if not is_working(name)]
        if "p_ac" in names or any(name.startswith("limited_") for name in self._points):
            names += ["limited", "rated_power"]
        return None if channel in names else suggest(channel, names)

    def discover(self, read: Read, max_registers: int, wanted: Iterable[str]) -> Layout:
        text = self._map.model
        name = [Span(self._map.function or HOLDING, text.address, text.length)] if text else []
        data = read_once(read, [name, *([point.span] for point in self._static.values())], max_registers)
        constants = {
            key: value for key, point in self._static.items() if (value := point.decode(data)) is not None
        }
        points = self._points
        if self._hybrid is not None:
            constants["hybrid"] = float(self._hybrid)
            points = {key: point for key, point in points.items() if key != "hybrid"}
        if count := constants.get("input_count"):
            points = {
                key: point
                for key, point in points.items()
                if not (found := _OF_AN_INPUT.fullmatch(key)) or int(found[1]) <= count
            }
        model = text_of(data.get(name[0])) if name else ""
        static = tuple(point.span for point in self._static.values())
        states = self._map.states or {}
        return Layout(
            self._map.title, model, points, constants, states, texts=tuple(name), read_at_discovery=static
        )

    def _point(self, register: Register, span: Span, group: Span | None) -> Point:
        usual = (self._map.missing or {}).get(register.type, ())
        return Point(
            span,
            register.type,
            usual if register.missing is None else register.missing,
            register.scale,
            register.offset,
            low_first=(register.word_order or self._map.word_order) == "low-first",
            mask=register.mask,
            test=_test_of(register),
            group=group,
        )


def _test_of(register: Register) -> Callable[[int], bool] | None:
    if one_of := register.one_of:
        return lambda pattern: pattern in one_of
    if none_of := register.none_of:
        return lambda pattern: pattern not in none_of
    if bits := register.bits:
        return lambda pattern: any(pattern >> bit & 1 for bit in bits)
    return None
