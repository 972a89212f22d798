"""Outages and guesses leave the forecasts sensible."""

import numpy as np
import pytest

from tests.forecast.plants import clear_days, clouds, feed, forecaster


def test_days_of_exact_zero_teach_no_more_than_a_gap():
    sky = clear_days(22, 900)
    power, out = sky.power * clouds(sky.time), (sky.day >= 6) & (sky.day < 18)
    zeros, gap = (feed(forecaster(), sky.time, np.where(out, fill, power)) for fill in (0.0, np.nan))
    for after, unspoilt in zip(zeros.day_ahead[-3:], gap.day_ahead[-3:], strict=True):
        assert after.values[:, 0].sum() == pytest.approx(unspoilt.values[:, 0].sum(), rel=0.03)
    (issued, said), (other, unspoilt) = zeros.at(7200), gap.at(7200)
    back = sky.time[sky.day == 19][0]
    assert said[issued > back].mean(axis=0) == pytest.approx(unspoilt[other > back].mean(axis=0), rel=0.1)
    during = (issued > sky.time[sky.day == 8][0]) & (issued < sky.time[out][-1])
    assert said[during, 0].mean() < 0.25 * said[issued > back, 0].mean()


def test_a_wide_band_gives_no_quantile_beyond_any_sky():
    sky, model = clear_days(4), forecaster()
    rows = slice(3 * 288 + 140)
    run = feed(model, sky.time[rows], sky.power[rows], doubt=sky.power[rows])
    issues = [run.forecasts, *run.day_ahead, model.outlook(sky.time[rows][-1])]
    assert max(issue.values.max() for issue in issues) < 1.35 * run.clear.max()
