"""The hold filter: one table of transitions for the live filter and the fit, and stages that only read."""

import math
from dataclasses import astuple
from itertools import product

import numpy as np
import pandas as pd
import pytest

from pvedge.engine import Engine
from pvedge.estimate import loop
from pvedge.estimate.fit.holds import smooth
from pvedge.estimate.fit.plant import Fit, fitted_of
from pvedge.estimate.fit.record import SLOT
from pvedge.estimate.hold import (
    LOWERED_SPAN,
    RAISED_SPAN,
    Hold,
    Motion,
    Verdict,
    hold_odds,
    judge,
    transitions,
)
from pvedge.estimate.inputs.spec import Reading, specs_of
from pvedge.estimate.model.point import Point
from pvedge.estimate.numerics import student
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.site.records import SITUATIONS
from pvedge.physics.plant import plants_of
from pvedge.records.glossary import SITE_FIELDS
from tests.estimate.homes import clearly_held, given, home_of

TUNED = Parameters()


def table(entry, odds, step):
    """[from, to], in the order tracking, released, uneven, held."""
    return np.array(transitions(TUNED, entry, odds, step))


def test_each_row_of_the_table_is_a_distribution():
    for entry, odds, step in product([1e-4, 0.05, 1, 50, 1e9], [0, 1e-3, 1, 1e4], [0, 1, 600, 1e9]):
        assert table(entry, odds, step).min() > -1e-12, (entry, odds, step)
        np.testing.assert_allclose(table(entry, odds, step).sum(axis=1), 1)


def test_the_odds_share_out_the_departures_from_the_peak():
    stays, _, to_uneven, to_held = table(0.25, 3.0, 60.0)[0]
    assert ((1 - stays) / stays, to_held / to_uneven) == pytest.approx((0.25, 3.0))


@pytest.mark.parametrize("slots", [1, 5, 9])  # The sums are scaled anew after eight.
def test_the_fit_smooths_as_a_sum_over_all_paths_does(slots):
    chance = np.random.default_rng(slots)
    likelihoods = chance.lognormal(0, 2, (2, slots, 4))
    entry, odds = chance.lognormal(0, 2, (2, 2, slots))
    found, paths = smooth(TUNED, likelihoods, entry, odds), np.indices([4] * slots).reshape(slots, -1)
    for day in range(2):
        weight, before = 1.0, 0  # Each day begins at the peak.
        for slot, state in enumerate(paths):
            moves = table(entry[day, slot], odds[day, slot], SLOT)
            weight, before = weight * moves[before, state] * likelihoods[day, slot, state], state
        expected = [np.bincount(state, weight) / weight.sum() for state in paths]
        np.testing.assert_allclose(found[day], expected, atol=1e-9)


@pytest.mark.parametrize("situation", range(SITUATIONS))
def test_the_live_filter_steps_by_the_same_table(situation):
    config, chance = home_of("hybrid").config, np.random.default_rng(situation)
    fitted = fitted_of(TUNED, specs_of(config, plants_of(config))[0], Fit())
    for step, excess in product([1.0, 60.0, 900.0], [-0.02, 0.0, 0.02, 0.08]):
        before, out = chance.dirichlet(np.ones(4)), Verdict()
        state = Hold(*before)
        reading = Reading(step=step, elapsed=step, power=900.0, share=0.3, clear=0.8, elevation=40.0)
        point = Point(on_curve=True, excess=excess, spread=0.015)
        judge(TUNED, fitted, state, Motion(), reading, situation, point, out)  # No motion is known yet.

        odds = hold_odds(TUNED, fitted.unannounced, fitted.announced[situation], 0.3)
        at_peak, above = student(excess, 0.015**2), 0.5 + 0.5 * math.erf(excess / 0.015 / math.sqrt(2))
        likelihoods = at_peak, at_peak, above / RAISED_SPAN + (1 - above) / LOWERED_SPAN, above / RAISED_SPAN
        expected = before @ table(fitted.entry[situation], odds, step) * likelihoods
        assert astuple(state)[:4] == pytest.approx(expected / expected.sum())
        assert out.probability == state.held


#: The records of a sample in the order in which they are made, and for each stage how many come before it.
RECORDS = ("reading", "limit", "point", "verdict", "estimate", "offer")
STAGES = {
    "read_site": 1, "locate": 2, "judge": 3, "follow_cover": 4, "check_probe": 4, "note_reading": 4,
    "estimate": 4, "offer_site": 5, "write_array": 6, "write_site": 6,
}  # fmt: skip


def test_no_stage_writes_to_the_record_of_an_earlier_one(monkeypatch):
    home, ran = given("hybrid-east-west", probe=True), set()
    learner, engine = (Engine(home.config, compile=compile, forecasts=False) for compile in (True, False))
    start = 720 * clearly_held(home).groupby(home.truth.index // 720).sum().idxmax()
    learner.step(home.samples[:start])
    engine.restore(learner.save())

    def watched(name, stage):
        def earlier():
            return [
                repr(getattr(own, part))
                for own in engine._estimator._scratch
                for part in RECORDS[: STAGES[name]]
            ]

        def run(*arguments):
            before = earlier()
            stage(*arguments)
            assert earlier() == before, name
            ran.add(name)

        return run

    for name in STAGES:
        monkeypatch.setattr(loop, name, watched(name, getattr(loop, name)))
    site = pd.DataFrame(engine.step(home.samples[start : start + 720 : 4]).site, columns=SITE_FIELDS)
    assert ran == STAGES.keys()
    assert 0.05 < site.curtailed.mean() < 0.6
