import numpy as np
import pytest

from pvedge.forecast.terms import SCORE_TERMS
from tests.forecast.plants import RATED, SVALBARD, clear_days, clouds, configured, feed, forecaster, rms, roof


@pytest.fixture(scope="module")
def lived():
    sky, model, rivals = clear_days(25), forecaster(train_inline=True), []
    model.watch(rivals.append)
    power = sky.power * clouds(sky.time)
    return sky, power, model, feed(model, sky.time, power), rivals


def outcomes(lived, horizon):
    sky, power, _, run, _ = lived
    issued, values = run.at(horizon)
    now, then = (np.interp(issued + lead, sky.time, sky.power) for lead in (0, horizon))
    rows = (issued > sky.time[0] + 8 * 86_400) & (np.minimum(now, then) > 500)
    persistence = np.interp(issued, sky.time, power)[rows] * then[rows] / now[rows]
    return values[rows], np.interp(issued + horizon, sky.time, power)[rows], persistence


@pytest.mark.parametrize("horizon", [300, 900, 3600])
def test_it_beats_persistence_and_its_intervals_cover(lived, horizon):
    values, outcome, persistence = outcomes(lived, horizon)
    assert rms(values[:, 0] - outcome) < 0.93 * rms(persistence - outcome)
    assert np.mean((values[:, 1] <= outcome) & (outcome <= values[:, 5])) == pytest.approx(0.95, abs=0.02)
    assert np.mean((values[:, 2] <= outcome) & (outcome <= values[:, 4])) == pytest.approx(0.80, abs=0.03)


def test_quantiles_never_cross_and_slow_samples_have_no_minute_horizon(lived):
    forecasts = lived[3].forecasts
    assert (np.diff(forecasts.values[:, 1:]) >= 0).all()
    assert forecasts.values.min() == 0
    assert set(forecasts.horizon) == {300, 900, 1800, 3600, 7200}


def test_the_published_methods_are_trained_and_work(lived):
    sky, power, _, _, rivals = lived
    time = np.concatenate([day.time for day in rivals[-10:]])
    outcome, lit = np.interp(time + 900, sky.time, power), np.interp(time, sky.time, sky.power) > 50
    network, persistence = (
        np.concatenate([day.means[name][:, 2] for day in rivals[-10:]]) for name in ("network", "persistence")
    )
    assert rms((network - outcome)[lit]) < 0.92 * rms((persistence - outcome)[lit])
    low, *_, high = np.concatenate([day.quantiles["kmeans"][:, 2] for day in rivals[-10:]]).T
    assert np.mean(((low <= outcome) & (outcome <= high))[lit]) > 0.88


def test_the_site_file_chooses_the_published_methods():
    sky, rivals = clear_days(5), []
    model = forecaster(configured(method="network", intervals="kmeans"), train_inline=True)
    model.watch(rivals.append)
    issued, values = feed(model, sky.time, sky.power * clouds(sky.time)).at(300)
    for day, method in ((rivals[0], "persistence"), (rivals[-1], "network")):
        noon = len(day.time) // 2
        assert values[issued == day.time[noon], 0] == pytest.approx(day.means[method][noon, 1], abs=0.1)
    assert values[issued == day.time[noon], 1:][0] == pytest.approx(day.quantiles["kmeans"][noon, 1], abs=0.1)


def test_the_scores_are_those_of_the_published_forecasts():
    sky, model = clear_days(1), forecaster()
    power = sky.power * clouds(sky.time)
    rows = slice(100, 190)
    issued, values = feed(model, sky.time[rows], power[rows]).at(900)
    values, outcome, scores = values[:-3], power[rows][3:], model.scores()[900]
    assert scores.keys() == SCORE_TERMS.keys()
    assert scores["count"] == len(issued) - 3
    assert scores["rmse"] == pytest.approx(rms(values[:, 0] - outcome))
    assert scores["mae"] == pytest.approx(np.abs(values[:, 0] - outcome).mean())
    assert scores["bias"] == pytest.approx((values[:, 0] - outcome).mean())
    assert scores["width95"] == pytest.approx((values[:, 5] - values[:, 1]).mean())
    assert scores["coverage80"] == pytest.approx(
        100 * np.mean((values[:, 2] <= outcome) & (outcome <= values[:, 4]))
    )


