"""The worker's study and the daemon's use of it."""

import json
import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from pvedge.engine import Engine
from pvedge.history.ghi import study as studies
from pvedge.history.ghi.live import MODEL_TERMS, Sensors
from pvedge.history.ghi.study import study, wanted_span
from pvedge.records.blocks import Samples
from pvedge.records.glossary import SITE
from tests.history.ghi import plants
from tests.history.ghi.plants import config_of, history_of

CONFIG = config_of(plants.ZURICH, "abcd")


@pytest.fixture(scope="module")
def findings(summer, street):
    found = study(CONFIG, history_of(summer.time, street, summer.temp_air))
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(found)) == found
    return json.loads(json.dumps(found, allow_nan=False))


def sensors_of(climate, watts, **settings):
    config = config_of(climate.site, "abcd"[: watts.shape[1]], **settings)
    return Sensors(config, study(config, history_of(climate.time, watts, climate.temp_air)), compile=False)


def test_findings_give_planes_fields_and_ghi_on_later_days(findings):
    sensors = Sensors(CONFIG, findings, compile=False)
    later = plants.weather(plants.ZURICH, "2023-08-01", 4, seed=9)
    watts = np.column_stack([plants.power(later, [plane]) for plane in plants.STREET])

    assert later.errors(sensors.ghi(later.time, watts, later.temp_air))[0] < 25
    assert later.errors(sensors.ghi(later.time, watts, np.nan * later.temp_air))[0] < 30
    assert plants.plane_error(plants.STREET[2:3], sensors.planes("c")) < 5
    assert sensors.fields("c").keys() == MODEL_TERMS.keys()
    assert sensors.fields("c")["neighbour_yield"] == pytest.approx(1, abs=0.04)
    assert sensors.problems() == []


def test_the_engine_publishes_ghi_from_plain_power_feeds(findings, summer, street):
    config = config_of(
        plants.ZURICH,
        "abcd",
        **{n: {"rated_power": p[2]} for n, p in zip("abcd", plants.STREET, strict=True)},
    )
    engine = Engine(config, forecasts=False)
    engine.adopt("planes", findings)
    rows = slice(42, 96)
    columns = [{"p_ac": watts, "temp_air": summer.temp_air[rows]} for watts in street[rows].T]
    ghi = engine.step(Samples.of(summer.time[rows], columns)).site[:, SITE["ghi"]]
    assert np.sqrt(np.mean((ghi - summer.table.ghi.to_numpy()[rows]) ** 2)) < 30


def test_findings_follow_names_when_the_site_file_changes(findings, summer, street):
    rows = slice(50, 80)
    watts = street[rows] * [1, np.nan, np.nan, 1]
    before = Sensors(CONFIG, findings, compile=False).ghi(summer.time[rows], watts, summer.temp_air[rows])
    changed = Sensors(config_of(plants.ZURICH, ["new", "d", "a"]), findings, compile=False)
    np.testing.assert_allclose(
        changed.ghi(summer.time[rows], street[rows, [1, 3, 0]], summer.temp_air[rows]), before
    )
    assert (changed.planes("new"), changed.fields("new")) == ([], {})


def test_findings_of_another_place_or_version_or_of_nothing_give_nothing(findings, summer, street):
    nothing = study(CONFIG, history_of(np.empty(0), np.empty((0, 4))))
    for config, plain in (
        (config_of(plants.SYDNEY, "abcd"), findings),
        (CONFIG, findings | {"version": 99}),
        (CONFIG, nothing),
        (CONFIG, study(CONFIG, history_of(summer.time[:200], street[:200]))),
    ):
        sensors = Sensors(config, plain, compile=False)
        assert sensors.planes("a") == []
        assert np.isnan(sensors.ghi(summer.time[:99], street[:99], summer.temp_air[:99])).all()


