"""The voltage of the peak, and which rows of the record lie off it and why.

Over some days, voltage against power falls into branches: the peak's, a raised one and a lowered one. The
level of the peak's is sought first. Then expectation-maximisation alternates between smoothing the states
of `hold`, and fitting the branch's slopes and each day's level.
"""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from pvedge.estimate.fit.record import SLOT, Mask, Rows, change
from pvedge.estimate.hold import LEAST_SHARE, LOWERED_SPAN, MOVED, hold_odds, motion_ratio, transitions
from pvedge.estimate.inputs.spec import USUAL_RISE, ArraySpec, usual_peak_voltage
from pvedge.estimate.model.snow import FREEZING
from pvedge.estimate.numerics import clamp, student
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.site.records import NO_LIMIT, SITUATIONS
from pvedge.physics.diode import Module
from pvedge.records.blocks import Floats

#: For each situation, the share of time in which the voltage is expected to be raised, as a judgement; and
#: the rows that this counts for.
FIRST_RAISED, _PRIOR_ROWS = np.array([0.05, 0.9, 0.95, 0.8, 0.9, 0.6, 0.4, 0.8]), 3.0
#: Degrees of azimuth and of elevation in a cell of the map of shade: some 40 minutes of the sun's path.
SHADE_CELL = (10.0, 10.0)
SHADE_CELLS = 36 * 9
#: The share of sunny time in which an array is unevenly lit, until its record shows otherwise.
USUAL_SHADE = 0.07

#: Rows over which a plateau is judged, since from one to the next the sun moves less than a house flickers.
_PLATEAU_ROWS = 4
#: Levels of log voltage that are tried, about the record's highest tenth.
_LEVELS: Floats = np.arange(-0.8, 0.11, 0.015)
#: Log odds of an unannounced hold that are tried.
_LOG_ODDS: Floats = np.linspace(-5.0, 4.5, 20)
#: Standard deviations of the branch's slopes in heat (suns), log power and its square, across real plants.
_SLOPE_SPREADS = np.array([0.04, 0.01, 0.003])


@dataclass(frozen=True, slots=True)
class Branch:
    level: float  #: log of the modules in series that would give the peak's voltage
    by_day: Floats  #: [day], each day's own level less that
    tracking: Floats  #: [day, slot], probability; 0 where there is no row
    raised_rows: Floats  #: [day, slot], probability that the voltage is raised
    excess: Floats
    seen: float  #: rows that surely show the peak
    unannounced: float  #: odds that a limit has raised the voltage, where nothing announces one
    proved: float  #: share of that raised time in which it was held
    raised: Floats  #: [situation], share of the time
    shade: Floats  #: [cell], share of the sunny time with uneven light


def usual_shade(tuned: Parameters, up: Floats) -> Floats:
    """How much likelier than usual uneven light is, by the sine of the sun's elevation."""
    return (1.0 + (0.35 / tuned.shade_below) ** 2) / (1.0 + (np.maximum(up, 0.0) / tuned.shade_below) ** 2)


def announced_odds(raised: Floats) -> Floats:
    """[situation]: how much more often the voltage is raised there than with no limit, less 1."""
    odds = raised / (1.0 - raised)
    return np.where(
        np.arange(SITUATIONS) == NO_LIMIT, 0.0, np.maximum(odds / min(odds[NO_LIMIT], 0.18) - 1.0, 0.0)
    )


def cell_temperature(rows: Rows, rated: float) -> Floats:
    """Were the array free."""
    return np.where(
        np.isnan(rows.probe), rows.air + USUAL_RISE * np.minimum(rows.lagged / rated, 1.2), rows.probe
    )


def usual_level(spec: ArraySpec, rows: Rows, rated: float) -> Floats:
    """For each row, the log of the modules in series, were it at the peak."""
    share = np.clip(rows.power / rated, 1e-3, 1.2)
    usual = usual_peak_voltage(spec.module, share, np.log(share), cell_temperature(rows, rated))
    return np.log(rows.voltage / np.maximum(usual, 0.1 * spec.module.v_mp))


