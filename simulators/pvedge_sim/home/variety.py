"""Homes of one kind that differ in place, season, module, size, ageing, sensors and step."""

from dataclasses import replace
from random import Random
from typing import Any

from pvedge_sim.chance import DAY
from pvedge_sim.home.installation import Installation
from pvedge_sim.home.kinds import KINDS, installation_of
from pvedge_sim.plant import cec_module
from pvedge_sim.scenario import Ageing, Scenario, Sensors

#: Latitude, longitude, altitude and zone.
PLACES = (
    (59.9, 10.8, 90.0, "Europe/Oslo"),
    (52.1, 5.1, 5.0, "Europe/Amsterdam"),
    (48.1, 11.6, 520.0, "Europe/Berlin"),
    (45.5, -73.6, 40.0, "America/Toronto"),
    (39.7, -105.0, 1600.0, "America/Denver"),
    (37.4, -6.0, 10.0, "Europe/Madrid"),
    (18.5, 73.9, 560.0, "Asia/Kolkata"),
    (-26.2, 28.0, 1750.0, "Africa/Johannesburg"),
    (-34.9, 138.6, 50.0, "Australia/Adelaide"),
)
SNOWY = PLACES[1:5]
MODULES = (
    "Canadian_Solar_Inc__CS6P_255P",
    "LG_Electronics_Inc__LG320N1C_G4",
    "SunPower_SPR_X21_345",
    "Sharp_NU_U235F2",
    "Jinko_Solar_Co___Ltd_JKM400M_72HL",
    "SANYO_ELECTRIC_CO_LTD_OF_PANASONIC_GROUP_VBHN330SA16",
)
STEPS = (30.0, 60.0, 60.0, 120.0, 300.0)
#: Days of the year on which a run may start, north of the equator.
SEASONS = {"summer": (100, 225), "winter": (15, 50), "any": (0, 364)}
_NEW_YEAR = 1_735_689_600.0  # 2025


def varied(kind: str, seed: int, **settings: Any) -> tuple[Installation, float]:
    """A home, and the solar midnight at which to start it. `settings` fix fields of its scenario."""
    random, wanted = Random(f"{kind} {seed}"), KINDS[kind]
    latitude, longitude, altitude, timezone = random.choice(SNOWY if wanted.season == "winter" else PLACES)
    settings = {**wanted.settings, **settings}
    south = settings.get("latitude", latitude) < 0
    sensors = random.choice((Sensors(), Sensors(), Sensors.coarse()))
    if wanted.modules:  # A converter for one module reads in finer steps.
        sensors = replace(Sensors(), voltage=replace(Sensors().voltage, noise=0.05))
    drawn = Scenario(
        latitude=latitude,
        longitude=longitude,
        altitude=altitude,
        timezone=timezone,
        seed=random.randrange(2**31),
        step=random.choice((300.0,) if kind == "averaged" else STEPS),
        module=random.choice(MODULES),
        modules_per_string=wanted.modules or random.randint(7, 14),
        strings=random.choice((1, 1, 2)),
        tilt=random.randint(15, 45),
        azimuth=(180 * (not south) + random.randint(-35, 35)) % 360,
        ageing=Ageing(
            current=random.uniform(0.9, 1.01),
            voltage=random.uniform(0.985, 1.005),
            series_resistance=random.uniform(1.0, 1.4),
            shunt_resistance=random.uniform(0.5, 1.0),
            cable=random.uniform(0.05, 0.3),
        ),
        heat_loss=random.uniform(17, 29),
        efficiency=random.uniform(0.95, 0.975),
        dither=random.uniform(0.003, 0.012),
        curtailment="none",
        sensors=sensors,
    )
    scenario = replace(drawn, **settings)
    if "house_load" not in settings:
        size = scenario.modules_per_string * scenario.strings * cec_module(scenario.module)["STC"]
        scenario = replace(scenario, house_load=round(size * random.uniform(0.06, 0.12)))
    day = random.randint(*SEASONS[wanted.season]) + 182 * south
    return installation_of(kind, scenario), _NEW_YEAR + day * DAY - 3600 * round(scenario.longitude / 15)
