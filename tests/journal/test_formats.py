"""What a release stored opens whole, and no stored field changes unnoticed."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from msgspec import inspect

from pvedge.config.loading import load_site
from pvedge.engine import STATE_VERSION, Engine
from pvedge.journal import schema, sealed
from pvedge.journal.archive import open_archive
from pvedge.journal.days import DayRecord
from pvedge.journal.gains import Position
from pvedge.journal.history import QUANTITIES
from pvedge.journal.ledger import Ledger
from pvedge.journal.state import Saved, saved_states
from pvedge.journal.ticks import Point
from pvedge.records.blocks import HISTORY_READINGS
from tests.daemon.plant import Bench, site_config, stored_ticks

HERE = Path(__file__).parent
WEEK = json.loads((HERE / "store-v1-week/expected.json").read_text())
HYBRID = json.loads((HERE / "store-v2/expected.json").read_text())
COUNTERS = ("energy_available", "energy_curtailed")


def copied(name, folder):
    return shutil.copytree(HERE / name, folder, dirs_exist_ok=True) / "site.yaml"


def resumed(site, ticks=1):
    bench = Bench(site, WEEK["time"] + 300)
    bench.inverter.clouds, bench.inverter.held_share = 0.1, 0.25
    bench.run(ticks)
    return bench


@pytest.fixture(scope="module")
def upgraded(new_folder):
    """A daemon that has taken one tick on the week's store."""
    return resumed(copied("store-v1-week", new_folder()))


def test_an_upgrade_reports_nothing_and_repairs_nothing(upgraded):
    (first,) = upgraded.seen.snapshots
    assert upgraded.resumed
    assert not {"storage", "engine"} & set(upgraded.seen.subjects())
    assert [first.gateway[name] for name in ("repairs", "lost_ticks", "engine_failures")] == [0, 0, 0]
    assert stored_ticks(upgraded.daemon.folder)[-1].number == WEEK["ticks"] + 1
    assert next(saved_states(upgraded.daemon.folder)).engine["version"] == STATE_VERSION


def test_the_counters_go_on_from_where_they_stood(upgraded):
    (first,) = upgraded.seen.snapshots
    for was, now in zip(
        (WEEK["site"], *WEEK["arrays"].values()), (first.site, *first.arrays.values()), strict=True
    ):
        one_tick = 1.2 * was["p_available"] * 300 / 3600
        assert all(0 <= now[name] - was[name] < one_tick for name in COUNTERS)
        assert now.get("energy_usable", 0) < one_tick


def test_the_history_is_whole(upgraded):
    with open_archive(upgraded.daemon.folder, upgraded.daemon.config) as archive:
        history = archive.history(None, WEEK["time"])
    assert len(history.time) == WEEK["slots"]
    for name, sums in WEEK["history_sums"].items():
        np.testing.assert_allclose(np.nansum(getattr(history, name), axis=0), sums, rtol=1e-9)
    assert np.isnan(history.site).all()


def test_the_days_before_the_upgrade_get_totals_that_agree_with_the_counters(upgraded):
    with open_archive(upgraded.daemon.folder, upgraded.daemon.config) as archive:
        days = archive.days()
    assert len(days) == 8
    for counter in COUNTERS:
        total = sum(getattr(day.arrays["roof"], counter) for day in days)
        assert total == pytest.approx(upgraded.seen.snapshots[-1].arrays["roof"][counter], rel=0.01)
    taken = [sum(day.arrays[name].energy_taken for day in days) for name in WEEK["arrays"]]
    assert taken == pytest.approx(np.array(WEEK["history_sums"]["p_measured"]) / 12, rel=0.01)
    assert [(day.site.energy_usable, day.site.by_cause) for day in days[:-1]] == [(None, {})] * 7


@pytest.mark.parametrize("name", WEEK["models"])
def test_what_was_learned_is_kept(name):
    """The estimator's and the forecaster's own tests hold the values within their sections."""
    engine = Engine(load_site(HERE / "store-v1-week/site.yaml"))
    assert engine.restore(next(saved_states(HERE / "store-v1-week/state")).engine) == []
    kept = ("tracking_hours", "calibration_steps", "clear_hours", "efficiency", "found_", "neighbour_")
    expected = {field: value for field, value in WEEK["models"][name].items() if field.startswith(kept)}
    assert {field: engine.models()[name].get(field) for field in expected} == pytest.approx(expected)


def test_an_array_may_be_renamed_along_with_the_upgrade(tmp_path, upgraded):
    site = copied("store-v1-week", tmp_path)
    site.write_text(site.read_text().replace("name: roof", "name: south"))
    (first,), (expected,) = resumed(site).seen.snapshots, upgraded.seen.snapshots
    assert (first.arrays["south"], first.models["south"]) == (
        expected.arrays["roof"],
        expected.models["roof"],
    )


