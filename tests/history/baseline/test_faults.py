"""Faults in a record are masked or allowed for, and reported."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from pvedge.history.baseline.fit import fit_baseline
from tests.history.baseline.plants import DAY, Roof, corrupted, error, weathered

SUMMER = Roof(47, 8, ((30, 230),), days=120, first_day=60, step=900)
YEARS = Roof(days=1096, step=3600, rate=-0.7)


def days_of(time):
    return (time - time[0]) / DAY


def dated(roof, day):
    return date(2021, 1, 1) + timedelta(days=roof.first_day + day)


def test_gaps_outages_stuck_readings_and_spikes_are_masked():
    time, power, clear = corrupted(SUMMER)
    day = days_of(time)
    power[(day > 20) & (day < 45)] = 0
    power[(day > 60.5) & (day < 61)] = 0
    power[(day > 70.4) & (day < 73)] = 2345
    power[(day > 80) & (day < 90)] = np.nan
    power[[96 * 100 + 50, 96 * 101 + 3, 96 * 102 + 50]] = 65_535, 4e9, np.inf
    power[power == 0] = -4
    fit = fit_baseline(time, power, SUMMER.site)
    assert error(fit.p_clear, clear) < 0.5
    outages = [day.date for day in fit.days if day.outage]
    assert outages == [dated(SUMMER, day) for day in (*range(20, 45), 60, 70, 71, 72)]
    assert dated(SUMMER, 85) not in [day.date for day in fit.days]
    assert not any([fit.clipping_limit, fit.clock_shifts, fit.capacity_changes])


def test_hours_that_are_dark_every_day_are_shade_and_not_outages():
    time, power, clear = corrupted(SUMMER)
    lit = days_of(time) % 1 > 0.4
    fit = fit_baseline(time, power * lit, SUMMER.site)
    assert error(fit.p_clear, clear * lit) < 0.3
    assert not any(day.outage for day in fit.days)


def test_clipping_neither_hides_the_loss_nor_dents_the_baseline():
    time, power, clear = corrupted(YEARS)
    fit = fit_baseline(time, np.minimum(power, 3200), YEARS.site)
    assert fit.clipping_limit == pytest.approx(3200)
    assert fit.degradation.rate == pytest.approx(YEARS.rate, abs=0.05)
    assert error(fit.p_clear, np.minimum(clear, 3200)) < 0.4


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("limited", [slice(26_000, None), slice(18_000)])
def test_a_limit_that_comes_or_goes_is_not_taken_for_degradation(limited, masked):
    roof = replace(YEARS, step=1800)
    time, power, clear = weathered(roof, clear_share=0.4)
    haze = np.random.default_rng(0).uniform(0, 0.06, roof.days)[days_of(time).astype(int)]
    power *= np.exp(-haze / (0.1 + clear / clear.max()))  # It dims a low sun more than a high one.
    free = fit_baseline(time, power, roof.site).degradation
    power[limited] = np.where(power[limited] > 3300, np.nan if masked else 3300, power[limited])
    fit = fit_baseline(time, power, roof.site)
    assert fit.degradation.rate == pytest.approx(free.rate, abs=0.4)
    assert not fit.capacity_changes


@pytest.mark.parametrize("step", [300, 3600])
def test_daylight_saving_in_the_stamps_is_found_and_allowed_for(step):
    roof = Roof(47, 8, ((30, 230),), step=step)
    time, power, clear = weathered(roof)
    day = days_of(time)
    fit = fit_baseline(time + 3600 * ((day > 86.1) & (day < 303.1)), power, roof.site)
    assert [shift.seconds for shift in fit.clock_shifts] == [3600, -3600]
    for shift, true in zip(fit.clock_shifts, (86, 303), strict=True):
        assert abs((shift.date - dated(roof, true)).days) <= 2
    assert error(fit.p_clear, clear) < 3.5


def test_a_wrong_zone_is_reported_and_loses_no_evening():
    time, power, clear = corrupted(SUMMER)
    fit = fit_baseline(time + 7200, power, SUMMER.site)
    assert fit.clock_offset == pytest.approx(7200, abs=900)
    assert error(fit.p_clear, clear) < 0.3


@pytest.mark.parametrize(
    ("spoil", "factor", "within"), [(corrupted, 0.92, 0.3), (weathered, 0.5, 2), (weathered, 1.5, 5)]
)
def test_a_change_of_capacity_is_not_taken_for_degradation(spoil, factor, within):
    time, power, _ = spoil(YEARS)
    fit = fit_baseline(time, power * np.where(days_of(time) >= 600, factor, 1), YEARS.site)
    (change,) = fit.capacity_changes
    assert change.after < dated(YEARS, 600) <= change.date < change.after + timedelta(days=25)
    assert change.percent == pytest.approx(100 * (factor - 1), abs=within)
    assert fit.degradation.low < YEARS.rate < fit.degradation.high


def test_a_string_that_fails_and_is_mended():
    time, power, _ = weathered(YEARS, seed=1)
    day = days_of(time)
    fit = fit_baseline(time, power * np.where((day >= 450) & (day < 560), 0.75, 1), YEARS.site)
    assert [change.percent for change in fit.capacity_changes] == pytest.approx([-25, 33], abs=4)
