"""Which rows of the record were held, and from them how often the plant is held and where it is shaded.

Expectation-maximisation alternates between smoothing the states of `hold` and fitting what they depend on.
"""

import math
from dataclasses import dataclass

import numpy as np

from pvedge.estimate.fit.record import SLOT, Rows, change, sky_cells
from pvedge.estimate.fit.voltage import Branch, Points, densities, find_branch, refine_branch
from pvedge.estimate.hold import MOVED, hold_odds, motion_ratio, transitions
from pvedge.estimate.inputs.spec import USUAL_RISE, ArraySpec
from pvedge.estimate.numerics import clamp
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.site.records import NO_LIMIT, SITUATIONS
from pvedge.physics.diode import Module
from pvedge.records.blocks import Floats

#: For each situation, the share of time in which the voltage is expected to be raised, as a judgement; and
#: the rows that this counts for.
FIRST_RAISED, _PRIOR_ROWS = np.array([0.05, 0.9, 0.95, 0.8, 0.9, 0.6, 0.4, 0.8]), 3.0
#: Degrees of azimuth and of elevation in a cell of the map of shade: some 40 minutes of the sun's path.
SHADE_CELL, SHADE_CELLS = (10.0, 10.0), 36 * 9
#: The share of sunny time in which an array is unevenly lit, until its record shows otherwise.
USUAL_SHADE = 0.07
#: Rows over which a plateau is judged, since from one to the next the sun moves less than a house flickers.
_PLATEAU_ROWS = 4
#: Log odds of an unannounced hold that are tried.
_LOG_ODDS: Floats = np.linspace(-5.0, 4.5, 20)


@dataclass(frozen=True, slots=True)
class Holds:
    branch: Branch
    tracking: Floats  #: [day, slot], the probability that the array was at its peak; 0 where there is no row
    raised: Floats  #: and that its voltage was raised
    seen: float  #: rows that surely show the peak
    unannounced: float  #: odds that a limit has raised the voltage, where nothing announces one
    proved: float  #: share of that raised time in which it was held
    raised_share: Floats  #: [situation], of the time
    shade: Floats  #: [cell], share of the sunny time with uneven light


def usual_shade(tuned: Parameters, up: Floats) -> Floats:
    """How much likelier uneven light is than with the sun at 20°, by the sine of the sun's elevation."""
    return (tuned.shade_below**2 + 0.12) / (tuned.shade_below**2 + np.square(np.maximum(up, 0.0)))


def situation_odds(raised_share: Floats) -> tuple[Floats, Floats]:
    """[situation]: the odds of a raised voltage, and how many times those with no limit they are, less 1."""
    entry = np.maximum(raised_share / (1.0 - raised_share), FIRST_RAISED[NO_LIMIT])
    announced = np.maximum(entry / min(entry[NO_LIMIT], 0.18) - 1.0, 0.0)
    return entry, announced * (np.arange(SITUATIONS) != NO_LIMIT)


def resting_ratio(tuned: Parameters, rows: Rows) -> Floats:
    """The likelihood ratio of a hold from a power that rests while the sun moves."""
    power, found = np.log(np.where(rows.power > 0.0, rows.power, np.nan)), np.ones_like(rows.power)
    rests = np.ones_like(power, bool)
    for lag in range(1, _PLATEAU_ROWS + 1):
        moved, light = change(power, lag), change(np.log(rows.clear + 0.05), lag)
        rests &= np.abs(moved) < 0.3 * MOVED * math.sqrt(lag)
        if lag in (1, _PLATEAU_ROWS):
            ratio = motion_ratio(tuned, moved, light, np.array(lag * SLOT), np.array(0.0))
            found = np.where(rests, np.clip(ratio, found, tuned.most_ratio), found)
    return found


def fit_holds(tuned: Parameters, spec: ArraySpec, rows: Rows, points: Points, least_level: float) -> Holds:
    raised_share, unannounced, rests = FIRST_RAISED, 1.0, resting_ratio(tuned, rows)
    entry, announced = situation_odds(raised_share)
    branch = find_branch(tuned, spec, rows, points, entry[rows.situation], rests, least_level)
    used, share, usual = points.used, points.share, usual_shade(tuned, rows.sun.up)
    place = sky_cells(rows.sun, *SHADE_CELL) + SHADE_CELLS * np.arange(len(used))[:, None]
    shade = np.ones_like(usual)
    for _ in range(3):
        at_peak, above, below = densities(
            branch.excess, branch.variance, points.highest, points.deep, points.deep_share
        )
        odds = hold_odds(tuned, unannounced / (usual * shade), announced[rows.situation], share)
        off_peak = above + below * points.lowered * (1.0 + odds) / np.maximum(entry, 0.3)[rows.situation]
        stepping = above * _motion(tuned, spec.module, rows, points, branch.excess)
        likelihoods = np.where(
            used[..., None], np.stack([at_peak, at_peak, off_peak, stepping], axis=-1), 1.0
        )
        states = smooth(tuned, likelihoods, entry[rows.situation], odds) * used[..., None]
        tracking, uneven, held = states[..., 0] + states[..., 1], states[..., 2], states[..., 3]
        raised = held + uneven * above / off_peak
        branch = refine_branch(tuned, points, branch, tracking * points.weight / rests)

        count, off = (
            np.bincount(rows.situation[used], one[used], SITUATIONS) for one in (tracking + raised, raised)
        )
        raised_share = np.clip((off + _PRIOR_ROWS * FIRST_RAISED) / (count + _PRIOR_ROWS), 0.02, 0.98)
        entry, announced = situation_odds(raised_share)
        told = raised * ((rows.situation == NO_LIMIT) & (branch.excess > 0.03))
        hidden = (
            np.minimum(_implied(spec.module, share, branch.excess), np.maximum(rows.facing, share)) - share
        )
        at_stake = (np.sum(told * hidden) + 0.05) / (share[used].sum() + 5.0)
        ratio = (held + 1e-9) / (raised - held + 1e-9) * shade / unannounced
        unannounced = _unannounced_odds(tuned, ratio[used], told[used], at_stake)

        # A row's own day is left out of its shade, so that no verdict proves itself.
        uneven_in, even_in = (
            np.bincount(place.ravel(), (one * points.weight).ravel(), SHADE_CELLS * len(used)).reshape(
                len(used), -1
            )
            for one in (uneven, tracking * (share > 0.6 * rows.clear))
        )
        others = ((one.sum(axis=0) - one).ravel()[place] for one in (uneven_in, even_in))
        shade = _shade_share(tuned, *others) / USUAL_SHADE
    moving = np.abs(change(np.log(share))) > 0.01
    seen = float(np.sum(tracking * points.weight / rests * (moving & (rows.situation == NO_LIMIT))))
    proved = float(held[told > 0.0].sum() / (told.sum() + 1.0))
    by_cell = _shade_share(tuned, uneven_in.sum(axis=0), even_in.sum(axis=0))
    return Holds(branch, tracking, raised, seen, unannounced, proved, raised_share, by_cell)


