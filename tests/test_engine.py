import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import msgpack

from pvedge.engine import Edit, Engine
from pvedge.errors import PvedgeError
from pvedge.estimate.stored import decode_record
from pvedge.journal.history import joined, open_history, slot_means
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY, INPUT, SITE, Quality
from pvedge_sim.rig import Scenario, simulate
from tests.rigs import AIR, PROBE, array_of, config_of, samples_of

RIG = Scenario(seed=61, step=120)
CONFIG = config_of(RIG, array_of(RIG), array_of(RIG, name="twin", azimuth=185))


@cache
def samples(inputs=PROBE):
    return samples_of(simulate(RIG, "2025-06-01T03:00Z", 1.6), inputs, twin=PROBE)


@cache
def whole(inputs=PROBE, compile=False):
    return Engine(CONFIG, compile=compile).step(samples(inputs))


@settings(max_examples=6)
@given(st.sampled_from([PROBE, AIR]), st.lists(st.integers(0, 1152), max_size=8))
def test_results_do_not_depend_on_cuts_restarts_or_later_samples(inputs, cuts):
    saved, parts = None, []
    for start, end in pairwise([0, *sorted(cuts), 1152]):
        engine = Engine(CONFIG)
        if saved:
            assert engine.restore(json.loads(saved)) == []
        parts.append(engine.step(samples(inputs)[start:end]))
        saved = json.dumps(engine.save())
    expected = whole(inputs)
    np.testing.assert_allclose(np.concatenate([part.arrays for part in parts]), expected.arrays, rtol=1e-9)
    np.testing.assert_allclose(np.concatenate([part.site for part in parts]), expected.site, rtol=1e-9)
    forecasts = np.concatenate([part.forecasts.values for part in parts if part.forecasts])
    np.testing.assert_allclose(forecasts, expected.forecasts.values, rtol=1e-6, atol=1e-3)


def test_one_sample_at_a_time_gives_the_same():
    engine = Engine(CONFIG)
    rows = [engine.step(samples()[row : row + 1]).arrays for row in range(len(samples()))]
    np.testing.assert_allclose(np.concatenate(rows), whole().arrays, rtol=1e-9)


@pytest.mark.parametrize("inputs", [PROBE, AIR], ids=str)
def test_compiled_kernels_give_what_plain_python_does(inputs):
    np.testing.assert_allclose(whole(inputs, True).arrays, whole(inputs).arrays, rtol=1e-6, atol=1e-6)


def test_a_turned_array_keeps_its_curve_and_its_counters():
    engine = Engine(CONFIG)
    before = engine.step(samples()[:300])
    changed = Engine(config_of(RIG, array_of(RIG, tilt=45), CONFIG.arrays[1], array_of(RIG, name="new")))
    assert changed.restore(engine.save()) == [Edit("roof", "roof", True, False)]
    assert changed.models()["twin"] == engine.models()["twin"]
    assert changed.models()["roof"]["tracking_hours"] == engine.models()["roof"]["tracking_hours"] > 0
    assert changed.models()["roof"]["clear_hours"] == 0
    row = samples()[300:301]
    after = changed.step(replace(row, values=row.values[:, [0, 1, 1]]))
    assert (
        after.arrays[0, 0, ARRAY["energy_available"]] >= before.arrays[-1, 0, ARRAY["energy_available"]] > 0
    )
    assert after.site[0, SITE["energy_available"]] >= before.site[-1, SITE["energy_available"]]


@cache
def clear_morning():
    rig = replace(RIG, sky="clear", curtailment="none")
    return samples_of(simulate(rig, "2025-06-01T03:00Z", 0.45), PROBE)


def edited(before, after):
    """An engine that has learned one array, another that takes over after an edit, and what that reports."""
    engine, changed = (Engine(config_of(RIG, array_of(RIG, **keys))) for keys in (before, after))
    engine.step(clear_morning()[:-1])
    return engine, changed, changed.restore(engine.save())


def test_stating_the_count_that_the_readings_showed_keeps_the_curve():
    engine, changed, _ = edited({"modules_per_string": 11}, {})
    was, now = engine.models()["roof"], changed.models()["roof"]
    assert (was["modules_that_fit"], "modules_that_fit" in now) == (RIG.modules_per_string, False)
    assert now["tracking_hours"] == was["tracking_hours"] > 1
    assert changed.problems() == []


