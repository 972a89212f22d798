from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pvedge_sim.rig import Ageing, Scenario, Sensor, Sensors, Window, simulate
from tests.estimate.aims import aims
from tests.rigs import AIR, BARE, PROBE, array_of, config_of, coverage, divert, estimate, held, rrmse, width

RIG = Scenario(seed=21, step=30)
HOUSE = replace(RIG, curtailment="zero-export", house_load=900)


@cache
def readings(scenario, days=12):
    return simulate(scenario, "2025-05-10", days)


def accuracy(rows):
    return {"rrmse": rrmse(rows), "coverage": coverage(rows), "width": width(rows)}


@cache
def run(scenario, inputs, days=12, **options):
    return estimate(config_of(scenario), readings(scenario, days), inputs, **options)


@aims(rrmse=5, coverage=(85, 100), width=25, false_curtailed=1, missed_curtailed=2)
@pytest.mark.parametrize(
    ("scenario", "days"),
    [
        (RIG, 12),
        (replace(RIG, step=5, seed=22), 6),
        (replace(RIG, step=300, seed=23), 30),
        (replace(RIG, sensors=Sensors.coarse()), 12),
        (replace(RIG, module="SunPower_SPR_X21_345", modules_per_string=8, latitude=-33.9, azimuth=20), 12),
        (replace(RIG, module="First_Solar__Inc__FS_4117_3", modules_per_string=8, strings=6), 12),
    ],
    ids=["rig", "5 s", "5 min", "coarse registers", "back contact in the south", "thin film"],
)
def test_with_a_probe_the_error_is_small_and_the_band_covers(scenario, days):
    results, _ = run(scenario, PROBE, days)
    rows = held(results, after=days / 3)
    return accuracy(rows) | {
        "false_curtailed": 100 * held(results, days / 3, low=0.995, high=2).curtailed.mean(),
        "missed_curtailed": 100 - 100 * held(results, days / 3, high=0.85).curtailed.mean(),
    }


@aims(rrmse=25, above_half_rrmse=15, coverage=(88, 100), said_no_probe=(95, 100), problems=0)
@pytest.mark.parametrize(
    "inputs", [(*AIR, "limited"), AIR, BARE, (*AIR, "wind_speed", "limited")], ids="+".join
)
def test_without_a_probe_deep_zero_export_is_still_followed(inputs):
    results, engine = run(HOUSE, inputs)
    rows = held(results, after=4)
    return accuracy(rows) | {
        "above_half_rrmse": rrmse(rows[rows.share >= 0.5]),
        "said_no_probe": 100 * rows.quality.str.contains("no_module_temperature").mean(),
        "problems": len(engine.problems()),
    }


def test_while_tracking_available_power_is_the_measured_power():
    results, _ = run(replace(RIG, curtailment="none"), PROBE, 3)
    assert (results.p_available == results.p_dc).mean() > 0.995
    assert results.energy_curtailed.iloc[-1] < 1e-3 * results.energy_available.iloc[-1]


@aims(error_left=1, coverage=(80, 100))
@pytest.mark.parametrize("ageing", [Ageing(), Ageing.none()], ids=["aged", "new"])
def test_the_first_hours_are_no_worse_than_the_datasheet(ageing):
    scenario = replace(RIG, ageing=ageing)
    learning, datasheet = (held(run(scenario, PROBE, 1, estimator=e)[0]) for e in ("learning", "datasheet"))
    return {"error_left": rrmse(learning) / rrmse(datasheet), "coverage": coverage(learning)}


def test_calibration_finds_a_long_cable_and_a_probe_that_reads_low():
    def model(**changes):
        return run(replace(RIG, **changes), PROBE)[1].models()["roof"]

    usual = model()
    cabled = model(ageing=Ageing(cable=Ageing().cable + 0.6))
    assert cabled["series_resistance"] - usual["series_resistance"] == pytest.approx(0.6, abs=0.15)
    cold = model(sensors=Sensors(module=replace(Sensors().module, offset=Sensors().module.offset - 4)))
    assert cold["temp_offset"] - usual["temp_offset"] == pytest.approx(4, abs=1.5)


@aims(rrmse=5, coverage=(88, 100))
@pytest.mark.parametrize("reference", ["sensor", "sister"])
def test_an_irradiance_sensor_or_a_sister_array_replaces_the_probe(reference):
    if reference == "sensor":
        return accuracy(held(run(HOUSE, (*BARE, "poa_global"))[0], after=4))
    config = config_of(HOUSE, array_of(HOUSE), array_of(HOUSE, name="twin"))
    return accuracy(held(estimate(config, readings(HOUSE), BARE, twin=BARE)[0], after=4))


