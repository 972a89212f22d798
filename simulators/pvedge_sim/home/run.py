"""A home as time passes. It is stepped like the twin rig, so a caller can switch a load on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from pvedge_sim import demand
from pvedge_sim.chance import DAY, drift, flutter, generator
from pvedge_sim.home.array import LiveArray, battery_voltage
from pvedge_sim.home.converter import Converter, Demand, Flow
from pvedge_sim.home.curve import Point
from pvedge_sim.home.installation import Installation
from pvedge_sim.home.instruments import Instruments
from pvedge_sim.home.shade import SectionLight, section_light
from pvedge_sim.home.terms import ARRAY_READINGS, ARRAY_TRUTH, READINGS, TRUTH, Cause
from pvedge_sim.rig import LONGEST_SUBSTEP, Block, unix_time
from pvedge_sim.scenario import Floats

HOUSE_FLUTTER, HOUSE_FLUTTER_SECONDS = 0.03, 120.0  #: of the mean load: small things that come and go
EMPTY_HOUSE = 0.6  #: of the mean load, while nobody is at home
NEIGHBOURS = 0.12  #: by how much the export that trips the converter varies with the street's voltage
SMALLEST_LOSS = 0.005  #: share of the available power below which a loss has no cause

_STRETCH = 4320  # Substeps prepared at once.
_FLAGGED = (Cause.EXPORT, Cause.BATTERY, Cause.COMMAND, Cause.RATING, Cause.DERATING)


@dataclass(frozen=True)
class _Stretch:
    """Everything that no limit or load can change, for each substep."""

    number: int
    time: list[float]
    lights: list[list[SectionLight]]  #: [array][section]
    house: list[float]
    house_seen: list[float]  #: as it was the meter's lag ago
    command: list[float]
    grid_strength: list[float]


class Home:
    """The installation from `start`: Unix seconds, a datetime or ISO text, in UTC if it has no zone."""

    def __init__(self, installation: Installation, start: float | str | datetime) -> None:
        self.installation, self.scenario = installation, installation.scenario
        self.start = unix_time(start)
        self._substeps = math.ceil(self.scenario.step / LONGEST_SUBSTEP)
        self._seconds = seconds = self.scenario.step / self._substeps
        self._arrays = [LiveArray(installation, array, seconds) for array in installation.arrays]
        self._rewiring = installation.rewiring  # Until it is done.
        self._converter = Converter(installation, seconds)
        self._instruments = Instruments(installation, seconds)
        self._readings = [
            [f"{array.name}.{name}" for name in ARRAY_READINGS] for array in installation.arrays
        ]
        self._truths = [[f"true_{name}_{n + 1}" for name in ARRAY_TRUTH] for n in range(len(self._arrays))]
        #: What `step` gives after `time`; `terms` has their meanings.
        self.columns = (*sum(self._readings, []), *READINGS, *TRUTH, *sum(self._truths, []))  # noqa: RUF017
        self._row = 0
        self._stretch: _Stretch | None = None

    @property
    def time(self) -> float:
        """Of the next reading."""
        return self.start + self._row * self.scenario.step

    def step(self, extra_load: float = 0.0, set_point: float | None = None) -> dict[str, float]:
        """The next reading and its truth: `time` and `columns`.

        `extra_load` (W) joins the house, and `set_point` (W) caps the AC power. Both have been in force
        since the last reading, and the converter has settled.
        """
        time, first = self.time, self._row * self._substeps
        cap = math.inf if set_point is None else set_point
        steps = [self._substep(number, extra_load, cap) for number in range(first, first + self._substeps)]
        self._row += 1
        exact = steps[-1]
        if self.installation.flaws.averaged:
            exact = {name: sum(step[name] for step in steps) / len(steps) for name in exact}
            exact["true_cause"] = max(steps, key=lambda s: s["true_p_available"] - s["true_p_dc"])[
                "true_cause"
            ]
        return {"time": time} | exact | self._instruments.read(time, steps)

    def blocks(self, count: int, extra_load: float = 0.0, set_point: float | None = None) -> Iterator[Block]:
        """The next `count` readings, as blocks of bounded size."""
        names = ("time", *self.columns)
        for done in range(0, count, _STRETCH):
            rows = (self.step(extra_load, set_point) for _ in range(min(_STRETCH, count - done)))
            table = np.array([[row[name] for name in names] for row in rows])
            yield dict(zip(names, table.T, strict=True))

    def _substep(self, number: int, extra_load: float, set_point: float) -> dict[str, float]:
        """Exact values, under the names of the readings and of the truth."""
        if self._rewiring and number * self._seconds >= self._rewiring.after * DAY:
            self._arrays = [LiveArray(self.installation, a, self._seconds) for a in self._rewiring.arrays]
            self._rewiring = self._stretch = None
        stretch, row = self._prepared(number // _STRETCH), number % _STRETCH
        time, sky, instruments = stretch.time[row], stretch.lights[0][0].sky, self._instruments
        temp_air, load = sky.temp_air.item(row), stretch.house[row] + extra_load
        for array, lights in zip(self._arrays, stretch.lights, strict=True):
            array.expose(time, lights, row, self._converter.soc)
        seen = stretch.house_seen[row] + extra_load
        asked = Demand(time, seen, stretch.command[row], set_point, temp_air, stretch.grid_strength[row])
        flow = self._converter.step([array.reach for array in self._arrays], asked)
        cause, soc, grid = self._cause(flow), self._converter.soc, load - flow.p_ac + flow.standby
        exact = {
            "p_ac": flow.p_ac,
            "limited": float(cause in _FLAGGED or flow.cause in _FLAGGED),
            "p_grid": instruments.meter(grid),
            "p_battery": flow.p_battery,
            "soc": soc,
            "temp_air": temp_air,
            "wind_speed": sky.wind_speed.item(row),
            "true_p_available": sum(array.available for array in self._arrays),
            "true_p_dc": sum(flow.taken),
            "true_p_ac": flow.p_ac,
            "true_p_headroom": flow.headroom,
            "true_cause": float(cause),
            "true_p_battery": flow.p_battery,
            "true_soc": soc,
            "ghi": sky.ghi.item(row),
            "load": load,
            "grid": grid,
        }
        days = (time - self.start) / DAY
        for index, (array, watts) in enumerate(zip(self._arrays, flow.taken, strict=True)):
            light, temp_cell = stretch.lights[index][0], array.temperatures[0]
            point = self._at_terminals(array.draw(watts), watts, flow)
            probe = instruments.probe(index, days, temp_cell, light.mean[row], temp_air)
            sensed = (*point, probe, instruments.irradiance(time, light.sky, row))
            exact.update(zip(self._readings[index], sensed, strict=True))
            exact.update(zip(self._truths[index], (array.available, watts, temp_cell), strict=True))
        return exact

    def _at_terminals(self, point: Point, watts: float, flow: Flow) -> Point:
        """The array's own point, unless a stop blanks it or a store stands between it and the converter."""
        if self.installation.flaws.blank_stop and flow.cause == Cause.COMMAND and not watts:
            return Point(0.0, 0.0)
        if (battery := self.installation.battery) is None or not battery.on_input:
            return point
        volts = battery_voltage(self.installation.input.fixed_voltage, self._converter.soc)
        return Point(volts, max(watts + flow.p_battery / len(self._arrays), 0.0) / volts)

    def _cause(self, flow: Flow) -> Cause:
        """Of the largest part of the loss."""
        held = sum(array.reach for array in self._arrays) - sum(flow.taken)
        loss, cause = max((held, flow.cause), *((a.available - a.reach, a.cause) for a in self._arrays))
        return cause if loss > SMALLEST_LOSS * sum(array.available for array in self._arrays) else Cause.NONE

    def _prepared(self, number: int) -> _Stretch:
        if self._stretch is None or self._stretch.number != number:
            installation, scenario = self.installation, self.scenario
            time = self.start + self._seconds * (number * _STRETCH + np.arange(_STRETCH) - self._substeps + 1)
            local, days = demand.local_time(scenario, time), (time - self.start) / DAY
            random = generator(scenario.seed, "small loads", number)
            small = HOUSE_FLUTTER * flutter(random, _STRETCH, HOUSE_FLUTTER_SECONDS / self._seconds)
            house, seen = (
                (self._house_load(local - lag) + small * scenario.house_load).tolist()
                for lag in (0.0, installation.grid.meter_lag)
            )
            cap = demand.operator_cap(scenario, local)
            self._stretch = _Stretch(
                number,
                time.tolist(),
                [[section_light(scenario, part, time, days) for part in a.sections] for a in self._arrays],
                house,
                seen,
                np.where(cap < 1, cap * installation.ac_limit, np.inf).tolist(),
                (1 + NEIGHBOURS * drift(scenario.seed, "street", time, 2)).tolist(),
            )
        return self._stretch

    def _house_load(self, local: Floats) -> Floats:
        (leaves, returns), hour = self.installation.away, local % DAY / 3600
        steady, usual = EMPTY_HOUSE * self.scenario.house_load, demand.house_load(self.scenario, local)
        return np.where((leaves <= hour) & (hour < returns), steady, usual)


def simulate_home(installation: Installation, start: float | str | datetime, days: float) -> pd.DataFrame:
    """A row for each reading: `time` in Unix seconds, then `Home.columns`."""
    blocks = Home(installation, start).blocks(round(days * DAY / installation.scenario.step))
    return pd.concat(map(pd.DataFrame, blocks), ignore_index=True)
