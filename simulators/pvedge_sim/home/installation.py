"""What a home has installed. Its `Scenario` gives the place, the weather, the module and the sensors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pvedge_sim.plant import OVERSIZE, cec_module
from pvedge_sim.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Obstacle:
    """An upright cylinder. Lengths are metres from the middle of a section's lower edge."""

    ahead: float  #: in the direction that the modules face
    right: float  #: at 90° clockwise from that
    height: float
    radius: float
    opacity: float = 1.0  #: share of the beam that it stops; under 1 it is foliage, and flickers


@dataclass(frozen=True, kw_only=True)
class Snow:
    """It lies on the first modules of a section, and slides off one substring after another."""

    modules: int
    falls: float  #: days after the start
    slides: float  #: days after the start at which it begins to go
    gone: float
    transmission: float = 0.08


@dataclass(frozen=True)
class Section:
    """Modules in one plane and one string. They share a temperature."""

    modules: int
    tilt: float
    azimuth: float
    obstacles: tuple[Obstacle, ...] = ()
    snow: tuple[Snow, ...] = ()
    bifaciality: float = 0.0  #: what light on the back gives, as a share of light on the front


@dataclass(frozen=True)
class String:
    sections: tuple[Section, ...]  #: in series
    count: int = 1  #: identical strings in parallel

    @property
    def modules(self) -> int:
        return sum(section.modules for section in self.sections)


@dataclass(frozen=True)
class Array:
    """The strings on one input of the converter."""

    name: str
    strings: tuple[String, ...]  #: in parallel

    @property
    def string_count(self) -> int:
        return sum(string.count for string in self.strings)

    @property
    def modules(self) -> int:
        return sum(string.count * string.modules for string in self.strings)

    @property
    def layout(self) -> dict[str, float]:
        """What its owner knows of it. Modules that lie in several planes have no tilt or azimuth."""
        planes = {(part.tilt, part.azimuth) for string in self.strings for part in string.sections}
        plane = dict(zip(("tilt", "azimuth"), planes.pop(), strict=True)) if len(planes) == 1 else {}
        return {"modules_per_string": self.strings[0].modules, "strings": self.string_count, **plane}


@dataclass(frozen=True, kw_only=True)
class Input:
    """How the converter works each of its inputs."""

    #: `mppt` tracks a peak. `optimisers` hold each module at its own, and the string at `fixed_voltage`.
    #: `pwm` switches the array onto a battery whose nominal voltage is `fixed_voltage`.
    kind: Literal["mppt", "optimisers", "pwm"] = "mppt"
    fixed_voltage: float = math.nan
    sweep_every: float = 0.0  #: seconds between searches for the highest peak; 0 is always on it
    sweep_lasts: float = 0.0  #: seconds
    current_limit: float = math.inf  #: A
    power_limit: float = math.inf  #: DC W
    tracks_above: float = 0.0  #: A at the peak, below which the tracker rests at `resting_voltage`
    resting_voltage: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Derating:
    """The converter's heat sink warms with its output, and a hot one lowers the rating."""

    rise: float = 60.0  #: K above the air at the rating
    lag: float = 1200.0  #: seconds
    begins: float = 50.0  #: °C
    span: float = 30.0  #: K from there to no output


@dataclass(frozen=True, kw_only=True)
class Battery:
    """On the converter's DC side. It serves the house, and is charged before anything is exported."""

    capacity: float  #: Wh
    power: float  #: most W, in or out
    taper_from: float = 90.0  #: % above which the charging power falls, as at constant voltage
    reserve: float = 10.0  #: % below which it gives nothing
    recharge_below: float = 98.0  #: % to which a full battery must fall before it is charged again
    #: W of the converter's own consumption. The battery gives them, even when full; if it is empty, the grid.
    standby: float = 0.0
    initial: float = 40.0  #: %
    efficiency: float = 0.97  #: one way
    #: A balcony store between the modules and the converter, whose readings then show the store's output.
    on_input: bool = False


@dataclass(frozen=True, kw_only=True)
class Grid:
    export_limit: float = math.inf  #: W; below 0, the converter leaves that much to be imported
    limit_moves: bool = False  #: each half hour the limit is drawn anew, between 0 and `export_limit`
    hung_share: float = 0.0  #: of the time, in which the limiter hangs and its last output limit stays
    stopped_share: float = 0.0  #: of the time, in which an operator stops the converter
    connected: bool = True  #: False for an island, which has no meter and an export limit of 0
    #: The scenario's set-points or schedule cap the export, so that a load lifts them, and not the output.
    commands_cap_export: bool = False
    trip_export: float = math.inf  #: W of export at which the voltage trips the converter, on a usual day
    trip_lasts: float = 300.0  #: seconds
    meter_noise: float = 8.0  #: W
    meter_lag: float = 2.0  #: seconds, for the converter's control and for the reading
    control_noise: float = 10.0  #: W by which the converter misses an export limit


@dataclass(frozen=True, kw_only=True)
class Flaws:
    """Ways in which the readings mislead. The plant itself is not changed."""

    stuck_flag: bool = False  #: `limited` is always 1
    blank_stop: bool = False  #: a converter that is told to stop reads 0 V, and not the open circuit
    #: Mean seconds between refreshes, by input name. Each wait is drawn anew, and equal means share it.
    refresh: Mapping[str, float] = field(default_factory=dict)
    averaged: bool = False  #: readings slower than a minute are means, as from a logger
    reversed_signs: tuple[str, ...] = ()  #: of `p_grid` and `p_battery`
    probe_warms: float = math.inf  #: days after which the sun shines on the probe
    probe_falls: float = math.inf  #: days after which the probe hangs in the air
    poor_irradiance: bool = False  #: the sensor lies flat, is dirty, and is in shade for part of the day


@dataclass(frozen=True, kw_only=True)
class Rewiring:
    """A change to the plant of which its owner says nothing."""

    after: float  #: days from the start
    arrays: tuple[Array, ...]  #: what is then on each input; the readings keep their names


@dataclass(frozen=True)
class Installation:
    """Of the scenario's own array, only the module, its ageing and its heat loss are used."""

    scenario: Scenario
    arrays: tuple[Array, ...]
    input: Input = Input()
    #: Under a limit, each input gives the same share of what it could, or all are capped at the same power.
    sharing: Literal["proportional", "equal"] = "proportional"
    derating: Derating | None = None
    battery: Battery | None = None
    grid: Grid = Grid()
    flaws: Flaws = Flaws()
    rewiring: Rewiring | None = None
    away: tuple[float, float] = (0.0, 0.0)  #: hours of the local clock between which the house is steady

    @property
    def rated_power(self) -> float:
        """W of all the modules, by their datasheet."""
        module = cec_module(self.scenario.module)
        return sum(array.modules for array in self.arrays) * module["V_mp_ref"] * module["I_mp_ref"]

    @property
    def ac_limit(self) -> float:
        return self.scenario.ac_limit or float(round(OVERSIZE * self.rated_power))

    @property
    def absent(self) -> tuple[str, ...]:
        """The inputs that no sensor of this home could give."""
        hybrid = self.battery is not None and not self.battery.on_input
        return (*(() if hybrid else ("p_battery", "soc")), *(() if self.grid.connected else ("p_grid",)))