@pytest.mark.parametrize(
    ("stated", "wrong"),
    [
        ({"tilt": 35, "azimuth": 190}, False),
        ({"tilt": 30, "azimuth": 0}, True),
        ({"tilt": 60, "azimuth": 180}, True),
        ({"azimuth": 230}, True),
        ({"tilt": 27}, False),
    ],
)
def test_a_stated_orientation_that_disagrees_is_reported(findings, stated, wrong):
    problems = Sensors(config_of(plants.ZURICH, "abcd", a=stated), findings, compile=False).problems()
    assert [problem.subject for problem in problems] == ["array a"] * wrong


def test_an_array_far_under_its_stated_size_is_reported(findings):
    sizes = {"a": {"rated_power": 9000}, "b": {"rated_power": 5000}, "c": {"rated_power": 4000}}
    (problem,) = Sensors(config_of(plants.ZURICH, "abcd", **sizes), findings, compile=False).problems()
    assert problem.subject == "array a"
    assert "stated size" in problem.what


@pytest.mark.parametrize(
    ("arrays", "days", "left", "flagged"),
    [
        (4, 10, 0.75, True),
        (2, 10, 0.75, True),
        (3, 35, 0.7, True),
        (2, 8, 0.0, True),
        (2, 99, 0.0, True),
        (2, 2, 0.5, False),
    ],
)
def test_an_array_that_keeps_falling_short_is_flagged_and_not_used(
    summer, street, arrays, days, left, flagged
):
    watts = street[:, :arrays].copy()
    watts[-144 * days :, 1] *= left
    sensors = sensors_of(summer, watts)
    assert [problem.subject for problem in sensors.problems()] == ["array b"] * flagged
    if flagged:
        assert sensors.fields("b")["neighbour_yield"] == pytest.approx(left, abs=0.07)
        alone = np.where(np.arange(arrays) == 1, watts[-80:-60], np.nan)
        assert np.isnan(sensors.ghi(summer.time[-80:-60], alone, summer.temp_air[-80:-60])).all()


def test_a_silent_feed_and_snow_on_every_roof_are_not_shortfalls(summer, street):
    watts = street[:, :3].copy()
    watts[-144 * 10 :] *= [0.3, np.nan, 0.3]
    assert sensors_of(summer, watts).problems() == []


@pytest.mark.parametrize("band", [0.05, 2.0])
def test_curtailed_slots_count_by_their_available_power_or_not_at_all(summer, street, band):
    true = street[:, :1]
    taken = np.where((summer.time // 86_400 % 3 > 0)[:, None], 0.5 * true, true)
    held = taken < true
    said = true if band < 1 else np.where(held, 0.7 * true, true)
    history = replace(
        history_of(summer.time, taken), p_available=said, p_doubt=band * said * held, curtailed=1.0 * held
    )
    config = config_of(plants.ZURICH, "a")
    (plane,) = Sensors(config, study(config, history), compile=False).planes("a")
    assert plane.rated_power == pytest.approx(6000, rel=0.08)


def test_ghi_is_withheld_when_the_sun_is_behind_the_only_array(summer):
    watts = plants.power(summer, [(60, 90, 5000)])[:, None]
    rows = slice(0, 2000)
    ghi = sensors_of(summer, watts).ghi(summer.time[rows], watts[rows], summer.temp_air[rows])
    table = summer.table.iloc[rows]
    bright = (table.zenith < 60) & (table.ghi > 300)
    assert np.isnan(ghi[bright & (table.azimuth > 215)]).mean() > 0.7
    assert np.isnan(ghi[bright & (table.azimuth < 120)]).mean() < 0.05


def test_a_long_history_is_cut_and_thinned(monkeypatch):
    climate = plants.weather(plants.ZURICH, "2023-04-01", 100, step=300)
    monkeypatch.setattr(studies, "_MOST_VALUES", 6000)
    old = climate.time < climate.time[-1] - wanted_span(1)
    watts = np.where(old, *(plants.power(climate, [(30, facing, 5000)]) for facing in (100, 220)))
    assert old.mean() > 0.3
    assert plants.plane_error([(30, 220, 1)], sensors_of(climate, watts[:, None]).planes("a")) < 5


def test_the_live_half_imports_nothing_heavy():
    code = (
        "import sys, pvedge.history.ghi.live; print(*{'scipy', 'pandas', 'pvlib', 'numba'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
