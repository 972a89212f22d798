"""Blocks of samples and results. Times are Unix seconds, and missing is NaN."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from pvedge.records.glossary import INPUT, INPUTS

Floats = npt.NDArray[np.float64]

#: Dictionaries with text keys, lists, text, numbers (NaN included), booleans and None. Nothing else.
Plain = dict[str, Any]

HISTORY_STEP = 300

#: The site's fields of which the history keeps means.
HISTORY_SITE_FIELDS = ("p_grid", "p_battery", "soc", "p_house")

#: What the history keeps of one sample in each slot: its seconds into the slot, and its inputs. The order is
#: stored, so a new input goes last.
HISTORY_READINGS = ("offset", *INPUTS)

#: Seconds in a slot of an `Outlook`.
SLOT = 900.0


@dataclass(frozen=True, slots=True)
class Samples:
    time: Floats  #: [row]
    values: Floats  #: [row, array, INPUTS], arrays in the site file's order

    @classmethod
    def of(cls, time: npt.ArrayLike, arrays: Sequence[Mapping[str, npt.ArrayLike]]) -> Self:
        """A block from each array's named columns."""
        stamps = np.atleast_1d(np.asarray(time, dtype=np.float64))
        values = np.full((len(stamps), len(arrays), len(INPUTS)), np.nan)
        for index, columns in enumerate(arrays):
            for name, column in columns.items():
                values[:, index, INPUT[name]] = column
        return cls(stamps, values)

    def column(self, name: str) -> Floats:
        """One input as [row, array]."""
        return self.values[:, :, INPUT[name]]

    def temp_air(self) -> Floats:
        """The site's, [row]: the lowest of the arrays', since a thermometer in the sun only reads high."""
        lowest: Floats = np.fmin.reduce(self.column("temp_air"), axis=1)
        return lowest

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Samples":
        return Samples(self.time[rows], self.values[rows])


@dataclass(frozen=True, slots=True)
class Forecasts:
    """Short-horizon forecasts of the site's available power, one row for each issue and horizon."""

    issued: Floats  #: [row]
    horizon: Floats  #: [row], seconds
    values: Floats  #: [row, FORECAST_FIELDS]
    ac: Floats | None = None  #: as `Outlook.ac`; only in a `Snapshot`


@dataclass(frozen=True, slots=True)
class Outlook:
    """The site's mean available power in 15-minute slots."""

    issued: float
    basis: str  #: "weather", or "history" when it rests on clear sky and recent days
    start: Floats  #: [slot]
    values: Floats  #: [slot, FORECAST_FIELDS]
    p_clear: Floats  #: [slot]
    energy: Mapping[str, float]  #: Wh: energy_next_hour, energy_rest_of_today, energy_tomorrow
    #: `values` as AC power within each converter's limit, plus what a hybrid's battery can take.
    #: The rolling outlook has it; the day-ahead and hour-ahead do not.
    ac: Floats | None = None
    energy_ac: Mapping[str, float] = field(default_factory=dict)  #: `energy` of `ac`, under the same keys


@dataclass(frozen=True, slots=True)
class Results:
    time: Floats  #: [row]
    arrays: Floats  #: [row, array, ARRAY_FIELDS]; `quality` holds the bits of `Quality`
    site: Floats  #: [row, SITE_FIELDS]
    forecasts: Forecasts | None = None  #: those issued within the block
    day_ahead: tuple[Outlook, ...] = ()  #: tomorrow's slots, for each 06:00 local time that passed


@dataclass(frozen=True, slots=True)
class Weather:
    """A weather forecast as values at instants, in rising order. Only `ghi` is required."""

    time: Floats
    ghi: Floats
    dni: Floats
    dhi: Floats
    temp_air: Floats
    wind_speed: Floats
    cloud_cover: Floats | None = None  #: %
    relative_humidity: Floats | None = None  #: %
    precipitation: Floats | None = None  #: mm an hour


@dataclass(frozen=True, slots=True)
class History:
    """Means over slots of `HISTORY_STEP` seconds. Slots with no sample are left out."""

    time: Floats  #: [slot], the middle of each
    p_measured: Floats  #: [slot, array]
    p_available: Floats  #: [slot, array]
    p_doubt: Floats  #: [slot, array], the width of the 95 % band
    curtailed: Floats  #: [slot, array], share of the slot
    temp_air: Floats  #: [slot, array]
    site: Floats = field(default_factory=lambda: np.empty(0))  #: [slot, HISTORY_SITE_FIELDS]
    #: [slot, array, HISTORY_READINGS] of the first sample with power, since a mean would not lie on the
    #: curve. The last axis is empty unless the slots are on their way into the store.
    readings: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if self.readings.ndim == 1:
            object.__setattr__(self, "readings", np.empty((*self.p_measured.shape, 0)))
        if self.site.ndim == 1:
            object.__setattr__(self, "site", np.full((len(self.time), len(HISTORY_SITE_FIELDS)), np.nan))


@dataclass(frozen=True, slots=True)
class Plane:
    tilt: float
    azimuth: float  #: degrees clockwise from north
    rated_power: float
