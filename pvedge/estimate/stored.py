"""The estimator's saved state: its schema, apart from the names of Python's fields, and its migrations.

`SCHEMA` lists the keys that each part is saved under. `key=field` marks one whose field has another name, so
to rename a field, change the right-hand side here. To add, remove or redefine a key, raise `VERSION` and add
a migration. A test compares the result with the recorded shape of each version.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from pvedge.errors import PvedgeError
from pvedge.estimate.array import ArrayModel
from pvedge.estimate.counters import Counters, Energy, Pace
from pvedge.estimate.held.clear_sky import ClearSky
from pvedge.estimate.held.gaussian import Gaussian
from pvedge.estimate.held.modes import Modes
from pvedge.estimate.held.reference import Reference
from pvedge.estimate.inputs.repeats import Repeats, Still
from pvedge.estimate.inputs.screening import Screen
from pvedge.estimate.inputs.voltage_noise import VoltageNoise
from pvedge.estimate.migrations import from_version_1
from pvedge.estimate.model.calibration import Calibration
from pvedge.estimate.model.peak import Peak
from pvedge.estimate.model.size import Size
from pvedge.estimate.model.steps import Point
from pvedge.estimate.model.thermal import Thermal
from pvedge.estimate.regime.bus import Bus, Moments
from pvedge.estimate.regime.motion import Motion, Spread
from pvedge.estimate.regime.probability import HoldRecord
from pvedge.estimate.regime.probe import Probe
from pvedge.estimate.regime.shade import Shade
from pvedge.estimate.regime.snow import Cover
from pvedge.estimate.site.ceiling import Ceiling
from pvedge.estimate.site.grid import Promise, Site
from pvedge.estimate.site.house import Following
from pvedge.estimate.site.inverter import Inverter
from pvedge.estimate.site.signs import Sign, Signs
from pvedge.estimate.state import ArrayState, SiteState
from pvedge.records.blocks import Plain

VERSION = 2

SCHEMA: dict[type, str] = {
    SiteState: "pace energy grid",
    Pace: "time tick longest_step recent long_tick since_long recurring",
    Energy: "available curtailed usable",
    Site: (
        "signs export charge unmetered_for promise following held charging cut_off situation "
        "situation_age solar"
    ),
    Following: (
        "grid battery proved levels steps stuck noise from_grid from_battery from_solar "
        "from_held age waited last"
    ),
    Signs: "grid battery last_solar soc discharged",
    Sign: "votes factor last",
    Ceiling: "level held_for above_for least_above",
    Promise: "caution kept tests offer solar house waited",
    ArrayState: "counters model current converter=inverter",
    Counters: "energy p_available p_curtailed p_usable waited broken",
    ArrayModel: (
        "screen repeats noise size calibration thermal peak bus probe shade cover motion record sky modes "
        "sensor sisters point regime log_suns per_kelvin curtailed maybe_held held_for dark_for unexplained "
        "last_regime last_excess had_probe was_maybe_held was_stale"
    ),
    Screen: "knows_dc had_power flagged_for flag_cleared flag_works",
    Repeats: (
        "v_array power count seconds voltage_repeated stale register_step i_array current_step leaps sensor "
        "air"
    ),
    Still: "value seconds",
    VoltageNoise: "last earlier quartile",
    Size: (
        "series parallel middle histogram votes typical last_fewest fewest earlier_fewest fewest_age "
        "block_seconds least_facing least most best near_seconds calm_seconds"
    ),
    Calibration: "value covariance probe_variance unaged long_unaged tracking_hours steps strain",
    Thermal: (
        "heat heat_twice heat_of_day hidden_heat probe probe_rate air wind flux known_flux probe_rise "
        "uncompared has_probe"
    ),
    Peak: (
        "log_suns temperature per_kelvin excess voltage current bend variance variance_age wander "
        "last_excess unlearned"
    ),
    Bus: "seconds voltage power misfit fixed night_seconds resting_voltage resting_for",
    Moments: "mean variance",
    Probe: "suspicion detached stuck dim_error last still_for heat",
    Shade: "uneven recent",
    Cover: "lit votes",
    Motion: (
        "power current implied clear samples seconds first_power first_implied last_power last_implied "
        "plateau earlier pending moved_with_sky"
    ),
    Spread: "smooth mean variance",
    HoldRecord: "raised_share situation_seconds raised proved unfaded announced raised_for refused_for",
    ClearSky: "index unrest level variance hours exceeded_for",
    Modes: "clear hazy broken cloudy overcast overall clearing spread",
    Gaussian: "weight mean covariance",
    Reference: "bias variance hours",
    Point: "voltage current temperature per_term log_clear",
    Inverter: "efficiency hours rating hybrid ceiling",
}

#: Fields that every sample sets before it reads them, and that are therefore not saved.
NOT_SAVED: dict[type, str] = {
    Calibration: "slopes gain promptness",
    ArrayModel: "next_point",
    Reference: "suns",
    Shade: "cell",
}


def save(site: SiteState, arrays: Mapping[str, ArrayState]) -> Plain:
    return {
        "version": VERSION,
        "site": _encode(site),
        "arrays": {name: _encode(state) for name, state in arrays.items()},
    }


def restore(saved: Plain) -> tuple[SiteState, dict[str, ArrayState]]:
    """Raises KeyError, TypeError or ValueError if `saved` does not have the shape of its version."""
    version = saved.get("version", 1)
    if version > VERSION:
        raise PvedgeError("The learned state is from a newer pvedge. Install that version or a later one.")
    if version == 1:
        saved = from_version_1(saved, save(SiteState(), {name: ArrayState() for name in saved["arrays"]}))
    site, arrays = SiteState(), {name: ArrayState() for name in saved["arrays"]}
    # The release kept the promise beside the grid, and lacked some of the grid's keys.
    grid = _encode(site.grid) | saved["site"]["grid"]
    grid["promise"] = saved["site"].get("promise", grid["promise"])
    _decode(saved["site"] | {"grid": grid}, site)
    for name, state in arrays.items():
        _decode(saved["arrays"][name], state)
    return site, arrays


def _fields_by_key(keys: str) -> dict[str, str]:
    return {key: field or key for key, _, field in (entry.partition("=") for entry in keys.split())}


FIELDS_BY_KEY = {part: _fields_by_key(keys) for part, keys in SCHEMA.items()}


def _encode(part: Any) -> Any:
    if type(part) in SCHEMA:
        return {key: _encode(getattr(part, field)) for key, field in FIELDS_BY_KEY[type(part)].items()}
    return part[:] if isinstance(part, list) else part


def _decode(saved: Plain, part: Any) -> None:
    """Fill a fresh `part`, whose own values give the type and the length of each saved one."""
    for key, field in FIELDS_BY_KEY[type(part)].items():
        value, fresh = saved[key], getattr(part, field)
        if dataclasses.is_dataclass(fresh):
            _decode(value, fresh)
        elif isinstance(fresh, list):
            if len(value) != len(fresh):
                raise ValueError(f"{key} has {len(value)} entries, not {len(fresh)}")
            fresh[:] = map(float, value)
        else:
            setattr(part, field, type(fresh)(value))
