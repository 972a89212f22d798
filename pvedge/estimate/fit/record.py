"""An array's record: one screened reading from every ten minutes of its last three weeks."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import numpy.typing as npt

from pvedge.config.site import Site
from pvedge.estimate.inputs.spec import Reading
from pvedge.kernels import kernel
from pvedge.physics import sun
from pvedge.physics.climate import usual_temperature
from pvedge.records.blocks import Floats

#: Seconds in a slot: the step of the slowest common loggers, so that every plant is fitted at one pace.
SLOT = 600.0
SLOTS = int(sun.DAY / SLOT)
#: Days that are kept. They hold a few clear ones in most climates, and the sun's path moves by under 9°.
DAYS = 21

#: The stored order: seconds into the solar day, V, W, W lagged as the modules' heat is, °C twice, the
#: situation, and the excess that the calibration saw, which serves only to check the calibration.
OFFSET, VOLTAGE, POWER, LAGGED, PROBE, AIR, SITUATION, EXCESS = range(COLUMNS := 8)

Table = npt.NDArray[np.float32]
Mask = npt.NDArray[np.bool_]


@dataclass(slots=True)
class Record:
    #: [slot, column] for each solar day, in the order in which they were met. So a clock that was years out
    #: for a while costs one day, and not all the others.
    days: dict[int, Table] = field(default_factory=dict)

    def keep(self, day: int, table: Table) -> None:
        if np.isfinite(table[:, POWER]).any():
            self.days[day] = table.copy()
            for old in list(self.days)[:-DAYS]:
                del self.days[old]

    def rows(self) -> int:
        return sum(int(np.sum(table[:, POWER] > 0.0)) for table in self.days.values())

    def newest(self) -> tuple[int, int]:
        """The last day, and the last of its slots with power."""
        day, table = next(reversed(self.days.items()))
        return day, int(np.flatnonzero(np.append(True, table[:, POWER] > 0.0))[-1])

    def drop_before(self, day: int | None) -> None:
        while day in self.days and (first := next(iter(self.days))) != day:
            del self.days[first]

    def forget_excess(self) -> None:
        """It was that of a calibration which has since started again."""
        for table in self.days.values():
            table[:, EXCESS] = np.nan


def empty_day(arrays: int) -> Table:
    return np.full((arrays, SLOTS, COLUMNS), np.nan, np.float32)


@kernel
def note_reading(
    day: Table, array: int, offset: float, reading: Reading, situation: int, excess: float
) -> None:
    """Keep the first fresh reading of each slot. A mean would not lie on the curve."""
    slot = min(int(offset / SLOT), SLOTS - 1)
    if reading.stale or not math.isnan(day[array, slot, POWER]):
        return
    day[array, slot, OFFSET], day[array, slot, VOLTAGE] = offset, reading.v_array
    day[array, slot, POWER], day[array, slot, LAGGED] = reading.power, reading.lagged_power
    day[array, slot, PROBE] = reading.probe if reading.has_probe else math.nan
    day[array, slot, AIR], day[array, slot, SITUATION] = reading.air, situation
    day[array, slot, EXCESS] = excess


@dataclass(frozen=True, slots=True)
class Rows:
    """The daylight of a record, as [day, slot]. Missing is NaN."""

    days: list[int]
    time: Floats
    voltage: Floats
    power: Floats
    lagged: Floats
    probe: Floats
    air: Floats  #: as measured, or else the climate's
    sensed: Mask  #: a probe or an air sensor gave the temperature
    situation: npt.NDArray[np.intp]
    excess: Floats
    sun: sun.Sun
    night_power: Floats  #: [night], W that were exceeded for half an hour with the sun well down

    @classmethod
    def of(cls, site: Site, record: Record, dusk: float) -> Self:
        """`dusk` is the sun's elevation, in degrees, below which it is night."""
        days, table = list(record.days), np.stack(list(record.days.values())).astype(np.float64)
        offset = np.where(np.isnan(table[..., OFFSET]), SLOT * np.arange(SLOTS), table[..., OFFSET])
        time = np.array([sun.day_start(site, day) for day in days])[:, None] + offset
        position = sun.sun_position(site, time)
        dark = np.where(position.up < math.sin(math.radians(dusk)), np.nan_to_num(table[..., POWER]), 0.0)
        table[position.up <= 0.0] = np.nan
        lit = np.flatnonzero(np.isfinite(table[..., POWER]).any(axis=0))
        kept = np.s_[:, lit[0] : lit[-1] + 1] if len(lit) else np.s_[:, :1]
        table, time = table[kept], time[kept]
        air, probe = table[..., AIR], table[..., PROBE]
        return cls(
            days,
            time,
            table[..., VOLTAGE],
            table[..., POWER],
            table[..., LAGGED],
            probe,
            np.where(np.isnan(air), usual_temperature(site, time), air),
            np.isfinite(air) | np.isfinite(probe),
            np.nan_to_num(table[..., SITUATION]).astype(np.intp),
            table[..., EXCESS],
            sun.Sun(
                position.east[kept], position.north[kept], position.up[kept], position.extraterrestrial[kept]
            ),
            np.sort(np.pad(dark.ravel(), SLOTS // 2).reshape(-1, SLOTS), axis=1)[:, -3],
        )

    def cells(self, azimuth_width: float, elevation_width: float) -> npt.NDArray[np.intp]:
        return sky_cells(self.sun, azimuth_width, elevation_width)


def sky_cells(position: sun.Sun, azimuth_width: float, elevation_width: float) -> npt.NDArray[np.intp]:
    """The number of the cell of the sky in which the sun stands, for cells of so many degrees."""
    ring = np.clip(position.elevation, 0.0, 89.0) // elevation_width
    return (ring * round(360 / azimuth_width) + position.azimuth % 360 // azimuth_width).astype(np.intp)


def change(values: Floats, lag: int = 1) -> Floats:
    """From so many slots before, [day, slot]."""
    found = np.full_like(values, np.nan)
    found[:, lag:] = values[:, lag:] - values[:, :-lag]
    return found
