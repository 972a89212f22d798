from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pvlib import inverter, pvsystem, solarposition
from scipy.ndimage import gaussian_filter1d

from pvedge_sim.chance import blurred, flutter
from pvedge_sim.light import exposure, sun_position
from pvedge_sim.rig import (
    Ageing,
    RecordedWeather,
    Rig,
    Scenario,
    Sensor,
    Sensors,
    Window,
    simulate,
    unix_time,
)
from pvedge_sim.scenario import ScenarioError

JUNE = unix_time("2025-06-20")
NOON = JUNE + 11.5 * 3600
EXACT = Scenario(sensors=Sensors.ideal(), ageing=Ageing.none(), dither=0, step=60)


@pytest.mark.parametrize("module", [EXACT.module, "First Solar_ Inc. FS-4117-3"])
def test_every_point_lies_on_pvlibs_closed_form_curve(module):
    run = simulate(replace(EXACT, module=module, sky="broken"), JUNE).query("true_effective_irradiance > 1")
    entry = Rig(replace(EXACT, module=module), JUNE).plant._module
    names = ("alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust")
    curve = pvsystem.calcparams_cec(run.true_effective_irradiance, run.true_temp_cell, *map(entry.get, names))
    peak = pvsystem.singlediode(*curve, method="lambertw")
    np.testing.assert_allclose(run.true_p_available, 28 * peak["p_mp"], rtol=1e-8)
    np.testing.assert_allclose(run.i_dc, 2 * pvsystem.i_from_v(run.v_dc / 14, *curve), atol=1e-7)
    held = run.limited == 1
    assert 0.1 < held.mean() < 0.6
    assert (run.v_dc[held] > 14 * peak["v_mp"][held]).all()


def test_the_interpolated_sun_is_within_a_hundredth_of_a_degree():
    time = JUNE + np.arange(5 * 3600, 18 * 3600, 577.0)
    exact = solarposition.get_solarposition(pd.to_datetime(time, unit="s", utc=True), 46.518, 6.565, 400)
    np.testing.assert_allclose(
        np.array(sun_position(EXACT, time)).T, exact[["apparent_zenith", "azimuth"]], atol=0.01
    )


