from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pvedge.demo.flags import experiment_of
from pvedge.errors import InputError
from pvedge.records.glossary import Cause as PublishedCause
from pvedge_sim.home.diverter import Diverter
from pvedge_sim.home.installation import Array, Flaws, Grid, Input, Obstacle, Section, Snow, String
from pvedge_sim.home.kinds import KINDS, installation_of
from pvedge_sim.home.run import Home, simulate_home
from pvedge_sim.home.shade import section_light
from pvedge_sim.home.terms import Cause
from pvedge_sim.home.variety import varied
from pvedge_sim.light import sun_position
from pvedge_sim.rig import Scenario, Sensors, simulate, unix_time

JUNE = unix_time("2025-06-20")
NOON = JUNE + 11.5 * 3600
EXACT = Scenario(sky="clear", sensors=Sensors.ideal(), dither=0, step=60, curtailment="none", house_load=500)


def built(kind, **changes):
    return replace(installation_of(kind, EXACT), **changes)


def day_of(kind):
    return simulate_home(built(kind), JUNE + 4 * 3600, 0.62)


def around_noon(installation, hours=4):
    return simulate_home(installation, NOON - 1800 * hours, hours / 24)


def test_an_open_roof_gives_what_the_twin_rig_gets_from_pvlib():
    home, rig = around_noon(built("open")), simulate(EXACT, NOON - 7200, 4 / 24)
    np.testing.assert_allclose(home.true_p_available[40:], rig.true_p_available[40:], rtol=3e-3)
    np.testing.assert_allclose(home["roof.v_dc"][40:], rig.v_dc[40:], rtol=3e-3)
    np.testing.assert_allclose(home.p_ac[40:], rig.p_ac[40:], rtol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_keeps_its_energy_balance(kind):
    installation, start = varied(kind, 1, step=60)
    run = simulate_home(installation, start + 10 * 3600, 0.08)
    assert set(run.columns[run.isna().any()]) <= {*installation.absent, "true_soc"}
    assert (run.true_p_dc <= run.true_p_available * (1 + 1e-6)).all()
    assert run.true_p_headroom.between(0, run.true_p_available - run.true_p_dc + 1e-3).all()
    assert run.true_p_ac.between(
        0, np.minimum(run.true_p_dc + run.true_p_battery + 1e-9, installation.ac_limit + 1e-6)
    ).all()
    assert (
        run.true_cause[run.true_p_dc < 0.95 * run.true_p_available - 0.01 * installation.ac_limit] > 0
    ).all()


@pytest.mark.parametrize(
    ("kind", "cause", "lifted"),
    [
        ("zero-export", Cause.EXPORT, True),
        ("export-cap", Cause.EXPORT, True),
        ("hybrid", Cause.BATTERY, True),
        ("hybrid-east-west", Cause.BATTERY, True),
        ("off-grid", Cause.BATTERY, True),
        ("negative-prices", Cause.COMMAND, True),
        ("own-consumption", Cause.BATTERY, True),
        ("import-margin", Cause.BATTERY, True),
        ("moving-limit", Cause.EXPORT, True),
        ("steady-house", Cause.RATING, False),
        ("set-points", Cause.COMMAND, False),
        ("clipping", Cause.RATING, False),
        ("current-limit", Cause.CURRENT, False),
        ("derating", Cause.DERATING, False),
        ("trips", Cause.OFF, False),
    ],
)
def test_the_true_headroom_is_what_a_load_then_gets(kind, cause, lifted):
    home = Home(built(kind), NOON - 2 * 3600)
    rows = (home.step() for _ in range(300))
    next(
        row
        for row in rows
        if row["true_cause"] == cause
        and not row["true_soc"] < 100
        and row["true_p_dc"] < 0.9 * row["true_p_available"]
    )
    loaded, idle = deepcopy(home).step(extra_load=30_000), home.step()
    assert (idle["true_p_headroom"] > 200) == lifted
    gained = 0.96 * (loaded["true_p_dc"] - idle["true_p_dc"])  # The converter loses about 4 % of more power.
    assert gained == pytest.approx(idle["true_p_headroom"], rel=0.02, abs=1)


def test_causes_have_the_numbers_that_pvedge_publishes():
    assert all(Cause[cause.name] == cause.value for cause in PublishedCause if cause.name != "UNKNOWN")


def test_the_battery_charges_at_its_limit_tapers_and_stores_what_it_took():
    run, battery = day_of("hybrid"), built("hybrid").battery
    charging = -run.true_p_battery[: run.true_soc.idxmax()]
    assert charging.max() <= battery.power
    taper = charging[run.true_soc > battery.taper_from + 3]
    assert len(taper) > 10
    assert taper.is_monotonic_decreasing
    stored = (
        np.where(run.true_p_battery < 0, -run.true_p_battery * 0.97, -run.true_p_battery / 0.97).sum() / 60
    )
    assert stored == pytest.approx((run.true_soc.iloc[-1] - battery.initial) / 100 * battery.capacity)
    assert abs(run.p_grid[run.true_cause == Cause.BATTERY].median()) < 5


def test_a_hybrid_takes_more_than_its_ac_rating_while_it_charges():
    home = Home(built("hybrid-overbuilt"), NOON)
    row = home.step(extra_load=2500)
    assert row["true_p_dc"] > 1.3 * home.installation.ac_limit > row["p_ac"]


def test_a_shadow_lies_opposite_the_sun_and_crosses_the_row():
    time = NOON + 300.0 * np.arange(-60, 61)
    pole = Obstacle(ahead=1.0, right=2.0, height=20, radius=0.3)  # South-west of the middle.
    light = section_light(EXACT, Section(1, 30, 180, (pole,)), time, time * 0)
    darkest = np.argmin(np.array(light.mean) / light.sky.effective)
    assert sun_position(EXACT, time)[1][darkest] == pytest.approx(180 + np.degrees(np.arctan(2)), abs=6)
    assert light.mean[:50] == pytest.approx(light.sky.effective[:50])


def test_snow_covers_its_modules_and_slides_off_by_substrings():
    days = np.arange(6.0)
    section = Section(10, 30, 180, snow=(Snow(modules=4, falls=0.5, slides=2.5, gone=4.5),))
    groups = section_light(EXACT, section, NOON + 86_400 * days, days).groups
    covered = [sum(n for n, light in row if light < 500) for row in groups]
    assert covered == pytest.approx([0, 12, 12, 9, 3, 0], abs=1)  # Six substrings a day.


def beside_a_tree(tracker):
    """Two hours of a string, part of which a tree shades."""
    tree = Obstacle(ahead=2.0, right=-2.0, height=12, radius=1.0, opacity=0.85)
    arrays = (Array("roof", (String((Section(14, 30, 180, (tree,)),)),)),)
    return around_noon(built("open", arrays=arrays, input=tracker), 2)


def test_a_tracker_sticks_on_a_lower_peak_until_it_sweeps():
    stuck, swept, ideal = (beside_a_tree(Input(sweep_every=every)) for every in (np.inf, 600, 0))
    lost = [1 - run.true_p_dc.sum() / run.true_p_available.sum() for run in (stuck, swept, ideal)]
    assert lost[0] > 0.2 > 0.1 > lost[1] > 0.005 > lost[2]
    rows = stuck.true_cause == Cause.TRACKER
    assert (stuck["roof.v_dc"][rows] > ideal["roof.v_dc"][rows]).all()
    assert not stuck[["limited", "true_p_headroom"]].to_numpy().any()


def test_optimisers_fix_the_voltage_and_regain_what_mismatch_loses():
    plain, optimised = beside_a_tree(Input()), beside_a_tree(built("optimisers").input)
    assert set(optimised["roof.v_dc"]) == {380}
    assert (optimised.true_p_available / plain.true_p_available).between(1.03, 1.5).all()


def test_a_store_on_the_input_shows_power_at_night_and_a_pwm_charger_the_batterys_voltage():
    night = simulate_home(built("battery-on-input"), JUNE, 0.01)
    assert (night["roof.i_dc"] > 0).all()
    assert not night.true_p_available.any()
    run, nominal = day_of("pwm"), built("pwm").input.fixed_voltage
    assert (
        run["roof.v_dc"][(run.true_cause == 0) & (run.true_p_dc > 100)].between(nominal, 1.2 * nominal).all()
    )


@pytest.mark.parametrize(("kind", "imported"), [("own-consumption", 0), ("import-margin", 40)])
def test_a_full_battery_feeds_the_converter_while_the_array_is_held_back(kind, imported):
    run = day_of(kind)
    held = run[(run.true_cause == Cause.BATTERY) & (run.index > run.true_soc.idxmax())]
    assert len(held) > 200
    np.testing.assert_allclose(held.p_battery, 70)
    assert held.true_soc.is_monotonic_decreasing
    assert held.p_grid.median() == pytest.approx(imported, abs=5)


def test_the_grid_feeds_the_converter_once_the_battery_is_empty():
    battery = replace(built("own-consumption").battery, initial=10)
    night = simulate_home(built("own-consumption", battery=battery), JUNE, 0.01)
    np.testing.assert_allclose(night.grid - night.load, 70)
    assert not night.p_battery.any()


def test_a_low_tracker_rests_in_weak_light_only_and_leaves_no_headroom():
    run, tracker = day_of("low-tracker"), built("low-tracker").input
    weak, strong = run[run.true_p_available.between(100, 500)], run[run.true_p_available > 1300]
    assert set(weak["roof.v_dc"]) == {tracker.resting_voltage}
    assert (weak.true_p_dc / weak.true_p_available).between(0.6, 0.9).all()
    assert set(weak.true_cause) == {Cause.TRACKER}
    assert strong.true_p_dc.tolist() == pytest.approx(strong.true_p_available.tolist())
    assert not run[["limited", "true_p_headroom"]].to_numpy().any()


def test_a_moving_limit_stands_for_half_an_hour():
    run = around_noon(built("moving-limit")).query("true_cause > 0")
    export = -run.grid.groupby(run.time // 1800).median()
    assert (run.grid + (run.time // 1800).map(export)).abs().quantile(0.9) < 25
    assert export.between(0, built("moving-limit").grid.export_limit).all()
    assert export.diff().abs().median() > 300


def test_a_hung_limiter_keeps_its_output_whatever_the_load_and_then_follows_again():
    home = Home(built("hanging-limiter"), NOON - 4 * 3600)
    run = pd.DataFrame(home.step(extra_load=400 * (n % 2)) for n in range(480))
    hung, working = run[run.true_cause == Cause.COMMAND], run[run.true_cause == Cause.EXPORT]
    assert min(len(hung), len(working)) > 60
    assert (hung.p_ac.groupby(hung.time // 5400).std() < 1e-6).all()
    assert hung.true_p_headroom.max() < 1e-6 < working.true_p_headroom.min()
    assert working.grid[working.index > hung.index[0]].abs().median() < 15


def test_a_fixed_limit_beside_a_steady_house_looks_like_an_export_limit():
    steady, usual = (around_noon(built("steady-house", **changes)) for changes in ({}, {"away": (0, 0)}))
    assert steady.p_grid.std() < 25 < 100 < usual.p_grid.std()
    assert steady.p_ac.tolist() == usual.p_ac.tolist()


def test_a_blank_stop_reads_nothing_while_the_sun_shines():
    run = around_noon(built("blank-stop", grid=Grid(stopped_share=0.5)), 10)
    stopped, free = run[run.limited == 1], run[run.limited == 0]
    assert min(len(stopped), len(free)) > 60
    assert not stopped[["roof.v_dc", "roof.i_dc", "p_ac", "true_p_headroom"]].to_numpy().any()
    assert (stopped.true_p_available > 1000).all()
    assert (free["roof.v_dc"] > 300).all()


def before_and_after(kind):
    """The last readings of a free-running plant, as it was built and half an hour after it was rewired."""
    rewiring = replace(built(kind).rewiring, after=0.02)
    homes = (built(kind, grid=Grid(), rewiring=change) for change in (None, rewiring))
    same, changed = (simulate_home(home, NOON - 3 * 3600, 0.04) for home in homes)
    pd.testing.assert_frame_equal(same[:28], changed[:28])
    return same.iloc[-1], changed.iloc[-1]


def test_a_lost_string_halves_the_current_and_keeps_the_voltage():
    before, after = before_and_after("lost-string")
    assert after["roof.i_dc"] == pytest.approx(before["roof.i_dc"] / 2, rel=0.01)
    assert after["roof.v_dc"] == pytest.approx(before["roof.v_dc"], rel=0.01)
    with pytest.raises(InputError, match="at least two strings"):
        experiment_of({"plant": "lost-string", "strings": 1}, print)


def test_swapped_inputs_show_each_others_readings():
    before, after = before_and_after("swapped-inputs")
    east, west = ["east.v_dc", "east.i_dc"], ["west.v_dc", "west.i_dc"]
    assert after[east + west].tolist() == pytest.approx(before[west + east].tolist(), rel=0.01)
    assert (before[east].to_numpy() > 1.2 * before[west].to_numpy()).all()


def test_a_tiny_island_is_held_back_to_a_few_watts_and_its_sensors_resolve_them():
    installation, start = varied("tiny-island", 1, sky="clear", step=300)
    held = simulate_home(installation, start, 1).query("true_soc > 99 and true_p_available > 20")
    assert installation.rated_power == pytest.approx(55)
    assert 1 < held.true_p_dc.median() < 6
    assert (held["roof.v_dc"] * held["roof.i_dc"] - held.true_p_dc).abs().median() < 0.3


def test_a_bare_island_shows_its_hold_in_the_voltage_alone():
    run = day_of("bare-island").query("true_p_available > 3000")
    held = run.true_p_dc < 0.5 * run.true_p_available
    assert KINDS["bare-island"].inputs == ()
    assert run["roof.v_dc"][held].median() > 1.1 * run["roof.v_dc"][run.true_cause == 0].median()


def test_flaws_change_the_readings_and_not_the_plant():
    flaws = Flaws(
        stuck_flag=True,
        refresh={"v_dc": 300},
        reversed_signs=("p_battery",),
        probe_warms=0.03,
        probe_falls=0.1,
        poor_irradiance=True,
    )
    good, bad = around_noon(built("hybrid"), 6), around_noon(built("hybrid", flaws=flaws), 6)
    pd.testing.assert_frame_equal(good.filter(regex="^true_|i_dc"), bad.filter(regex="^true_|i_dc"))
    assert (bad.limited.min(), good.limited.min()) == (1, 0)
    assert bad.p_battery.tolist() == (-good.p_battery).tolist()
    waits = np.diff(np.flatnonzero(bad["roof.v_dc"].diff()))
    assert 3 <= waits.min() < waits.max() <= 8
    error = bad["roof.temp_module"] - good["roof.temp_module"]
    assert (error[30], error[120] > 10, error[200] < -15) == (0, True, True)
    ratio = bad["roof.poa_global"] / good["roof.poa_global"]
    assert ratio.min() < 0.3 < 0.7 < ratio.max() < 0.95


def test_slow_readings_are_instants_or_means_of_the_same_run():
    slow = replace(EXACT, sky="broken", step=300)
    fine = simulate_home(installation_of("open", replace(slow, step=60)), NOON - 240, 50 / 1440).p_ac
    instants = simulate_home(installation_of("open", slow), NOON, 50 / 1440).p_ac
    means = simulate_home(
        replace(installation_of("open", slow), flaws=Flaws(averaged=True)), NOON, 50 / 1440
    ).p_ac
    np.testing.assert_allclose([instants, means], [fine[4::5], fine.to_numpy().reshape(-1, 5).mean(axis=1)])


def test_a_seed_fixes_the_home_and_steps_give_the_same_run_as_blocks():
    installation, start = varied("hybrid-shaded", 5)
    assert varied("hybrid-shaded", 5) == (installation, start) != varied("hybrid-shaded", 6)
    whole, home = simulate_home(installation, start + 43_200, 0.05), Home(installation, start + 43_200)
    pd.testing.assert_frame_equal(pd.DataFrame([home.step() for _ in whole.index])[whole.columns], whole)


def test_the_diverter_rises_on_an_offer_and_gives_way_to_the_grid_and_the_battery():
    diverter = Diverter(500, 3000)
    story = [
        (1700, {"p_grid": 5}, 1500),
        (np.nan, {"p_grid": np.nan}, 1500),
        (9000, {}, 3000),
        (9000, {"p_grid": 600, "p_battery": -50}, 2000),
        (0, {"p_battery": 400, "soc": 100}, 1500),
        (0, {"p_battery": -400, "soc": 70}, 1000),
    ]
    assert [diverter.switch(offer, reading) for offer, reading, _ in story] == [load for *_, load in story]
