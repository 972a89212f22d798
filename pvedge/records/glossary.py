"""Names, units and meanings of inputs and results. Their order is the column order of a block."""

from collections.abc import Callable, Container
from enum import IntEnum, IntFlag
from functools import cache
from typing import NamedTuple


class Term(NamedTuple):
    unit: str
    meaning: str


#: What a site file or a table may feed to an array.
USER_INPUTS = {
    "v_dc": Term("V", "Voltage of the string"),
    "i_dc": Term("A", "Current of all the array's strings together"),
    "p_dc": Term("W", "DC power, where voltage and current are not both known"),
    "p_ac": Term("W", "AC power"),
    "temp_module": Term("°C", "Temperature of a module's back"),
    "temp_air": Term("°C", "Air temperature"),
    "wind_speed": Term("m/s", "Wind speed"),
    "poa_global": Term("W/m²", "Irradiance in the plane of the array"),
    "limited": Term("", "1 when the converter says that it is holding back"),
    "p_grid": Term("W", "Power at the grid connection; import is positive"),
    "p_battery": Term("W", "Power of the battery; discharge is positive"),
    "soc": Term("%", "The battery's state of charge"),
}

#: These belong to the site or the converter. Arrays that name the same one share it, and it is never summed.
SHARED_INPUTS = ("p_grid", "p_battery", "soc")

#: The sampler adds these from the source that `Array.converter` names, and from its own clock.
SAMPLER_INPUTS = {
    "converter_p_ac": Term("W", "AC power of the whole converter, a hybrid's battery included"),
    "converter_rating": Term("W", "The converter's own AC rating"),
    "fixed_voltage": Term("", "1 when optimisers set the string voltage"),
    "after_break": Term("", "1 on the first sample after a clock step"),
    "hybrid": Term("", "1 when the converter's AC power includes a battery"),
    "limit_reason": Term("", "The converter's own reason for holding back, as the number of a `Cause`"),
}

INPUTS = (*USER_INPUTS, *SAMPLER_INPUTS)

ARRAY_TERMS = {
    "v_dc": Term("V", "DC voltage, as measured"),
    "i_dc": Term("A", "DC current, as measured"),
    "p_dc": Term("W", "DC power, as measured"),
    "p_ac": Term("W", "AC power, as measured"),
    "p_available": Term("W", "Power at the maximum power point: DC, or AC for an array known by AC alone"),
    "p_available_low": Term("W", "Lower end of its 95 % band"),
    "p_available_high": Term("W", "Upper end of its 95 % band"),
    "p_curtailed": Term("W", "`p_available` less what is taken"),
    "p_headroom": Term("W", "Extra AC power that a load can count on now, within any known limit"),
    "curtailed": Term("", "1 while the array is held back, else 0"),
    "effective_irradiance": Term("W/m²", "Irradiance reaching the cells, as reconstructed"),
    "temp_cell": Term("°C", "Cell temperature, as reconstructed"),
    "p_clear": Term("W", "Clear-sky power from the learned model"),
    "energy_available": Term("Wh", "Counter of available energy; only rises"),
    "energy_curtailed": Term("Wh", "Counter of energy left unused; only rises"),
    "quality": Term("", "`ok`, or the reasons for doubt joined by `+`"),
    "cause": Term("", "Why the array is held back; missing while it is not"),
    "energy_usable": Term("Wh", "Counter of the part of `energy_curtailed` that a load could have used"),
    "hold_probability": Term("", "Probability that the array is held back, from 0 to 1"),
}
ARRAY_FIELDS = tuple(ARRAY_TERMS)

SITE_TERMS = {
    "p_measured": Term("W", "Power taken from all arrays, on the same side as `p_available`"),
    "p_available": Term("W", "Sum over the arrays; missing if any array's is missing in daylight"),
    "p_available_low": Term("W", "Lower end of its 95 % band"),
    "p_available_high": Term("W", "Upper end of its 95 % band"),
    "p_curtailed": Term("W", "`p_available` less what is taken"),
    "p_headroom": Term("W", "Extra AC power that a load can count on now, from the arrays that report"),
    "curtailed": Term("", "1 while any array is held back, else 0"),
    "p_clear": Term("W", "Clear-sky power from the learned models"),
    "energy_available": Term("Wh", "Counter of available energy; only rises"),
    "energy_curtailed": Term("Wh", "Counter of energy left unused; only rises"),
    "ghi": Term("W/m²", "Global horizontal irradiance inferred from the arrays"),
    "sun_elevation": Term("°", "Apparent height of the sun"),
    "cause": Term("", "The cause of the array that loses most; missing while none is held back"),
    "energy_usable": Term("Wh", "Counter of the part of `energy_curtailed` that a load could have used"),
    "p_grid": Term("W", "Power at the grid connection, with a reversed sign put right; import is positive"),
    "p_battery": Term("W", "Power of the batteries, with a reversed sign put right; discharge is positive"),
    "soc": Term("%", "State of charge, as a mean over the batteries"),
    "p_house": Term("W", "Power that the house uses: the converters' AC output plus `p_grid`"),
    "headroom_kept": Term("", "Share of recent tests in which a rising load got the headroom on offer"),
    "headroom_tests": Term("", "Counter of the times that a rising load has tested the headroom on offer"),
}
SITE_FIELDS = tuple(SITE_TERMS)

