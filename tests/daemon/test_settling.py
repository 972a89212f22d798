"""A simulated week through the daemon, settled as the worker does it, and shown by each output."""

import csv
import shutil
from dataclasses import replace
from unittest.mock import patch

import pytest

from pvedge.config.loading import load_site
from pvedge.daemon import chores, jobs
from pvedge.daemon.clock import SimulatedClock
from pvedge.daemon.loop import Daemon
from pvedge.daemon.worker import Outcome
from pvedge.journal.archive import open_archive
from pvedge.sinks.days import loss_in
from pvedge_sim.rig import Scenario, simulate, unix_time
from tests.daemon.plant import write_site
from tests.deploy.grafana import View
from tests.servers import Influx
from tests.sinks.simulated import Playback

START, DAYS, STEP = unix_time("2026-06-01T00:00:00"), 7, 600
HOUSE = Scenario(curtailment="zero-export", house_load=1500, step=STEP)
INPUTS = ("v_dc", "i_dc")


def site_file(folder, **changes):
    """With no datasheet, so that the first days cannot be counted at the time."""
    place = {key: getattr(HOUSE, key) for key in ("latitude", "longitude", "altitude", "timezone")}
    return write_site(
        folder,
        site={"name": "barn", **place},
        interval=STEP,
        sources={"home": {"type": "mqtt", "channels": {name: {"topic": "unused"} for name in INPUTS}}},
        arrays=[{"name": "roof", "inputs": {name: f"home.{name}" for name in INPUTS}}],
        **changes,
    )


class Settler:
    """A worker that does its job at once and in this process, and leaves out the studies."""

    def __init__(self, request, arrays):
        self.kind = request["kind"]
        findings = jobs.msgpack.decode(jobs.msgpack.encode(jobs.perform(request)))
        self.outcome = Outcome(findings, "", 0.0, 0.0)

    def cancel(self):
        pass


def run(site, readings, start, ticks, workers):
    clock = SimulatedClock(start)
    daemon = Daemon(
        load_site(site),
        site_file=site,
        clock=clock,
        sources={"home": Playback(readings, clock)},
        workers=workers,
    )
    with patch.object(chores, "Worker", Settler), patch.object(chores, "STUDIES", ()):
        daemon.run(ticks=ticks, drain=60)
    assert daemon.chores.problems() == []


def days_of(site):
    with open_archive(site.parent / "state", load_site(site)) as archive:
        return archive.days()


@pytest.fixture(scope="module")
def readings():
    return simulate(HOUSE, START, DAYS + 1)


@pytest.fixture(scope="module")
def truth(readings):
    week = readings[readings.time < START + DAYS * 86_400]
    return float((week.true_p_available - week.true_p_dc).sum()) * STEP / 3600


@pytest.fixture(scope="module")
def week(new_folder, readings):
    """The site file of a daemon that has counted a week, and settled nothing."""
    site = site_file(new_folder())
    run(site, readings, START, DAYS * 86_400 // STEP, workers=False)
    return site


def after_a_night(week, folder, readings, **changes):
    shutil.copytree(week.parent / "state", folder / "state")
    run(site := site_file(folder, **changes), readings, START + DAYS * 86_400, 6, workers=True)
    return site


@pytest.fixture(scope="module")
def settled(week, new_folder, readings):
    return after_a_night(week, new_folder(), readings)


def assert_near(days, truth):
    loss, live = loss_in(days), sum(day.site.energy_curtailed for day in days)
    assert (loss["days"], loss["days_live"]) == (DAYS, 0)
    assert abs(loss["energy_curtailed"] - truth) < abs(live - truth)
    assert loss["energy_curtailed_low"] < truth < loss["energy_curtailed_high"]


def test_the_first_week_settles_nearer_the_truth_and_its_live_figures_stay(week, settled, truth):
    assert_near(days := days_of(settled), truth)
    assert [replace(day, settled={}) for day in days] == days_of(week)
    assert [day.best().site.energy_taken for day in days] == pytest.approx(
        [day.site.energy_taken for day in days], rel=0.1
    )


def test_days_whose_ticks_are_gone_settle_from_the_history(week, tmp_path, readings, truth):
    site = after_a_night(week, tmp_path, readings, storage={"keep_days": 0.5})
    with open_archive(tmp_path / "state", load_site(site)) as archive:
        assert archive.first_tick_time() > START + (DAYS - 1) * 86_400
    assert_near(days_of(site), truth)


def test_an_import_settles_its_days_and_better_data_mend_them(pvedge, tmp_path, readings, truth):
    site, week = site_file(tmp_path), readings[readings.time < START + DAYS * 86_400]
    week.assign(p_dc=week.v_dc * week.i_dc)[["time", "p_dc"]][:288].to_csv(
        power := tmp_path / "p.csv", index=False
    )
    week[["time", *INPUTS]].to_csv(better := tmp_path / "better.csv", index=False)
    pvedge("import", site, power)
    assert all(day.best().site.doubt for day in days_of(site))
    pvedge("import", site, better)
    assert_near(mended := days_of(site), truth)
    pvedge("import", site, power)
    assert days_of(site) == mended


def test_the_commands_lead_with_the_settled_loss(pvedge, settled, tmp_path):
    loss = loss_in(days_of(settled))
    low, high = (loss[f"energy_curtailed_{end}"] for end in ("low", "high"))
    sentence = (
        f"{loss['energy_curtailed'] / 1000:.2f} kWh (95 % range: {low / 1000:.2f} to {high / 1000:.2f} kWh)."
    )
    assert sentence in pvedge("export", settled, "--what", "days", "--out", tmp_path / "days.csv").stderr
    rows = list(csv.DictReader((tmp_path / "days.csv").read_text().splitlines()))
    assert {row["state"] for row in rows} == {"settled"}
    assert sum(float(row["settled_high"]) for row in rows) == pytest.approx(high, rel=1e-4)
    with patch("time.time", lambda: START + (DAYS + 1) * 86_400):
        assert sentence in pvedge("status", settled).stdout


def test_grafana_shows_the_settled_days_in_place_of_the_live_ones(week, tmp_path, readings):
    with Influx(tmp_path / "influx") as influx:
        outputs = {"influxdb": {"url": influx.url, "database": "solar"}}
        shutil.copytree(week.parent / "state", tmp_path / "state")
        site, now = site_file(tmp_path, outputs=outputs), START + DAYS * 86_400

        def shown(*titles):
            view = View(influx, "energy", now)
            return [view.rows(title)[0][title] for title in titles]

        run(site, readings, now, 2, workers=False)
        live = loss_in(days_of(site))["energy_curtailed"]
        assert shown("Lost in all", "Of it still live", "At most") == pytest.approx([live, live, -1])
        run(site, readings, now + 2 * STEP, 6, workers=True)
        loss = loss_in(days_of(site))
        expected = [loss[f"energy_curtailed{end}"] for end in ("", "_low", "_high")]
        assert shown("Lost in all", "At least", "At most", "Of it still live") == pytest.approx(
            [*expected, 0]
        )
