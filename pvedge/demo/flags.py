"""From the flags of `pvedge simulate` to a scenario and its time."""

import math
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pvedge.demo.experiment import OPTIONAL_INPUTS, Experiment
from pvedge.demo.simulation import read_recorded_weather
from pvedge.errors import InputError, SettingError, suggest
from pvedge.physics import catalogue
from pvedge.records.snapshot import iso_time
from pvedge_sim.home.installation import Installation
from pvedge_sim.home.kinds import KINDS, installation_of
from pvedge_sim.scenario import Ageing, Scenario, ScenarioError, Sensors, Window
from pvedge_sim.station import METERS

USUAL_INPUTS = ("temp_module", "temp_air", "limited")
HOUSE_PER_MODULE = 22.0  #: W of a home's mean load, unless it is given
MORNING = 9.0  #: solar hour at which --daylight begins
#: At speed the step grows, so that there are at most this many readings in a real second.
READINGS_PER_SECOND = 20

_SOLSTICE = 1_750_473_720.0  # 21 June 2025
_SENSORS = {"usual": Sensors, "coarse": Sensors.coarse, "ideal": Sensors.ideal}
_WINDOW = re.compile(r"(\d\d?)(?::([0-5]\d))?-(\d\d?)(?::([0-5]\d))?=(\d+(?:\.\d+)?) ?%?")


def experiment_of(flags: Mapping[str, Any], note: Callable[[str], None]) -> Experiment:
    """`flags` holds only what the user gave, by the names of the scenario's fields where it has them."""
    for one, other in (("weather", "sky"), ("weather", "daylight"), ("daylight", "longitude")):
        if one in flags and other in flags:
            raise InputError(f"--{one} and --{other} exclude each other. Keep one.")
    scenario = _scenario(flags)
    start, end = _start(flags, ZoneInfo(scenario.timezone)), math.inf
    if "daylight" in flags:
        longitude = round((15 * (MORNING - start / 3600 % 24) + 180) % 360 - 180, 1)
        scenario = replace(scenario, longitude=longitude, timezone=flags.get("timezone", _zone_at(longitude)))
        if "latitude" not in flags:  # Southward with the sun, so that it stands as high as in June.
            since_june = (start - _SOLSTICE) / (365.2422 * 86_400)
            south = 23.44 * (1 - math.cos(math.tau * since_june))
            scenario = replace(scenario, latitude=round(scenario.latitude - south, 1))
    if "weather" in flags:
        record = read_recorded_weather(flags["weather"], scenario.timezone, note)
        first, end = float(record.time[0]), float(record.time[-1])
        scenario, start = replace(scenario, sky=record), start if "start" in flags else first
        if not first <= start <= end:
            raise InputError(f"--start must lie within the weather, {iso_time(first)} to {iso_time(end)}.")
        if not {"latitude", "longitude"} <= flags.keys():
            note("The weather is taken to be Lausanne's. If it is not, give --latitude and --longitude.")
    try:
        home = installation_of(flags["plant"], scenario) if "plant" in flags else None
    except ScenarioError as error:
        raise InputError(f"--plant: {error}") from None
    return Experiment(home.scenario if home else scenario, start, _inputs(flags, home), home, end)


def _inputs(flags: Mapping[str, Any], home: Installation | None) -> tuple[str, ...]:
    absent = home.absent if home else METERS
    if "inputs" not in flags:
        usual = KINDS[flags["plant"]].inputs if home else USUAL_INPUTS
        return tuple(name for name in usual if name in OPTIONAL_INPUTS and name not in absent)
    inputs = tuple(name.strip() for name in flags["inputs"].split(",") if name.strip())
    for name in inputs:
        if name not in OPTIONAL_INPUTS:
            raise InputError(f"--inputs: '{name}' is not an optional input. {suggest(name, OPTIONAL_INPUTS)}")
        if name in absent:
            raise InputError(f"--inputs: this plant has no {name}. Leave it out, or give --plant hybrid.")
    return inputs


def _scenario(flags: Mapping[str, Any]) -> Scenario:
    given = {item.name: flags[item.name] for item in fields(Scenario) if item.name in flags}
    given["sensors"] = _SENSORS[flags.get("sensors", "usual")]()
    given["ageing"] = Ageing.none() if "new" in flags else Ageing()
    paced = min(max(math.ceil(flags.get("speed", 1) / READINGS_PER_SECOND), 1), 3600)
    given.setdefault("step", 10 if "out" in flags else paced)
    given.setdefault("azimuth", 0.0 if flags.get("latitude", 0) < 0 else 180.0)
    if "longitude" in flags:
        given.setdefault("timezone", _zone_at(flags["longitude"]))
    if "module" in flags:
        try:
            given["module"] = catalogue.find(flags["module"]).name
        except SettingError as error:
            raise InputError(f"--module: {error.message}") from None
    if "window" in flags:
        given["schedule"] = tuple(map(_window, flags["window"]))
    implied = {"window": "schedule"} | ({} if "plant" in flags else {"house_load": "zero-export"})
    for flag, kind in implied.items():
        if flag in flags and given.setdefault("curtailment", kind) != kind:
            raise InputError(f"--{flag.replace('_', '-')} belongs to --curtail {kind}. Leave one out.")
    scenario = Scenario(**(_home_defaults(flags["plant"], given) if "plant" in flags else {}) | given)
    try:
        ZoneInfo(scenario.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError("--timezone is not a known zone. Write one such as Europe/Zurich.") from None
    return scenario


def _home_defaults(kind: str, given: Mapping[str, Any]) -> dict[str, Any]:
    if kind not in KINDS:
        raise InputError(f"--plant: '{kind}' is not a kind of home. {suggest(kind, KINDS)}")
    modules = given.get("modules_per_string", KINDS[kind].modules or Scenario.modules_per_string)
    house = HOUSE_PER_MODULE * modules * given.get("strings", Scenario.strings)
    return {"curtailment": "none", "modules_per_string": modules, "house_load": house, **KINDS[kind].settings}


def _zone_at(longitude: float) -> str:
    return f"Etc/GMT{-round(longitude / 15):+d}"  # These names count westwards.


def _window(text: str) -> Window:
    if found := _WINDOW.fullmatch(text.strip()):
        start, end = (int(found[n]) + int(found[n + 1] or 0) / 60 for n in (1, 3))
        if max(start, end) <= 24 and float(found[5]) <= 100:
            return Window(start, end, float(found[5]) / 100)
    raise InputError(f"--window: write '{text}' as hours and a percentage, such as 11:30-15=30.")


def _start(flags: Mapping[str, Any], zone: ZoneInfo) -> float:
    if "start" not in flags:
        midnight = datetime.now(zone).replace(hour=0, minute=0, second=0, microsecond=0)
        return midnight.timestamp() if "out" in flags else float(round(time.time()))
    try:
        moment = datetime.fromisoformat(flags["start"])
    except ValueError:
        raise InputError(f"--start: write '{flags['start']}' like 2025-06-21 or 2025-06-21T08:00Z.") from None
    if not 1971 <= moment.year <= 2200:
        raise InputError("--start must lie in the years 1971 to 2200.")
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
