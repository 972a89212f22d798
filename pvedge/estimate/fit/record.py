"""An array's record: one screened reading from every ten minutes of its last three weeks."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import numpy.typing as npt

from pvedge.config.site import Site
from pvedge.estimate.inputs.spec import USUAL_RISE, Reading
from pvedge.estimate.model.snow import FREEZING, MELTED
from pvedge.kernels import kernel
from pvedge.physics import sun
from pvedge.physics.climate import usual_temperature
from pvedge.records.blocks import Floats, Plane

#: Seconds in a slot: the step of the slowest common loggers, so that every plant is fitted at one pace.
SLOT = 600.0
SLOTS = int(sun.DAY / SLOT)
#: Days that are kept. They hold a few clear ones in most climates, and the sun's path moves by under 9°.
DAYS = 21
#: With the sun below these degrees, more than this share of the rating does not come from it.
DUSK, NIGHT_SHARE = -6.0, 0.02
#: Rows of such power that show a battery. A clock that slips for two hours gives fewer.
_NIGHT_ROWS = 16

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
    if reading.stale or reading.leapt or not math.isnan(day[array, slot, POWER]):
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
    clear: Floats  #: suns that a clear sky puts on the stated plane, or else on a usual one
    facing: Floats  #: and on one that faces the sun
    cold: Mask  #: [day], snow could lie
    cool: Mask  #: [day], some could be left
    night_power: float  #: W that were exceeded for hours of the last three days, with the sun well down

    @classmethod
    def of(cls, site: Site, plane: Plane, record: Record) -> Self:
        days, table = list(record.days), np.stack(list(record.days.values())).astype(np.float64)
        offset = np.where(np.isnan(table[..., OFFSET]), SLOT * np.arange(SLOTS), table[..., OFFSET])
        time = np.array([sun.day_start(site, day) for day in days])[:, None] + offset
        position = sun.sun_position(site, time)
        dark = np.nan_to_num(table[..., POWER]) * (position.elevation < DUSK)
        table[position.up <= 0.0] = np.nan
        lit = np.flatnonzero(np.isfinite(table[..., POWER]).any(axis=0))
        kept = np.s_[:, lit[0] : lit[-1] + 1] if len(lit) else np.s_[:, :1]
        table, time, position = table[kept], time[kept], position[kept]
        air = np.where(np.isnan(table[..., AIR]), usual_temperature(site, time), table[..., AIR])
        sky = sun.clear_sky(site, position)
        return cls(
            days=days,
            time=time,
            voltage=table[..., VOLTAGE],
            power=table[..., POWER],
            lagged=table[..., LAGGED],
            probe=table[..., PROBE],
            air=air,
            sensed=np.isfinite(table[..., AIR]) | np.isfinite(table[..., PROBE]),
            situation=np.nan_to_num(table[..., SITUATION]).astype(np.intp),
            excess=table[..., EXCESS],
            sun=position,
            clear=sun.plane_irradiance(position, sky, plane.tilt, plane.azimuth) / 1000,
            facing=(sky.dni + 2.0 * sky.dhi) / 1000,
            cold=np.median(air, axis=1) < FREEZING + 2.0,
            cool=np.median(air, axis=1) < MELTED,
            night_power=float(np.sort(dark[-3:].ravel())[-_NIGHT_ROWS]),
        )

    def cell_temperature(self, rated: float) -> Floats:
        """Were the array free, and of so many W."""
        modelled = self.air + USUAL_RISE * np.minimum(self.lagged / rated, 1.2)
        return np.where(np.isnan(self.probe), modelled, self.probe)


def sky_cells(position: sun.Sun, azimuth_width: float, elevation_width: float) -> npt.NDArray[np.intp]:
    """The number of the cell of the sky in which the sun stands, for cells of so many degrees."""
    ring = np.clip(position.elevation, 0.0, 89.0) // elevation_width
    return (ring * round(360 / azimuth_width) + position.azimuth % 360 // azimuth_width).astype(np.intp)


def change(values: Floats, lag: int = 1) -> Floats:
    """From so many slots before, [day, slot]."""
    found = np.full_like(values, np.nan)
    found[:, lag:] = values[:, lag:] - values[:, :-lag]
    return found
