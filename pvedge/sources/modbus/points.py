"""From registers to numbers."""

import math
import struct
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field

from pvedge.config.register_map import Kind
from pvedge.sources.modbus.reads import Span

#: No instrument reports a float this small, but a round number with its words swapped is one.
_TINY = 1e-20


@dataclass(frozen=True, slots=True)
class Point:
    """Where one channel is, and how to read it."""

    span: Span
    kind: Kind = "u16"
    missing: Container[int] = ()  #: raw bit patterns that mean "no value"
    scale: float = 1.0
    offset: float = 0.0
    factor: Span | None = None  #: a SunSpec scale factor, which is a power of ten
    low_first: bool = False
    mask: int | None = None
    test: Callable[[int], bool] | None = None  #: makes the channel 1 or 0
    group: Span | None = None  #: points with the same are read in one request where they fit

    def decode(self, data: Mapping[Span, bytes]) -> float | None:
        """None for no value. Infinity for a float that cannot be a measurement."""
        if (raw := data.get(self.span)) is None:
            return None
        if self.low_first:
            raw = b"".join(raw[start : start + 2] for start in range(len(raw) - 2, -1, -2))
        pattern = int.from_bytes(raw)
        if pattern in self.missing:
            return None
        if self.mask is not None:
            pattern &= self.mask
        if self.test is not None:
            return float(self.test(pattern))
        if self.kind == "f32":
            number: float = struct.unpack(">f", raw)[0]
            if math.isnan(number):
                return None
            if 0 < abs(number) < _TINY:
                return math.inf
            number = float(f"{number:.7g}")
        else:
            negative = self.kind[0] == "s" and pattern >> (8 * len(raw) - 1)
            number = pattern - (1 << 8 * len(raw)) if negative else pattern
        if self.factor is not None:
            power = int.from_bytes(data.get(self.factor, b"\x80\0"), signed=True)
            if abs(power) > 10:
                return None
            number *= 10.0**power
        return round(number * self.scale + self.offset, 10)


@dataclass(frozen=True, slots=True)
class DcPort:
    """An entry in a SunSpec list of DC inputs."""

    position: int  #: from 1
    label: str
    kind: str  #: "pv", "battery" or "unused"


@dataclass(frozen=True, slots=True)
class Layout:
    """What discovery found out about one device."""

    maker: str
    model: str
    points: Mapping[str, Point]  #: read at every poll
    constants: Mapping[str, float]
    states: Mapping[int, str]
    guards: Mapping[Span, bytes] = field(default_factory=dict)  #: registers that prove the layout still holds
    ports: tuple[DcPort, ...] = ()
    models: tuple[tuple[int, int, int], ...] = ()  #: SunSpec: id, address and length
    texts: tuple[Span, ...] = ()  #: where `maker` and `model` were read
    read_at_discovery: tuple[Span, ...] = ()  #: a register map's constants


def text_of(raw: bytes | None) -> str:
    """A device's text, made safe for a terminal and a log."""
    text = (raw or b"").partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, text)).strip()
