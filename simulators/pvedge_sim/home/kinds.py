"""Named kinds of home, each built around the array of a scenario."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from random import Random
from typing import Any, Literal

from pvedge_sim.home.installation import (
    Array,
    Battery,
    Derating,
    Flaws,
    Grid,
    Input,
    Installation,
    Obstacle,
    Rewiring,
    Section,
    Snow,
    String,
)
from pvedge_sim.plant import cec_module
from pvedge_sim.scenario import Scenario, ScenarioError, Window

Change = Callable[[Installation, Random], Installation]

METERED = ("p_ac", "p_grid", "p_battery", "soc")
REWIRED_AFTER = 8.0  #: days


@dataclass(frozen=True)
class Kind:
    summary: str
    changes: tuple[Change, ...]  #: made in turn to a plain roof
    inputs: tuple[str, ...] = METERED  #: what such a home usually measures, besides `v_dc` and `i_dc`
    season: Literal["summer", "winter", "any"] = "summer"  #: in which it shows what it is meant to
    modules: int | None = None  #: in a string, where the kind needs a certain number
    settings: Mapping[str, Any] = field(default_factory=dict)  #: its defaults for other fields of a scenario


def installation_of(kind: str, scenario: Scenario) -> Installation:
    """The scenario's seed also chooses the sizes and places of the battery, the limits and the shade."""
    section = Section(scenario.modules_per_string, scenario.tilt, scenario.azimuth)
    # The scenario's cable suits 14 modules in each of 2 strings. Other arrays lose the same share in theirs.
    cable = scenario.ageing.cable * scenario.modules_per_string / scenario.strings / 7
    scenario = replace(scenario, ageing=replace(scenario.ageing, cable=cable))
    home = Installation(scenario, (Array("roof", (String((section,), scenario.strings),)),))
    if scenario.curtailment == "zero-export":
        home = replace(home, grid=Grid(export_limit=0.0))
    random = Random(f"{scenario.seed} installation")
    for change in KINDS[kind].changes:
        home = change(home, random)
    return home


def _scenario(home: Installation, **changes: Any) -> Installation:
    return replace(home, scenario=replace(home.scenario, **changes))


def _on_first_string(home: Installation, **changes: Any) -> Installation:
    """Shade or snow falls on one string, and spares any others."""
    array, *other_arrays = home.arrays
    first, *others = array.strings
    changed = String((replace(first.sections[0], **changes), *first.sections[1:]))
    spared = [replace(first, count=first.count - 1)] if first.count > 1 else []
    return replace(home, arrays=(replace(array, strings=(changed, *spared, *others)), *other_arrays))


def _two_sides(home: Installation) -> tuple[Section, Section]:
    """Towards the morning and the evening."""
    section = home.arrays[0].strings[0].sections[0]
    sides = sorted((section.azimuth + turn) % 360 for turn in (-80, 80))
    return replace(section, azimuth=sides[0]), replace(section, azimuth=sides[1])


def _two_inputs(home: Installation, _: Random) -> Installation:
    count, (east, west) = home.scenario.strings, _two_sides(home)
    arrays = (Array("east", (String((east,), count),)), Array("west", (String((west,), count),)))
    return replace(home, arrays=arrays)


def _two_sides_in_parallel(home: Installation, _: Random) -> Installation:
    strings = tuple(String((side,), home.scenario.strings) for side in _two_sides(home))
    return replace(home, arrays=(Array("roof", strings),))


def _two_sides_in_series(home: Installation, _: Random) -> Installation:
    east, west = _two_sides(home)
    few = east.modules // 3
    sections = (replace(east, modules=few), replace(west, modules=west.modules - few))
    string = String(tuple(part for part in sections if part.modules), home.scenario.strings)
    return replace(home, arrays=(Array("roof", (string,)),))


def _fence(home: Installation, _: Random) -> Installation:
    section = Section(home.scenario.modules_per_string, 90.0, 90.0, bifaciality=0.8)
    return replace(home, arrays=(Array("fence", (String((section,), home.scenario.strings),)),))


def _chimney(home: Installation, random: Random) -> Installation:
    right = random.uniform(-1, 1) * min(home.scenario.modules_per_string / 2, 2.5)
    chimney = Obstacle(ahead=0.7, right=right, height=random.uniform(1.8, 2.8), radius=0.3)
    return _on_first_string(home, obstacles=(chimney,))


