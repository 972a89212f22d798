import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from tests.history.ghi import plants

SITE = """
site: {name: street, latitude: 47.4, longitude: 8.5, altitude: 400}
arrays:
  - {name: barn, tilt: 30, azimuth: 0}
  - {name: house}
  - {name: shed}
"""
HOUSE = [(30, 95, 3000), (30, 275, 2000)]


@pytest.fixture(scope="module")
def climate():
    return plants.weather(plants.ZURICH, "2023-05-15", 50, step=900, fair=0.5)


@pytest.fixture
def files(tmp_path, climate):
    limited = (climate.time // 86_400 % 3 > 0) & (climate.table.zenith < 50)
    columns = {
        "barn.p_ac": plants.power(climate, [(30, 180, 8000)]) * np.where(limited, 0.5, 1),
        "barn.limited": limited.astype(int),
        "house.p_ac": plants.power(climate, HOUSE),
        "shed.p_ac": 0.0,
        "temp_air": climate.temp_air,
    }
    pd.DataFrame(columns, climate.table.index).round(1).to_csv(tmp_path / "power.csv", index_label="time")
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml", tmp_path / "power.csv"


def test_it_writes_the_series_the_planes_and_a_picture(pvedge, files, climate, tmp_path):
    done = pvedge("ghi", *files, "--out", tmp_path / "ghi.csv", "--plot", tmp_path / "sky.png", "--json")

    assert done.exit_code == 0
    summary, series = json.loads(done.stdout), pd.read_csv(tmp_path / "ghi.csv")
    assert list(series) == ["time", "ghi"]
    assert (pd.DatetimeIndex(series.time) == climate.table.index).all()
    assert climate.errors(series.ghi.to_numpy())[0] < 28
    barn, house, shed = summary["arrays"].values()
    assert barn["planes"][0]["rated_power"] == pytest.approx(8000, rel=0.1)
    assert [plane["azimuth"] for plane in house["planes"]] == pytest.approx([95, 275], abs=12)
    assert (shed["planes"], shed["settled"]) == ([], False)
    assert [problem["subject"] for problem in summary["problems"]] == ["array barn", "array shed"]
    assert imread(tmp_path / "sky.png").std() > 0.05


def test_the_report_is_in_words_and_the_margin_is_on_request(pvedge, files, tmp_path):
    done = pvedge("ghi", *files, "--out", tmp_path / "ghi.csv", "--margin")
    assert "house: 2 planes\n  tilt " in done.stdout
    assert "shed: no planes found" in done.stdout
    assert "Check array barn. Its power shows tilt" in done.stdout
    assert 10 < pd.read_csv(tmp_path / "ghi.csv").ghi_margin.max() < 400


def test_too_little_data_gives_empty_values_and_the_reason(pvedge, files, tmp_path):
    site, data = files
    data.write_text("".join(data.read_text().splitlines(keepends=True)[:60]))
    done = pvedge("ghi", site, data, "--out", tmp_path / "ghi.csv", "--plot", tmp_path / "sky.svg")
    assert done.exit_code == 0
    assert "Give it more data" in done.stdout
    assert pd.read_csv(tmp_path / "ghi.csv").ghi.isna().tolist() == [True] * 59


@pytest.mark.parametrize("flags", [["--margin"], ["--out", "power.csv"], ["--plot", "sky.bmp"]])
def test_wrong_flags_are_refused_before_any_work(pvedge, files, flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = files[1].read_bytes()
    done = pvedge("ghi", *files, *flags)
    assert done.exit_code == 2
    assert "Read " not in done.stderr
    assert files[1].read_bytes() == before