def resting_ratio(tuned: Parameters, rows: Rows, clear: Floats) -> Floats:
    """The likelihood ratio of a hold from the power's motion alone."""
    with np.errstate(divide="ignore", invalid="ignore"):
        moved, light = change(np.log(rows.power)), change(np.log(clear + 0.05))
        ratio = motion_ratio(tuned, moved, light, np.full_like(moved, SLOT), np.zeros_like(moved))
    return np.where(np.abs(moved) < 0.03, np.clip(np.nan_to_num(ratio, nan=1.0), 1.0, tuned.most_ratio), 1.0)


def fit_voltage(
    tuned: Parameters, spec: ArraySpec, rows: Rows, rated: float, clear: Floats, facing: Floats, known: float
) -> Branch | None:
    """`clear` is in suns on the likeliest plane, and `facing` on one that faces the sun.

    `known` is the level that earlier weeks have settled, or NaN. Weeks of snow do not lower it.
    """
    module, share = spec.module, np.clip(np.nan_to_num(rows.power / rated), 1e-3, 1.2)
    levels = usual_level(spec, rows, rated)
    used = np.isfinite(levels) & ((share > LEAST_SHARE) | (rows.sun.up > 0.25)) & (rows.power > 0.0)
    if used.sum() < 3:
        return None
    levels, heat = np.where(used, levels, 0.0), np.minimum(np.nan_to_num(rows.lagged / rated), 1.2)
    temperature = np.nan_to_num(cell_temperature(rows, rated))
    # No hold raises the voltage beyond that of the brightest sky, so a strong row can hardly be raised. In a
    # deep one more light warms the modules, and the voltage hardly depends on it.
    peak = usual_peak_voltage(module, share, np.log(share), temperature)
    span = np.log(np.maximum(_voltage(module, share, 1.15 * facing, temperature) / peak, 1.05))
    sunny = np.maximum(0.6 * clear, 0.2 * facing)
    warmer = np.where(np.isnan(rows.probe), USUAL_RISE * np.maximum(sunny - 0.8 * heat, 0.0), 0.0)
    deep = np.log(np.maximum(_voltage(module, share, sunny, temperature + warmer) / peak, 1.0))
    hold = np.stack([span, deep, tuned.deep_share * np.clip(1.0 - 2.0 * share / (sunny + 1e-3), 0.0, 1.0)])
    dim = (tuned.dim_wander / share) ** 2
    weight = np.where(used, np.minimum(share / 0.04, 1.0), 0.0)
    resting = resting_ratio(tuned, rows, clear)
    # Bypass diodes conduct in sunshine, and many trackers sit low in weak light.
    lowered = np.where((share > 0.35 * clear) | (share < 0.05), 0.3, 0.03)
    day_variance = np.where(rows.sensed.sum(axis=1) > 0.5 * used.sum(axis=1), 0.008, 0.02) ** 2

    grid = np.quantile(levels[used], 0.9) + _LEVELS
    excess, variance = levels[used][:, None] - grid, (0.012**2 + (0.025 * heat) ** 2 + dim)[used][:, None]
    at_peak, raised, below = _densities(
        *(cast(Floats, part.astype(np.float32)) for part in (excess, variance, hold[:, used, None]))
    )
    summed = (np.nonzero(used)[0] == np.arange(len(used))[:, None]) * (
        tuned.voltage_row_weight * weight[used]
    )
    cold, found = np.median(rows.air, axis=1) < FREEZING + 2.0, []
    # A dim row under a high sun is cloud on a plant that is seldom held, and a hold on one that often is.
    for often in 0.15, 0.5 / (share / (clear + 0.05) + 0.1):
        entry = (FIRST_RAISED / (1.0 - FIRST_RAISED))[rows.situation]
        entry, low = np.maximum(entry, often)[used][:, None], lowered[used][:, None]
        each = np.log((at_peak + entry * resting[used][:, None] * raised + low * below) / (1.0 + entry + low))
        found.append(_likeliest_level(spec, grid, summed @ each, day_variance, cold, known))
    _, level, offsets = found[found[1][0] > found[0][0] + tuned.often_margin]

    features = np.stack([heat - 0.3, np.log(share) + 1.2, (np.log(share) + 1.2) ** 2], axis=-1)
    excess, variance = levels - level - offsets[:, None], 0.012**2 + (0.02 * heat) ** 2 + dim
    raised_share, unannounced = FIRST_RAISED, 1.0
    usual, cells = usual_shade(tuned, rows.sun.up), rows.cells(*SHADE_CELL)
    shade = usual
    for _ in range(3):
        at_peak, raised, below = _densities(excess, variance, hold)
        ratio = _motion(tuned, spec, rows, share, excess, heat, clear)
        odds = hold_odds(
            tuned, np.asarray(unannounced), announced_odds(raised_share)[rows.situation], shade, share, clear
        )
        entry = np.maximum(raised_share / (1.0 - raised_share), 0.05)[rows.situation]
        uneven = raised + below * lowered * (1.0 + odds) / np.maximum(entry, 0.3)
        likelihoods = np.stack([at_peak, at_peak, uneven, raised * ratio], axis=-1)
        states = _smooth(tuned, np.where(used[..., None], likelihoods, 1.0), entry, odds) * used[..., None]
        tracking, held = states[..., 0] + states[..., 1], states[..., 3]
        unevenly_raised = states[..., 2] * raised / uneven

        robust = tracking * weight / resting * 1.25 / (variance + 0.25 * excess**2)
        slopes, offsets, level = _regress(
            levels, features, tuned.voltage_row_weight * robust, level, offsets, day_variance
        )
        excess = levels - level - offsets[:, None] - features @ slopes
        steady = tracking * (share > 0.1)
        wander = (np.sum(steady * np.minimum(excess**2, 4 * variance)) + 5e-4) / (steady.sum() + 5.0)
        variance = max(wander, 0.007**2) + dim

        count = np.bincount(rows.situation[used], minlength=SITUATIONS)
        off = np.bincount(rows.situation[used], (held + unevenly_raised)[used], SITUATIONS)
        raised_share = np.clip((off + _PRIOR_ROWS * FIRST_RAISED) / (count + _PRIOR_ROWS), 0.02, 0.98)
        told = used & (rows.situation == NO_LIMIT) & (excess > 0.03)
        hidden = np.minimum(_implied(spec, share, excess), np.maximum(facing, share)) - share
        at_stake = float(np.sum(((held + unevenly_raised) * hidden)[told]) + 0.01) / (share[used].sum() + 1.0)
        unannounced = _unannounced_odds(
            tuned,
            held[told],
            unevenly_raised[told],
            (usual / shade)[told],
            weight[told],
            unannounced,
            at_stake,
        )

        # A row's own day is left out of its shade, so that no verdict proves itself.
        seen_in = states[..., 2] * weight, tracking * weight * (share > 0.6 * clear)
        place = cells + SHADE_CELLS * np.arange(len(cells))[:, None]
        uneven_in, even_in = (
            np.bincount(place.ravel(), one.ravel(), SHADE_CELLS * len(cells)).reshape(len(cells), -1)
            for one in seen_in
        )
        others = [(one.sum(axis=0) - one).ravel()[place] for one in (uneven_in, even_in)]
        shade = usual * _shade_share(tuned, *others) / USUAL_SHADE
    seen = float(np.sum(tracking * weight / resting * (rows.situation == NO_LIMIT)))
    proved = float(held[told].sum() / ((held + unevenly_raised)[told].sum() + 1.0))
    factor = _shade_share(tuned, uneven_in.sum(axis=0), even_in.sum(axis=0))
    return Branch(
        level,
        offsets,
        tracking,
        held + unevenly_raised,
        excess,
        seen,
        unannounced,
        proved,
        raised_share,
        factor,
    )


