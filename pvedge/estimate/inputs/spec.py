"""What the site file says of an array, and what is known of it within one sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pvedge.config.inverters import device_of, first_alike, inverter_of
from pvedge.config.site import Config, Datasheet
from pvedge.estimate.numerics import N
from pvedge.kernels import kernel
from pvedge.physics.day_sky import usual_plane
from pvedge.physics.diode import Module
from pvedge.physics.plant import Plant, module_of

#: Stands in for a module that is not stated. Its ratios of peak to open-circuit and short-circuit values and
#: its temperature coefficients are those usual in crystalline modules of the 2020s; its size is learned.
TYPICAL_MODULE = Datasheet(
    v_oc=41.0, i_sc=11.0, v_mp=34.2, i_mp=10.4, alpha_sc=0.005, beta_voc=-0.115, cells_in_series=60
)
#: K by which cells at their peak exceed the air in full sun, for a NOCT of about 43 °C; and the seconds by
#: which a glass module lags the light (Jones and Underwood 2001).
USUAL_RISE, USUAL_TIME_CONSTANT = 28.0, 400.0
#: Suns added to the clear sky's, so that its log stays finite at dawn.
CLEAR_FLOOR = 0.025


@dataclass(frozen=True, slots=True)
class ArraySpec:
    """A number that is not stated is NaN."""

    module: Module
    has_datasheet: bool  #: the module and its count are both stated
    tilt: float
    azimuth: float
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


@dataclass(frozen=True, slots=True)
class Fitted:
    """What the live filter reads of the latest fit. A number that is not known is NaN."""

    series: float  #: modules of the curve in use
    parallel: float
    rated: float  #: W
    scale: float  #: the same, or any W where that is not known
    level: float  #: log of the peak's voltage over that curve's
    has_sky: bool  #: the clear sky is known well enough to give an estimate by itself
    fixed_bus: bool  #: the voltage is not the modules' own
    not_solar: bool
    wrong_plane: bool
    doubted: bool  #: the plant may have changed
    unannounced: float  #: odds that a limit has raised the voltage, where nothing announces one
    entry: tuple[float, ...]  #: for each situation, the odds of leaving the peak
    announced: tuple[float, ...]  #: and the further odds that a limit is why


@dataclass(slots=True)
class Reading:
    """One sample after screening. A value that is missing or not to be believed is NaN."""

    step: float = math.inf  #: seconds since the last usable sample; infinite after a gap
    elapsed: float = 0.0  #: the same, but finite: how long the world has had to change
    seconds: float = 0.0  #: the same, but what the sample may count for in a tally
    v_array: float = math.nan
    i_array: float = math.nan
    voltage_step: float = 0.0  #: the resolution of `v_array`, as a share of it
    current_step: float = 0.0  #: A, the resolution of `i_array`
    power: float = math.nan  #: W, of the array
    lagged_power: float = 0.0  #: W, lagged as the modules' heat usually is
    on_ac: bool = False  #: `power` is AC
    rated_power: float = math.nan  #: W; 0 for an input that has never given power
    rated_current: float = math.nan  #: A
    voltage: float = math.nan  #: of one module
    current: float = math.nan  #: of one string
    share: float = math.nan  #: `power` over the rated power
    probe: float = math.nan  #: °C
    has_probe: bool = False  #: and it follows the cells
    probe_suspect: bool = False
    probe_missed: float = 0.0  #: suns by which the heat has changed since the probe last did
    air: float = math.nan  #: °C
    usual_air: float = 0.0  #: °C, the day's mean by the site's climate
    air_or_usual: float = 0.0
    wind: float = math.nan  #: m/s
    sensor: float = math.nan  #: suns in the plane
    flagged: bool = False  #: the inverter says that it is holding back, and its flag is not stuck
    flag_cleared: bool = False  #: that flag has been seen clear
    flag_denies: bool = False  #: it is clear, and has been seen to work
    reason: int = 0  #: the inverter's own `Cause`, if it gives one
    fixed_bus: bool = False
    stale: bool = False  #: the voltage is a cached copy of an earlier one
    cached: bool = False  #: so is the current
    leapt: bool = False  #: the voltage has just moved far, as in a tracker's sweep
    repeated: bool = False  #: voltage and current have both stood still for minutes
    elevation: float = 0.0  #: degrees, of the sun
    clear: float = 0.0  #: suns that a clear sky would give this array
    log_clear: float = 0.0  #: log of those plus `CLEAR_FLOOR`
    clear_spread: float = 0.0  #: its standard deviation
    shade: float = 1.0  #: how much likelier than usual uneven light is, with the sun where it stands
    shaded: float = 0.0  #: share of the sunny time there in which the record shows it
    quality: int = 0


@dataclass(slots=True)
class Estimate:
    """One array's result. Powers are in W, on the same side of the inverter as `Reading.power`."""

    available: float = math.nan
    low: float = math.nan
    high: float = math.nan
    median: float = math.nan  #: while held, of the power that a load could find
    spread_below: float = 0.0  #: standard deviation of its log, below the median
    probability: float = math.nan  #: that the array is held back
    curtailed: bool = False
    firm: bool = False  #: the hold is sure enough to switch a load on
    irradiance: float = math.nan  #: suns
    temperature: float = math.nan  #: °C
    peak_voltage: float = math.nan  #: V, of the array
    open_circuit: bool = False
    pressed: bool = False  #: held, or raised, or on a plateau: what teaches the ceilings
    caution: float = 1.0  #: factor, 1 or more, on the offer's caution
    quality: int = 0


@kernel
def usual_peak_voltage(module: Module, share: N, log_share: N, temperature: N) -> N:
    """One module's, roughly and by its datasheet alone, at a share of the rated power.

    The peak follows about 0.93 of a shift of the curve.
    """
    shift = module.thermal_voltage * log_share - module.series_resistance * module.i_mp * (share - 1.0)
    return module.v_mp + 0.93 * shift + module.beta_voc * (temperature - 25.0)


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
    families: dict[tuple[float, float], int] = {}
    specs = []
    for index, plant in enumerate(plants):
        array = plant.settings
        tilt = math.nan if array.tilt is None else float(array.tilt)
        azimuth = (
            usual_plane(config.site).azimuth if array.azimuth is None or not tilt else float(array.azimuth)
        )
        specs.append(
            ArraySpec(
                module=module_of(array.module or TYPICAL_MODULE),
                has_datasheet=plant.module is not None,
                tilt=tilt,
                azimuth=azimuth,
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
                family=index if array.tilt is None else families.setdefault((tilt, azimuth), index),
            )
        )
    return specs