FORECAST_TERMS = {
    "mean": Term("W", "Expected available power of the site"),
    "q025": Term("W", "2.5 % quantile"),
    "q10": Term("W", "10 % quantile"),
    "q50": Term("W", "Median"),
    "q90": Term("W", "90 % quantile"),
    "q975": Term("W", "97.5 % quantile"),
}
FORECAST_FIELDS = tuple(FORECAST_TERMS)

#: Column numbers by name.
INPUT = {name: column for column, name in enumerate(INPUTS)}
ARRAY = {name: column for column, name in enumerate(ARRAY_FIELDS)}
SITE = {name: column for column, name in enumerate(SITE_FIELDS)}


class Quality(IntFlag):
    """Reasons to doubt a row. The journal stores the bits, so they are never renumbered."""

    NIGHT = 1
    STALE = 2
    FROZEN = 4
    IMPOSSIBLE = 8
    PROBE_DETACHED = 16
    FIXED_VOLTAGE = 32
    PARTIAL_SHADE = 64
    SNOW = 128
    OPEN_CIRCUIT = 256
    MODULE_COUNT = 512
    POWER_ONLY = 1024
    NO_MODULE_TEMPERATURE = 2048
    UNCALIBRATED = 4096
    VOLTAGE_LIMIT = 8192
    NO_VOLTAGE = 16384
    ABOVE_CLEAR_SKY = 32768
    UNPROVED = 65536
    NOT_SOLAR = 131072
    CHANGED = 262144


QUALITY_MEANINGS = {
    Quality.NIGHT: "The sun is down.",
    Quality.STALE: "No fresh reading of power, so nothing is estimated.",
    Quality.FROZEN: "A reading has stopped changing, so it is not used.",
    Quality.IMPOSSIBLE: "A reading is outside what this array can give, and was not used.",
    Quality.PROBE_DETACHED: "The module probe does not follow the cells' temperature, and is not used.",
    Quality.FIXED_VOLTAGE: "Optimisers or a fixed bus set the voltage, so only power is used.",
    Quality.PARTIAL_SHADE: "The array is unevenly lit, or usually is with the sun where it stands.",
    Quality.SNOW: "It is near freezing and the array has given almost nothing for an hour of daylight.",
    Quality.OPEN_CIRCUIT: "The inverter takes no current although the array has voltage.",
    Quality.MODULE_COUNT: "The voltage does not fit `modules_per_string`, so the count that fits is used.",
    Quality.POWER_ONLY: "Held back with no usable voltage: the estimate is a reference's or the sky's.",
    Quality.NO_MODULE_TEMPERATURE: "Held back with no module probe: the band is wide.",
    Quality.UNCALIBRATED: "Little has been learned of this plant: the band is wide, or the voltage unused.",
    Quality.VOLTAGE_LIMIT: "The voltage rests at a converter's limit, off the peak, so only power is used.",
    Quality.NO_VOLTAGE: "The array shows no voltage in broad daylight, so nothing is estimated.",
    Quality.ABOVE_CLEAR_SKY: "The array has lately given far more than its stated plane allows.",
    Quality.UNPROVED: "There are signs of a hold, but no proof. The band allows for one.",
    Quality.NOT_SOLAR: "The input also gives power at night, as from a battery, so nothing is estimated.",
    Quality.CHANGED: "The last days do not fit the plant as it was, so no headroom is offered for now.",
}


class Cause(IntEnum):
    """Why an array is held back. The journal stores the numbers, so they are never changed."""

    UNKNOWN = 1
    EXPORT = 2
    BATTERY = 3
    COMMAND = 4
    RATING = 5
    CURRENT = 6
    DERATING = 7
    OFF = 8


CAUSE_MEANINGS = {
    Cause.UNKNOWN: "Nothing that pvedge reads tells why.",
    Cause.EXPORT: "The grid may take no more. A load lifts this limit.",
    Cause.BATTERY: "The battery takes no more. A load lifts this limit.",
    Cause.COMMAND: "The converter obeys a set-point. A load lifts it only if it follows the house.",
    Cause.RATING: "The converter is at its AC rating. No load lifts this limit.",
    Cause.CURRENT: "The converter's input is at its highest current. No load lifts this limit.",
    Cause.DERATING: "The converter protects itself or the grid, as when it is hot. No load lifts this limit.",
    Cause.OFF: "The converter has tripped or is switched off. No load lifts this limit.",
}


def cause_text(number: int) -> str:
    """The `cause` field as users see it."""
    return Cause(number).name.lower()


@cache
def quality_text(bits: int) -> str:
    """The `quality` field as users see it."""
    return "+".join(str(flag.name).lower() for flag in Quality if bits & flag) or "ok"


#: Fields that blocks and the journal hold as whole numbers, and that every output shows as text.
TEXT_FIELDS: dict[str, Callable[[int], str]] = {"quality": quality_text, "cause": cause_text}


def gives_power(inputs: Container[str]) -> bool:
    """Whether an array with these inputs has its power measured."""
    return "p_dc" in inputs or "p_ac" in inputs or ("v_dc" in inputs and "i_dc" in inputs)