def _voltage(module: Module, share: Floats, suns: Floats, temperature: Floats) -> Floats:
    """Roughly one module's, while it gives a share of its rating and there are so many suns."""
    unused = np.maximum(suns - 0.9 * share, 0.06 * share)
    open_circuit = (
        module.v_oc + module.beta_voc * (temperature - 25.0) + module.thermal_voltage * np.log(unused)
    )
    return open_circuit - module.series_resistance * module.i_mp * share


def _densities(excess: Floats, variance: Floats, hold: Floats) -> tuple[Floats, Floats, Floats]:
    """Of the excess: at the peak, raised and lowered.

    `hold` has the most that it can be raised, its value in a deep hold, and the share of such holds.
    """
    span, deep, share = hold
    above = 0.5 + 0.5 * np.tanh(0.85 * excess / np.sqrt(variance))
    within = 0.5 + 0.5 * np.tanh((span + 0.02 - excess) / 0.03)
    evenly = 0.9 * within / span + 0.1 / (0.3 + np.square(np.square(np.square(excess / 0.3))))
    raised = above * ((1.0 - share) * evenly + share * student(excess - deep, variance + 0.025**2))
    return student(excess, variance), raised + 1e-12, (1.0 - above) / LOWERED_SPAN


def _likeliest_level(
    spec: ArraySpec, grid: Floats, by_day: Floats, day_variance: Floats, cold: Mask, known: float
) -> tuple[float, float, Floats]:
    """The log evidence, the plant's level, and each day's beside it, from log likelihoods [day, level]."""
    apart = grid[:, None] - grid  # a day's level less the plant's
    prior = student(apart, day_variance[:, None, None]) + np.where(
        cold[:, None, None] & (apart < 0.0), 2.0, 0.03
    )
    joint = np.exp(by_day - by_day.max(axis=1, keepdims=True))[:, :, None] * prior
    # The days share their errors, so all of them count for no more than a few.
    total = (np.log(joint.sum(axis=1)).sum(axis=0) + by_day.max(axis=1).sum()) / max(len(by_day) / 2, 1.0)
    if spec.has_datasheet:
        total += np.log(student(grid - math.log(spec.series) + 0.02, 0.025**2) + 1e-4)
    if cold.any():
        total -= 20.0 * (grid < known - 0.08)
    best = int(total.argmax())
    return float(total[best]), float(grid[best]), apart[joint[:, :, best].argmax(axis=1), best]