def smooth(tuned: Parameters, likelihoods: Floats, entry: Floats, odds: Floats) -> Floats:
    """Forward and backward over each day: [day, slot, state], in the order of `Hold`."""
    table = np.array(transitions(tuned, entry, odds, np.array(SLOT))).transpose(3, 2, 0, 1)
    table = table * likelihoods.transpose(1, 0, 2)[:, :, None]
    table /= table.sum(axis=(2, 3), keepdims=True)
    forward, backward = np.zeros((len(table) + 1, len(odds), 1, 4)), np.ones((len(table), len(odds), 4, 1))
    forward[0, :, 0, 0] = 1.0
    for ahead, behind in enumerate(range(len(table) - 1, -1, -1)):
        np.matmul(forward[ahead], table[ahead], out=forward[ahead + 1])
        if behind:
            np.matmul(table[behind], backward[behind], out=backward[behind - 1])
            if ahead % 8 == 7:  # That is often enough to keep them from underflowing.
                forward[ahead + 1] /= forward[ahead + 1].sum(axis=2, keepdims=True)
                backward[behind - 1] /= backward[behind - 1].sum(axis=1, keepdims=True)
    states: Floats = (forward[1:, :, 0] * backward[..., 0]).transpose(1, 0, 2)
    states /= states.sum(axis=2, keepdims=True)
    return states


def _implied(module: Module, share: Floats, excess: Floats) -> Floats:
    """Roughly the suns that a point implies. At the peak the diode takes about 6 % of the current."""
    over = np.clip(excess, -0.1, 0.4)
    return share * (0.94 + 0.06 * np.exp(over * module.v_mp / module.thermal_voltage)) / (1.0 + over)


def _motion(tuned: Parameters, module: Module, rows: Rows, points: Points, excess: Floats) -> Floats:
    """The likelihood ratio of each row's change: from the row before, or on a plateau from an earlier one."""
    share, power = points.share, np.log(np.where(points.used, points.share, np.nan))
    per_heat, ratios = np.isnan(rows.probe) * USUAL_RISE * module.beta_voc / module.v_mp, []
    for lag in 1, _PLATEAU_ROWS:
        # The excess takes the modules to be warmed by the power that is taken, but a step warms nothing.
        warmed, sky = 0.5 * per_heat * change(points.heat, lag), change(np.log(rows.clear + 0.05), lag)
        before = _implied(module, np.roll(share, lag, axis=1), np.roll(excess, lag, axis=1) - warmed)
        light = np.log(_implied(module, share, excess + warmed) / before)
        light, noise = np.where(np.abs(light) > np.abs(sky), light, sky), 4.0 * points.variance
        ratio = motion_ratio(tuned, change(power, lag), light, change(rows.time, lag), noise)
        ratios.append(np.clip(np.where(ratio > 0.0, ratio, 1.0), tuned.least_ratio, tuned.most_ratio))
    rests = np.all([np.abs(change(power, lag)) < MOVED for lag in range(1, _PLATEAU_ROWS + 1)], axis=0)
    return np.where(rests, np.maximum(ratios[0], ratios[1] ** (1.0 / _PLATEAU_ROWS)), ratios[0])


def _shade_share(tuned: Parameters, uneven: Floats, even: Floats) -> Floats:
    return (uneven + tuned.shade_rows * USUAL_SHADE) / (uneven + even + tuned.shade_rows)


def _unannounced_odds(tuned: Parameters, ratio: Floats, weight: Floats, at_stake: float) -> float:
    """The odds that best explain raised rows with these likelihood ratios, of a hold over uneven light.

    `at_stake` is the share of the yield that they would have lost as holds. Shade seldom accounts for much.
    """
    odds, kept = np.exp(_LOG_ODDS), weight > 0.01
    each = np.log((1.0 + np.clip(ratio[kept, None], 1e-3, 1e3) * odds) / (1.0 + odds))
    usual = clamp(2.0 * math.log(max(at_stake, 1e-6) / tuned.even_stake), -3.5, 3.0)
    total = tuned.hold_row_weight * weight[kept] @ each - 0.5 * ((_LOG_ODDS - usual) / tuned.odds_spread) ** 2
    posterior = np.exp(total - total.max())
    return math.exp(posterior @ _LOG_ODDS / posterior.sum())
