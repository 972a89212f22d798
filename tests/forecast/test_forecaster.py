import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.forecast.training import train
from pvedge.records.blocks import History
from tests.forecast.plants import clear_days, clouds, configured, feed, forecaster, miss, roof

CONFIG = configured(roof(), roof(name="shed", rated_power=None, tilt=None, azimuth=None))
SKY = clear_days(7)
POWER = np.outer(SKY.power * clouds(SKY.time), [1.0, 0.4])
POWER[700:712], POWER[1000:1030, 1] = np.nan, np.nan


def started(**options):
    model = forecaster(CONFIG, **{"train_inline": True} | options)
    model.set_weather(SKY.weather(0.7))
    model.adopt_baseline(0, lambda time: np.interp(time, SKY.time, SKY.power))
    return model


def everything(run):
    forecasts = run.forecasts
    return [
        run.clear,
        forecasts.issued,
        forecasts.horizon,
        forecasts.values,
        *(each.values for each in run.day_ahead),
    ]


def assert_same(one, other, tolerance=0.0):
    for ours, theirs in zip(everything(one), everything(other), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)


@pytest.fixture(scope="module")
def whole():
    return feed(started(), SKY.time, POWER, doubt=50.0)


def test_results_do_not_depend_on_the_cuts(whole):
    cuts = [*np.random.default_rng(0).integers(1, len(SKY.time), 60), *range(1560, 1700)]
    assert_same(feed(started(), SKY.time, POWER, doubt=50.0, cuts=cuts), whole)


def test_fast_samples_one_by_one_are_as_a_block():
    time = SKY.time[130] + np.cumsum(np.random.default_rng(0).uniform(1, 40, 300))
    power, config = 3000 + 900 * np.sin(time / 100), configured(interval=10)
    assert_same(feed(forecaster(config), time, power, cuts=range(300)), feed(forecaster(config), time, power))


def test_results_do_not_depend_on_restarts(whole):
    sizes = []

    def restart(model):
        saved = model.save()
        sizes.append(len(msgspec.msgpack.encode(saved)))
        fresh = started()
        fresh.restore(json.loads(json.dumps(saved)))
        if (outlook := model.outlook(now := SKY.time[1570])) is not None:
            np.testing.assert_array_equal(fresh.outlook(now).values, outlook.values)
        assert (fresh.scores(), fresh.models()) == (model.scores(), model.models())
        return fresh

    assert_same(
        feed(started(), SKY.time, POWER, doubt=50.0, cuts=range(71, 2000, 150), between=restart), whole
    )
    assert max(sizes) < 130_000


def test_results_do_not_depend_on_later_samples(whole):
    early = feed(started(), SKY.time[:1590], POWER[:1590], doubt=50.0)
    np.testing.assert_array_equal(
        early.forecasts.values, whole.forecasts.values[: len(early.forecasts.values)]
    )
    np.testing.assert_array_equal(
        early.day_ahead[-1].values, whole.day_ahead[len(early.day_ahead) - 1].values
    )


def test_compiled_kernels_agree(whole):
    assert_same(feed(started(compile=True), SKY.time, POWER, doubt=50.0), whole, tolerance=0.1)


def test_p_clear_is_the_same_when_nothing_is_issued(whole):
    quiet = feed(started(issue=False), SKY.time, POWER, doubt=50.0)
    np.testing.assert_array_equal(quiet.clear, whole.clear)
    assert not len(quiet.forecasts.issued)


def test_a_worker_gives_what_training_inline_gives(whole):
    days = []

    def work(model):
        if (request := model.training_request()) is not None:
            days.append(len(request["days"]))
            assert model.training_request() is None
            model.adopt_training(json.loads(json.dumps(train(json.loads(json.dumps(request))))))

    assert_same(feed(started(train_inline=False), SKY.time, POWER, doubt=50.0, between=work), whole)
    assert days[0] == 3


def test_a_new_array_starts_afresh_beside_the_old_one():
    old, new = forecaster(), forecaster(configured(roof(name="barn"), roof()))
    feed(old, SKY.time[:1000], SKY.power[:1000])
    new.restore(old.save())
    assert new.models()[1] == old.models()[0]
    assert new.models()[0]["clear_windows"] == 0
    run = feed(new, SKY.time[1000:1010], np.outer(SKY.power[1000:1010], [1, 1]))
    assert run.at(300)[1][-1, 0] == pytest.approx(2 * SKY.power[1010], rel=0.05)


def test_damaged_state_is_refused_and_leaves_a_fresh_forecaster():
    model = forecaster()
    feed(model, SKY.time[:600], SKY.power[:600])
    saved = model.save()
    saved["site"]["issuer"]["short"]["mean"]["gram"]["data"] = "AAAA"
    with pytest.raises(ValueError, match="damaged"):
        model.restore(saved)
    assert model.models() == forecaster().models()


def test_history_starts_a_new_install_trained():
    sky, model = clear_days(12), forecaster(configured(roof(rated_power=5500), interval=10))
    past = sky.day < 11
    power = sky.power[past, None]
    model.learn_from(History(sky.time[past], power, power, 0 * power, 0 * power, np.nan * power))
    assert model.scores() == {}
    assert model.training_request() is not None
    run = feed(model, sky.time[~past], sky.power[~past])
    assert np.abs(run.clear[:, 0] - sky.power[~past]).max() < 100
    assert run.at(3600)[1][130, 0] == pytest.approx(sky.power[~past][142], rel=0.05)


readings = st.one_of(st.floats(0, 6000), st.floats(allow_nan=True), st.sampled_from([0.0, 1e9]))
jumps = st.sampled_from([0.1, 10, 60, 300, 900, 3600, 20_000, 86_400, 4e7, 0, -45, -7200, -2e5])


@settings(max_examples=max(settings.default.max_examples // 8, 1))
@given(
    st.lists(st.tuples(jumps, readings, readings, st.integers(1, 12)), min_size=1, max_size=6), st.booleans()
)
def test_no_input_gives_an_impossible_forecast_or_spoils_the_state(spells, rated):
    model = forecaster(configured(roof(rated_power=5000 if rated else None, tilt=None, azimuth=None)))
    jump, power, other = (
        np.repeat(column, [spell[3] for spell in spells]) for column in list(zip(*spells, strict=True))[:3]
    )
    time = SKY.time[100] + np.cumsum(
        np.where(np.abs(jump) > 1e5, jump * (np.diff(jump, prepend=0) != 0), jump)
    )
    with np.errstate(invalid="ignore", over="ignore"):
        run = feed(model, time, power, doubt=other, temp_air=other, temp_module=power)
    outlook = model.outlook(time[-1])
    for values in (run.forecasts.values, *(each.values for each in (*run.day_ahead, outlook) if each)):
        assert np.isfinite(values).all()
        assert (values >= 0).all()
        assert (np.diff(values[:, 1:]) >= 0).all()
    model.restore(model.save())
    sky = clear_days(14, 900)
    later = feed(model, sky.time, sky.power)
    assert miss(later, sky, 13) < 0.1
    assert later.at(900)[1][-50, 0] == pytest.approx(sky.power[-49], rel=0.15)


def test_the_daemons_imports_stay_light():
    code = (
        "import sys, pvedge.forecast.forecaster;"
        "from pvedge.sources.weather import mqtt, open_meteo;"
        "print({'scipy', 'pandas', 'pvlib', 'numba', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
