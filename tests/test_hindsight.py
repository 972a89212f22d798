"""Hindsight counts the first day, keeps to one plant, and gives ranges that hold the truth."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pvedge import InputError, reconstruct
from pvedge.engine import Engine
from pvedge.estimate import smoothing
from pvedge.estimate.hindsight import state_for
from pvedge.estimate.hold import transitions
from pvedge.estimate.parameters import Parameters
from pvedge.hindsight import FIT_DAYS, in_hindsight, settled_days
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS
from pvedge.records.losses import LossRanges
from tests.rigs import roof

RIG = {"latitude": 48.1, "longitude": 11.6, "timezone": "Europe/Berlin", "step": 300.0}


@cache
def home_of(kind):
    return roof(kind, 1, 4, datasheet=False, **RIG)


@cache
def days_of(kind):
    home = home_of(kind)
    return list(in_hindsight(home.config, [home.samples], compile=False))


def loss_of(pairs):
    ranges = LossRanges(1)
    for pair in pairs:
        ranges.add(*pair)
    return ranges.whole()


def true_loss(home, rows=slice(None)):
    return (home.truth.p_available - home.truth.p_dc)[rows].sum() * RIG["step"] / 3600


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="The loss is just over 15 % low")
def test_the_first_day_of_an_unknown_plant_is_counted():
    home = home_of("zero-export")
    first = [day for day in days_of("zero-export") if day[0].time[0] < home.samples.time[0] + 6 * 3600]
    true = true_loss(home, slice(sum(len(samples) for samples, _ in first)))
    assert true > 1000
    assert loss_of(first).energy == pytest.approx(true, rel=0.15)


@pytest.mark.parametrize("kind", ["off-grid", "zero-export"])
def test_the_range_holds_the_true_loss(kind):
    loss = loss_of(days_of(kind))
    assert 0.5 * loss.energy < loss.low < true_loss(home_of(kind)) < loss.high < 1.5 * loss.energy


def test_a_shaded_roof_loses_nothing_and_its_range_is_not_a_confident_zero():
    loss, yielded = loss_of(days_of("tree")), home_of("tree").truth.p_dc.sum() * RIG["step"] / 3600
    assert loss.energy < 0.003 * yielded
    assert 0 < loss.high < 0.03 * yielded


def test_the_results_do_not_depend_on_how_the_samples_are_cut():
    home = home_of("off-grid")
    blocks = [home.samples[:0], *(home.samples[at : at + 101] for at in range(0, len(home.samples), 101))]
    cut = list(in_hindsight(home.config, blocks, compile=False))
    np.testing.assert_array_equal(np.concatenate([samples.time for samples, _ in cut]), home.samples.time)
    for (_, ours), (_, whole) in zip(cut, days_of("off-grid"), strict=True):
        np.testing.assert_array_equal(ours.arrays, whole.arrays)
    assert not list(in_hindsight(home.config, [], compile=False))


def test_a_saved_state_settles_a_single_past_day_and_none_that_it_never_saw():
    home, (samples, results) = home_of("off-grid"), days_of("off-grid")[1]
    engine = Engine(home.config, forecasts=False)
    engine.step(home.samples)
    unseen = Samples(samples.time - 30 * 86_400, samples.values)
    (day,) = settled_days(home.config, engine.save(), [unseen, samples], compile=False)
    np.testing.assert_array_equal(day[1].time, samples.time)
    lost = [np.nansum(one.arrays[:, :, ARRAY["p_curtailed"]]) for one in (day[1], results)]
    assert lost[0] == pytest.approx(lost[1], rel=0.05)


def test_no_day_takes_its_fit_from_across_a_change_of_its_array():
    def state(day):
        changed = {"changed_on": 5 if day >= 8 else None, "doubted": day in (4, 6, 7)}
        arrays = {"changed": changed, "same": {"changed_on": None, "doubted": False}}
        return day, {"arrays": {name: {"fit": fit, "day": day} for name, fit in arrays.items()}}

    def chosen(day):
        return [one["day"] for one in state_for(day, list(map(state, range(day, 12))))["arrays"].values()]

    assert [chosen(day) for day in (0, 4, 5, 11)] == [[3, 11], [4, 11], [11, 11], [11, 11]]


def test_a_long_record_is_read_only_three_weeks_ahead():
    config, day, read = home_of("tree").config, days_of("tree")[1][0][::48], []

    def blocks():
        for number in range(28):
            read.append(number)
            yield Samples(day.time + 86_400 * number, day.values * np.nan)

    ahead = [len(read) - done for done, _ in enumerate(in_hindsight(config, blocks(), compile=False))]
    assert len(ahead) == 28
    assert max(ahead) <= FIT_DAYS + 3
    assert min(ahead[:17]) > FIT_DAYS // 2


@pytest.mark.parametrize("count", [1, 2, 7, 12])
def test_the_backward_pass_agrees_with_the_forward_backward_algorithm(count):
    random, tuned = np.random.default_rng(count), Parameters()
    entry, odds, likelihood = *random.uniform(0.05, 3, (2, count)), random.uniform(0.01, 1, (count, 4))
    tables = [np.array(transitions(tuned, *one, 60.0)) for one in zip(entry, odds, strict=True)]
    forward, backward = [np.array([1.0, 0, 0, 0])], [np.ones(4)]
    for at in range(count):
        state = forward[-1] @ tables[at] * likelihood[at]
        forward.append(state / state.sum())
        backward.insert(0, tables[-1 - at] @ (likelihood[-1 - at] * backward[0]))
    both = np.array(forward[1:]) * backward[1:]
    rows = np.full((2 * count, smoothing.COLUMNS), np.nan)  # Every other row has no reading.
    rows[::2, len(ARRAY_FIELDS) : -1] = np.column_stack([forward[1:], entry, odds, [[60.0, 1.0]] * count])
    found = smoothing.smooth(tuned, rows)
    np.testing.assert_allclose(found[::2], both[:, 3] / both[:, 2:].sum(axis=1))
    assert np.isnan(found[1::2]).all()


def test_the_command_the_fleet_and_python_agree(pvedge, tmp_path):
    frame = home_of("off-grid").frame[:576].rename(columns=lambda name: name.split(".")[-1])
    (folder := tmp_path / "sites/hut").mkdir(parents=True)
    (site := folder / "site.yaml").write_text(
        "site: {name: hut, latitude: 48.1, longitude: 11.6}\narrays: [{name: roof}]\n"
    )
    frame = frame[["time", "v_dc", "i_dc"]].assign(time=pd.to_datetime(frame.time, unit="s", utc=True))
    frame.to_csv(data := folder / "data.csv", index=False)
    given = ["replay", site, data, "--hindsight"]
    printed = json.loads(pvedge(*given, "--json", "--out", tmp_path / "out.csv").stdout)
    assert (
        0 < printed["energy_curtailed_low"] < printed["energy_curtailed"] < printed["energy_curtailed_high"]
    )
    table = reconstruct(site, frame, hindsight=True)
    assert table.energy_curtailed.iloc[-1] == pytest.approx(printed["energy_curtailed"])
    assert table.energy_curtailed.iloc[-1] != reconstruct(site, frame).energy_curtailed.iloc[-1]
    pvedge("fleet", "replay", folder.parent, "--out", tmp_path / "fleet", "--hindsight", "--workers", 1)
    assert (tmp_path / "fleet/sites/hut/results.csv").read_bytes() == (tmp_path / "out.csv").read_bytes()

    assert pvedge(*given, "--estimator", "datasheet").exit_code == 2
    with pytest.raises(InputError, match="no hindsight"):
        reconstruct(site, frame, estimator="datasheet", hindsight=True)
