"""What the site file says of an array, and what is known of it within one sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pvedge.config.inverters import device_of, first_alike, inverter_of
from pvedge.config.site import Config, Datasheet
from pvedge.estimate.inputs.daylight import plane_columns
from pvedge.kernels import kernel
from pvedge.physics.diode import Module
from pvedge.physics.plant import Plant, module_of

#: Stands in for a module that is not stated. Its ratios of peak to open-circuit and short-circuit values and
#: its temperature coefficients are those usual in crystalline modules of the 2020s; its size is learned.
TYPICAL_MODULE = Datasheet(
    v_oc=41.0, i_sc=11.0, v_mp=34.2, i_mp=10.4, alpha_sc=0.005, beta_voc=-0.115, cells_in_series=60
)


@dataclass(frozen=True, slots=True)
class ArraySpec:
    """A number that is not stated is NaN."""

    module: Module
    has_datasheet: bool  #: the module and its count are both stated
    has_plane: bool
    optimisers: bool
    metered: bool  #: the site file wires AC power and no DC
    series: float  #: modules in a string, if `has_datasheet`
    parallel: float  #: strings
    rated_power: float  #: W
    own_limit: float  #: W AC, of this array alone
    shared_limit: float  #: W AC, of its inverter
    current_limit: float  #: A
    inverter: int  #: the first array on the same inverter
    ac_meter: int  #: the first whose `p_ac` is the same reading
    battery: int  #: the first whose `p_battery` and `soc` are the same battery's
    family: int  #: the first array with the same stated plane
    plane: int  #: its column in `daylight_table`


@dataclass(slots=True)
class Reading:
    """One sample after screening. A value that is missing or not to be believed is NaN."""

    step: float = math.inf  #: seconds since the last usable sample; infinite after a gap
    elapsed: float = 0.0  #: the same, but finite: how long the world has had to change
    seconds: float = 0.0  #: the same, but what the sample may count for in a tally
    v_array: float = math.nan
    i_array: float = math.nan
    current_step: float = 0.0  #: A, the resolution of `i_array`
    power: float = math.nan  #: W, of the array
    rated_power: float = math.nan  #: W; 0 for an input that has never given power
    rated_current: float = math.nan  #: A
    on_ac: bool = False  #: `power` is AC
    voltage: float = math.nan  #: of one module
    current: float = math.nan  #: of one string
    share: float = math.nan  #: `power` over the rated power
    probe: float = math.nan  #: °C
    air: float = math.nan  #: °C
    wind: float = math.nan  #: m/s
    sensor: float = math.nan  #: suns in the plane
    flagged: bool = False  #: the converter says that it is holding back, and its flag is not stuck
    reason: int = 0  #: the converter's own `Cause`, if it gives one
    fixed_bus: bool = False
    stale: bool = False  #: the voltage is a cached copy of an earlier one
    cached: bool = False  #: so is the current
    repeated: bool = False  #: voltage and current have both stood still for minutes
    elevation: float = 0.0  #: degrees, of the sun
    azimuth: float = 0.0
    usual_air: float = 0.0  #: °C, by the site's climate
    clear_plane: float = 0.0  #: suns that a clear sky puts on the stated plane, or else on a usual one
    clear_facing: float = 0.0  #: and on a plane that faces the sun
    clear_power: float = math.nan  #: W, from the learned clear-sky model
    clear: float = 0.0  #: the best guess of the suns that a clear sky would give this array
    clear_guessed: bool = False  #: `clear` rests on neither a stated plane nor a learned one
    clear_learned: bool = False  #: it rests on a learned one
    situation: int = 0  #: which limit seems to be in force; see `site.records`
    quality: int = 0


@dataclass(slots=True)
class Estimate:
    """One array's result. Powers are in W, on the same side of the converter as `Reading.power`."""

    available: float = math.nan
    low: float = math.nan
    high: float = math.nan
    median: float = math.nan  #: while held
    spread_below: float = 0.0  #: standard deviation of the log of available power, below the median
    probability: float = math.nan  #: that the array is held back
    curtailed: bool = False
    firm: bool = False  #: the hold is sure enough to switch a load on
    irradiance: float = math.nan  #: suns
    temperature: float = math.nan  #: °C
    peak_voltage: float = math.nan  #: V, of the array
    open_circuit: bool = False
    pressed: bool = False  #: held, or raised, or on a plateau: what teaches the ceilings
    caution: float = 1.0  #: factor, 1 or more, on the offer's caution


@kernel
def air_or_usual(reading: Reading) -> float:
    return reading.air if math.isfinite(reading.air) else reading.usual_air


def specs_of(config: Config, plants: Sequence[Plant]) -> list[ArraySpec]:
    arrays = [plant.settings for plant in plants]
    inverters = first_alike(map(inverter_of, arrays))
    # An inverter has one AC output and one battery, unless its arrays are wired to several.
    ac_meters = first_alike(
        (first, array.inputs.get("p_ac") or array.inverter or index)
        for index, (array, first) in enumerate(zip(arrays, inverters, strict=True))
    )
    batteries = first_alike(
        array.inputs.get("p_battery") or array.inputs.get("soc") or first
        for array, first in zip(arrays, inverters, strict=True)
    )
    limits: dict[int, float] = {}
    for array, first in zip(arrays, inverters, strict=True):
        if limit := getattr(config.sources.get(device_of(config, array) or ""), "ac_limit", None):
            limits.setdefault(first, limit)
    families: dict[int, int] = {}
    specs = []
    for index, (plant, column) in enumerate(zip(plants, plane_columns(config.site, plants)[1], strict=True)):
        array = plant.settings
        specs.append(
            ArraySpec(
                module=module_of(array.module or TYPICAL_MODULE),
                has_datasheet=plant.module is not None,
                has_plane=array.tilt is not None,
                optimisers=array.optimisers,
                metered="p_ac" in array.inputs and not array.inputs.keys() & {"p_dc", "i_dc"},
                series=float(array.modules_per_string or 0) if plant.module else math.nan,
                parallel=float(array.strings),
                rated_power=plant.rated_power or math.nan,
                own_limit=array.ac_limit or math.nan,
                shared_limit=limits.get(inverters[index], math.nan),
                current_limit=array.current_limit or math.nan,
                inverter=inverters[index],
                ac_meter=ac_meters[index],
                battery=batteries[index],
                family=index if array.tilt is None else families.setdefault(column, index),
                plane=column,
            )
        )
    return specs
