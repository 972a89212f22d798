"""The worker's study, and the daemon's use of what it finds."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pvedge.config.site import Array, Config
from pvedge.history.baseline.live import MODEL_TERMS, Baselines
from pvedge.history.baseline.study import study
from pvedge.records.blocks import History
from tests.history.baseline.plants import DAY, Roof, clear_power, corrupted, error

SHADED = Roof(47, 8, obstacle=(220, 10, 80), days=40, first_day=100)


def config_of(roof):
    return Config(site=roof.site, arrays=(Array(name="roof"), Array(name="silent")))


def history_of(time, power, doubt=0.0, curtailed=0.0):
    def both(values):
        return np.column_stack([values + 0 * time, np.nan * time])

    return History(time, both(power / 2), both(power), both(doubt), both(curtailed), both(np.nan))


def studied(roof, *history):
    findings = json.dumps(study(config_of(roof), history_of(*history)), allow_nan=False)
    assert len(findings) < 4000
    return Baselines(config_of(roof), json.loads(findings))


def test_the_curve_holds_the_shade_for_today_and_the_next_days():
    time, power, clear = corrupted(SHADED)
    past = time < time[0] + 34.5 * DAY
    baselines = studied(SHADED, time[past], power[past])
    curve = baselines.curve("roof")
    unshaded = clear_power(replace(SHADED, obstacle=None))[1]
    assert error(curve(time[~past]), clear[~past]) < error(unshaded[~past], clear[~past]) / 4
    assert np.isfinite(curve(time[past][-1] + np.arange(-DAY, 7 * DAY, 77.0))).all()
    assert np.isnan(curve(np.array([time[0], time[-1] + 20 * DAY, np.nan]))).all()
    assert baselines.curve("silent") is None
    assert baselines.fields("silent") == {}
    assert baselines.problems() == []


@pytest.mark.parametrize(("until", "expected", "noon"), [(30.5, 60, 29.5), (30.95, 30, 30.5)])
def test_the_yield_is_that_of_the_latest_whole_day(until, expected, noon):
    roof = replace(SHADED, longitude=0, step=900)
    time, clear = clear_power(roof)
    day = (time - time[0]) / DAY
    power = clear * np.select([day >= 30, day >= 29], [0.3, 0.6], 1)
    fields = studied(roof, time[day < until], power[day < until]).fields("roof")
    assert fields["baseline_yield"] == pytest.approx(expected, abs=1)
    assert fields["baseline_yield_day"] == time[0] + noon * DAY
    assert "degradation_rate" not in fields


def test_doubtful_estimates_are_left_out():
    roof = replace(SHADED, obstacle=None, step=900)
    time, clear = clear_power(roof)
    day = (time - time[0]) / DAY
    guessed = (day % 2 < 1) & (np.abs(day % 1 - 0.5) < 0.1)
    curve = studied(roof, time, clear * (1 + 0.1 * guessed), clear * guessed, 1.0 * guessed).curve("roof")
    assert error(curve(time[-96:]), clear[-96:]) < 1


def test_years_give_a_rate_and_a_recent_loss_is_a_problem():
    roof = Roof(days=1200, step=3600, rate=-1)
    time, power, clear = corrupted(roof)
    left = np.where(time > time[-1] - 50 * DAY, 0.5, 1)
    baselines = studied(roof, time, power * left)
    fields = baselines.fields("roof")
    assert fields.keys() == MODEL_TERMS.keys()
    assert fields["degradation_low"] < -1 < fields["degradation_high"]
    (problem,) = baselines.problems()
    assert (problem.subject, "fell by 50 %" in problem.what) == ("array roof", True)
    assert error(baselines.curve("roof")(time[-24:]), clear[-24:] / 2) < 1


def test_a_recent_clock_shift_is_a_problem_and_the_curve_follows_the_stamps():
    roof = replace(SHADED, obstacle=None, step=900)
    time, power, clear = corrupted(roof)
    time = time + 3600 * (time > time[0] + 28 * DAY)
    baselines = studied(roof, time, power)
    assert "+60 minutes" in baselines.problems()[0].what
    assert error(baselines.curve("roof")(time[-96:]), clear[-96:]) < 1


def test_slots_from_before_the_clock_was_set_are_passed_over():
    roof = replace(SHADED, step=900)
    time, power, _ = corrupted(roof)
    assert studied(roof, np.r_[150.0, 450.0, time], np.r_[900.0, 900.0, power]).curve("roof")


def test_no_history_and_findings_of_another_version_give_nothing():
    assert studied(SHADED, np.zeros(0), np.zeros(0)).curve("roof") is None
    assert Baselines(config_of(SHADED), {"version": 99, "arrays": {"roof": 5}}).fields("roof") == {}


def test_the_live_half_loads_nothing_heavy():
    code = "import sys, pvedge.history.baseline.live; print({'scipy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
