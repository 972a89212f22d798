"""No sequence of inputs gives an impossible result or does lasting harm."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvedge.engine import Engine
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY, INPUTS
from pvedge_sim.rig import Scenario, simulate
from tests.estimate.aims import aims
from tests.rigs import PROBE, array_of, config_of, samples_of

RIG = Scenario(seed=51, step=60)
CONFIG = config_of(
    RIG, array_of(RIG), array_of(RIG, name="meter", module=None, modules_per_string=None, ac_limit=3000)
)
RATED = 7128.5
START = 1_748_764_800.0
LIKELY = {"v_dc": 700, "i_dc": 30, "temp_module": 110, "temp_air": 60, "wind_speed": 70, "poa_global": 2000}
ODD = st.sampled_from([np.nan, 0.0, 1.0, -1.0, 1e-300, 1e300, np.inf, -np.inf])


def value(name):
    likely = st.floats(-60 * name.startswith("temp"), LIKELY.get(name, 12_000))
    rare = name not in ("v_dc", "i_dc", "temp_module", "p_ac")
    return (
        st.one_of(st.just(np.nan), st.just(np.nan), ODD, likely) if rare else st.one_of(likely, likely, ODD)
    )


STEPS = st.sampled_from([0.0, 0.1, 10.0, 10.0, 60.0, 900.0, 7200.0, -600.0, 4e6])
SPELLS = st.lists(
    st.tuples(STEPS, st.integers(1, 6), st.tuples(*map(value, INPUTS))), min_size=1, max_size=12
)


def samples(spells, start=START):
    rows = [(step, values) for step, repeats, values in spells for _ in range(repeats)]
    values = np.array([[row, row] for _, row in rows])
    return Samples(start + np.cumsum([step for step, _ in rows]), values)


def assert_possible(arrays):
    assert not np.isinf(arrays).any()
    field = {name: arrays[:, :, column] for name, column in ARRAY.items()}
    for name in ("p_available", "p_available_low", "p_curtailed", "p_headroom", "effective_irradiance"):
        assert not (field[name] < 0).any(), name
    assert not (field["p_available_low"] > field["p_available"]).any()
    assert not (field["p_available"] > field["p_available_high"]).any()
    assert not (field["p_headroom"] > field["p_curtailed"] + 1e-6).any()
    assert not (np.abs(field["temp_cell"] - 25) > 125).any()
    for name in ("energy_available", "energy_curtailed"):
        assert (np.diff(field[name], axis=0, prepend=0) >= 0).all()


@pytest.mark.parametrize("estimator", ["learning", "datasheet"])
@settings(max_examples=2 * settings().max_examples)
@given(SPELLS)
def test_results_are_always_possible(estimator, spells):
    arrays = Engine(CONFIG, estimator=estimator, forecasts=False).step(samples(spells)).arrays
    assert_possible(arrays)
    assert not (arrays[:, 0, ARRAY["p_available"]] > 1.7 * RATED).any()


@cache
def sound_days():
    return simulate(RIG, START, 10)


@aims(highest_over_rating=5, holds_found=(80, 100), rrmse=8)
@pytest.mark.parametrize("seed", range(6))
def test_a_day_of_nonsense_is_got_over(seed):
    frame, chance = sound_days(), np.random.default_rng(seed)
    block = samples_of(frame, PROBE, twin=("p_ac",))
    nonsense = slice(1440 * (seed % 2), 1440 * (seed % 2 + 1))
    for column, name in enumerate(INPUTS[:-4]):
        if name not in ("p_dc", "p_ac"):
            spell = chance.choice([1, 5, 60])
            noise = chance.uniform(0, LIKELY.get(name, 1), 1440 // spell).repeat(spell)
            block.values[nonsense, 0, column] = noise * chance.normal(1, 0.002, 1440)
    arrays = Engine(CONFIG, compile=True, forecasts=False).step(block).arrays
    assert_possible(arrays)
    late = (frame.time > START + 7 * 86_400) & (frame.true_p_dc < 0.9 * frame.true_p_available)
    late &= frame.true_p_available > 0.05 * RATED
    found = arrays[:, 0, ARRAY["curtailed"]] == 1
    available = arrays[:, 0, ARRAY["p_available"]]
    error = (available - frame.true_p_available)[late & found]
    return {
        "highest_over_rating": np.nanmax(available) / RATED,  # A stated size may be outgrown.
        "holds_found": 100 * found[late].mean(),
        "rrmse": 100 * np.sqrt(np.mean(error**2)) / frame.true_p_available[late & found].mean(),
    }
