"""The estimator on simulated homes whose inputs mislead."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as changed

from tests.estimate.aims import HONEST, aims
from tests.estimate.homes import clearly_held, given, home_of, model_of, plain, scored


@aims(share_of_usual_headroom=(0.9, 2), **HONEST)
@pytest.mark.parametrize("name", ["p_grid", "p_battery"])
def test_a_reversed_sign_is_reported_and_put_right(name):
    home = home_of("hybrid")
    found, site, engine = scored(given("hybrid", columns={name: -home.frame[name]}))
    assert [problem.subject for problem in engine.problems()] == [f"input {name}"]
    late = home.truth.day > 6  # A hybrid seldom imports, so its meter's sign takes days to show.
    np.testing.assert_allclose(site[name][late], home.frame[name][late])
    return found | {"share_of_usual_headroom": found["headroom_found"] / plain("hybrid")[0]["headroom_found"]}


@aims(reported=True, **HONEST)
@pytest.mark.parametrize("kind", ["tree", "hybrid"])
def test_a_stuck_flag_is_reported_and_invents_nothing(kind):
    found, _, engine = scored(given(kind, flag=True, columns={"limited": 1.0}))
    return found | {"reported": any("`limited`" in problem.what for problem in engine.problems())}


@aims(headroom_found=(35, 100), **HONEST)
@pytest.mark.parametrize(
    "names", [("roof.v_dc",), ("roof.v_dc", "roof.i_dc", "p_ac", "p_battery")], ids=["voltage", "all"]
)
def test_cached_readings_keep_false_headroom_within_bounds(names):
    frame = home_of("hybrid").frame
    fresh = np.random.default_rng(0).random(len(frame)) < 0.4
    return scored(given("hybrid", columns={name: frame[name].where(fresh).ffill() for name in names}))[0]


@aims(trusted=False, **HONEST)
@pytest.mark.parametrize("kind", ["battery-on-input", "optimisers"])
@pytest.mark.parametrize("datasheet", [True, False], ids=["datasheet", "bare"])
def test_a_voltage_that_is_not_the_modules_is_recognised(kind, datasheet):
    found, _, engine = plain(kind, datasheet=datasheet)
    return found | {"trusted": engine.progress()["roof"].headroom_trusted}


@aims(**HONEST)
@pytest.mark.parametrize("datasheet", [True, False], ids=["datasheet", "bare"])
def test_a_pwm_chargers_low_voltage_is_not_taken_for_a_hold(datasheet):
    return plain("pwm", datasheet=datasheet)[0]


@aims(**HONEST)
def test_a_probe_that_turns_warm_gives_little_false_headroom():
    home = home_of("hybrid")
    warmed = home.frame["roof.temp_module"] + 0.014 * home.frame["roof.poa_global"] * (home.truth.day > 4.4)
    return scored(given("hybrid", probe=True, columns={"roof.temp_module": warmed}))[0]


@aims(error_over_that_without=1.05, **HONEST)
def test_a_poor_irradiance_sensor_is_no_worse_than_none():
    home, without = home_of("hybrid"), plain("hybrid")[0]
    shaded = (home.truth.day % 1 * 24).between(13.5, 15.5)
    poor = home.frame.ghi * np.where(shaded, 0.2, 0.85) + 12
    found, _, _ = scored(given("hybrid", add=["poa_global"], columns={"roof.poa_global": poor}))
    return found | {"error_over_that_without": found["curtailed_rrmse"] / without["curtailed_rrmse"]}


def test_losing_the_probe_during_a_hold_widens_the_band_and_makes_no_jump():
    home = home_of("hybrid")
    lost = (home.truth.day % 1 > 14 / 24) & (home.truth.day > 3)
    columns = {"roof.temp_module": home.frame["roof.temp_module"].mask(lost)}
    sound, cut = (given("hybrid", probe=True, columns=own).run()[0] for own in (None, columns))
    rows = clearly_held(home) & lost & (home.truth.day % 1 < 14.2 / 24)
    assert (cut.p_available / sound.p_available)[rows].between(0.8, 1.2).all()
    widths = [(site.p_available_high - site.p_available_low)[rows].mean() for site in (sound, cut)]
    assert widths[1] > 1.2 * widths[0]


@aims(lost_energy_error=12, size_error=15, reported=True, **HONEST)
@pytest.mark.parametrize(
    ("key", "factor"), [("strings", 3), ("modules_per_string", 0.7), ("modules_per_string", 1.4)]
)
def test_a_wrong_size_is_outgrown_and_reported(key, factor):
    home = home_of("hybrid")
    (array,) = home.config.arrays
    array = changed(array, **{key: round(factor * getattr(array, key))})
    found, _, engine = scored(replace(home, config=changed(home.config, arrays=(array,))), learning=0.5)
    return found | {
        "size_error": 100 * (model_of(engine)["curve_power"] / home.installation.rated_power - 1),
        "reported": any(f"`{key}" in problem.remedy for problem in engine.problems()),
    }
