"""`pvedge export`, `backup` and `status` on a stopped daemon's directory."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.daemon.plant import MORNING, Bench, array, stored_ticks, write_site
from tests.journal.filling import DAMAGE


@pytest.fixture(scope="module")
def lived(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lived")
    bench = Bench(write_site(folder, arrays=[array("east, upper"), array("west")]))
    return folder, bench.run(125, {50: lambda: bench.clock.step(20)})


@pytest.fixture
def site(lived, tmp_path):
    shutil.copytree(lived[0], tmp_path, dirs_exist_ok=True)
    return tmp_path / "site.yaml"


def exported(pvedge, site, *options):
    assert pvedge("export", site, "--out", site.with_name("out.csv"), *options).exit_code == 0
    return pd.read_csv(site.with_name("out.csv"))


def test_results_are_what_was_published(pvedge, site, lived):
    table = exported(pvedge, site)
    west = table[table["array"] == "west"]
    np.testing.assert_allclose(west["p_available"], lived[1].column("p_available", "west"), rtol=1e-6)
    assert west["quality"].tolist() == [shot.arrays["west"]["quality"] for shot in lived[1].snapshots]


def test_times_are_local_unless_they_say_otherwise(pvedge, site):
    table = exported(pvedge, site, "--from", "2026-06-15 10:01", "--to", "2026-06-15T08:02Z")
    assert table["time"].iloc[[0, -1]].tolist() == ["2026-06-15T08:01:00Z", "2026-06-15T08:01:50Z"]
    assert exported(pvedge, site, "--from", "2030-01-01").empty
    assert pvedge("export", site, "--out", "-", "--from", "15/06/26").exit_code == 2


def test_history(pvedge, site, lived):
    table = exported(pvedge, site, "--what", "history")
    assert (len(table), table["time"][0], table["array"][0]) == (8, "2026-06-15T08:02:30Z", "east, upper")
    assert table["p_available"][1] == pytest.approx(lived[1].column("p_available", "west")[:30].mean())


def test_the_sites_own_fields(pvedge, site, lived):
    table = exported(pvedge, site, "--what", "site")
    for name in ("p_measured", "energy_usable", "headroom_tests", "headroom_kept"):
        np.testing.assert_allclose(table[name], lived[1].column(name), rtol=1e-6, atol=1e-3)
    assert table["cause"].astype("string").fillna("").tolist() == [
        shot.site.get("cause", "") for shot in lived[1].snapshots
    ]


def test_daily_totals_are_what_the_counters_gained(pvedge, site, lived):
    table = exported(pvedge, site, "--what", "days")
    assert table[["date", "array"]].to_numpy().tolist() == [
        ["2026-06-15", "east, upper"],
        ["2026-06-15", "west"],
    ]
    for name in ("energy_available", "energy_curtailed"):
        assert table[name].sum() == pytest.approx(lived[1].column(name)[-1], rel=1e-4)


@pytest.mark.parametrize(
    ("span", "rows"),
    [
        (["--from", "2026-06-15T23:00", "--to", "2026-06-16"], 2),
        (["--to", "2026-06-15"], 0),
        (["--from", "2026-06-15T22:00Z"], 0),
        (["--from", "0001-01-02", "--to", "9999-12-31T23:59-12:00"], 2),
    ],
)
def test_a_day_is_exported_whole_if_the_span_touches_it(pvedge, site, span, rows):
    assert len(exported(pvedge, site, "--what", "days", *span)) == rows


def test_a_renamed_array_is_exported_with_its_past(pvedge, site):
    write_site(site.parent, arrays=[array("east, upper"), array("garage")])
    for what in ("results", "history", "days"):
        table = exported(pvedge, site, "--what", what)
        assert table[table["array"] == "garage"].filter(regex="^(p|energy)_available").notna().all(axis=None)
        assert set(table["array"]) == {"east, upper", "garage"}


def test_exported_samples_replay_to_the_same_results(pvedge, site):
    live = exported(pvedge, site)
    exported(pvedge, site, "--what", "samples")
    assert (
        pvedge("replay", site, site.with_name("out.csv"), "--out", site.with_name("again.csv")).exit_code == 0
    )
    again = pd.read_csv(site.with_name("again.csv"))
    for name in ("p_available", "p_headroom", "energy_available"):
        np.testing.assert_allclose(again[name], live[name], rtol=1e-3, atol=0.5)


def test_a_backup_is_a_state_directory(pvedge, site, lived):
    assert pvedge("backup", site, "--out", site.with_name("copy")).exit_code == 0
    assert pvedge("backup", site, "--out", site.with_name("copy")).exit_code == 2
    shutil.rmtree(site.with_name("state"))
    site.with_name("copy").rename(site.with_name("state"))
    bench = Bench(site, MORNING + 2000)
    assert bench.run(1).column("energy_available")[0] == lived[1].column("energy_available")[-1]
    assert bench.resumed
    assert len(stored_ticks(site.with_name("state"))) == 126


def test_a_damaged_journal_is_not_exported_in_part_but_can_be_backed_up(pvedge, site):
    DAMAGE["holed"](site.with_name("state") / "ticks.db")
    refused = pvedge("export", site, "--out", site.with_name("out.csv"))
    assert (refused.exit_code, site.with_name("out.csv").exists()) == (1, False)
    assert "is damaged" in refused.stderr
    assert "holds what was legible" in pvedge("backup", site, "--out", site.with_name("copy")).stderr
    assert 100 < len(stored_ticks(site.with_name("copy"))) < 125


def test_status_of_a_stopped_daemon_shows_its_last_tick(pvedge, site):
    assert "What to do" in pvedge("status", site).stdout
    status = json.loads(pvedge("status", site, "--json").stdout)
    assert (status["running"], status["time"]) == (False, "2026-06-15T08:20:50Z")
    assert status["arrays"]["west"]["p_available"] > 1000


def test_with_no_journal_nothing_is_made(pvedge, tmp_path):
    site = write_site(tmp_path)
    for command in ("export", "backup"):
        assert "no journal" in pvedge(command, site, "--out", tmp_path / "out").stderr
    assert "not running" in pvedge("status", site).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["site.yaml"]
