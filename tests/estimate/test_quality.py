from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pvedge_sim.rig import Scenario, Window, simulate
from tests.estimate.aims import aims
from tests.rigs import AIR, BARE, PROBE, array_of, config_of, estimate, held, rrmse

FREE = Scenario(seed=31, step=60, curtailment="none", sky="clear")
CURTAILED = replace(FREE, curtailment="set-points", sky="mixed")


@cache
def readings(scenario=FREE, start="2025-06-01"):
    return simulate(scenario, start, 4)


def hours(frame, first, last, day=2):
    return ((frame.time - frame.time.iloc[0]) / 3600 - 24 * day).between(first, last, "left")


def run(frame, inputs=PROBE, scenario=FREE, **changes):
    return estimate(config_of(scenario, array_of(scenario, **changes)), frame, inputs)


def says(rows, word):
    return rows.quality.str.contains(word)


@pytest.mark.parametrize("inputs", [PROBE, AIR, BARE, (*PROBE, "temp_air")], ids="+".join)
@pytest.mark.parametrize("curtailment", ["none", "set-points", "zero-export"])
@pytest.mark.parametrize("sky", ["clear", "broken", "overcast"])
def test_a_sound_plant_raises_no_alarm(sky, curtailment, inputs):
    scenario = replace(FREE, sky=sky, curtailment=curtailment, house_load=1500)
    results, _ = run(readings(scenario), inputs)
    assert says(results, "stale|frozen|impossible|detached|fixed|snow|count|limit|voltage|above").sum() == 0
    assert says(results, "shade").mean() < 0.002


def test_night_is_zero_only_where_zero_was_measured():
    frame = readings().copy()
    frame.loc[hours(frame, 0, 1), "i_dc"] = np.nan
    results, _ = run(frame)
    assert (results.quality[hours(frame, 0, 2)] == "night").all()
    assert results.p_available[hours(frame, 0, 1)].isna().all()
    assert (results.p_available[hours(frame, 1, 2)] == 0).all()


def test_missing_input_in_daylight_is_stale_and_adds_no_energy():
    frame = readings().copy()
    gap = hours(frame, 10, 12)
    frame.loc[gap, "v_dc"] = np.nan
    results, _ = run(frame)
    assert (results.quality[gap] == "stale").all()
    assert results.p_available[gap].isna().all()
    assert results.energy_available[hours(frame, 9.98, 12.01)].nunique() == 1


def test_frozen_input_is_dropped_until_it_moves():
    frame = readings().copy()
    stuck = hours(frame, 10, 13)
    frame.loc[stuck, ["v_dc", "i_dc"]] = frame.loc[stuck, ["v_dc", "i_dc"]].iloc[0].to_numpy()
    results, _ = run(frame)
    assert says(results[hours(frame, 10.5, 13)], "frozen").all()
    assert results.p_available[hours(frame, 10.5, 13)].isna().all()
    assert (results.quality[hours(frame, 13.5, 15)] == "ok").all()


@pytest.mark.parametrize(
    ("name", "value"), [("v_dc", 6553.5), ("i_dc", 655.35), ("i_dc", -40), ("v_dc", np.inf)]
)
def test_an_impossible_reading_gives_no_estimate(name, value):
    frame = readings().copy()
    bad = hours(frame, 11, 11.05)
    frame.loc[bad, name] = value
    results, _ = run(frame)
    assert (results.quality[bad] == "impossible").all()
    assert results.p_available[bad].isna().all()


@pytest.mark.parametrize("value", [85.0, -127.0])
def test_a_wild_temperature_invents_no_headroom(value):
    frame = readings().copy()
    bad = hours(frame, 11, 11.03)
    frame.loc[bad, "temp_module"] = value
    results, _ = run(frame)
    assert says(results[bad], "impossible").all()
    assert (results.p_headroom[bad] == 0).all()


@pytest.mark.parametrize("inputs", [PROBE, (*PROBE, "temp_air")], ids="+".join)
@pytest.mark.parametrize("since", [0, 1.4])
def test_a_detached_probe_is_noticed_and_left_out(inputs, since):
    scenario = replace(CURTAILED, sky="clear")
    frame = readings(scenario).copy()
    loose = hours(frame, 24 * since, 999, day=0)
    frame.loc[loose, "temp_module"] = frame.temp_air + 0.1 * (frame.temp_module - frame.temp_air)
    results, engine = run(frame, inputs)
    assert says(results[hours(frame, 9, 14, day=3)], "probe_detached").all()
    assert rrmse(held(results, after=3)) < 15
    assert "probe" in engine.problems()[0].what


