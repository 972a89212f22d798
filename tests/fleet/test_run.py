import json
import multiprocessing
import os
import signal
from contextlib import closing

import pandas as pd
import pytest

from pvedge.fleet import runners
from pvedge.fleet.sites import Member, find_members
from pvedge.fleet.task import Job, Task
from pvedge.fleet.work import run_task
from pvedge.sources.files import ReadOptions


@pytest.fixture
def in_process(monkeypatch):
    """Spare a test the start of processes. Gives the names of the sites that were run."""
    ran = []

    def runner(tasks, workers):
        for task in tasks:
            ran.append(task.member.name)
            yield run_task(task)

    monkeypatch.setattr(runners, "on_processes", runner)
    return ran


def test_a_fleet_equals_its_sites_and_a_bad_one_fails_alone(pvedge, make_site, tmp_path):
    sites, out = tmp_path / "sites", tmp_path / "out"
    for name, watts in (("a", 3000), ("b", 5000), ("c", 8000)):
        make_site(sites, name, watts)
    (sites / "b/meter.csv").write_text("time,Leistung,x\n1717200000,5,6\n")
    result = pvedge("fleet", "replay", sites, "--out", out, "--workers", 2)
    assert result.exit_code == 1
    assert "[3/3]" in result.stderr
    summary = pd.read_csv(out / "summary.csv", index_col="site")
    assert list(summary.status) == ["done", "failed", "done"]
    assert "--column p_ac=HEADER" in summary.error["b"]

    alone = ["--out", tmp_path / "c.csv", "--json"]
    printed = json.loads(pvedge("replay", sites / "c/site.yaml", sites / "c/meter.csv", *alone).stdout)
    assert (tmp_path / "c.csv").read_bytes() == (out / "sites/c/results.csv").read_bytes()
    assert summary.energy_available["c"] == pytest.approx(printed["energy_available"])
    assert summary.energy_input["c"] == pytest.approx(printed["account"]["input"])
    assert summary.energy_usable["c"] == pytest.approx(printed["energy_usable"], abs=1e-3)
    assert summary.filter(regex="^curtailed_").loc["c"].sum() == pytest.approx(
        printed["energy_curtailed"], abs=0.01
    )
    assert summary.energy_curtailed_high["c"] == pytest.approx(printed["energy_curtailed_high"])
    for name, keys in (("forecasts.csv", ["issued", "horizon"]), ("day-ahead.csv", ["time"])):
        each = pd.concat(pd.read_csv(out / "sites" / site / name) for site in "ac").assign(sites=1)
        expected = each.dropna().groupby(keys).sum()
        assert len(expected) > 90
        summed = pd.read_csv(out / name, index_col=keys)
        pd.testing.assert_frame_equal(summed, expected, check_dtype=False, rtol=1e-5)


def test_a_site_whose_data_do_not_fit_it_is_suspect_and_in_no_sum(pvedge, make_site, tmp_path, in_process):
    sites, out = tmp_path / "sites", tmp_path / "out"
    make_site(sites, "sound")
    for name, factor in (("kilowatts", 0.001), ("reversed", -1)):
        meter = pd.read_csv(path := make_site(sites, name) / "meter.csv")
        meter.assign(p_ac=factor * meter.p_ac).to_csv(path, index=False)
    for name, right, wrong in (("rating", "5000", "5"), ("position", "6.6", "146.6")):
        path = make_site(sites, name) / "site.yaml"
        path.write_text(path.read_text().replace(right, wrong))
    words = {"kilowatts": "in kW", "reversed": "negative", "rating": "in watts", "position": "sun down"}
    for _ in ("afresh", "resumed"):
        printed = json.loads(pvedge("fleet", "replay", sites, "--out", out, "--json").stdout)
        assert (printed["done"], printed["suspect"].keys()) == (1, words.keys())
        summary = pd.read_csv(out / "summary.csv", index_col="site")
        for name, word in words.items():
            assert summary.status[name] == "suspect"
            assert word in summary.problems[name]
        assert pd.isna(summary.problems["sound"])
        assert set(pd.read_csv(out / "day-ahead.csv").sites) == {1}


