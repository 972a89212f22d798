"""The estimator on simulated homes, which have shade, snow, batteries and limits."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace as changed

from pvedge.engine import Engine
from pvedge.records.glossary import SITE_FIELDS, Cause
from tests.estimate.aims import FIELD, HONEST, LOSS, UNKNOWN, aims, aims_by_kind
from tests.estimate.homes import RIG, clearly_held, given, home_of, model_of, plain, scored
from tests.rigs import closed_loop

# Whether the array is held back.


@aims(answered=(99, 100), **HONEST)
@pytest.mark.parametrize("kind", ["tree", "chimney", "two-faces", "snow", "sweep", "low-tracker"])
@pytest.mark.parametrize("datasheet", [True, False], ids=["datasheet", "bare"])
def test_a_roof_that_is_never_held_back_loses_nothing_and_offers_nothing(kind, datasheet):
    return plain(kind, datasheet=datasheet)[0]


@aims_by_kind(
    {
        "hybrid": FIELD | {"curtailed_rrmse": 13},
        "hybrid-east-west": FIELD,
        "hybrid-overbuilt": FIELD | {"headroom_found": (88, 100), "curtailed_rrmse": 4},
        "zero-export": FIELD | {"curtailed_rrmse": 18},
        "off-grid": FIELD | {"curtailed_rrmse": 6.5},
        "own-consumption": FIELD | {"curtailed_rrmse": 13},
        "import-margin": FIELD | {"curtailed_rrmse": 13},
        "moving-limit": FIELD | {"headroom_found": (50, 100)},
        "hanging-limiter": FIELD
        | {"headroom_found": (50, 100), "false_headroom": 1.2, "curtailed_rrmse": 12},
        "export-cap": FIELD | {"headroom_found": (40, 100), "lost_energy_error": 15, "curtailed_rrmse": 5},
    }
)
def test_a_limit_that_follows_the_house_is_found(kind):
    return plain(kind)[0]


@aims(headroom_found=(40, 100), **HONEST)
def test_without_a_meter_the_voltage_still_shows_the_hold():
    return plain("hybrid", meter=False)[0]


def test_results_depend_neither_on_later_samples_nor_on_cuts_and_restarts():
    home, whole, parts = home_of("hybrid"), plain("hybrid")[1], []
    engine = Engine(home.config, compile=True, forecasts=False)
    cuts = [0, *np.flatnonzero(clearly_held(home))[[10, 11, 200]]]
    for start, end in pairwise(cuts):
        parts.append(engine.step(home.samples[start:end]).site)
        saved, engine = engine.save(), Engine(home.config, compile=True, forecasts=False)
        engine.restore(saved)
    pd.testing.assert_frame_equal(pd.DataFrame(np.vstack(parts), columns=SITE_FIELDS), whole[: cuts[-1]])


# Grid and battery.


@pytest.mark.parametrize("kind", ["hybrid", "zero-export", "off-grid", "export-cap"])
def test_a_sound_home_raises_no_alarm(kind):
    assert plain(kind)[2].problems() == []


@pytest.mark.parametrize(
    ("kind", "field", "truth"),
    [
        ("export-cap", "learned_export_limit", lambda home: home.grid.export_limit),
        ("hybrid", "learned_charge_limit", lambda home: home.battery.power),
        ("current-limit", "learned_current_limit", lambda home: home.input.current_limit),
    ],
)
def test_limits_are_learned(kind, field, truth):
    assert model_of(plain(kind)[2])[field] == pytest.approx(truth(home_of(kind).installation), rel=0.04)


def test_a_stated_export_limit_gives_its_cause_from_the_first_hold():
    home = home_of("export-cap")
    stated = changed(home.config.site, export_limit=home.installation.grid.export_limit)
    site, _ = replace(home, config=changed(home.config, site=stated)).run()
    first = np.flatnonzero(home.truth.p_dc < 0.85 * home.truth.p_available - 100)[:10]
    assert (site.cause[first] == Cause.EXPORT).mean() >= 0.8


def test_a_hybrids_room_is_judged_by_its_ac_output():
    home, site = home_of("hybrid-overbuilt"), plain("hybrid-overbuilt")[1]
    rating = home.installation.ac_limit
    assert (site.p_headroom.fillna(0) + home.truth.p_ac).max() < 1.02 * rating
    charging = clearly_held(home) & (home.truth.p_dc > 0.8 * rating) & (home.truth.p_ac < 0.4 * rating)
    assert site.p_headroom[charging].mean() > 0.5 * home.truth.p_headroom[charging].mean()


# Why it is held back.


@pytest.mark.parametrize(
    ("kind", "causes"),
    [
        ("zero-export", [Cause.EXPORT]),
        ("export-cap", [Cause.EXPORT]),
        ("hybrid", [Cause.BATTERY]),
        ("off-grid", [Cause.BATTERY]),
        ("set-points", [Cause.COMMAND]),
        ("clipping", [Cause.RATING]),
        ("current-limit", [Cause.CURRENT]),
        ("trips", [Cause.OFF]),
        ("derating", [Cause.DERATING, Cause.UNKNOWN]),  # Only the converter could say that it is hot.
    ],
)
def test_the_cause_is_named(kind, causes):
    site = plain(kind)[1]
    assert site.cause[clearly_held(home_of(kind), 0.9)].isin(causes).mean() > 0.8
    assert (site.cause.notna() == (site.curtailed == 1)).all()


def test_the_converters_own_reason_comes_first():
    home = home_of("derating")
    reason = home.frame.true_cause.where(home.frame.true_cause == Cause.DERATING)
    _, site, _ = scored(given("derating", columns={"limit_reason": reason}, add=["limit_reason"]))
    assert (site.cause[clearly_held(home, 0.9)] == Cause.DERATING).mean() > 0.95


@aims_by_kind(
    {
        "set-points": LOSS,
        "clipping": LOSS,
        "trips": LOSS,
        "current-limit": LOSS | {"lost_energy_error": 25, "curtailed_rrmse": 4},
        "derating": LOSS | {"lost_energy_error": 9, "curtailed_rrmse": 11},
        "steady-house": LOSS | {"false_headroom": 2, "lost_energy_error": 10},
        "local-peak": HONEST,
    }
)
def test_loss_that_no_load_recovers_is_counted_and_not_offered(kind):
    return plain(kind)[0]


@pytest.mark.parametrize("kind", ["set-points", "clipping", "current-limit", "derating", "trips"])
def test_loss_that_no_load_recovers_is_not_called_usable(kind):
    site = plain(kind)[1]
    # The current limit's home has no meter, so its loss is presumed usable until the limit is learned.
    later = site[home_of(kind).truth.day > 3 * (kind == "current-limit")]
    lost, usable = (later[name].max() - later[name].min() for name in ("energy_curtailed", "energy_usable"))
    assert usable < 0.05 * lost


@pytest.mark.parametrize("kind", ["hybrid", "hybrid-overbuilt"])
def test_usable_energy_is_what_a_load_could_have_had(kind):
    home, site = home_of(kind), plain(kind)[1]
    usable = home.truth.p_headroom.sum() / home.installation.scenario.efficiency * RIG["step"] / 3600
    assert site.energy_usable.iloc[-1] == pytest.approx(usable, rel=0.15)
    assert site.energy_usable.dropna().is_monotonic_increasing


# The offer's record.


def test_the_offers_are_checked_against_what_loads_got():
    last = plain("hybrid")[1].iloc[-1]
    assert last.headroom_tests > 20
    assert last.headroom_kept > 0.8


def test_offers_that_are_not_kept_become_more_careful():
    """Here the meter shows loads that the arrays do not answer."""
    home, kept = home_of("zero-export"), plain("zero-export")[1]
    unanswered = clearly_held(home) & (home.frame.index % 8 == 0)
    columns = {"p_grid": home.frame.p_grid + 0.4 * home.installation.rated_power * unanswered}
    _, broken, engine = scored(given("zero-export", columns=columns))
    late = (home.truth.day > 2) & (kept.p_headroom > 0) & ~unanswered
    assert broken.headroom_kept.iloc[-1] < 0.6
    assert broken.p_headroom[late].sum() < 0.95 * kept.p_headroom[late].sum()
    assert not engine.progress()["roof"].headroom_trusted


def test_a_load_on_the_headroom_recovers_the_loss_and_hardly_imports():
    energy = closed_loop("hybrid", 1, warm_up=3, days=1, **RIG | {"step": 30.0})
    assert energy["usable"] > 0.2 * energy["available"]
    assert energy["recovered"] > 0.7 * energy["usable"]  # Readings are slower than the benchmark's.
    assert energy["imported"] < 0.02 * energy["recovered"]


# Holds that are hard to follow.


def test_a_hold_is_followed_to_the_end_of_the_afternoon():
    home, site = home_of("hybrid"), plain("hybrid")[1]
    lasted = (held := home.truth.cause != "none").groupby((~held).cumsum()).cumsum() * RIG["step"]
    rows = clearly_held(home) & (lasted > 2 * 3600)
    assert site.curtailed[rows].mean() > 0.98
    assert site.p_available[rows].sum() == pytest.approx(home.truth.p_available[rows].sum(), rel=0.15)


def test_a_hold_is_found_on_the_first_day():
    home, site = home_of("zero-export"), plain("zero-export")[1]
    rows = (home.truth.day < 1) & (home.truth.p_headroom > 0.1 * home.installation.rated_power)
    assert site.curtailed[rows].mean() > 0.9


# No datasheet.


@aims(**UNKNOWN)
@pytest.mark.parametrize("kind", ["hybrid", "hybrid-east-west", "zero-export"])
def test_an_array_needs_only_its_voltage_and_current(kind):
    return plain(kind, datasheet=False)[0]


@pytest.mark.parametrize("kind", ["hybrid", "hybrid-east-west", "zero-export"])
def test_an_unknown_arrays_headroom_comes_to_be_trusted(kind):
    assert all(progress.headroom_trusted for progress in plain(kind, datasheet=False)[2].progress().values())


def test_an_unknown_arrays_size_is_roughly_learned():
    size = model_of(plain("hybrid", datasheet=False)[2])["curve_power"]
    assert size == pytest.approx(home_of("hybrid").installation.rated_power, rel=0.2)
