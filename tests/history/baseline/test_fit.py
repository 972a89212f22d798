import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pvedge.config.loading import load_site
from pvedge.errors import InputError
from pvedge.history.baseline.fit import fit_baseline
from tests.history.baseline.held_out import held_out_check
from tests.history.baseline.plants import DAY, ROOFS, Roof, clear_power, corrupted, error, weathered

SPRING = Roof(47, 8, days=40, first_day=80, step=900)
YEARS = Roof(40, -4, ((30, 220),), days=1096, step=3600, rate=-0.7)


def test_the_papers_synthetic_year():
    time, power, clear = corrupted(Roof())
    fit = fit_baseline(time, power, Roof().site)
    assert error(fit.p_clear, clear) < 0.25
    assert [day.clear for day in fit.days] == list((power == clear).reshape(365, -1).all(axis=1))
    assert fit.degradation is None
    assert "540 days" in fit.too_little_data
    assert not any([fit.clock_shifts, fit.clock_offset, fit.capacity_changes, fit.clipping_limit])


@pytest.mark.parametrize(
    ("roof", "most"),
    [
        (replace(ROOFS["35° S, facing north, trees"], step=900), 1.0),
        (ROOFS["47° N, 2 weeks of minutes"], 0.2),
        (ROOFS["47° N, façade, 100 days"], 0.3),
        (Roof(70, 19, ((40, 180),), step=1800), 1.5),
        (Roof(-17, 178, ((15, 0),), days=30, step=420), 0.5),
    ],
    ids=["southern shade", "two weeks", "façade", "polar day and night", "date line and odd step"],
)
def test_other_plants(roof, most):
    time, power, clear = corrupted(roof)
    fit = fit_baseline(time, power, roof.site)
    assert error(fit.p_clear, clear) < most
    assert not any([fit.clock_shifts, fit.capacity_changes, fit.clipping_limit])


@pytest.mark.parametrize(("latitude", "tilt"), [(68, 60), (-66, 70), (68, 5)])
def test_dark_winters_do_not_swell_the_baseline(latitude, tilt):
    roof = Roof(latitude, 15, ((tilt, 180 * (latitude > 0)),), days=730, step=900, turbidity=2.3)
    time, power, clear = weathered(roof, clear_share=0.1)
    fit = fit_baseline(time, power, roof.site)
    assert np.nanmax(fit.p_clear) < 1.1 * clear.max()
    assert error(fit.p_clear, clear) < 5


@pytest.mark.parametrize(("rate", "days"), [(-3.0, 600), (0.6, 3652)])
def test_degradation_and_gain(rate, days):
    roof = replace(YEARS, rate=rate, days=days)
    time, power, clear = corrupted(roof)
    fit = fit_baseline(time, power, roof.site)
    assert fit.degradation.rate == pytest.approx(rate, abs=0.05)
    assert fit.degradation.low < rate < fit.degradation.high
    assert error(fit.p_clear, clear) < 0.4


def test_a_loss_shapes_the_baseline_before_there_is_a_rate_to_report():
    roof = replace(YEARS, rate=-4, days=500)
    time, power, clear = corrupted(roof)
    fit = fit_baseline(time, power, roof.site)
    assert fit.degradation is None
    assert error(fit.p_clear, clear) < 0.4


def test_in_weather_the_interval_holds_the_truth_and_narrows_with_time():
    time, power, clear = weathered(YEARS)
    short, whole = (fit_baseline(time[:rows], power[:rows], YEARS.site) for rows in (600 * 24, None))
    for found in (short.degradation, whole.degradation):
        assert found.low < YEARS.rate < found.high
    assert 0.5 < whole.degradation.high - whole.degradation.low < 2.5
    assert whole.degradation.high - whole.degradation.low < short.degradation.high - short.degradation.low
    assert error(whole.p_clear, clear) < 3


def test_held_out_days_have_the_residuals_of_fitted_ones():
    roof = Roof(47, 8, step=1800)
    distance, by_chance = held_out_check(*weathered(roof)[:2], roof.site)
    assert distance < by_chance < 0.25


def test_unit_order_repeats_and_absent_nights_change_nothing():
    time, power, _ = weathered(SPRING, clear_share=0.4)
    plain = fit_baseline(time, power, SPRING.site)
    rows = np.random.default_rng(0).permutation(np.tile(np.flatnonzero(power > 0), 2))
    other = fit_baseline(time[rows].astype("datetime64[s]"), power[rows] / 1000, SPRING.site)
    assert error(other.p_clear * 1000, plain.p_clear[rows]) < 0.3
    assert other.clear_days == plain.clear_days


