"""A passing fault leaves no lasting mark, and a doubtful input gives no headroom."""

from dataclasses import replace

import numpy as np
import pytest

from pvedge.config.site import Array
from pvedge.engine import Engine
from pvedge.estimate.inputs.spec import Reading
from pvedge.estimate.model import snow
from pvedge.estimate.sky import gaussian
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY
from pvedge_sim.rig import Scenario, Window, simulate
from tests.rigs import BARE, PROBE, config_of, estimate, figures, held, roof

FREE = Scenario(seed=61, step=120, curtailment="none", sky="clear")
NOON = 1_750_500_000.0


@pytest.mark.parametrize("soc", [90.0, np.nan])
def test_a_trip_beside_a_resting_battery_gives_no_headroom(soc):
    frame = simulate(replace(FREE, curtailment="schedule", schedule=(Window(11, 12, 0.0),)), "2025-06-01", 2)
    results, _ = estimate(config_of(FREE), frame.assign(p_battery=0.0, soc=soc), (*PROBE, "p_battery", "soc"))
    stopped = held(results, after=1, high=0.001)
    assert stopped.curtailed.mean() > 0.9
    assert stopped.p_headroom.max() == 0


def test_a_sensor_that_was_never_compared_backs_no_headroom():
    columns = {"p_ac": 100.0, "poa_global": 800.0 + np.arange(9), "limited": [0.0, *[1.0] * 8]}
    engine = Engine(config_of(FREE, Array(name="roof")), forecasts=False)
    results = engine.step(Samples.of(NOON + 120.0 * np.arange(9), [columns]))
    assert results.arrays[-1, 0, ARRAY["curtailed"]] == 1
    assert not (results.arrays[:, 0, ARRAY["p_headroom"]] > 0).any()


def test_a_flag_is_not_called_stuck_after_an_hour_without_power():
    engine = Engine(config_of(FREE), forecasts=False)
    engine.step(Samples.of(NOON + 10.0 * np.arange(360), [{"limited": 1.0}]))
    assert not any("`limited`" in problem.what for problem in engine.problems())


def test_a_wrong_current_does_not_size_an_unknown_array_for_good():
    frame = simulate(FREE, "2025-06-01", 12)
    sound = estimate(config_of(FREE, Array(name="roof")), frame, BARE)[1].models()["roof"]
    frame.loc[frame.index[720 + 300 : 720 + 315], "i_dc"] *= 10
    found = estimate(config_of(FREE, Array(name="roof")), frame, BARE)[1].models()["roof"]
    assert found["curve_power"] == pytest.approx(sound["curve_power"], rel=0.2)


def test_an_unused_input_does_not_hide_the_converters_limit():
    frame = simulate(replace(FREE, ac_limit=4000), "2025-06-01", 2).assign(twin_v_dc=0.0, twin_i_dc=0.0)
    config = config_of(FREE, *config_of(FREE).arrays, Array(name="spare"))
    _, engine = estimate(config, frame, (*PROBE, "limited"), twin=BARE)
    assert engine.models()["roof"]["learned_ac_limit"] == pytest.approx(4000, rel=0.05)


def test_a_fixed_bus_stays_so_through_days_of_steady_power():
    frame = simulate(FREE, "2025-06-01", 6)
    chance, power = np.random.default_rng(0), frame.v_dc * frame.i_dc
    power = power.where((frame.index < 2 * 720) | (power < 1), 900.0)
    frame["v_dc"] = chance.normal(440, 0.5, len(frame))
    results, _ = estimate(config_of(FREE), frame.assign(i_dc=power / frame.v_dc), PROBE)
    assert results.quality[(results.day > 1) & (results.truth > 500)].str.contains("fixed_voltage").all()


def test_a_string_that_stays_short_in_warm_weather_is_not_under_snow():
    cover = snow.Cover()
    for air, covered in ((-2.0, True), (6.0, True), (15.0, False)):
        for _ in range(10):
            snow.follow_cover(cover, Reading(air=air, air_or_usual=air), 0.7, True)
        assert snow.is_covered(cover) == covered


def test_snow_that_lingers_in_a_thaw_is_no_changed_plant():
    home = roof("snow", 9000)
    assert figures(home, home.run()[0], 7)["invented_loss"] < 0.3


def test_nothing_of_an_earlier_hold_survives_a_reset():
    state = gaussian.Gaussian(np.nan, [np.nan] * 4, [np.nan] * 16)
    gaussian.reset(state)
    assert state == gaussian.Gaussian()
