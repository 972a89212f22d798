"""The site's model alone, told the truth about each hold; and the wiring that it rests on."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvedge.api import reconstruct
from pvedge.config.loading import site_from
from pvedge.engine import Engine
from pvedge.estimate.inputs.spec import specs_of
from pvedge.estimate.offer import offer_site
from pvedge.estimate.site import read_site
from pvedge.estimate.site.grid import Site
from pvedge.estimate.site.records import BATTERY_FULL, NO_LIMIT, TAPERING, Flows, SiteSpec
from pvedge.estimate.state import ArrayState, Scratch
from pvedge.physics.plant import plants_of
from pvedge.records.blocks import Samples
from pvedge.records.glossary import INPUTS, SITE, Cause
from pvedge.sources.files import ReadOptions, read_samples

NOON = 1_750_500_000.0
PLACE = {"name": "barn", "latitude": 48.0, "longitude": 11.0}


def site_of(*arrays, **keys):
    return site_from({"site": PLACE, "arrays": list(arrays), **keys}, Path())


class Plant:
    """One array that could give 0.9 of its rating. Powers are shares of that rating."""

    def __init__(self, rated=5000.0, step=60.0):
        config = site_of({"name": "roof"})
        self.rated, self.step, self.specs = rated, step, specs_of(config, plants_of(config))
        self.noise = np.random.default_rng(0)
        self.site, self.states, self.flows, self.own = Site(), [ArrayState()], Flows(), Scratch()

    def run(self, solar, grid=math.nan, battery=math.nan, soc=math.nan, *, samples=10, available=0.9):
        """Returns the last headroom."""
        reading, out, rated = self.own.reading, self.own.estimate, self.rated
        reading.power, reading.on_ac, reading.rated_power = solar * rated, True, rated
        reading.elevation, reading.seconds = 40.0, self.step
        out.available = out.median = available * rated
        out.curtailed = out.pressed = out.firm = solar < available
        out.open_circuit = solar == 0
        for _ in range(samples):
            given = {
                "p_grid": (grid + self.noise.normal(0, 1e-4)) * rated,
                "p_battery": battery * rated,
                "soc": soc,
            }
            values = [[given.get(name, math.nan) for name in INPUTS]]
            spec = SiteSpec(self.step, math.nan, math.nan, True)
            read_site(
                spec, self.specs, self.site, self.states, [self.own], values, self.step, True, self.flows
            )
            offer_site(self.specs, self.site, self.states, [self.own], self.flows)
        return self.own.offer.headroom / rated


@pytest.fixture(params=[(50.0, 10.0), (5000.0, 60.0), (1e6, 600.0)], ids=["50 W", "5 kW", "1 MW"])
def plant(request):
    plant = Plant(*request.param)
    plant.run(0.9, available=0.9, samples=40)  # It has been seen free.
    return plant


def about(share):
    return pytest.approx(share, abs=0.002)


# Whether a limit follows the house.


@pytest.mark.parametrize("level", [-0.3, 0.08], ids=["export", "import"])
def test_a_limit_is_offered_once_the_meter_has_rested_under_a_load(plant, level):
    assert plant.run(0.4, level) == 0
    assert plant.run(0.6, level) == about(0.3 - max(level, 0))
    assert plant.own.offer.cause == Cause.EXPORT


def test_a_limit_that_has_moved_is_offered_at_a_new_level(plant):
    for level in (-0.1, -0.3, -0.2):
        for house in (0.1, 0.3):
            plant.run(house - level, level, samples=3 + int(600 / plant.step))
    assert plant.run(0.7, -0.4) == about(0.2)


def test_a_load_that_failed_is_remembered_until_the_output_follows_again(plant):
    assert plant.run(0.2, 0.0) == about(0.7)
    assert plant.run(0.2, 0.3, samples=20) == 0
    assert plant.run(0.2, 0.0, samples=100) == 0
    plant.run(0.1, 0.1, available=0.1, samples=100)
    assert plant.run(0.2, 0.0, samples=20) == 0
    assert plant.run(0.5, 0.0) == about(0.4)


def test_a_controller_that_lags_keeps_the_sign_and_its_record():
    plant = Plant(step=10.0)
    plant.run(0.2, 0.0)
    assert plant.run(0.2, 0.3, samples=2) == 0
    assert plant.flows.situation != NO_LIMIT
    assert plant.run(0.5, 0.0, samples=1) == about(0.4)
    plant.run(0.3, 0.2, available=0.3, samples=1)
    assert plant.flows.situation == NO_LIMIT  # That was a cloud.


def test_a_meter_that_swings_is_still_at_rest(plant):
    swings = np.random.default_rng(0).uniform(-0.06, 0.06, 400)
    offers = np.array([plant.run(0.2 - swing, swing, samples=1) for swing in swings])
    assert (offers[200:] > 0.6).mean() > 0.95
    assert offers.max() <= 0.7 + 0.06


def test_with_no_meter_a_limit_that_rests_or_drifts_is_not_offered(plant):
    assert max(plant.run(solar, samples=1) for solar in [0.8] * 50 + [*np.linspace(0.8, 0.6, 100)] * 2) == 0


def test_with_no_meter_a_limit_that_steps_or_lies_low_is_offered(plant):
    assert plant.run(0.2, samples=20) == about(0.7)
    for solar in (0.5, 0.7, 0.5):
        plant.run(solar, samples=20)
    assert plant.run(0.6, samples=1) == about(0.3)


# Batteries.


def test_a_full_battery_that_feeds_the_inverter_is_a_sign(plant):
    assert plant.run(0.02, 0.0, 0.025, 95) == about(0.88 - 0.025)
    assert plant.flows.situation != NO_LIMIT
    assert plant.own.offer.cause == Cause.BATTERY


def test_a_full_battery_that_cuts_the_array_off_is_no_trip(plant):
    plant.run(0.9, 0.0, -0.7, 99)
    assert plant.run(0.0, 0.0, 0.2, 97) == about(0.7)
    assert plant.run(0.0, 0.0, 0.2, 85) == 0
    assert plant.own.offer.cause == Cause.OFF


def test_a_battery_that_has_room_shows_that_the_limit_is_not_the_houses(plant):
    plant.run(0.9, 0.0, -0.8, 30, samples=40)
    assert plant.run(0.4, 0.0, -0.3, 40) == 0
    assert plant.flows.situation == NO_LIMIT


def test_a_battery_at_rest_with_room_is_no_sign_at_a_site_that_exports(plant):
    plant.run(0.9, -0.7, 0.0, 100, samples=40)
    plant.run(0.1, 0.0, 0.0, 30, available=0.1), plant.run(0.3, 0.0, 0.0, 30, available=0.3)
    assert plant.flows.situation == NO_LIMIT


@pytest.mark.parametrize(
    ("battery", "soc", "situation"),
    [(math.nan, 99, BATTERY_FULL), (math.nan, 85, TAPERING), (math.nan, 40, NO_LIMIT),
     (0.0, math.nan, BATTERY_FULL), (0.2, math.nan, NO_LIMIT)],
)  # fmt: skip
def test_either_of_a_batterys_readings_serves_alone(plant, battery, soc, situation):
    plant.run(0.1, battery=battery, soc=soc)
    assert plant.flows.situation == situation


# Wiring.


def flows_of(tmp_path, arrays, columns, flags=None, **keys):
    """The site's battery and house power from a file, and which arrays share an inverter."""
    powers = {f"{array['name']}.p_dc": 3000 for array in arrays}
    pd.DataFrame({"time": [NOON, NOON + 60], "p_grid": 0, **powers, **columns}).to_csv(tmp_path / "t.csv")
    options = ReadOptions(columns=flags or {})
    with read_samples(tmp_path / "t.csv", site_of(*arrays, **keys), options) as recording:
        engine = Engine(recording.config, forecasts=False)
        last = engine.step(recording.whole()).site[-1]
    specs = specs_of(recording.config, plants_of(recording.config))
    return last[SITE["p_battery"]], last[SITE["p_house"]], [spec.inverter for spec in specs]