def test_a_probe_that_is_fixed_again_is_used_again():
    frame = readings().copy()
    frame.loc[hours(frame, 9, 12), "temp_module"] = frame.temp_air
    results, _ = run(frame, (*PROBE, "temp_air"))
    assert says(results[hours(frame, 10, 12)], "probe_detached").all()
    assert (results.quality[hours(frame, 13, 15)] == "ok").all()


def test_a_probe_stuck_at_noon_invents_no_headroom_in_the_evening():
    frame = readings().copy()
    frame.loc[hours(frame, 11, 20), "temp_module"] = frame.temp_module[hours(frame, 11, 20)].iloc[0]
    results, _ = run(frame)
    assert says(results[hours(frame, 15.5, 18)], "frozen").all()
    assert results.p_headroom[hours(frame, 11, 20)].max() < 200


def test_a_fixed_bus_is_recognised_and_only_its_power_is_used():
    frame = readings().copy()
    bus = 440 + np.random.default_rng(0).normal(0, 0.5, len(frame))
    frame["i_dc"], frame["v_dc"] = frame.i_dc * frame.v_dc / bus, bus
    results, engine = run(frame)
    day = results[hours(frame, 6, 17, day=1)]
    assert (day.quality == "fixed_voltage").all()
    assert (day.p_available == day.p_dc).all()
    assert "optimisers" in engine.problems()[0].remedy
    assert says(run(frame, optimisers=True)[0], "fixed_voltage").all()


def test_partial_shade_is_named_and_does_not_spoil_the_calibration():
    frame = readings(CURTAILED).copy()
    shaded = hours(frame, 13, 15) & (frame.limited == 0)
    frame.loc[shaded, "v_dc"] *= 0.7
    results, _ = run(frame)
    assert says(results[shaded], "partial_shade").mean() > 0.95
    assert (results.p_headroom[shaded] == 0).all()
    assert rrmse(held(results, after=3)) < 5


def test_a_converter_at_its_voltage_limit_is_not_taken_for_shade():
    frame = readings().copy()
    frame.loc[hours(frame, 8, 10), "v_dc"] = 330.0
    results, _ = run(frame)
    assert says(results[hours(frame, 8.5, 10)], "voltage_limit").all()


def test_snow():
    frame = readings(FREE, "2025-01-10").copy()
    covered = hours(frame, 0, 24)
    frame.loc[covered, "i_dc"] *= 0.005
    frame.loc[covered, "v_dc"] *= 0.75
    frame.loc[covered, ["temp_module", "temp_air"]] = (
        -3 + 0.1 * frame.loc[covered, ["temp_module", "temp_air"]]
    )
    results, _ = run(frame, AIR)
    assert says(results[hours(frame, 11, 14)], "snow").all()
    assert results.p_available[covered].max() < 100
    assert not says(results[hours(frame, 11, 14, day=3)], "snow").any()


def test_snow_on_some_modules_is_not_learned_and_leaves_no_headroom_when_it_slides():
    frame = readings(replace(FREE, sky="broken"), "2025-01-10").copy()
    frame[["temp_module", "temp_air"]] -= max(frame.temp_air.max(), 0)
    before = run(frame[hours(frame, 0, 48, day=0)], AIR)[1].models()["roof"]
    covered = hours(frame, 0, 36)
    frame.loc[covered, "v_dc"] *= 11 / 14
    results, engine = run(frame, AIR)
    assert says(results[hours(frame, 10, 12, day=3)], "partial_shade").all()
    assert not says(results[hours(frame, 13.5, 14.5, day=3)], "partial_shade").any()
    assert engine.models()["roof"]["voltage_offset"] == pytest.approx(before["voltage_offset"], abs=1)
    assert results.p_headroom.max() == 0


@aims(named=(90, 100), rrmse=6)
def test_a_stopped_inverter_at_open_circuit_still_shows_what_is_lost():
    scenario = replace(FREE, curtailment="schedule", schedule=(Window(11, 12, 0.0),))
    frame = readings(scenario)
    results, _ = run(frame)
    stopped = held(results, after=2, high=0.001)
    return {"named": 100 * says(stopped, "open_circuit").mean(), "rrmse": rrmse(stopped)}


@pytest.mark.parametrize("stated", [7, 11, 12, 16, 28])
def test_a_wrong_module_count_is_reported_with_the_one_that_fits(stated):
    results, engine = run(
        readings(replace(FREE, sky="mixed")), modules_per_string=stated, strings=28 // stated
    )
    assert engine.models()["roof"]["modules_that_fit"] == 14
    assert "modules_per_string: 14" in engine.problems()[0].remedy
    assert (results.p_headroom[results.day > 1].fillna(0) == 0).all()


HOUSE = replace(FREE, sky="mixed", curtailment="zero-export", house_load=900)


def false_headroom(results, frame):
    """Whether each row offers over 300 W that is not there."""
    return results.p_headroom > frame.true_p_ac_available - frame.true_p_ac + 300