def test_only_what_failed_changed_or_was_lost_is_run_again(pvedge, make_site, tmp_path, in_process):
    sites, out = tmp_path / "sites", tmp_path / "out"
    for name in "abcd":
        make_site(sites, name, days=1)
    (sites / "a/site.yaml").write_text("site: [")

    def run(*flags):
        in_process.clear()
        return json.loads(pvedge("fleet", "replay", sites, "--out", out, "--json", *flags).stdout)

    assert list(run()["failed"]) == ["a"]
    make_site(sites, "a", days=1)
    make_site(sites, "b", 6000, days=1)
    (out / "sites/c/results.csv").write_text("cut")
    assert (run()["resumed"], in_process) == (1, ["a", "b", "c"])
    summed = (out / "forecasts.csv").read_bytes()
    assert (run()["resumed"], in_process) == (4, [])
    assert (out / "forecasts.csv").read_bytes() == summed
    assert (
        run("--no-forecasts", "--gzip")["resumed"]
        == run("--no-forecasts", "--gzip", "--again")["resumed"]
        == 0
    )
    assert sorted(path.name for path in (out / "sites/d").iterdir()) == ["replay.json", "results.csv.gz"]

    (sites / "d/meter.csv").write_text("")
    assert list(run()["failed"]) == ["d"]
    assert list((out / "sites/d").iterdir()) == []


@pytest.mark.parametrize("job", ["baseline", "ghi"])
def test_the_history_methods_give_what_their_own_commands_do(pvedge, make_site, tmp_path, in_process, job):
    site = make_site(tmp_path / "sites", "a", days=16 if job == "baseline" else 2)
    assert pvedge("fleet", job, site.parent, "--out", tmp_path / "out").exit_code == 0
    alone = pvedge(job, site / "site.yaml", site / "meter.csv", "--out", tmp_path / "a.csv", "--json")
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / f"out/sites/a/{job}.csv").read_bytes()
    assert json.loads((tmp_path / f"out/sites/a/{job}.json").read_text())["result"] == json.loads(
        alone.stdout
    )


def test_a_table_of_meters_as_a_spreadsheet_saves_it(pvedge, make_site, tmp_path, in_process):
    make_site(tmp_path, "m", days=1)
    (table := tmp_path / "meters.csv").write_text(
        "Our meters\n\nName;Latitude;Longitude;Rated power;Data;Owner\n"
        ";;;kW;;\n../Süd;46,5;6,6;5,0;m\\met*.csv;x\n=B1;north;6,6;5;m/meter.csv;x\n"
        "c;46,5;6,6;5;;x\nd;46,5;6,6;5;no.csv;x\n",
        encoding="cp1252",
    )
    result = pvedge("fleet", "replay", table, "--out", tmp_path / "out", "--json")
    failed = json.loads(result.stdout)["failed"]
    assert "not used: 'Owner'" in result.stderr
    assert "give --encoding" in result.stderr
    assert list(failed) == ["=B1", "c", "d"]
    assert ("latitude" in failed["=B1"], "line 7" in failed["c"], "no.csv" in failed["d"]) == (True,) * 3
    assert list(pd.read_csv(tmp_path / "out/summary.csv").site) == ["../Süd", "'=B1", "c", "d"]
    (written,) = (tmp_path / "out/sites").glob("*/results.csv")
    assert json.loads(written.with_name("site.yaml").read_text())["arrays"][0]["rated_power"] == 5000


def test_results_are_never_written_among_the_inputs(pvedge, make_site, tmp_path):
    site = make_site(tmp_path / "sites", "a", days=1)
    for out in (tmp_path, site.parent):
        assert pvedge("fleet", "replay", site.parent, "--out", out).exit_code == 2
    assert sorted(path.name for path in site.iterdir()) == ["meter.csv", "site.yaml"]


def test_the_layouts_of_a_folder(tmp_path):
    for name in [
        "a.yaml",
        "a.csv.gz",
        "ab.csv",
        "b/site.yaml",
        "b/input.csv",
        "b/truth.csv",
        "b/weather.csv",
        "c/x.csv",
        "out/x.csv",
    ]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (a, b, c), _ = find_members(tmp_path, tmp_path / "out", ReadOptions())
    assert a.data == (tmp_path / "a.csv.gz",)
    assert (b.data, b.weather) == ((tmp_path / "b/input.csv",), tmp_path / "b/weather.csv")
    assert "needs a site.yaml" in c.fault


def test_a_local_worker_that_is_killed_is_replaced(make_site, tmp_path):
    job, others = (
        Job(name="replay", out=tmp_path, options=ReadOptions()),
        set(multiprocessing.active_children()),
    )
    folders = [make_site(tmp_path / "in", name, days=1) for name in "ab"]
    tasks = [
        Task(job, Member(name=folder.name, site_file=folder / "site.yaml", data=(folder / "meter.csv",)))
        for folder in folders
    ]
    with closing(runners.on_processes(tasks, 1)) as outcomes:
        assert next(outcomes).error is None
        (worker,) = set(multiprocessing.active_children()) - others
        os.kill(worker.pid, signal.SIGKILL)
        assert [(outcome.site, outcome.error) for outcome in outcomes] == [("b", None)]
    assert set(multiprocessing.active_children()) <= others