UNKNOWN = {"module": None, "modules_per_string": None, "strings": 1}


@pytest.mark.parametrize(
    ("before", "after", "holds"),
    [
        (UNKNOWN, UNKNOWN | {"rated_power": 6500.0}, True),
        (UNKNOWN, UNKNOWN | {"rated_power": 13_000.0}, False),
        ({}, {"modules_per_string": None}, True),
        ({}, {"modules_per_string": 13}, False),
        ({}, {"strings": 3}, False),
        (UNKNOWN, {}, False),
        (UNKNOWN, {"modules_per_string": None}, False),
    ],
    ids=str,
)
def test_a_curve_is_kept_under_the_same_module_unless_the_new_size_contradicts_it(before, after, holds):
    engine, changed, edits = edited(before, after)
    hours = engine.models()["roof"]["tracking_hours"]
    assert hours > 1
    assert changed.models()["roof"].get("tracking_hours", 0) == (hours if holds else 0)
    assert all(edit.curve_holds for edit in edits) == holds


def test_a_corrected_plane_ends_the_complaint_about_it():
    engine, changed, _ = edited({"tilt": 80, "azimuth": 0}, {})
    qualities = [
        int(one.step(clear_morning()[-1:]).arrays[0, 0, ARRAY["quality"]]) for one in (engine, changed)
    ]
    assert [bool(quality & Quality.ABOVE_CLEAR_SKY) for quality in qualities] == [True, False]


@pytest.mark.parametrize("names", [("twin", "roof"), ("twin",), ("new", "roof", "twin")], ids=" ".join)
def test_what_is_known_of_a_converter_outlasts_an_edit_of_its_first_array(names):
    engine, rows = Engine(CONFIG), samples()[:300]
    values = rows.values.copy()
    p_dc = (values[:, :, INPUT["v_dc"]] * values[:, :, INPUT["i_dc"]]).sum(axis=1, keepdims=True)
    values[:, :, INPUT["converter_p_ac"]] = 0.92 * p_dc
    engine.step(replace(rows, values=values))
    arrays = {array.name: array for array in (*CONFIG.arrays, array_of(RIG, name="new", tilt=10))}
    changed = Engine(config_of(RIG, *(arrays[name] for name in names)))
    changed.restore(engine.save())
    assert changed.converters()[0].efficiency == pytest.approx(0.92, abs=0.005)


def test_state_from_a_newer_version_is_refused():
    with pytest.raises(PvedgeError, match="newer"):
        Engine(CONFIG).restore(Engine(CONFIG).save() | {"version": 99})


def test_fits_made_elsewhere_give_what_inline_ones_do():
    engine, rows, asked = Engine(CONFIG), [], 0
    for row in range(300):
        sample = samples()[row : row + 1]
        if request := engine.fit_request(float(sample.time[0])):
            answer = Engine(CONFIG).answer_fit(msgpack.decode(msgpack.encode(request)))
            engine.adopt("fit", msgpack.decode(msgpack.encode(answer)))
            asked += 1
        rows.append(engine.step(sample, fit=False).arrays)
    assert asked > 5
    np.testing.assert_allclose(np.concatenate(rows), whole().arrays[:300], rtol=1e-9)


def awaiting_fit():
    engine = Engine(CONFIG, forecasts=False)
    engine.fit_request(float(samples().time[0]))
    engine.step(samples()[:150], fit=False)
    return engine, engine.fit_request(float(samples().time[150]))


def record_of(engine, name="roof"):
    return decode_record(engine.save()["estimate"]["arrays"][name]["record"])


def test_a_late_fit_loses_no_reading_and_is_not_repeated_without_new_ones():
    engine, request = awaiting_fit()
    engine.step(samples()[150:200], fit=False)
    engine.adopt("fit", engine.answer_fit(request))
    assert record_of(engine).rows() > decode_record(request["arrays"]["roof"]["record"]).rows()
    engine.adopt("fit", engine.answer_fit(engine.fit_request(request["time"] + 86_400)))
    assert engine.fit_request(request["time"] + 2 * 86_400) is None


def test_a_fit_that_was_asked_for_before_a_reset_is_not_taken():
    engine, request = awaiting_fit()
    answer, successor = engine.answer_fit(request), Engine(CONFIG)
    for one in (successor, engine):
        one.restore(engine.save(), afresh=["roof"])
        before = repr(one.save())
        one.adopt("fit", answer)
        assert repr(one.save()) == before


