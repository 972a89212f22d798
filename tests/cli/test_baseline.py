import json

import numpy as np
import pandas as pd
import pytest

from tests.history.baseline.plants import DAY, Roof, corrupted, error

MONTH = Roof(days=30, step=900)


def files(folder, time, columns, arrays=("roof",)):
    entries = "".join(f"  - {{name: {name}, rated_power: 5000}}\n" for name in arrays)
    place = "{name: test, latitude: 34, longitude: -118, timezone: America/Los_Angeles}"
    (folder / "site.yaml").write_text(f"site: {place}\narrays:\n{entries}")
    stamps = np.datetime_as_string(time.astype("datetime64[s]"), timezone="UTC")
    pd.DataFrame({"time": stamps, **columns}).round(2).to_csv(folder / "data.csv", index=False)
    return folder / "site.yaml", folder / "data.csv"


def test_series_days_json_and_plot(pvedge, tmp_path):
    time, power, clear = corrupted(Roof(days=730, step=3600, rate=-0.8))
    left = np.where(time > time[0] + 600 * DAY, 0.7, 1)
    inputs = files(tmp_path, time, {"p_ac": power * left})
    out, days, plot = tmp_path / "clear.csv", tmp_path / "days.csv", tmp_path / "fit.svg"
    result = pvedge("baseline", *inputs, "--out", out, "--days", days, "--plot", plot, "--json")
    summary, series = json.loads(result.stdout), pd.read_csv(out)
    assert list(summary["degradation"]) == ["rate", "low", "high"]
    assert summary["degradation"]["low"] < -0.8 < summary["degradation"]["high"]
    assert summary["arrays"]["roof"]["capacity_changes"][0]["percent"] == pytest.approx(-30, abs=0.5)
    assert "Capacity changed by -30 %" in result.stderr
    assert list(series) == ["time", "p_clear"]
    assert error(series.p_clear[: 590 * 24], clear[: 590 * 24]) < 0.4
    assert list(pd.read_csv(days).query("clear == 1").date) == summary["arrays"]["roof"]["clear_days"]
    assert "Clear sky" in plot.read_text()


def test_each_array_has_its_own_baseline(pvedge, tmp_path):
    time, power, clear = corrupted(MONTH)
    columns = {"east.p_ac": power, "west.p_ac": power / 2}
    inputs = files(tmp_path, time, columns, ("east", "west"))
    result = pvedge("baseline", *inputs, "--out", tmp_path / "clear.csv")
    series = pd.read_csv(tmp_path / "clear.csv").pivot_table("p_clear", "time", "array")
    assert error(series.east, clear) < 0.3
    assert error(series.west, clear / 2) < 0.3
    assert "All arrays together" in result.stdout


def test_hours_held_back_are_not_learned(pvedge, tmp_path):
    time, power, clear = corrupted(MONTH)
    day = (time - time[0]) / DAY
    limited = np.abs(day % 1 - 0.5) < 0.1
    inputs = files(tmp_path, time, {"p_ac": np.where(limited, power / 3, power), "limited": 1 * limited})
    pvedge("baseline", *inputs, "--out", tmp_path / "clear.csv")
    fitted = pd.read_csv(tmp_path / "clear.csv").p_clear
    assert fitted[limited].isna().all()
    assert error(fitted[~limited], clear[~limited]) < 0.5


def test_too_little_data_is_null_and_empty(pvedge, tmp_path):
    time, power, _ = corrupted(MONTH)
    inputs = files(tmp_path, time[:300], {"p_ac": power[:300]})
    result = pvedge(
        "baseline", *inputs, "--out", tmp_path / "clear.csv", "--plot", tmp_path / "a.png", "--json"
    )
    assert result.exit_code == 0
    assert json.loads(result.stdout)["degradation"] is None
    assert "Too little data" in result.stderr
    assert pd.read_csv(tmp_path / "clear.csv").p_clear.isna().sum() == 300


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "data.csv"], "also an input"),
        (["--out", "a.csv", "--days", "a.csv"], "same file"),
        (["--out", "-", "--json"], "standard output"),
    ],
)
def test_outputs_that_would_lose_something_are_refused(pvedge, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    result = pvedge("baseline", *files(tmp_path, np.array([1.7e9]), {"p_ac": [1.0]}), *flags)
    assert result.exit_code == 2
    assert message in result.stderr