@pytest.mark.parametrize("array", [roof(), roof(rated_power=None, tilt=None, azimuth=None)])
def test_the_first_sample_gives_a_sensible_forecast(array):
    noon = clear_days(1).time[140:141]
    _, values = feed(forecaster(configured(array, interval=10)), noon, [3000.0]).at(60)
    assert values[0, 0] == pytest.approx(3000, rel=0.1)
    assert 1000 < values[0, 1] < 2950
    assert 3050 < values[0, 5] < RATED


def test_fast_samples_issue_on_whole_minutes_from_what_was_known_then():
    time = clear_days(1).time[140] + 3 + 7.0 * np.arange(40)
    power = np.where(time > time[0] + 117, 500.0, 4000.0)
    issued, values = feed(forecaster(configured(interval=7)), time, power).at(60)
    np.testing.assert_array_equal(issued - time[0], [0, 57, 117, 177, 237])
    assert values[2, 0] > 3000 > values[3, 0]


def test_dawn_is_forecast_while_the_inverter_sleeps():
    sky = clear_days(5)
    issued, values = feed(forecaster(), sky.time, np.where(sky.power > 20, sky.power, np.nan)).at(7200)
    before_dawn = sky.time[(sky.day == 4) & (sky.power > 0)][0] - 300
    assert values[issued == before_dawn, 0] == pytest.approx(
        np.interp(before_dawn + 7200, sky.time, sky.power), rel=0.25
    )


def test_a_gap_widens_the_interval_and_then_ends_the_forecasts():
    sky = clear_days(4)
    lost = sky.time[3 * 288 + 130]
    issued, values = feed(
        forecaster(), sky.time, np.where((sky.time > lost) & (sky.time < lost + 7200), np.nan, sky.power)
    ).at(300)
    width = dict(zip(issued - lost, values[:, 5] - values[:, 1], strict=True))
    assert 2 * width[0] < width[600] < width[1800]
    assert 2100 not in width
    assert 7200 in width


def test_an_uncertain_estimate_widens_the_interval():
    sky = clear_days(1)
    sure, unsure = (
        feed(forecaster(), sky.time[:140], sky.power[:140], doubt=d).at(300)[1][-1] for d in (0, 3000)
    )
    assert unsure[5] - unsure[1] > 2 * (sure[5] - sure[1])


def test_the_others_stand_in_for_a_small_silent_array_but_not_for_a_large_one():
    sky = clear_days(1)
    config = configured(roof(), roof(name="shed", rated_power=500), roof(name="dead", rated_power=None))
    whole = np.outer(sky.power, [1, 0.1, np.nan])[:140]
    full, small, large = (
        feed(forecaster(config), sky.time[:140], whole * silent).at(300)
        for silent in (1, [1, np.nan, 1], [np.nan, 1, 1])
    )
    assert small[1][-1, 0] == pytest.approx(full[1][-1, 0], rel=0.01)
    assert large[0][-1] < sky.time[80]


def test_a_weather_forecast_counts_only_as_far_as_it_has_been_right():
    sky = clear_days(8, 900)
    index = clouds(sky.time)

    def error(weather):
        model = forecaster()
        model.set_weather(weather)
        issued, values = feed(model, sky.time, sky.power * index).at(3600)
        return rms((values[:, 0] - np.interp(issued + 3600, sky.time, sky.power * index))[-3 * 96 : -8])

    alone = error(None)
    assert error(sky.weather(index)) < 0.6 * alone
    assert error(sky.weather(clouds(sky.time, seed=9))) < 1.05 * alone


def test_forecasts_go_on_through_the_midnight_sun():
    sky = clear_days(4, site=SVALBARD, start="2025-06-20", tilt=0)
    run = feed(forecaster(configured(roof(tilt=0), site=SVALBARD)), sky.time, sky.power, site=SVALBARD)
    issued, values = run.at(7200)
    np.testing.assert_allclose(
        values[-400:-30, 0], np.interp(issued[-400:-30] + 7200, sky.time, sky.power), rtol=0.15
    )
