import json
from contextlib import closing
from functools import cache

import pandas as pd
import pytest
import yaml
from playwright.sync_api import expect

from pvedge.config.loading import load_site
from pvedge.engine import Engine
from pvedge.journal.folder import TICKS_FILE
from pvedge.journal.journal import Journal
from tests.rigs import roof
from tests.sinks.browser import chromium

HOSTILE = "<!--<script><img src=x onerror=alert(1)>$name"
COLUMNS = ["time", "v_dc", "i_dc", "p_ac", "p_grid"]


@cache
def home():
    return roof("zero-export", 7001, 3, step=300, sky="mixed")


def files(folder, columns=COLUMNS, rows=slice(None), name="roof"):
    scenario, frame = (
        home().installation.scenario,
        home().frame.rename(columns=lambda n: n.removeprefix("roof.")),
    )
    place = {key: getattr(scenario, key) for key in ("latitude", "longitude", "timezone")}
    array = {"name": name, "module": scenario.module, **home().installation.arrays[0].layout}
    site = {"site": {"name": name, **place}, "arrays": [array], "state_dir": str(folder / "state")}
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    frame.loc[rows, columns].to_csv(folder / "data.csv", index=False)
    return folder / "site.yaml", folder / "data.csv"


def report(pvedge, *arguments):
    result = pvedge("report", *arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_totals_are_those_of_hindsight_and_the_table_has_them_in_ac(pvedge, tmp_path):
    found = report(pvedge, *files(tmp_path), "--table", tmp_path / "table.csv")
    replayed = json.loads(pvedge("replay", *files(tmp_path), "--hindsight", "--json").stdout)
    for name in ("energy_available", "energy_curtailed", "energy_curtailed_low", "energy_curtailed_high"):
        assert found[name] == pytest.approx(replayed[name])
    truth, table = home().frame, pd.read_csv(tmp_path / "table.csv", parse_dates=["time"])
    assert found["energy_imported"] == pytest.approx(truth.p_grid.clip(lower=0).sum() / 12, rel=0.01)
    assert set(table.time.diff().dropna().dt.total_seconds()) == {900}
    assert table.energy_actual.sum() == pytest.approx(truth.true_p_ac.sum() / 12, rel=0.04)
    assert table.energy_lost.sum() == pytest.approx(truth.true_p_headroom.sum() / 12, rel=0.15)
    lost = table[table.energy_lost > 50]
    assert (lost.energy_lost_low <= lost.energy_lost).all()
    assert (lost.energy_lost < lost.energy_lost_high).all()
    assert (lost.cause.mode()[0], lost.coverage.min()) == ("export", 100)
    assert [one["change"].split("=")[0] for one in found["what_if"]] == [
        "battery", "battery", "load", "switched", "export",
    ]  # fmt: skip
    assert "too short to speak for a year" in found["warnings"][-1]
    assert not (tmp_path / "state").exists()


def test_without_nights_the_table_has_gaps_and_a_battery_is_not_guessed(pvedge, tmp_path):
    by_day = files(tmp_path, rows=home().frame.true_p_available > 0)
    found = report(pvedge, *by_day, "--what-if", "battery=5kWh", "--table", tmp_path / "table.csv")
    assert found["what_if"][0]["energy"] is None
    night = pd.read_csv(tmp_path / "table.csv").query("coverage == 0")
    assert len(night) > 60
    assert night.filter(like="energy").isna().all(axis=None)


def test_power_alone_gives_no_confident_zero(pvedge, tmp_path):
    asked = "--what-if", "load=1kW", "--table", tmp_path / "table.csv"
    found = report(pvedge, *files(tmp_path, ["time", "p_ac"]), *asked)
    assert (found["doubt"], found["energy_imported"], found["what_if"][0]["energy"]) == ("blind", None, None)
    assert pd.read_csv(tmp_path / "table.csv").query("energy_actual > 20").energy_lost.isna().all()


def test_the_journal_gives_the_same_from_ticks_and_from_the_means_around_them(pvedge, tmp_path):
    site, data = files(tmp_path)
    refused = pvedge("report", site)
    assert (refused.exit_code, "There is no journal" in refused.output) == (2, True)
    config = load_site(site)
    engine = Engine(config, forecasts=False)
    with closing(Journal(config.state_dir, config)) as journal:
        for row in (*range(300, 420), *range(450, 600)):  # The daemon was stopped at noon.
            sample = home().samples[row : row + 1]
            journal.append(sample, engine.step(sample), [])
            journal.age()
    assert pvedge("import", site, data).exit_code == 0
    stored, read = (report(pvedge, site, *source, "--what-if", "battery=2kWh") for source in ((), (data,)))
    for name in ("energy_taken", "energy_imported"):
        assert stored[name] == pytest.approx(read[name], rel=0.02)
    assert stored["what_if"][0]["energy"] == pytest.approx(read["what_if"][0]["energy"], rel=0.15)
    assert stored["energy_curtailed"] == pytest.approx(read["energy_curtailed"], rel=0.15)
    assert "5-minute means" in stored["warnings"][-1]
    assert pvedge("report", site, "--out", config.state_dir / TICKS_FILE).exit_code == 2


def test_a_record_of_the_night_is_refused_and_leaves_no_file(pvedge, tmp_path):
    result = pvedge("report", *files(tmp_path, rows=slice(0, 12)), "--table", tmp_path / "table.csv")
    assert (result.exit_code, "holds no solar energy" in result.output) == (2, True)
    assert not (tmp_path / "table.csv").exists()


def test_the_page_works_offline_on_a_phone_and_names_stay_text(pvedge, tmp_path):
    asked = "--what-if", "battery=2kWh,cost=900", "--price", 0.3, "--currency", f"</script>{HOSTILE}"
    found = report(pvedge, *files(tmp_path, name=HOSTILE), *asked, "--out", tmp_path / "report.html")
    with chromium() as browser:
        page, faults = browser.new_page(viewport={"width": 360, "height": 640}, offline=True), []
        for event in ("pageerror", "console", "dialog"):
            page.on(event, lambda fault: faults.append(fault))
        page.on(
            "request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request)
        )
        page.goto((tmp_path / "report.html").as_uri())
        expect(page.locator("#plain")).to_be_hidden()
        expect(page.locator("h1")).to_have_text(HOSTILE)
        expect(page.locator("#changes")).to_contain_text(HOSTILE)
        expect(page.locator("#changes")).to_contain_text(
            f"{found['what_if'][0]['payback_years']:.1f} years, if"
        )
        expect(page.locator("#totals .lost")).to_contain_text(f"{found['energy_curtailed'] / 1000:.1f} kWh")
        expect(page.locator("#bars a").first).to_be_visible()
        page.locator("#spells a").first.click()
        expect(page.locator("#day-sum")).to_contain_text("Range of the loss")
        assert len(page.locator("#today path.unused").get_attribute("d")) > 200
        assert page.evaluate("[document.images.length, document.documentElement.scrollWidth]") == [1, 360]
    assert faults == []