@aims(rrmse=15, coverage=(85, 100), rrmse_afterwards=5, rows_mislabelled=0)
def test_a_probe_that_fails_and_returns_is_done_without_meanwhile():
    frame = readings(RIG).copy()
    out = frame.time.between(*frame.time.iloc[0] + 86_400 * np.array([6.5, 8.5]))
    frame.loc[out, "temp_module"] = np.nan
    rows = held(estimate(config_of(RIG), frame, PROBE)[0], after=4)
    without = out[rows.index]
    mislabelled = rows.quality.str.contains("no_module_temperature") != without
    return accuracy(rows[without]) | {
        "rrmse_afterwards": rrmse(rows[rows.day > 8.5]),
        "rows_mislabelled": mislabelled[rows.curtailed == 1].sum(),
    }


@aims(rrmse=8, coverage=(88, 100))
def test_a_probe_that_reports_every_five_minutes_keeps_an_honest_band():
    frame = readings(RIG).copy()
    frame["temp_module"] = frame.temp_module.where(frame.time % 300 == 0).ffill()
    return accuracy(held(estimate(config_of(RIG), frame, PROBE)[0], after=4))


@aims(said_power_only=(100, 100), headroom=0, coverage=(88, 100), error_left=0.6)
def test_with_power_alone_the_band_says_how_little_is_known():
    array = array_of(RIG, module=None, modules_per_string=None, rated_power=7140)
    frame = readings(RIG).assign(p_dc=lambda rows: rows.v_dc * rows.i_dc)
    rows = held(estimate(config_of(RIG, array), frame, ("p_dc", "limited"))[0], after=4)
    return {
        "said_power_only": 100 * (rows.quality == "power_only").mean(),
        "headroom": rows.p_headroom.max(skipna=False),
        "coverage": coverage(rows),
        "error_left": rrmse(rows) / rrmse(rows.assign(p_available=rows.p_dc)),
    }


def test_the_band_widens_with_depth_and_with_time():
    rows = held(run(RIG, PROBE)[0], after=4)
    assert width(rows[rows.share < 0.3]) > 1.5 * width(rows[rows.share > 0.7])
    results, _ = run(replace(RIG, curtailment="schedule", sky="clear"), AIR, 6)
    spell = results.curtailed.groupby((results.curtailed == 0).cumsum()).cumsum() * RIG.step
    assert width(results[spell > 3600]) > 1.5 * width(results[spell.between(1, 300)])


@aims(rrmse=5, false_curtailed=3)
@pytest.mark.parametrize("lie", [0.0, 1.0])
def test_a_flag_that_is_stuck_misleads_neither_way(lie):
    results, _ = estimate(config_of(RIG), readings(RIG).assign(limited=lie), (*PROBE, "limited"))
    free = held(results, 4, low=0.995, high=2)
    return accuracy(held(results, after=4)) | {"false_curtailed": 100 * free.curtailed.mean()}


def test_the_curtailed_flag_does_not_flicker():
    noisy = replace(RIG, sensors=Sensors(voltage=Sensor(noise=1.0, step=1.0)))
    results, _ = run(noisy, PROBE)
    rows = results[results.truth > 350]
    assert rows.curtailed.diff().abs().sum() <= 1.1 * (rows.share < 0.99).astype(int).diff().abs().sum()


def test_a_load_switched_on_headroom_recovers_most_of_the_loss():
    energy = divert(replace(HOUSE, step=60), (*AIR, "limited"), "2025-05-10", 3)
    assert energy["recovered"] > 0.6 * energy["lost"]
    assert energy["imported"] < 0.1 * energy["recovered"]


@aims(rrmse=10, coverage=(90, 100))
@pytest.mark.parametrize("flag", [(), ("limited",)], ids=["no flag", "flag"])
@pytest.mark.parametrize("late", [None, "temp_module", "v_dc"])
def test_a_first_start_during_a_hold_is_honest_whichever_input_comes_late(late, flag):
    rows = []
    for seed in range(4):
        scenario = Scenario(seed=seed, sky="clear", curtailment="schedule", schedule=(Window(0, 24, 0.35),))
        frame = simulate(scenario, f"2025-0{3 + 2 * seed}-10T11:00", 0.1).eval("p_dc = v_dc * i_dc")
        if late:
            frame.loc[frame.index[0], late] = np.nan
        rows.append(estimate(config_of(scenario), frame, (*PROBE, "p_dc", *flag))[0].iloc[3:])
    return accuracy(pd.concat(rows))
