import sys
from unittest.mock import Mock

import numpy as np
import pytest

from pvedge.daemon import jobs, worker
from pvedge.daemon.jobs import study_request
from pvedge.daemon.worker import Worker
from pvedge.estimate import estimator
from tests.daemon.plant import MORNING, Bench, add_history, array, site_config, write_site
from tests.servers import wait_for


def stand_in(monkeypatch, program):
    monkeypatch.setattr(worker, "COMMAND", (sys.executable, "-c", program))


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("import time; time.sleep(200)", "took more than"),
        ("import time; held = b'x' * 80_000_000; time.sleep(200)", "needed more than 50 MB"),
        ("raise ValueError('no such luck')", "no such luck"),
        ("import os; os.kill(os.getpid(), 9)", "status -9"),
        ("print('not an answer')", "Expected"),
    ],
)
def test_a_worker_that_fails_is_ended_and_explained(monkeypatch, program, words):
    stand_in(monkeypatch, program)
    monkeypatch.setattr(worker, "MEMORY_LIMIT", 50e6)
    monkeypatch.setattr(worker, "TIME_LIMIT", 0.3 if "took" in words else 100)
    outcome = Worker({"kind": "training", "request": "x" * 1_000_000}).wait(100)
    assert outcome.findings is None
    assert words in outcome.failure


def test_ticks_go_on_while_a_worker_hangs(tmp_path, monkeypatch):
    stand_in(monkeypatch, "import time; time.sleep(200)")
    bench, busy = Bench(write_site(tmp_path), workers=True), []
    add_history(bench, 3)
    seen = bench.run(50, {49: lambda: busy.append(bench.daemon.chores.worker)})
    assert np.isfinite(seen.column("p_available")).sum() == 50
    assert busy[0].wait(60).failure == "it was cancelled"


def test_a_failed_study_is_a_problem_and_waits_for_the_next_day(tmp_path, monkeypatch):
    stand_in(monkeypatch, "raise SystemExit('The disk is odd.')")
    bench, done = Bench(write_site(tmp_path, interval=1800), workers=True), []
    add_history(bench, 3)

    def finish():
        if (job := bench.daemon.chores.worker) and job.wait() and job.kind != "training":
            done.append(job.kind)

    seen = bench.run(48, dict.fromkeys(range(49), finish))
    assert sorted(done) == sorted(["baseline", "planes", "settling"] * 2)
    assert "It failed: The disk is odd." in [problem.what for problem in seen.snapshots[-1].problems]


def test_real_studies_run_soon_after_the_start_and_their_findings_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "NICENESS", 0)  # Else a busy machine would starve them.
    site = write_site(tmp_path)
    bench = Bench(site, workers=True)
    add_history(bench, 20)

    def finish():
        if job := bench.daemon.chores.worker:
            assert wait_for(lambda: job.outcome, 200).failure == ""

    assert bench.run(5, dict.fromkeys(range(6), finish)).subjects() == []
    again = Bench(site, MORNING + 60, workers=True)
    seen = again.run(3, {2: lambda: again.daemon.chores.worker and pytest.fail("studied twice in a day")})
    assert again.daemon.learner.studied.keys() == {"baseline", "planes", "settling"}
    assert 100 < seen.column("ghi")[-1] < 1000


def test_no_secret_goes_to_the_worker(tmp_path):
    feed = {"type": "mqtt", "username": "me", "password": "hunter2", "channels": {"one": {"topic": "one"}}}
    outputs = {"influxdb": {"url": "http://127.0.0.1:1", "bucket": "solar", "token": "hunter2"}}
    config = site_config(tmp_path, sources={"inverter": feed}, outputs=outputs)
    assert "hunter2" not in repr(study_request("planes", config, tmp_path, MORNING))


def test_arrays_studied_in_groups_give_the_same_findings(tmp_path, monkeypatch):
    bench = Bench(write_site(tmp_path, arrays=[array("shed"), array("roof"), array("barn")]))
    add_history(bench, 20, ["roof", "barn"])
    request = study_request("baseline", bench.daemon.config, bench.daemon.folder, MORNING)
    together = jobs.perform(request)
    monkeypatch.setattr(jobs, "STUDIED_SLOTS", 20 * 288)
    assert repr(jobs.perform(request)) == repr(together)
    assert together["arrays"].keys() == {"roof", "barn"}


def test_live_ticks_leave_the_fit_to_a_worker_that_waits_for_no_study(tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "NICENESS", 0)
    monkeypatch.setattr(estimator, "fit_array", lambda *_: pytest.fail("fitted within a tick"))
    unknown = array(module=None, modules_per_string=None, strings=1)
    bench = Bench(write_site(tmp_path, interval=600, arrays=[unknown]), workers=True)
    bench.inverter.held_share = 0

    def study():
        bench.daemon.chores.worker = Mock(outcome=None)

    def finish():
        return (job := bench.daemon.chores.fitter) and job.wait()

    last = bench.run(9, {1: study} | dict.fromkeys(range(2, 10), finish)).snapshots[-1]
    assert last.problems == ()
    assert last.models["roof"]["curve_voltage"] == pytest.approx(14 * 30, rel=0.1)


def test_a_failed_fit_is_a_problem_until_another_try_succeeds(tmp_path, monkeypatch):
    command, tries = worker.COMMAND, []
    monkeypatch.setattr(worker, "NICENESS", 0)
    stand_in(monkeypatch, "raise SystemExit('No luck.')")
    bench = Bench(write_site(tmp_path, interval=120), workers=True)

    def finish():
        if (job := bench.daemon.chores.fitter) and job.wait():
            tries.append(bench.clock.wall())
            if len(tries) == 2:
                monkeypatch.setattr(worker, "COMMAND", command)

    seen = bench.run(30, dict.fromkeys(range(31), finish))
    assert np.diff(tries[:3]).tolist() == [600, 1200]
    assert (seen.subjects(20), seen.subjects()) == (["worker (fit)"], [])
