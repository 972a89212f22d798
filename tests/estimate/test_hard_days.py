"""Days on which a confident zero, or a confident excess, would be easy to give."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pvedge.config.loading import load_site
from pvedge.engine import Engine
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY, INPUT, SITE, SITE_FIELDS, Quality
from pvedge_sim.rig import Scenario, simulate
from tests.estimate.aims import FIELD, HONEST, aims
from tests.estimate.homes import RIG, home_of, plain
from tests.rigs import (
    BARE,
    array_of,
    config_of,
    coverage,
    estimate,
    figures,
    home_config,
    site_figures,
    width,
)

HOUR = round(3600 / RIG["step"])  #: samples
DAY = 24 * HOUR


@aims(starts_advised_of_optimisers=0, starts_with_no_hold=0)
@pytest.mark.parametrize("datasheet", [True, False], ids=["datasheet", "bare"])
def test_a_first_start_deep_in_a_hold_finds_the_hold(datasheet):
    advised, missed = [], []
    for home in map(home_of, ["hybrid", "zero-export", "off-grid"]):
        truth, config = home.truth, home_config(home.installation, datasheet)
        deep = truth.p_dc < 0.5 * truth.p_available
        for noon in range(13 * HOUR, len(truth), DAY):
            if (rows := deep[noon : noon + 3 * HOUR]).iloc[:HOUR].all():
                engine = Engine(config, compile=True, forecasts=False)
                site = engine.step(home.samples[noon : noon + 3 * HOUR]).site
                advised.append(any("optimisers" in problem.remedy for problem in engine.problems()))
                missed.append(np.mean(site[rows, SITE["curtailed"]] == 1) < 0.5)
    assert len(missed) >= 5
    return {"starts_advised_of_optimisers": sum(advised), "starts_with_no_hold": sum(missed)}


@aims(loss_beside_the_usual=8, problems=0, **HONEST)
@pytest.mark.parametrize("hours", [-9, 9])
def test_a_clock_that_was_wrong_for_two_hours_is_got_over_at_the_step(hours):
    home, back = home_of("hybrid"), 4 * DAY + 12 * HOUR
    time = home.samples.time.copy()
    time[back - 2 * HOUR : back] += 3600 * hours
    site, engine = replace(home, samples=Samples(time, home.samples.values)).run()
    lost, usual = (one.p_curtailed[back : back + 2 * DAY].sum() for one in (site, plain("hybrid")[1]))
    return figures(home, site, back / DAY) | {
        "loss_beside_the_usual": 100 * (lost / usual - 1),
        "problems": len(engine.problems()),
    }


@aims(lost_energy_error=8, coverage=(85, 100), width=(10, 200), headroom=0, warned=(100, 100))
@pytest.mark.parametrize("twin", [(), BARE], ids=["alone", "sister"])
def test_a_commanded_stop_that_reads_no_voltage_is_a_loss(twin):
    scenario = Scenario(seed=31, step=120, curtailment="none", sky="clear")
    frame = simulate(scenario, "2025-06-01", 4)
    stopped = (frame.index >= 3 * DAY + 10 * HOUR) & (frame.index < 3 * DAY + 14 * HOUR)
    frame.loc[stopped, ["v_dc", "i_dc", "limited"]] = 0.0, 0.0, 1.0
    arrays = [array_of(scenario, name=name) for name in ("roof", "twin")[: 1 + bool(twin)]]
    rows = estimate(config_of(scenario, *arrays), frame, (*BARE, "limited"), twin)[0][stopped]
    return {
        "lost_energy_error": 100 * (rows.p_curtailed.sum() / rows.truth.sum() - 1),
        "coverage": coverage(rows),
        "width": width(rows),
        "headroom": rows.p_headroom.fillna(0).max(),
        "warned": 100 * (rows.quality != "ok").mean(),
    }


#: How each fault changes the voltage and the current.
SPOILED = {
    "missing": lambda volts, amps: (np.nan * volts, amps),
    "zero": lambda volts, amps: (0 * volts, 0 * amps),
    "impossible": lambda volts, amps: (20 * volts, amps),
    "far too high": lambda volts, amps: (1.6 * volts, amps / 1.6),
    "frozen": lambda volts, amps: (volts[0], amps[0]),
    "bypassed": lambda volts, amps: (0.6 * volts, amps),
    "pinned": lambda volts, amps: (0.6 * volts[0], amps),
}


@cache
def learned_by_morning():
    engine = Engine(home_of("hybrid").config, compile=True, forecasts=False)
    engine.step(home_of("hybrid").samples[: 4 * DAY + 10 * HOUR])
    assert engine.progress()["roof"].headroom_trusted
    return engine.save()


@aims(set_aside=(50, 100), rows_unexplained=0, rows_trusted=0)
@pytest.mark.parametrize(
    ("fault", "power"),
    [*((fault, None) for fault in SPOILED), *((fault, "p_dc") for fault in ("missing", "zero", "bypassed"))],
)
def test_a_voltage_that_is_set_aside_is_told_and_the_headroom_is_not_trusted(fault, power):
    home, start = home_of("hybrid"), 4 * DAY + 10 * HOUR
    engine, part = Engine(home.config, forecasts=False), home.samples[start : start + 3 * HOUR]
    engine.restore(learned_by_morning())
    samples = Samples(part.time, part.values.copy())
    volts, amps, watts = (samples.values[:, 0, INPUT[name]] for name in ("v_dc", "i_dc", "p_dc"))
    watts[:] = volts * amps if power else np.nan
    volts[:], amps[:] = SPOILED[fault](volts, amps)
    told, trusted = [], []
    for row in range(len(samples)):
        quality = int(engine.step(samples[row : row + 1]).arrays[0, 0, ARRAY["quality"]])
        own = engine._estimator._scratch[0]
        if np.isnan(own.reading.power) or not own.point.on_curve:
            told.append(quality & ~Quality.NO_MODULE_TEMPERATURE != 0)
            trusted.append(engine.progress()["roof"].headroom_trusted)
    return {
        "set_aside": 100 * len(told) / len(samples),
        "rows_unexplained": told.count(False),
        "rows_trusted": sum(trusted),
    }


@pytest.fixture(scope="module")
def measured_hybrid(reference_data):
    return reference_data / "cases/opencem-1"


@aims(
    highest_over_highest_measured=1.2,
    swings_over_those_when_free=1,
    **FIELD
    | {
        "headroom_found": (30, 100),
        "lost_energy_error": 20,
        "curtailed_rrmse": 50,
        "band_coverage": (80, 100),
    },
)
def test_a_measured_hybrid_that_is_full_by_mid_morning(measured_hybrid):
    config = load_site(measured_hybrid / "site.yaml")
    given, truth = (
        pd.read_csv(measured_hybrid / f"{name}.csv.gz", index_col="time") for name in ("input", "truth")
    )
    time = (pd.to_datetime(given.index) - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
    results = Engine(config, compile=True, forecasts=False).step(Samples.of(time, [dict(given)]))
    site = pd.DataFrame(results.site, given.index, SITE_FIELDS)
    held, lit = site.curtailed == 1, site.p_available > 0.1 * site.p_measured.max()
    swings = [site.p_available.where(rows & lit).diff().abs().quantile(0.99) for rows in (held, ~held)]
    return site_figures(truth.assign(day=0), site.loc[truth.index], 4000, 0) | {
        "highest_over_highest_measured": site.p_available.max() / site.p_measured.max(),
        "swings_over_those_when_free": swings[0] / swings[1],
    }