def _tree(home: Installation, random: Random) -> Installation:
    right, height = random.choice((-1, 1)) * random.uniform(3, 6), random.uniform(8, 12)
    tree = Obstacle(ahead=4.0, right=right, height=height, radius=random.uniform(1.5, 2.5), opacity=0.85)
    return _on_first_string(home, obstacles=(tree,))


def _snow(home: Installation, random: Random) -> Installation:
    """A fall that covers a whole string for a day or two, and a rest that stays on some modules."""
    modules, falls = home.scenario.modules_per_string, random.uniform(2, 5)
    whole = Snow(modules=modules, falls=falls, slides=falls + 1, gone=falls + 2)
    rest = Snow(modules=math.ceil(modules / 4), falls=falls, slides=falls + 6, gone=falls + 9)
    return _on_first_string(home, snow=(whole, rest))


def _rating(share: float) -> Change:
    return lambda home, _: _scenario(home, ac_limit=home.scenario.ac_limit or round(share * home.rated_power))


def _export(share: float) -> Change:
    return lambda home, _: replace(
        home, grid=replace(home.grid, export_limit=round(share * home.rated_power))
    )


def _battery(home: Installation, random: Random) -> Installation:
    capacity, power = (round(home.rated_power * random.uniform(*span)) for span in ((0.7, 1.3), (0.35, 0.6)))
    return replace(home, battery=Battery(capacity=capacity, power=power, taper_from=random.uniform(82, 96)))


def _standby(home: Installation, _: Random) -> Installation:
    battery = home.battery and replace(home.battery, standby=70.0, recharge_below=90.0)
    return replace(home, battery=battery)


def _grid(**changes: Any) -> Change:
    return lambda home, _: replace(home, grid=replace(home.grid, **changes))


def _equal_inputs(home: Installation, _: Random) -> Installation:
    return replace(home, sharing="equal")


def _island(home: Installation, _: Random) -> Installation:
    return replace(home, grid=Grid(export_limit=0.0, connected=False))


def _negative_prices(home: Installation, random: Random) -> Installation:
    if home.scenario.curtailment == "none":
        window = Window(random.randint(10, 12), random.randint(14, 16), 0.0)
        home = _scenario(home, curtailment="schedule", schedule=(window,))
    return replace(home, grid=replace(home.grid, commands_cap_export=True))


def _set_points(home: Installation, _: Random) -> Installation:
    return _scenario(home, curtailment="set-points") if home.scenario.curtailment == "none" else home


def _current_limit(home: Installation, random: Random) -> Installation:
    amps = random.uniform(0.65, 0.8) * cec_module(home.scenario.module)["I_mp_ref"] * home.scenario.strings
    return replace(home, input=Input(current_limit=round(amps, 1)))


def _split_limit(home: Installation, _: Random) -> Installation:
    return replace(home, input=Input(power_limit=round(0.48 * home.rated_power / len(home.arrays))))


def _steady_house(home: Installation, random: Random) -> Installation:
    limit = round(random.uniform(0.3, 0.5) * home.rated_power)
    return replace(home, input=Input(power_limit=limit), away=(random.uniform(8, 9), random.uniform(16, 18)))


def _derating(home: Installation, random: Random) -> Installation:
    return replace(home, derating=Derating(rise=random.uniform(65, 85)))


def _trips(home: Installation, random: Random) -> Installation:
    grid = replace(home.grid, trip_export=0.58 * home.rated_power, trip_lasts=random.uniform(180, 600))
    return replace(home, grid=grid)


def _tracker(sweep_every: float, sweep_lasts: float = 0.0) -> Change:
    return lambda home, _: replace(home, input=Input(sweep_every=sweep_every, sweep_lasts=sweep_lasts))


def _string_voltage(home: Installation) -> float:
    return home.scenario.modules_per_string * cec_module(home.scenario.module)["V_mp_ref"]


def _low_tracker(home: Installation, random: Random) -> Installation:
    amps = random.uniform(0.1, 0.16) * cec_module(home.scenario.module)["I_mp_ref"] * home.scenario.strings
    volts = random.uniform(0.6, 0.8) * _string_voltage(home)
    return replace(home, input=Input(tracks_above=amps, resting_voltage=volts))