def named(*inverters):
    return [{"name": name, "inverter": inverter} for name, inverter in zip("abc", inverters, strict=False)]


def test_equal_values_in_two_columns_are_two_devices(tmp_path):
    columns = {"a.p_battery": -2500, "b.p_battery": -2500, "a.p_ac": 400, "b.p_ac": 400}
    battery, _, inverters = flows_of(tmp_path, named(None, None), columns)
    assert (battery, inverters) == (-5000, [0, 1])
    assert flows_of(tmp_path, named(None, None), {"a.p_ac": 2900, "b.p_ac": 2900})[1] == 5800


def test_an_inverter_counts_once_wherever_its_arrays_are_listed(tmp_path):
    columns = {"a.p_battery": -2000, "b.p_battery": -500, "c.p_battery": -2000}
    assert flows_of(tmp_path, named("A", "B", "A"), columns)[::2] == (-2500, [0, 1, 0])
    columns = {"a.p_ac": 5800, "b.p_ac": 2900, "c.p_ac": 5800}
    assert flows_of(tmp_path, named("A", "B", "A"), columns)[1] == 8700


@pytest.mark.parametrize(("name", "found", "total"), [("p_battery", 0, 2500), ("p_ac", 1, 2500)])
def test_arrays_that_share_a_column_share_an_inverter(tmp_path, name, found, total):
    flags = {f"a.{name}": "first", f"b.{name}": "second", f"c.{name}": "first"}
    flows = flows_of(tmp_path, named(None, None, None), {"first": 2000, "second": 500}, flags)
    assert (flows[found], flows[2]) == (total, [0, 1, 0])


@pytest.mark.parametrize("arrays", [named(None, None), named("A", "B")], ids=["one inverter", "two"])
def test_a_column_for_every_array_counts_once(tmp_path, arrays):
    assert flows_of(tmp_path, arrays, {"p_battery": -2500})[0] == -2500


def test_live_batteries_are_told_apart_by_their_channels():
    wired = [
        {"name": name, "inputs": {"p_dc": f"{source}.p_dc_1", "p_battery": f"{battery}.p_battery"}}
        for name, source, battery in ("axx", "byy", "czx")
    ]
    config = site_of(*wired, sources={name: {"type": "modbus", "host": "localhost"} for name in "xyz"})
    results = Engine(config, forecasts=False).step(
        Samples.of([NOON], [{"p_dc": 3000, "p_battery": -2500}] * 3)
    )
    assert results.site[0, SITE["p_battery"]] == -5000


def test_a_table_in_python_is_wired_as_a_file_is():
    """Each array has an inverter of its own, so the AC power that is measured counts against its limit."""
    time = pd.to_datetime(NOON + 60 * np.arange(5), unit="s", utc=True)
    table = pd.DataFrame({"a.p_dc": 1000, "b.p_dc": 1000, "a.p_ac": 990, "b.p_ac": 990}, time)
    site = {"site": PLACE, "arrays": [{"name": name, "ac_limit": 1000} for name in "ab"]}
    assert (reconstruct(site, table).cause == "rating").all()