def _implied(spec: ArraySpec, share: Floats, excess: Floats) -> Floats:
    """Roughly the suns that a point implies. At the peak the diode takes about 6 % of the current."""
    over = np.clip(excess, -0.1, 0.4)
    return (
        share * (0.94 + 0.06 * np.exp(over * spec.module.v_mp / spec.module.thermal_voltage)) / (1.0 + over)
    )


def _motion(
    tuned: Parameters, spec: ArraySpec, rows: Rows, share: Floats, excess: Floats, heat: Floats, clear: Floats
) -> Floats:
    """The likelihood ratio of each row's change: from the row before, or on a plateau from an earlier one."""
    power, sky = np.log(np.where(np.isfinite(rows.voltage), share, np.nan)), np.log(clear + 0.05)
    per_heat = np.where(np.isnan(rows.probe), USUAL_RISE * spec.module.beta_voc / spec.module.v_mp, 0.0)
    ratios = []
    for lag in 1, _PLATEAU_ROWS:
        # The excess takes the modules to be warmed by the power that is taken, but a step warms nothing.
        warmed = 0.5 * per_heat * change(heat, lag)
        before = _implied(spec, np.roll(share, lag, axis=1), np.roll(excess, lag, axis=1) - warmed)
        light = np.log(_implied(spec, share, excess + warmed) / before)
        light = np.where(np.abs(light) > np.abs(change(sky, lag)), light, change(sky, lag))
        ratio = motion_ratio(tuned, change(power, lag), light, change(rows.time, lag), (0.002 / share) ** 2)
        ratios.append(
            np.clip(np.nan_to_num(ratio, nan=1.0), tuned.least_ratio, tuned.most_ratio) ** (1.0 / lag)
        )
    rests = np.all([np.abs(change(power, lag)) < MOVED for lag in range(1, _PLATEAU_ROWS + 1)], axis=0)
    return np.where(rests, np.maximum(*ratios), ratios[0])