def _optimisers(home: Installation, _: Random) -> Installation:
    return replace(home, input=Input(kind="optimisers", fixed_voltage=380.0))


def _pwm(home: Installation, _: Random) -> Installation:
    cells = max(round(0.62 * _string_voltage(home) / 2), 1)  # So that hot modules still reach absorption.
    return replace(home, input=Input(kind="pwm", fixed_voltage=2.0 * cells))


def _store_on_input(home: Installation, _: Random) -> Installation:
    battery = Battery(capacity=3 * home.rated_power, power=home.rated_power, on_input=True)
    return replace(home, battery=battery, input=Input(fixed_voltage=round(0.95 * _string_voltage(home))))


def _lose_string(home: Installation, _: Random) -> Installation:
    (array,), left = home.arrays, home.scenario.strings - 1
    if not left:
        raise ScenarioError("A plant that loses a string needs at least two strings. Give it more.")
    rest = replace(array, strings=(replace(array.strings[0], count=left),))
    return replace(home, rewiring=Rewiring(after=REWIRED_AFTER, arrays=(rest,)))


def _swap_inputs(home: Installation, _: Random) -> Installation:
    """The second input gets shorter strings, so that the swap changes the voltages as well as the planes."""
    first, second = home.arrays
    (string,) = second.strings
    shorter = replace(string.sections[0], modules=math.ceil(0.7 * string.modules))
    second = replace(second, strings=(replace(string, sections=(shorter,)),))
    swap = Rewiring(after=REWIRED_AFTER, arrays=(second, first))
    return replace(home, arrays=(first, second), rewiring=swap)


def _fine_sensors(home: Installation, _: Random) -> Installation:
    sensors = home.scenario.sensors
    voltage, power = (
        replace(s, noise=s.noise / 10, step=s.step / 10) for s in (sensors.voltage, sensors.power)
    )
    return _scenario(home, sensors=replace(sensors, voltage=voltage, power=power))


def _flaws(**flaws: Any) -> Change:
    return lambda home, _: replace(home, flaws=Flaws(**flaws))


_ZERO = _export(0.0)
_HYBRID = (_battery, _ZERO)
_PLAIN, _FLAG, _PROBE = ("p_ac",), (*METERED, "limited"), (*METERED, "temp_module")
_CACHED = dict.fromkeys(("v_dc", "i_dc", "p_ac", "p_battery", "soc"), 300.0)

