"""What a plant has learned opens in every later release."""

import json
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
import pytest

from pvedge.config.loading import load_site
from pvedge.engine import Engine
from pvedge.errors import PvedgeError
from pvedge.estimate import stored
from pvedge.estimate.fit import holds, record
from pvedge.estimate.fit.clear_sky import Draw
from pvedge.estimate.fit.plant import Fit
from pvedge.estimate.model import calibration
from pvedge.estimate.site import records
from pvedge.estimate.state import ArrayState, SiteState
from pvedge.estimate.terms import MODEL_TERMS
from pvedge.journal.state import saved_states
from tests.estimate.homes import plain
from tests.rigs import roof

HERE = Path(__file__).parent
#: What the daemon stored at commits 81154c6 and e7fba31, by the estimator's version there.
STORES = {1: HERE.parent / "journal/store-v1-week", 2: HERE.parent / "journal/store-v2"}
from_each_release = pytest.mark.parametrize("version", STORES)


@cache
def upgraded(version):
    """The estimator's section as it was released, and the engine that has taken it up."""
    released = next(saved_states(STORES[version] / "state")).engine
    engine = Engine(load_site(STORES[version] / "site.yaml"))
    engine.restore(released)
    return released["estimate"], engine


def nothing_learned():
    return stored.save(SiteState(), {"roof": stored.Learned(ArrayState(), record.Record(), Fit())})


def assert_kept(new, old, **renamed):
    """Each value under a present key is the released one."""
    np.testing.assert_equal(new, {name: old[renamed.get(name, name)] for name in new})


@from_each_release
def test_a_released_store_shows_the_owner_what_that_release_showed(version):
    expected = json.loads((STORES[version] / "expected.json").read_text())["models"]
    for name, found in upgraded(version)[1].models().items():
        shown = {term: value for term, value in expected[name].items() if term in MODEL_TERMS}
        assert {term: found.get(term) for term in shown} == pytest.approx(shown, rel=0.01)


def test_version_1_is_migrated_value_by_value():
    old, engine = upgraded(1)
    new = engine.save()["estimate"]
    site, energy = old["site"], new["site"]["energy"]
    assert (energy["available"], energy["curtailed"]) == (site["energy_available"], site["energy_curtailed"])
    assert new["arrays"].keys() == old["arrays"].keys()
    for name, was in old["arrays"].items():
        now, learner, converter = new["arrays"][name], was["learner"], was["converter"]
        assert_kept(now["energy"], was["counters"] | {"usable": 0.0})
        for key in "probe", "calibration", "thermal", "sensor", "sisters":
            assert_kept(now[key], learner[key])
        assert_kept(now["tracker"], learner["tracking"])
        assert now["inputs"]["knows_dc"] == was["screen"]["knows_dc"]
        assert now["registers"]["register_step"] == learner["jitter"]["register_step"]
        assert now["voltage"]["noise"] == pytest.approx(learner["jitter"]["quartile"] / 0.78)
        assert now["fit"]["fixed_bus"] == learner["bus"]["fixed"]
        if name == "roof":  # The first array keeps the inverter's state.
            assert_kept(now["inverter"], converter | {"hybrid": 0.0})
            assert_kept(now["output"], converter, level="ceiling", held_for="at_ceiling")


def test_version_1_still_knows_that_the_flag_works():
    old, engine = upgraded(1)
    assert old["arrays"]["roof"]["learner"]["count"]["flag_works"]
    assert engine.save()["estimate"]["arrays"]["roof"]["inputs"]["flag_works"]