def test_uneven_stamps():
    roof = replace(SPRING, step=60, days=20)
    time, power, clear = corrupted(roof)
    rows = np.cumsum(np.random.default_rng(0).integers(3, 8, len(time) // 5 - 50))
    assert error(fit_baseline(time[rows], power[rows], roof.site).p_clear, clear[rows]) < 0.3


def test_a_record_with_more_holes_than_samples_stays_sane():
    roof = Roof(-20, 8, ((35, 240),), days=70, first_day=225, step=1800)
    time, power, clear = weathered(roof, seed=5, clear_share=0.4)
    power[np.random.default_rng(5).random(len(power)) < 0.55] = np.nan
    assert error(fit_baseline(time, power, roof.site).p_clear, clear) < 10


def test_the_baseline_runs_on_past_the_data_and_then_stops():
    time, power, clear = corrupted(SPRING)
    seen = time < time[0] + 35 * DAY
    fit = fit_baseline(time[seen], power[seen], SPRING.site)
    assert error(fit.at(time[~seen]), clear[~seen]) < 1
    assert np.isnan(fit.at([time[0] - 5 * DAY, time[-1] + 30 * DAY, np.nan])).all()
    assert fit.days[0].date == date(2021, 3, 22)
    assert fit.days[0].energy_clear == pytest.approx(clear[:96].sum() / 4, rel=0.005)


def test_hours_that_were_never_recorded_have_no_baseline():
    time, power, clear = corrupted(SPRING)
    noon = np.abs((time - time[0]) / DAY % 1 - 0.5) < 0.1
    fit = fit_baseline(time, np.where(noon, np.nan, power), SPRING.site)
    assert np.isnan(fit.p_clear[noon]).all()
    assert error(fit.p_clear[~noon], clear[~noon]) < 0.3


def test_no_baseline_is_given_months_from_any_clear_day():
    roof = replace(SPRING, days=120, step=1800)
    time, clear = clear_power(roof)
    gloom = np.random.default_rng(0).uniform(0.02, 0.3, len(time))
    fit = fit_baseline(time, np.where(time < time[0] + 40 * DAY, clear, clear * gloom), roof.site)
    assert np.isfinite(fit.p_clear[: 55 * 48]).all()
    assert np.isnan(fit.p_clear[70 * 48 :]).all()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda time, power: (time[:0], power[:0]), "10 days with power"),
        (lambda time, power: (time[: 5 * 96], power[: 5 * 96]), "there are 5"),
        (lambda time, power: (time, 0 * power), "there are 0"),
        (lambda time, power: (time, np.nan * power), "there are 0"),
        (lambda time, power: (time[::12], power[::12]), "every hour"),
        (lambda time, power: (time, power * np.random.default_rng(0).random(len(time))), "clear days"),
        (lambda time, power: (time, 0 * power + 100), "at night"),
        (lambda time, power: (time + 11 * 3600, power), "time zone"),
    ],
)
def test_too_little_data_is_said_and_nothing_is_made_up(change, reason):
    time, power = change(*clear_power(SPRING))
    fit = fit_baseline(time, power, SPRING.site)
    assert reason in fit.too_little_data
    assert fit.p_clear.shape == time.shape
    assert np.isnan(fit.p_clear).all()
    assert fit.degradation is None


@pytest.mark.parametrize(
    ("time", "power", "message"),
    [
        ([1.6e9, 1.7e9], [1.0], "one power for each time"),
        ([1.6e12], [1.0], "in seconds"),
        (["noon"], [1.0], "Unix seconds"),
        ([10.0, 1.7e9], [1.0, 1.0], "clock was not set"),
    ],
)
def test_a_malformed_series_is_refused(time, power, message):
    with pytest.raises(InputError, match=message):
        fit_baseline(time, power, SPRING.site)


def test_a_loss_multiplied_into_a_measured_roof_is_found(reference_data):
    case = reference_data / "cases/ensdorf-baseline"
    site, frame = load_site(case / "site.yaml").site, pd.read_csv(case / "input.csv.gz")
    time = pd.to_datetime(frame.time).dt.as_unit("s").astype("int64").to_numpy()
    loss = json.loads((case / "case.json").read_text())["extra_loss"]
    plain = fit_baseline(time, frame.p_ac, site)
    aged = fit_baseline(time, frame.p_ac * (1 + loss / 100) ** ((time - time[0]) / 365 / DAY), site)
    assert aged.degradation.rate - plain.degradation.rate == pytest.approx(loss, abs=0.1)
    assert np.median([day.yield_ratio for day in plain.days if day.clear]) == pytest.approx(1, abs=0.03)
    assert not any([plain.clock_shifts, plain.capacity_changes, plain.clipping_limit])
