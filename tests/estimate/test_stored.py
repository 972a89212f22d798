"""What a plant has learned opens in every later release."""

import dataclasses
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pvedge.config.loading import load_site
from pvedge.engine import Engine
from pvedge.errors import PvedgeError
from pvedge.estimate import stored
from pvedge.estimate.model import calibration
from pvedge.estimate.regime import regimes
from pvedge.estimate.site import records
from pvedge.estimate.state import ArrayState, SiteState
from pvedge.journal.state import saved_states
from tests.rigs import roof

HERE = Path(__file__).parent
#: A week of the daemon at commit 81154c6, and what that release made of it.
WEEK = HERE.parent / "journal/store-v1-week"
EXPECTED = json.loads((WEEK / "expected.json").read_text())


@cache
def released():
    return next(saved_states(WEEK / "state")).engine


def test_the_released_store_gives_the_same_learned_values():
    engine = Engine(load_site(WEEK / "site.yaml"))
    engine.restore(released())
    names = """efficiency voltage_offset temp_offset series_resistance ideality_change thermal_rise
        thermal_time_constant tracking_hours calibration_steps back_to_cell probe_lag""".split()  # noqa: SIM905
    found, expected = engine.models()["roof"], EXPECTED["models"]["roof"]
    assert [found[name] for name in names] == pytest.approx([expected[name] for name in names], rel=0.01)


def test_the_released_store_gives_the_same_counters_and_filters():
    site, arrays = stored.restore(released()["estimate"])
    for name, old in released()["estimate"]["arrays"].items():
        energy, model, learner = arrays[name].counters.energy, arrays[name].model, old["learner"]
        assert energy.available == old["counters"]["available"] > 300_000
        assert energy.curtailed == old["counters"]["curtailed"] > 20_000
        assert model.calibration.value == learner["calibration"]["value"]
        assert model.calibration.covariance == learner["calibration"]["covariance"]
        assert (model.sky.level, model.sky.hours) == (
            learner["sky"]["clear_level"],
            learner["sky"]["clear_hours"],
        )
        assert model.sisters.bias == learner["sisters"]["bias"]
    assert site.energy.available == pytest.approx(
        sum(one.counters.energy.available for one in arrays.values())
    )


def parts_of(state):
    yield type(state)
    for field in dataclasses.fields(state):
        if dataclasses.is_dataclass(value := getattr(state, field.name)):
            yield from parts_of(value)


@pytest.mark.parametrize(
    "part", dict.fromkeys([*parts_of(SiteState()), *parts_of(ArrayState())]), ids=lambda part: part.__name__
)
def test_every_field_is_saved_or_is_known_not_to_be(part):
    listed = [*stored.FIELDS_BY_KEY[part].values(), *stored.NOT_SAVED.get(part, "").split()]
    assert sorted(listed) == sorted(field.name for field in dataclasses.fields(part))


def shape_of(value):
    if isinstance(value, dict):
        return {key: shape_of(inner) for key, inner in value.items()}
    return f"{len(value)} floats" if isinstance(value, list) else type(value).__name__


def present_format():
    """The keys and types, and the numbers that give a saved list's entries or a saved code their meaning."""
    numbered = {
        module.__name__.rpartition(".")[2]: {
            name: value for name, value in vars(module).items() if type(value) is int and name[0] != "_"
        }
        for module in (calibration, regimes)
    }
    return {"shape": shape_of(stored.save(SiteState(), {"roof": ArrayState()})), "numbers": numbered}


def test_the_saved_format_is_the_one_recorded_for_its_version():
    """If this fails, raise `stored.VERSION`, add a migration, and record the new format in a new file."""
    present, recorded = present_format(), json.loads((HERE / f"format-v{stored.VERSION}.json").read_text())
    assert recorded["numbers"].pop("situations").keys() - vars(records).keys() == set()
    for shape in present["shape"], recorded["shape"]:  # The site's passing keys may come and go.
        site, inverter = shape["site"], shape["arrays"]["roof"]["converter"]
        site["promise"] = site.get("promise") or site["grid"]["promise"]
        site["grid"] = [site["grid"][key] for key in ("signs", "export", "charge", "unmetered_for")]
        site.pop("held", None), inverter.pop("evidence", None), inverter.pop("next_evidence", None)
    assert present == recorded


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
    saved = stored.save(SiteState(), {"roof": ArrayState()})
    with pytest.raises(PvedgeError, match="newer pvedge"):
        stored.restore(saved | {"version": stored.VERSION + 1})
    saved["arrays"]["roof"]["model"]["calibration"]["value"].pop()
    with pytest.raises(ValueError, match="value has 19 entries, not 20"):
        stored.restore(saved)
