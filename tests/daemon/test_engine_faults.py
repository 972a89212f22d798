"""A fault in the engine costs as little as it can, and is told."""

import pytest

from pvedge.engine import Engine
from pvedge.forecast.forecaster import Forecaster
from pvedge.history.findings import Findings
from tests.daemon.plant import MORNING, Bench, write_site


def broken(*_):
    raise ValueError("a fault")


def test_a_tick_that_fails_again_in_the_replay_is_left_out_and_nothing_counts_twice(tmp_path, monkeypatch):
    add_ghi = Findings.add_ghi

    def poisoned(self, samples, *results):
        """It fails after the estimator has taken the block."""
        return broken() if MORNING + 1500 in samples.time else add_ghi(self, samples, *results)

    monkeypatch.setattr(Findings, "add_ghi", poisoned)
    first = Bench(site := write_site(tmp_path))
    last = first.crash(170).snapshots[-1]
    second = Bench(site, last.time + 3600)
    second.inverter.silent = True
    (after,) = second.run(1).snapshots
    assert second.resumed
    assert after.gateway["engine_failures"] == 1
    assert after.site["energy_available"] == pytest.approx(last.site["energy_available"])
    assert (
        after.models["roof"]["tracking_hours"]
        == first.daemon.learner.engine.models()["roof"]["tracking_hours"]
    )
    assert after.models["roof"]["tracking_hours"] > 0


@pytest.mark.parametrize(
    ("owner", "method"),
    [
        (Engine, "problems"),
        (Engine, "models"),
        (Engine, "save"),
        (Forecaster, "set_weather"),
        (Forecaster, "outlook"),
        (Forecaster, "training_request"),
    ],
)
def test_no_fault_beside_the_tick_ends_the_daemon(tmp_path, monkeypatch, owner, method):
    bench = Bench(write_site(tmp_path, interval=60), workers=True)
    seen = bench.run(14, {2: lambda: monkeypatch.setattr(owner, method, broken), 4: bench.daemon.reload})
    assert (seen.column("p_available") > 1000).all()
    assert "engine" in seen.subjects()
    assert seen.snapshots[-1].gateway["engine_failures"] > 0


def test_a_reload_that_cannot_take_the_running_state_takes_the_saved_one(tmp_path):
    def reload():
        bench.daemon.learner.engine.save = broken
        bench.daemon.reload()

    bench, sound = (Bench(write_site(tmp_path / name, interval=60)) for name in ("broken", "sound"))
    seen, expected = bench.run(40, {35: reload}).snapshots[-1], sound.run(40).snapshots[-1]
    assert seen.site == pytest.approx(expected.site)
    assert (seen.problems, seen.gateway["engine_failures"]) == ((), 1)