def test_old_ticks_teach_when_the_state_is_gone(tmp_path):
    site = copied("store-v1", tmp_path)
    (tmp_path / "state/state.bin").unlink()
    before = stored_ticks(tmp_path / "state")
    seen = Bench(site, before[-1].time + 60).run(3)
    assert [tick.number for tick in stored_ticks(tmp_path / "state")] == list(range(1, 64))
    assert seen.snapshots[0].models["roof"]["tracking_hours"] > 0.3
    assert seen.snapshots[0].problems[0].what.startswith("state.bin was found missing")
    counter = before[-1].site[before[-1].layout["site_fields"].index("energy_available")]
    assert (np.diff([counter, *seen.column("energy_available")]) > 0).all()


@pytest.fixture(scope="module")
def hybrid(new_folder):
    """A daemon that has taken one tick on the hybrid's store."""
    bench = Bench(copied("store-v2", new_folder()), HYBRID["time"] + 120)
    bench.inverter.read = lambda: HYBRID["next_reading"]
    bench.run(1)
    return bench


def test_a_hybrids_store_opens_with_no_repair_and_its_counters_go_on(hybrid):
    (first,) = hybrid.seen.snapshots
    assert hybrid.resumed
    assert not {"storage", "engine"} & set(hybrid.seen.subjects())
    assert [first.gateway[name] for name in ("repairs", "lost_ticks", "engine_failures")] == [0, 0, 0]
    assert stored_ticks(hybrid.daemon.folder)[-1].number == HYBRID["ticks"] + 1
    for was, now in zip(
        (HYBRID["site"], *HYBRID["arrays"].values()), (first.site, *first.arrays.values()), strict=True
    ):
        one_tick = 1.5 * was["p_available"] * 120 / 3600
        assert all(0 <= now[name] - was[name] < one_tick for name in (*COUNTERS, "energy_usable"))
    for name in ("headroom_tests", "headroom_kept"):
        assert first.site[name] == pytest.approx(HYBRID["site"][name])


def released(pairs):
    return {name: value for name, value in pairs if name not in ("doubt", "low", "high", "settled")}


def test_a_hybrids_history_and_days_are_whole(hybrid):
    with open_archive(hybrid.daemon.folder, hybrid.daemon.config) as archive:
        history, days = archive.history(None, HYBRID["time"]), archive.days()
    assert len(history.time) == HYBRID["slots"]
    for name, sums in (HYBRID["history_sums"] | {"site": HYBRID["history_site_sums"]}).items():
        np.testing.assert_allclose(np.nansum(getattr(history, name), axis=0), sums, rtol=1e-9)
    *whole, today = [asdict(day, dict_factory=released) | {"date": day.date.isoformat()} for day in days]
    assert whole == HYBRID["days"][:-1]
    was = HYBRID["days"][-1]["site"]["energy_available"]
    assert today["site"]["energy_available"] == pytest.approx(was, rel=0.01)


@pytest.mark.parametrize("name", HYBRID["models"])
def test_what_a_hybrid_learned_is_kept(name):
    """One array has a datasheet, and the other's curve was learned."""
    engine = Engine(load_site(HERE / "store-v2/site.yaml"))
    assert engine.restore(next(saved_states(HERE / "store-v2/state")).engine) == []
    expected = HYBRID["models"][name]
    assert {field: engine.models()[name].get(field) for field in expected} == pytest.approx(expected)


def shape(kind):
    """A type as it is encoded, without the names of Python's classes."""
    match kind:
        case inspect.StructType() | inspect.NamedTupleType():
            fields = {field.encode_name: shape(field.type) for field in kind.fields}
            return fields if isinstance(kind, inspect.StructType) else ["row", *map(list, fields.items())]
        case inspect.CollectionType():
            return ["list", shape(kind.item_type)]
        case inspect.TupleType():
            return ["row", *map(shape, kind.item_types)]
        case inspect.DictType():
            return ["map", shape(kind.value_type)]
        case inspect.UnionType():
            return ["either", *map(shape, kind.types)]
        case inspect.LiteralType():
            return ["either", *kind.values]
    return type(kind).__name__.removesuffix("Type").lower()


def stored_shapes(folder):
    records = {"state": Saved, "ledger": Ledger, "day": DayRecord, "position": Position, "point": Point}
    return {
        "versions": [sealed.FILE_VERSION, len(schema.MIGRATIONS), STATE_VERSION],
        "engine": list(Engine(site_config(folder)).save()),
        "history": list(QUANTITIES),
        "readings": list(HISTORY_READINGS),
    } | {name: shape(inspect.type_info(kind)) for name, kind in records.items()}


def test_no_stored_field_changes_without_a_new_version(tmp_path):
    """A released format-N.json is never edited. See "Changing stored state" in CONTRIBUTING.md."""
    assert stored_shapes(tmp_path) == json.loads((HERE / f"format-{sealed.FILE_VERSION}.json").read_text())
