"""What the method finds."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Self

from pvedge.records.blocks import Floats, Plain


@dataclass(frozen=True, slots=True)
class FoundPlane:
    """A plane of modules. Each margin is half the width of a 95 % interval."""

    tilt: float  #: degrees from horizontal
    azimuth: float  #: degrees clockwise from north
    rated_power: float  #: W at standard test conditions, taking a usual 6 % as lost on the way to the meter
    tilt_margin: float
    azimuth_margin: float  #: 180 when the plane may be level
    rated_power_margin: float

    @property
    def margin(self) -> float:
        """Degrees by which the plane may face another way."""
        return max(self.tilt_margin, self.tilt * math.sin(math.radians(min(self.azimuth_margin, 90))))


@dataclass(frozen=True, slots=True)
class ArrayReport:
    planes: tuple[FoundPlane, ...]  #: largest first; none if the data cannot tell
    settled: bool  #: whether the planes can be relied on; if not, `notes` say why
    notes: tuple[str, ...]
    #: Its output on the latest days over what its neighbours imply. None without neighbours or such days.
    neighbour_yield: float | None = None

    def plain(self) -> Plain:
        return asdict(self) | {"planes": [asdict(plane) for plane in self.planes], "notes": list(self.notes)}

    @classmethod
    def of(cls, plain: Plain) -> Self:
        planes = tuple(FoundPlane(**plane) for plane in plain["planes"])
        return cls(planes, plain["settled"], tuple(plain["notes"]), plain["neighbour_yield"])


@dataclass(frozen=True, slots=True)
class Shading:
    """The share of direct light that an array loses, at positions of the sun about 2° apart."""

    azimuth: Floats
    elevation: Floats
    loss: Floats


@dataclass(frozen=True, slots=True)
class GhiResult:
    time: Floats  #: Unix seconds, in the order given
    ghi: Floats  #: W/m²; NaN where no array can tell
    ghi_margin: Floats  #: W/m², half the width of a 95 % interval
    arrays: Mapping[str, ArrayReport]
    shading: Mapping[str, Shading]  #: of the arrays that served as sensors