KINDS = {
    # Never held back.
    "open": Kind("An open roof", (), _PLAIN, "any"),
    "chimney": Kind("A chimney's shadow crosses the modules", (_chimney,), _PLAIN, "any"),
    "tree": Kind("A tree shades much of a string for hours", (_tree,), _PLAIN, "any"),
    "two-faces": Kind("One string runs over two sides of a roof", (_two_sides_in_series,), _PLAIN, "any"),
    "snow": Kind("Snow covers a string and slides off", (_snow,), _PLAIN, "winter"),
    "sweep": Kind("The tracker sweeps every 10 minutes", (_chimney, _tracker(600, 15)), _PLAIN, "any"),
    "low-tracker": Kind("The tracker rests at a low voltage in weak light", (_low_tracker,), _PLAIN, "any"),
    # Held back by a limit that a load lifts.
    "zero-export": Kind("Zero export with no battery", (_ZERO,)),
    "hybrid": Kind("Zero export with a battery", _HYBRID),
    "hybrid-east-west": Kind("A hybrid with two inputs", (_two_inputs, _equal_inputs, *_HYBRID)),
    "hybrid-overbuilt": Kind("A hybrid that charges above its AC rating", (_rating(0.5), *_HYBRID), _PROBE),
    "hybrid-shaded": Kind("A hybrid beside a tree", (_tree, *_HYBRID)),
    "hybrid-snow": Kind("A hybrid under snow", (_snow, *_HYBRID), season="winter"),
    "export-cap": Kind("Export is capped at half the modules' rating", (_export(0.5),)),
    "balcony": Kind("Two modules with zero export, one shaded", (_two_inputs, _chimney, _ZERO), modules=1),
    "off-grid": Kind("An island with a battery", (_battery, _island)),
    "fence": Kind("Upright bifacial modules with zero export", (_fence, _ZERO)),
    "two-roofs": Kind("A hybrid with east and west strings on one input", (_two_sides_in_parallel, *_HYBRID)),
    "negative-prices": Kind("Export is stopped around noon", (_negative_prices,), ("p_ac", "limited")),
    "own-consumption": Kind(
        "A hybrid whose full battery feeds the converter's own 70 W", (*_HYBRID, _standby)
    ),
    "import-margin": Kind(
        "A hybrid that uses 70 W itself and always imports 40 W",
        (_battery, _standby, _grid(export_limit=-40.0)),
    ),
    "hybrid-low-tracker": Kind("A hybrid whose tracker rests low in weak light", (_low_tracker, *_HYBRID)),
    "moving-limit": Kind("The export limit moves each half hour", (_export(0.5), _grid(limit_moves=True))),
    "hanging-limiter": Kind("A zero-export limiter hangs now and then", (_ZERO, _grid(hung_share=0.2))),
    "tiny-island": Kind(
        "An island with one module of 55 W",
        (_fine_sensors, _battery, _island),
        modules=1,
        settings={"module": "Real_Goods_Solar_Inc__PH_055", "strings": 1, "house_load": 5.0},
    ),
    "bare-island": Kind("An island with no meter, flag or battery reading", (_battery, _island), ()),
    # Loss that no load recovers.
    "set-points": Kind("An operator caps the output", (_set_points,), _FLAG),
    "clipping": Kind("The converter is rated at 60 % of the modules", (_rating(0.6),)),
    "current-limit": Kind("The input takes less current than the modules give", (_current_limit,), _PLAIN),
    "split-limit": Kind("Each of two inputs has a fixed limit", (_two_inputs, _split_limit), modules=1),
    "derating": Kind("The converter overheats", (_rating(0.9), _derating)),
    "trips": Kind("High grid voltage trips the converter", (_trips,)),
    "local-peak": Kind("The tracker sticks on a lower peak in shade", (_tree, _tracker(math.inf))),
    "steady-house": Kind("A fixed limit beside a house that is steady by day", (_steady_house,)),
    "blank-stop": Kind(
        "An operator's stop reads 0 V and 0 A",
        (_grid(stopped_share=0.2), _flaws(blank_stop=True)),
        ("p_ac", "limited"),
    ),
    # Plants that change.
    "lost-string": Kind(
        "A hybrid loses one of two strings on day 9", (*_HYBRID, _lose_string), settings={"strings": 2}
    ),
    "swapped-inputs": Kind(
        "A hybrid's two inputs are swapped on day 9", (_two_inputs, _swap_inputs, *_HYBRID)
    ),
    # Inputs that mislead.
    "stuck-flag": Kind("A free roof whose `limited` is always 1", (_flaws(stuck_flag=True),), _FLAG, "any"),
    "cached": Kind("A hybrid whose readings are about 5 minutes apart", (*_HYBRID, _flaws(refresh=_CACHED))),
    "slow-voltage": Kind(
        "A hybrid whose voltage lags its current", (*_HYBRID, _flaws(refresh={"v_dc": 300}))
    ),
    "averaged": Kind("A hybrid whose logger keeps means", (*_HYBRID, _flaws(averaged=True))),
    "reversed-meter": Kind(
        "A hybrid whose meter is reversed", (*_HYBRID, _flaws(reversed_signs=("p_grid",)))
    ),
    "reversed-battery": Kind(
        "A hybrid that counts charging as positive", (*_HYBRID, _flaws(reversed_signs=("p_battery",)))
    ),
    "warm-probe": Kind(
        "A hybrid whose probe turns warm on day 9", (*_HYBRID, _flaws(probe_warms=8.4)), _PROBE
    ),
    "loose-probe": Kind(
        "A hybrid whose probe falls off on day 9", (*_HYBRID, _flaws(probe_falls=8.4)), _PROBE
    ),
    "poor-irradiance": Kind(
        "A hybrid with a flat, dirty and sometimes shaded irradiance sensor",
        (*_HYBRID, _flaws(poor_irradiance=True)),
        (*METERED, "poa_global"),
    ),
    "optimisers": Kind("A shaded hybrid with optimisers", (_chimney, _optimisers, *_HYBRID)),
    "pwm": Kind("An island with a PWM charger", (_pwm, _battery, _island), _FLAG, modules=1),
    "battery-on-input": Kind("A store feeds the converter's PV input", (_store_on_input,), modules=1),
}