def test_too_low_a_count_is_found_under_cloud_and_stays_found():
    cloudy = readings(replace(FREE, sky="overcast"), "2025-06-05")
    frame = pd.concat([readings(replace(FREE, sky="mixed")), cloudy], ignore_index=True)
    results, engine = run(frame, modules_per_string=12)
    assert says(results[(results.day > 2) & (results.truth > 100)], "module_count").all()
    assert engine.models()["roof"]["modules_that_fit"] == 14


def test_too_low_a_count_is_found_in_a_house_that_is_always_held_back_in_the_sun():
    _, engine = run(readings(replace(HOUSE, house_load=1500)), (*PROBE, "limited"), modules_per_string=12)
    assert engine.models()["roof"]["modules_that_fit"] == 14


def test_no_headroom_is_offered_before_a_count_that_is_too_low_is_found():
    frame = readings(replace(FREE, sky="broken"))
    results, _ = run(frame, modules_per_string=12)
    assert false_headroom(results, frame).sum() < 15


@pytest.mark.parametrize(("name", "value"), [("poa_global", 900.0), ("temp_air", 35.0)])
def test_a_stuck_sensor_is_left_out(name, value):
    frame = readings(HOUSE).copy()
    frame.loc[hours(frame, 0, 48), name] = value
    results, _ = run(frame, (*BARE, name))
    without, _ = run(frame, BARE)
    last = hours(frame, 6, 18, day=3)
    assert says(results[last], "frozen").all()
    assert false_headroom(results, frame)[last].sum() <= false_headroom(without, frame)[last].sum() + 15


def test_a_sensor_in_the_sun_is_not_believed_of_an_array_in_the_shade():
    scenario = replace(HOUSE, sky="overcast", house_load=200)
    frame = readings(scenario).copy()
    apart = hours(frame, 9, 15, day=3)
    frame.loc[apart, "poa_global"] *= 5
    results, _ = run(frame, (*PROBE, "poa_global"))
    assert results.curtailed[apart].mean() > 0.5
    assert not false_headroom(results, frame)[apart].any()


def test_a_hung_logger_loses_its_headroom_before_it_is_called_frozen():
    frame = readings(replace(HOUSE, sky="clear")).copy()
    stuck = hours(frame, 11, 12)
    frame.loc[stuck, ["v_dc", "i_dc"]] = frame.loc[stuck, ["v_dc", "i_dc"]].iloc[0].to_numpy()
    results, _ = run(frame)
    assert results.p_headroom[stuck].iloc[0] > 1000
    assert (results.p_headroom[stuck].iloc[6:19] == 0).all()


@pytest.mark.parametrize("limited", [0.0, np.nan, 1.0])
def test_open_circuit_gives_headroom_only_if_the_inverter_says_that_it_holds_back(limited):
    frame = readings(replace(FREE, curtailment="schedule", schedule=(Window(11, 12, 0.0),))).copy()
    frame["limited"] = frame.limited.where(frame.limited == 0, limited)
    stopped = held(run(frame, (*PROBE, "limited"))[0], after=2, high=0.001)
    assert (stopped.p_headroom > 0).mean() == pytest.approx(float(limited == 1), abs=0.05)


@pytest.mark.parametrize("estimator", ["learning", "datasheet"])
def test_no_voltage_at_noon_is_not_taken_for_no_sun(estimator):
    frame = readings().copy()
    off = hours(frame, 10, 14)
    frame.loc[off, ["v_dc", "i_dc"]] = 0.0
    results, _ = estimate(config_of(FREE), frame, PROBE, estimator=estimator)
    assert says(results[off], "no_voltage").all()
    assert results.p_available[off].isna().all()
    assert (results.p_dc[off] == 0).all()
    assert np.isfinite(results.energy_available).all()


@aims(headroom=0, named=(70, 100))
def test_a_voltage_that_rests_right_of_the_peak_is_no_curtailment():
    frame = readings(replace(FREE, sky="broken")).copy()
    pinned = hours(frame, 9, 15)
    frame.loc[pinned, "v_dc"] = 455.0
    results, _ = run(frame)
    return {
        "headroom": results.p_headroom[hours(frame, 9.5, 15)].max(skipna=False),
        "named": 100 * says(results[pinned], "voltage_limit").mean(),
    }


@aims(reported=True, rrmse=8)
@pytest.mark.parametrize("wrong", ["tilt", "azimuth"])
def test_a_wrong_plane_is_reported_and_does_not_overrule_the_probe(wrong):
    results, engine = run(readings(replace(CURTAILED, sky="clear")), **{wrong: 90})
    return {
        "reported": any("`tilt`, `azimuth`" in problem.remedy for problem in engine.problems()),
        "rrmse": rrmse(held(results, after=2)),
    }