def _smooth(tuned: Parameters, likelihoods: Floats, entry: Floats, odds: Floats) -> Floats:
    """Forward and backward over each day: [day, slot, state], in the order of `Hold`."""
    to_uneven, to_held, forgets, resumes, binds, frees, returns = transitions(
        tuned, entry, odds, np.full_like(odds, SLOT)
    )
    never = np.zeros_like(odds)
    table = (
        np.array(
            [
                [1.0 - to_uneven - to_held, never, to_uneven, to_held],
                [forgets, 1.0 - to_uneven - forgets - resumes, to_uneven, resumes],
                [returns, never, 1.0 - returns - binds, binds],
                [never, returns, frees, 1.0 - returns - frees],
            ]
        ).transpose(3, 2, 0, 1)
        * likelihoods.transpose(1, 0, 2)[:, :, None]
    )
    table /= table.sum(axis=(2, 3), keepdims=True) / 4
    forward, backward = np.zeros((len(table) + 1, len(odds), 1, 4)), np.ones((len(table), len(odds), 4, 1))
    forward[0, :, 0, 0] = 1.0
    for slot in range(len(table)):
        np.matmul(forward[slot], table[slot], out=forward[slot + 1])
        if slot % 8 == 7:
            forward[slot + 1] /= forward[slot + 1].sum(axis=2, keepdims=True)
    for slot in range(len(table) - 1, 0, -1):
        np.matmul(table[slot], backward[slot], out=backward[slot - 1])
        if slot % 8 == 7:
            backward[slot - 1] /= backward[slot - 1].sum(axis=1, keepdims=True)
    states: Floats = (forward[1:, :, 0] * backward[..., 0]).transpose(1, 0, 2)
    states /= states.sum(axis=2, keepdims=True)
    return states


def _regress(
    levels: Floats, features: Floats, weights: Floats, level: float, offsets: Floats, day_variance: Floats
) -> tuple[Floats, Floats, float]:
    """Weighted least squares for the slopes, each day's offset and the level, under their priors."""
    days = len(levels)
    design = np.concatenate([features, np.ones((*levels.shape, 1))], axis=-1)
    weighted = design * weights[..., None]
    normal = np.zeros((4 + days, 4 + days))
    normal[:4, :4], normal[4:, :4] = np.einsum("dsi,dsj->ij", weighted, design), weighted.sum(axis=1)
    normal[:4, 4:] = normal[4:, :4].T
    # A day far from the others, as under snow, does not pull at them.
    held_back = np.concatenate(
        [_SLOPE_SPREADS**-2, [1.0], weights.sum(axis=1) + 1.0 / (day_variance + 0.25 * offsets**2)]
    )
    apart = levels - level
    given = np.concatenate([np.einsum("dsi,ds->i", weighted, apart), (weights * apart).sum(axis=1)])
    found = np.linalg.solve(normal + np.diag(held_back), given)
    return found[:3], found[4:], level + float(found[3])


def _shade_share(tuned: Parameters, uneven: Floats, even: Floats) -> Floats:
    return (uneven + tuned.shade_rows * USUAL_SHADE) / (uneven + even + tuned.shade_rows)


def _unannounced_odds(
    tuned: Parameters,
    held: Floats,
    uneven: Floats,
    unshaded: Floats,
    weight: Floats,
    assumed: float,
    at_stake: float,
) -> float:
    """The odds that best explain the raised rows, whose probabilities were found under the `assumed` odds.

    `at_stake` is the share of the yield that they would have lost as holds. Shade seldom accounts for much.
    """
    ratio = np.clip((held + 1e-9) / (uneven + 1e-9) / (assumed * unshaded), 1e-3, 1e3)[:, None]
    odds = np.exp(_LOG_ODDS)
    total = (
        tuned.hold_row_weight
        * (held + uneven)
        * np.maximum(weight, 0.3)
        @ np.log((1.0 + ratio * odds) / (1.0 + odds))
    )
    total -= (
        0.5
        * ((_LOG_ODDS - clamp(2.0 * math.log(at_stake / tuned.even_stake), -3.5, 3.0)) / tuned.odds_spread)
        ** 2
    )
    posterior = np.exp(total - total.max())
    return math.exp(posterior @ _LOG_ODDS / posterior.sum())