@pytest.mark.parametrize("step", [10, 300])
def test_steps_and_blocks_give_the_same_run(step):
    scenario = Scenario(
        step=step, curtailment="zero-export", sensors=replace(Sensors(), module=Sensor(noise=1))
    )
    whole, rig = simulate(scenario, NOON, 200 * step / 86_400), Rig(scenario, NOON)
    rows = [rig.step() for _ in range(70)]
    rows += pd.DataFrame(next(rig.blocks(30))).to_dict("records")
    rows += [rig.step(set_point=1e9 + n // 50) for n in range(100)]
    pd.testing.assert_frame_equal(pd.DataFrame(rows), whole, rtol=1e-7, atol=1e-6)


def test_weather_depends_on_seed_and_date_but_not_on_start_step_or_plane():
    first = simulate(Scenario(sky="broken", step=60), JUNE).set_index("time").ghi
    other = simulate(Scenario(sky="broken", step=300, azimuth=90), NOON, 0.25).set_index("time").ghi
    np.testing.assert_allclose(other, first[other.index])
    assert abs(simulate(Scenario(sky="broken", step=60, seed=2), JUNE).ghi - first.to_numpy()).max() > 300


def test_a_mixed_month_has_clear_broken_and_overcast_days_and_cloud_enhancement():
    time = JUNE + (86_400 * np.arange(30)[:, None] + np.arange(8 * 3600, 15 * 3600, 60.0))
    mixed, clear = (exposure(Scenario(sky=sky), time.ravel()).ghi for sky in ("mixed", "clear"))
    index = (mixed / clear).reshape(time.shape)
    level, ramps = index.mean(axis=1), abs(np.diff(index)).mean(axis=1)
    assert ((level > 0.95) & (ramps < 0.02)).any()
    assert ((level < 0.45) & (ramps < 0.03)).any()
    assert (ramps > 0.08).any()
    assert 0.02 < (index > 1.1).mean() < 0.25
    assert index.max() < 1.6


def test_the_filters_behind_the_clouds():
    series = flutter(np.random.default_rng(1), 100_000, 20)
    assert series.std() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(series[20:], series[:-20])[0, 1] == pytest.approx(1 / np.e, abs=0.05)
    np.testing.assert_allclose(blurred(series, 6), gaussian_filter1d(series, 6), atol=1e-12)


def test_a_switched_load_is_served_by_the_spare_power_and_then_by_the_grid():
    rig = Rig(Scenario(sky="clear", curtailment="zero-export", house_load=100), NOON)
    idle, served, excessive = rig.step(), rig.step(extra_load=3000), rig.step(extra_load=9000)
    assert (idle["grid"], served["grid"]) == pytest.approx((0, 0), abs=0.1)
    assert idle["v_dc"] > served["v_dc"] > excessive["v_dc"]
    assert excessive["grid"] == pytest.approx(excessive["load"] - excessive["true_p_ac_available"], rel=0.01)
    assert (served["limited"], excessive["limited"]) == (1, 0)


def test_curtailment_heats_the_array_with_a_lag_and_leaves_the_twin_alone():
    rig = Rig(replace(EXACT, sky="clear", curtailment="none"), NOON)
    assert (before := rig.step())["temp_module"] == before["twin_temp_module"]
    run = pd.DataFrame([rig.step(set_point=0) for _ in range(40)])
    excess = run.temp_module - run.twin_temp_module
    assert excess.iloc[0] < 1 < 3 < excess.iloc[-1] < 7
    assert (run.i_dc == 0).all()
    assert (run.v_dc > 1.15 * run.twin_v_dc).all()
    np.testing.assert_allclose(run.twin_v_dc * run.twin_i_dc, run.true_p_twin)


def test_a_schedule_follows_the_local_clock_and_both_converters_clip():
    scenario = replace(
        EXACT, sky="clear", curtailment="schedule", schedule=(Window(12, 13, 0.25),), ac_limit=4000
    )
    run = simulate(scenario, JUNE)
    hour = (run.time - JUNE) / 3600 + 2
    np.testing.assert_allclose(run.p_ac[(hour >= 12) & (hour < 13)], 1000, atol=0.01)
    np.testing.assert_allclose(run[["p_ac", "twin_p_ac"]][(hour >= 13) & (hour < 14)], 4000, atol=0.01)
    np.testing.assert_allclose(run.p_ac, inverter.pvwatts(run.true_p_dc, 4000 / 0.97, 0.97))


def test_night_gives_nothing_and_dawn_an_open_circuit():
    run = simulate(Scenario(sky="clear", step=60), JUNE)
    assert not run[run.ghi == 0][["v_dc", "i_dc", "p_ac", "limited", "true_p_available"]].to_numpy().any()
    assert run[run.v_dc > 0].iloc[0][["i_dc", "limited"]].tolist() == [0, 0]


@pytest.mark.parametrize(("latitude", "longitude", "sunny"), [(78, 15, 1), (-78, 166, 0), (0, 180, 0.5)])
def test_the_ends_of_the_earth(latitude, longitude, sunny):
    run = simulate(Scenario(latitude=latitude, longitude=longitude, step=600), JUNE)
    assert np.isfinite(run.to_numpy()).all()
    assert (run.ghi > 0).mean() == pytest.approx(sunny, abs=0.02)


def test_ageing_dither_and_sensors_each_leave_their_mark():
    def hour(**changes):
        return simulate(replace(EXACT, sky="clear", curtailment="none", **changes), NOON, 1 / 24)

    exact = hour()
    assert 0.92 < (hour(ageing=Ageing()).true_p_available / exact.true_p_available).mean() < 0.97
    cable_loss = exact.true_p_available - hour(ageing=replace(Ageing.none(), cable=0.1)).true_p_available
    np.testing.assert_allclose(cable_loss, 0.1 * exact.i_dc**2, rtol=0.01)
    dithered = hour(dither=0.006)
    assert 0.002 < (dithered.v_dc / exact.v_dc).std() < 0.008
    assert (dithered.true_p_dc > 0.998 * exact.true_p_dc).all()
    coarse = hour(sensors=Sensors.coarse())
    assert (coarse.v_dc % 1 == 0).all()
    assert (coarse.v_dc / exact.v_dc).mean() == pytest.approx(1.003, abs=0.001)
    assert (exact.temp_module - coarse.temp_module).mean() == pytest.approx(3.4, abs=0.5)


def test_recorded_weather_is_followed_and_split_if_it_must_be():
    record = RecordedWeather(NOON + 600.0 * np.arange(4), np.array([800, np.nan, 400, 400]))
    run = simulate(replace(EXACT, sky=record, step=600), NOON, 1 / 36)
    np.testing.assert_allclose(run.ghi, [800, 600, 400, 400])
    assert run.dni[0] > 3 * run.dni[2]


def test_a_wrong_module_is_named_with_a_near_miss():
    with pytest.raises(ScenarioError, match="Sharp_NU_U235F2"):
        Rig(Scenario(module="Sharp_NU_U235F2x"), JUNE)
