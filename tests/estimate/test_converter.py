from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from pvedge.config.modbus import ModbusSource
from pvedge.config.site import Array
from pvedge.engine import Engine
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY, SITE
from pvedge_sim.rig import Scenario, simulate
from tests.rigs import PROBE, array_of, config_of, estimate, held

RIG = Scenario(seed=41, step=60, sky="clear", curtailment="schedule", efficiency=0.93)
METER = array_of(RIG, module=None, modules_per_string=None, rated_power=5000)
NOON = 1_750_500_000.0


def test_efficiency_is_learned_and_headroom_is_cautious_ac_power():
    frame = simulate(RIG, "2025-06-01", 4)
    results, engine = estimate(config_of(RIG), frame, (*PROBE, "p_ac"))
    assert engine.models()["roof"]["efficiency"] == pytest.approx(93, abs=1.5)
    rows = held(results, after=2)
    real = (frame.true_p_ac_available - frame.true_p_ac)[rows.index]
    assert (rows.p_headroom > real + 20).mean() < 0.05
    assert rows.p_headroom.sum() > 0.8 * real.sum()


@pytest.mark.parametrize("stated", [True, False], ids=["in the site file", "from the device"])
def test_arrays_share_their_converters_limit(stated):
    frame = simulate(RIG, "2025-06-01", 2)
    inputs = {"v_dc": "inverter.v", "i_dc": "inverter.i"}
    config = config_of(
        RIG,
        *(array_of(RIG, name=name, inputs=inputs) for name in "ab"),
        sources={"inverter": ModbusSource(host="localhost", ac_limit=6000 if stated else None)},
    )
    columns = {name: frame[name] for name in PROBE}
    columns |= {"converter_p_ac": 2 * frame.p_ac, "converter_rating": 9000 if stated else 6000}
    results = Engine(config, compile=True, forecasts=False).step(Samples.of(frame.time, [columns, columns]))
    limited = frame.limited.to_numpy() == 1
    total = results.site[limited, SITE["p_headroom"]] + 2 * frame.p_ac[limited]
    assert total.max() == pytest.approx(6000)
    assert total.median() == pytest.approx(6000)


def test_clipping_is_recognised_from_the_rating_and_leaves_no_headroom():
    scenario = replace(RIG, curtailment="none", ac_limit=4000)
    frame = simulate(scenario, "2025-06-01", 3)
    results, _ = estimate(config_of(scenario, array_of(scenario, ac_limit=4000)), frame, (*PROBE, "p_ac"))
    rows = held(results, after=1, high=0.97)
    assert rows.curtailed.mean() > 0.98
    assert rows.p_headroom.max() < 100
    assert rows.p_curtailed.sum() == pytest.approx((rows.truth * (1 - rows.share)).sum(), rel=0.15)


def test_clipping_at_a_rating_that_nobody_stated_soon_leaves_no_headroom():
    scenario = replace(RIG, curtailment="none", ac_limit=4000)
    results, _ = estimate(config_of(scenario), simulate(scenario, "2025-06-01", 3), (*PROBE, "p_ac"))
    rows = held(results, after=1, high=0.97)
    assert rows.curtailed.mean() > 0.8
    assert rows.p_headroom.max() < 100


def test_a_meter_of_unknown_size_is_estimated_above_its_limit():
    scenario = replace(RIG, curtailment="none", ac_limit=4500)
    meter = array_of(scenario, module=None, modules_per_string=None, ac_limit=4500)
    results, _ = estimate(config_of(scenario, meter), simulate(scenario, "2025-06-01", 6), ("p_ac",))
    assert held(results, after=4, high=0.85).p_curtailed.mean() > 200


def energy(offsets, power=3600.0, **columns):
    samples = Samples.of(NOON + np.array(offsets), [{"p_ac": power, **columns}])
    results = Engine(config_of(replace(RIG, step=10), METER), forecasts=False).step(samples)
    assert (
        results.site[:, SITE["energy_available"]] == results.arrays[:, 0, ARRAY["energy_available"]]
    ).all()
    return results.site[:, SITE["energy_available"]].tolist()


def test_counters_bridge_one_missed_sample_and_no_more():
    assert energy([0, 10, 20, 30, 50, 60, 100, 110]) == pytest.approx([0, 10, 20, 30, 50, 60, 60, 70])
    missing = [3600, 3600, 3600, np.nan, 3600, np.nan, np.nan, 3600]
    assert energy(range(0, 80, 10), missing) == pytest.approx([0, 10, 20, 20, 40, 40, 40, 40])


def test_counters_follow_a_slow_files_own_pace():
    assert energy([0, 900, 1800, 2700, 20_000]) == pytest.approx([0, 900, 1800, 2700, 2700])


def test_counters_do_not_integrate_across_a_clock_step():
    assert energy([0, 10, -600, -590]) == pytest.approx([0, 10, 10, 20])
    assert energy([0, 10, 25, 35], after_break=[0, 0, 1, 0]) == pytest.approx([0, 10, 10, 20])


def test_the_sites_sum_is_missing_while_one_array_is():
    config = config_of(RIG, METER, array_of(RIG, name="shed", module=None, modules_per_string=None))
    results = Engine(config).step(Samples.of([NOON, NOON + 60], [{"p_ac": 100}, {"p_ac": [50, np.nan]}]))
    np.testing.assert_array_equal(results.site[:, SITE["p_available"]], [150, np.nan])


@pytest.mark.parametrize(
    ("time", "limit", "words"),
    [(NOON, 5, ["AC limit of 5 W"]), (NOON + 12 * 3600, 5000, ["sun is down"]), (NOON, 5000, [])],
)
def test_output_that_belies_the_site_file_is_a_problem(time, limit, words):
    engine = Engine(config_of(RIG, structs.replace(METER, ac_limit=limit)), forecasts=False)
    engine.step(Samples.of([time], [{"p_ac": 3000}]))
    assert all(word in found.what for word, found in zip(words, engine.problems(), strict=True))


@pytest.mark.parametrize("dead", [False, True], ids=["live meter", "meter stuck at zero"])
def test_a_meter_that_rests_at_zero_shows_a_hold_where_the_voltage_cannot(dead):
    scenario = replace(RIG, curtailment="zero-export", house_load=900)
    frame = simulate(scenario, "2025-06-01", 3)
    frame["p_grid"] = 0.0 if dead else frame.grid
    results, _ = estimate(config_of(scenario, METER), frame, ("p_ac", "p_grid"))
    rows = held(results, after=1, high=0.7)
    assert rows.curtailed.mean() < 0.4 if dead else rows.curtailed.mean() > 0.8
    assert (rows.p_headroom.fillna(0) == 0).all()


def test_power_that_rests_is_counted_before_the_clear_sky_is_known():
    engine = Engine(config_of(replace(RIG, step=300), Array(name="roof", rated_power=5000)), forecasts=False)
    results = engine.step(Samples.of(NOON + 300.0 * np.arange(-24, 25), [{"p_ac": 3000.0 + np.arange(49)}]))
    assert results.site[-1, SITE["energy_available"]] >= 4 * 3000