def test_version_2_is_migrated_value_by_value():
    old, engine = upgraded(2)
    new = engine.save()["estimate"]
    site, grid = new["site"], old["site"]["grid"]
    places = (
        old["site"] | grid | {f"{key}_sign": sign for key, sign in grid["signs"].items()} | {"meter": grid}
    )
    for key in "energy", "promise", "meter", "grid_sign", "battery_sign", "export", "charge":
        assert_kept(site[key], places[key])
    assert site["following"]["grid"] == grid["followed_grid"]
    assert site["following"]["battery"] == grid["followed_battery"]
    assert new["arrays"].keys() == old["arrays"].keys()
    for name, was in old["arrays"].items():
        now, model, converter = new["arrays"][name], was["model"], old["arrays"]["east"]["converter"]
        assert_kept(now["energy"], was["counters"]["energy"])
        for key in "probe", "calibration", "thermal", "sensor", "sisters":
            assert_kept(now[key], model[key])
        assert_kept(now["inputs"], model["screen"] | {"had_voltage": True})
        assert_kept(now["registers"], model["repeats"])
        assert_kept(now["tracker"], model["peak"])
        assert_kept(now["current"], was["current"])
        assert_kept(now["inverter"], converter)
        assert_kept(now["output"], converter["ceiling"])
        assert now["voltage"]["noise"] == pytest.approx(model["noise"]["quartile"] / 0.78)
        fit, shade = now["fit"], dict(now["fit"]["shade"])
        assert (fit["series"], fit["fixed_bus"]) == (model["size"]["series"], model["bus"]["fixed"])
        assert list(fit["raised"][:7]) == pytest.approx(model["record"]["raised_share"], abs=0.02)
        for cell, share in enumerate(model["shade"]["uneven"]):
            assert shade.get(cell, holds.USUAL_SHADE) == pytest.approx(max(share, holds.USUAL_SHADE))


def shape_of(value):
    if isinstance(value, dict):
        return {key: shape_of(inner) for key, inner in value.items() if key not in ("passing", "fit")}
    return f"{len(value)} floats" if isinstance(value, list) else type(value).__name__


def present_format():
    """The learned keys and types, and the numbers that give saved entries and codes their meaning."""

    def numbers(module):
        return {name: value for name, value in vars(module).items() if type(value) is int and name[0] != "_"}

    def fields(struct):
        return {
            one.encode_name: getattr(one.type, "__name__", "optional")
            for one in msgspec.structs.fields(struct)
        }

    columns = numbers(record) | {"SLOT": record.SLOT}
    del columns["DAYS"]  # A record names its own days.
    return {
        "shape": shape_of(nothing_learned()),
        "fit": fields(Fit),
        "draw": fields(Draw),
        "shade_cell": list(holds.SHADE_CELL),
        "record": columns,
        "calibration": numbers(calibration),
        "situations": numbers(records),
    }


def test_the_saved_format_is_the_one_recorded_for_its_version():
    """If this fails, raise `stored.VERSION`, add a migration, and record the new format in a new file."""
    assert present_format() == json.loads((HERE / f"format-v{stored.VERSION}.json").read_text())


def test_passing_state_of_another_layout_starts_afresh_and_what_was_learned_stays():
    saved, fresh = plain("hybrid")[2].save()["estimate"], nothing_learned()
    parts = [saved["site"], saved["arrays"]["roof"]]
    afresh = [fresh["site"]["passing"], fresh["arrays"]["roof"]["passing"]]
    for part in parts:
        part["passing"] = {"layout": part["passing"]["layout"] + 1, "values": ["of", "another", "release"]}
    again = stored.save(*stored.restore(saved, {}))
    for part, passing in zip(parts, afresh, strict=True):
        part["passing"] = passing
    assert again["arrays"]["roof"]["calibration"]["tracking_hours"] > 10
    np.testing.assert_equal(again, saved)


@pytest.mark.parametrize("kind", ["hybrid", "tree"])
def test_a_restored_state_goes_on_exactly_as_the_saved_one(kind):
    home = roof(kind, days=2, step=120, probe=kind == "tree")
    whole = Engine(home.config, compile=True, forecasts=False).step(home.samples).arrays
    saved, parts = None, []
    for start in range(0, len(whole), 37):
        engine = Engine(home.config, compile=True, forecasts=False)
        if saved:
            engine.restore(saved)
        parts.append(engine.step(home.samples[start : start + 37]).arrays)
        saved = engine.save()
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_a_state_from_a_later_release_or_of_another_shape_is_refused():
    saved = nothing_learned()
    with pytest.raises(PvedgeError, match="newer pvedge"):
        stored.restore(saved | {"version": stored.VERSION + 1}, {})
    saved["arrays"]["roof"]["calibration"]["value"].pop()
    with pytest.raises(ValueError, match="value has 19 entries, not 20"):
        stored.restore(saved, {})