def test_an_array_whose_fit_fails_costs_no_other_its_fit_and_is_asked_for_again():
    engine, request = awaiting_fit()
    request["arrays"]["roof"]["record"]["rows"] = ""
    engine.adopt("fit", answer := engine.answer_fit(request))
    assert "array roof" in answer["failure"]
    assert list(engine.fit_request(request["time"] + 1)["arrays"]) == ["roof"]


def test_a_clock_that_steps_back_causes_no_run_of_fits():
    engine, fits = Engine(CONFIG, forecasts=False), []
    engine.step(samples()[:200])
    engine.alive = lambda: fits.append(1)
    rows = samples()[200:220]
    engine.step(replace(rows, time=rows.time[0] - 3600 * np.arange(1, 21)))
    assert not fits


@pytest.mark.parametrize(
    "edit", [{"strings": 3}, {"modules_per_string": 13}, {"azimuth": 120}, UNKNOWN], ids=str
)
def test_an_edit_keeps_the_record_and_has_it_fitted_at_once(edit):
    engine, changed, _ = edited({}, edit)
    assert record_of(changed).rows() == record_of(engine).rows() > 50
    assert changed.fit_request(float(clear_morning().time[-1])) is not None


@pytest.mark.parametrize(
    ("before", "after"),
    [(UNKNOWN, UNKNOWN | {"rated_power": 6500.0}), ({"modules_per_string": None}, {})],
    ids=["rating", "count"],
)
def test_a_size_that_confirms_the_learned_one_costs_nothing(before, after):
    engine, changed, _ = edited(before, after)
    assert changed.problems() == []
    hours, last = engine.models()["roof"]["tracking_hours"], clear_morning()[-1:]
    was, now = (one.step(last).arrays[0, 0, ARRAY["temp_cell"]] for one in (engine, changed))
    assert now == pytest.approx(was, abs=2.0)
    changed.step(replace(last, time=last.time + 86_400))  # The next fit agrees.
    assert (changed.models()["roof"]["tracking_hours"] >= hours > 1, changed.problems()) == (True, [])


def test_the_history_gives_the_record_and_the_fit_back_and_counts_no_energy(tmp_path):
    config, rows = config_of(RIG, array_of(RIG, **UNKNOWN)), clear_morning()
    lived, taught = Engine(config), Engine(config)
    with open_history(tmp_path, write=True) as store:
        store.add(["roof"], joined(list(slot_means([(rows, lived.step(rows))])), 1))
        taught.learn_from(store.read(["roof"]), store.readings(["roof"], None, None))
    assert record_of(taught).rows() == pytest.approx(record_of(lived).rows(), abs=1)
    for field in ("curve_power", "curve_voltage"):
        assert taught.models()["roof"][field] == pytest.approx(lived.models()["roof"][field], rel=0.1)
    assert taught.step(rows[-1:]).site[0, SITE["energy_available"]] < 300


def test_after_a_string_is_lost_the_clear_sky_power_follows_and_the_owner_is_told_once():
    rig = replace(RIG, sky="clear", curtailment="none", step=600)
    rows = samples_of(frame := simulate(rig, "2025-06-01T00:00Z", 15), PROBE)
    rows.values[8 * 144 :, :, INPUT["i_dc"]] /= 2
    engine, told = Engine(config_of(rig), forecasts=False), []
    for day in range(15):
        clear = engine.step(rows[144 * day : 144 * (day + 1)]).site[:, SITE["p_clear"]]
        told.append([problem.what for problem in engine.problems()])
        if day >= 12:
            truth = frame.true_p_available[144 * day : 144 * (day + 1)].sum() / 2
            assert clear.sum() == pytest.approx(truth, rel=0.1)
            assert ["It has changed" in what for what in told[-1]] == [True]
    assert not any(told[:8])


def test_an_input_with_one_stray_reading_does_not_keep_the_fits_frequent():
    time = 1_750_000_000 + 3600.0 * np.arange(14 * 24)
    rows = Samples.of(time, [{"p_dc": np.where(np.arange(len(time)) == 21, 5.0, 0.0)}])
    engine, fits = Engine(config_of(replace(RIG, step=3600)), forecasts=False), []
    engine.step(rows[:-48])
    engine.alive = lambda: fits.append(1)
    engine.step(rows[-48:])
    assert len(fits) == 2
