import json

import pandas as pd
import pytest

from pvedge.records.glossary import ARRAY_FIELDS
from pvedge_sim.rig import Scenario, simulate

SITE = """\
site: {name: rig, latitude: 46.518, longitude: 6.565, altitude: 400, timezone: Europe/Zurich}
arrays:
  - {name: 'roof, "south"', module: CS6P-255P, modules_per_string: 14, strings: 2, tilt: 30, azimuth: 180}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    frame = simulate(Scenario(step=300, seed=71), "2025-06-01", 2)
    frame["time"] = pd.to_datetime(frame.time, unit="s", utc=True)
    frame.to_pickle(folder / "truth")
    frame[["time", "v_dc", "i_dc", "temp_module"]].to_csv(folder / "data.csv", index=False)
    frame[["time", "ghi", "temp_air"]].to_csv(folder / "weather.csv", index=False)
    (folder / "site.yaml").write_text(SITE)
    return folder


def test_replay_writes_every_table_and_sums_up(pvedge, folder, monkeypatch):
    monkeypatch.chdir(folder)
    done = pvedge(
        *("replay", "site.yaml", "data.csv", "--out", "out.csv", "--forecasts", "soon.csv"),
        *("--weather", "weather.csv", "--day-ahead", "tomorrow.csv", "--plot", "plot.png", "--json"),
    )
    assert done.exit_code == 0, done.output
    truth, out = pd.read_pickle("truth"), pd.read_csv("out.csv")
    assert list(out.columns) == ["time", "array", *ARRAY_FIELDS]
    assert (pd.to_datetime(out.time) == truth.time).all()
    assert set(out["array"]) == {'roof, "south"'}
    assert json.loads(done.stdout)["energy_available"] == pytest.approx(
        truth.true_p_available.sum() / 12, rel=0.04
    )
    assert set(pd.read_csv("soon.csv").horizon) >= {300, 900, 1800, 3600, 7200}
    assert len(pd.read_csv("tomorrow.csv")) == 2 * 96
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_the_hour_ahead_forecast_is_issued_hourly_and_knows_no_later_sample(pvedge, folder, tmp_path):
    def issued(rows):
        pd.read_csv(folder / "data.csv")[:rows].to_csv(tmp_path / "part.csv", index=False)
        done = pvedge(
            "replay", folder / "site.yaml", tmp_path / "part.csv", "--hour-ahead", tmp_path / "h.csv"
        )
        assert done.exit_code == 0, done.output
        return pd.read_csv(tmp_path / "h.csv", parse_dates=["issued", "time"])

    whole, part = issued(None), issued(430)
    first = whole.groupby("issued").time.min()
    assert len(first) == 48
    assert set(first - first.index) == {pd.Timedelta(minutes=105)}
    assert whole["mean"].max() > 2000
    pd.testing.assert_frame_equal(part, whole[: len(part)])


def test_a_fault_that_has_passed_by_the_end_is_still_told(pvedge, folder, tmp_path):
    data = pd.read_csv(folder / "data.csv")
    data.loc[90:170, "i_dc"] = 655.35
    data.to_csv(tmp_path / "data.csv", index=False)
    arguments = ("replay", folder / "site.yaml", tmp_path / "data.csv")
    assert "% of its daylight rows are `impossible`" in pvedge(*arguments).stderr
    (array,) = json.loads(pvedge(*arguments, "--json").stdout)["arrays"].values()
    assert array["quality"]["impossible"] == 81
    assert json.loads(pvedge(*arguments[:2], folder / "data.csv", "--json").stdout)["problems"] == []


def test_replay_never_writes_over_its_input(pvedge, folder):
    before = (folder / "data.csv").read_bytes()
    done = pvedge("replay", folder / "site.yaml", folder / "data.csv", "--out", folder / "data.csv")
    assert done.exit_code == 2
    assert (folder / "data.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("estimator", "held", "least", "most"),
    [
        ("datasheet", False, 0.51, 0.69),  # As published, within 15 %.
        ("datasheet", True, 7.65, 10.35),
        ("learning", False, 0, 0.5),
        ("learning", True, 0, 4),
    ],
)
def test_the_error_on_measured_curves(pvedge, reference_data, tmp_path, estimator, held, least, most):
    case, out = reference_data / "cases/nist-curves", tmp_path / "out.csv"
    pvedge("replay", case / "site.yaml", case / "input.csv.gz", "--out", out, "--estimator", estimator)
    truth = pd.read_csv(case / "truth.csv.gz")
    rows = (truth.p_dc < 0.98 * truth.p_available) == held
    squared = (pd.read_csv(out).p_available - truth.p_available)[rows] ** 2
    assert least < 100 * squared.mean() ** 0.5 / truth.p_available[rows].mean() < most


def test_check_describes_the_site_and_warns_of_likely_slips(pvedge, tmp_path):
    (tmp_path / "site.yaml").write_text(SITE.replace("azimuth: 180", "azimuth: 0").replace("6.565", "-96.5"))
    done = pvedge("check", tmp_path / "site.yaml", "--json")
    report = json.loads(done.stdout)
    assert report["arrays"]['roof, "south"']["rated_power"] == pytest.approx(7128, abs=1)
    assert ["longitude" in report["warnings"][0], "faces the pole" in report["warnings"][1]] == [True, True]
    assert "7,128 W" in pvedge("check", tmp_path / "site.yaml").stdout


def test_check_exits_with_2_and_suggests_a_module(pvedge, tmp_path):
    (tmp_path / "site.yaml").write_text(SITE.replace("CS6P-255P", "Canadian CS6P-255Q"))
    done = pvedge("check", tmp_path / "site.yaml")
    assert done.exit_code == 2
    assert "line 3: arrays[0].module" in done.stderr
    assert "Did you mean Canadian_Solar_Inc__CS6P_255" in done.stderr


def test_modules_lists_what_holds_every_word(pvedge):
    names = [
        module["name"]
        for module in json.loads(pvedge("modules", "sharp", "u235", "--json").stdout)["modules"]
    ]
    assert "Sharp_NU_U235F2" in names
    assert all("U235" in name for name in names)
    assert "Sharp_NU_U235F2" in pvedge("modules", "sharp", "u235").stdout
    assert "is learned" in pvedge("modules", "qqqqzzzz").stderr


def test_a_table_on_standard_output_stands_alone(pvedge, folder):
    files = (folder / "site.yaml", folder / "data.csv", "--out", "-")
    assert pvedge("replay", *files, "--json").exit_code == 2
    done = pvedge("replay", *files)
    assert len(done.stdout.splitlines()) == 1 + 2 * 288
    assert "kWh available" in done.stderr
