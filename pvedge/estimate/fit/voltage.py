"""The voltage of the peak. Over some days it shows as one branch, with a raised and a lowered one beside it.

A row's *level* is the log of the modules in series that would give its voltage at the peak.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pvedge.estimate.fit.record import Mask, Rows
from pvedge.estimate.hold import LEAST_SHARE, LOWERED_SPAN
from pvedge.estimate.inputs.spec import USUAL_RISE, ArraySpec, usual_peak_voltage
from pvedge.estimate.numerics import student
from pvedge.estimate.parameters import Parameters
from pvedge.physics.diode import Module
from pvedge.records.blocks import Floats

#: Levels that are tried, about that of the record's highest tenth.
_LEVELS: Floats = np.arange(-0.8, 0.11, 0.015)
#: Standard deviations of a level, judged from the measured roofs: by the tracker's dither, for each sun of
#: heat, and in a deep hold; and from day to day, with a sensor for the temperature and without.
_DITHER, _PER_HEAT, _IN_DEEP_HOLD, _DAILY = 0.012, 0.025, 0.025, (0.008, 0.02)
#: Those of the branch's slopes in heat, in log power and in its square.
_SLOPE_SPREADS = np.array([0.03, 0.01, 0.003])
#: The share of the voltage that cables and age usually take, and its standard deviation.
USUAL_LOSS = 0.025
#: The density of a day's level far from the plant's: under snow, and for any other reason.
_UNDER_SNOW, _ASTRAY = 2.0, 0.03
#: The log odds that a stated count is wrong.
_WRONG_COUNT = -16.0
#: The log of the factor by which two counts of modules differ at least. 1 % of the voltage is 3 K.
OTHER_COUNT = 0.08


@dataclass(frozen=True, slots=True)
class Points:
    """The rows as points on the curve of an array of some size, each [day, slot]."""

    used: Mask
    level: Floats
    share: Floats  #: of the rating
    heat: Floats  #: suns, were the array free
    weight: Floats  #: less in weak light, and 0 where not used
    variance: Floats  #: of the level, from weak light
    highest: Floats  #: the most that a hold could raise the level
    deep: Floats  #: and by how much a deep hold would
    deep_share: Floats  #: the probability that a raised level is such a hold's
    lowered: Floats  #: the odds of a lowered level
    day_variance: Floats  #: [day]

    @classmethod
    def of(cls, tuned: Parameters, module: Module, rows: Rows, rated: float) -> Self:
        share = np.clip(np.nan_to_num(rows.power / rated), 1e-3, 1.2)
        heat = np.minimum(np.nan_to_num(rows.lagged / rated), 1.2)
        cells = np.nan_to_num(rows.cell_temperature(rated))
        peak = np.maximum(usual_peak_voltage(module, share, np.log(share), cells), 0.1 * module.v_mp)
        used = (rows.voltage * rows.power > 0.0) & ((share > LEAST_SHARE) | (rows.sun.up > 0.25))

        def raised_by(suns: Floats, temperature: Floats) -> Floats:
            unused = np.log(np.maximum(suns - 0.9 * share, 0.06 * share))
            voltage = module.v_oc + module.beta_voc * (temperature - 25.0) + module.thermal_voltage * unused
            return np.log(np.maximum((voltage - module.series_resistance * module.i_mp * share) / peak, 1.0))

        # In a deep hold more light warms the modules, so the voltage hardly depends on it.
        sunny = np.maximum(0.6 * rows.clear, 0.2 * rows.facing) + 1e-3
        warmer = np.isnan(rows.probe) * USUAL_RISE * np.maximum(sunny - 0.8 * heat, 0.0)
        return cls(
            used=used,
            level=np.log(rows.voltage / peak),
            share=share,
            heat=heat,
            weight=np.where(used, np.minimum(share / 0.04, 1.0), 0.0),
            variance=(tuned.dim_wander / share) ** 2,
            highest=np.maximum(raised_by(1.15 * rows.facing, cells), 0.05),
            deep=raised_by(sunny, cells + warmer),
            deep_share=tuned.deep_share * np.clip(1.0 - 2.0 * share / sunny, 0.0, 1.0),
            # Bypass diodes conduct in sunshine, and many trackers sit low in weak light.
            lowered=np.where((share > 0.35 * rows.clear) | (share < 0.05), 0.3, 0.03),
            day_variance=np.where(rows.sensed.sum(axis=1) > 0.5 * used.sum(axis=1), *_DAILY) ** 2,
        )


@dataclass(frozen=True, slots=True)
class Branch:
    level: float
    by_day: Floats  #: [day], each day's own level less that
    excess: Floats  #: [day, slot], each row's level less the branch's there
    variance: Floats  #: and its variance at the peak


def densities(
    excess: Floats, variance: Floats, highest: Floats, deep: Floats, deep_share: Floats
) -> list[Floats]:
    """Of the excess: at the peak, raised and lowered. The last three arguments are those of `Points`."""
    above = 0.5 + 0.5 * np.tanh(0.85 * excess / np.sqrt(variance))
    within = 0.5 + 0.5 * np.tanh((highest + 0.02 - excess) / 0.03)
    beyond = np.square(np.square(excess / 0.3))  # The size is only a guess, so that bound is not sure.
    evenly = 0.9 * within / highest + 0.1 / (0.3 + beyond * beyond)
    raised = (1.0 - deep_share) * evenly + deep_share * student(excess - deep, variance + _IN_DEEP_HOLD**2)
    return [
        student(excess, variance),
        above * raised + 1e-12,
        (1.0 - above) / (0.6 * LOWERED_SPAN + 3.0 * excess**2),
    ]


def find_branch(
    tuned: Parameters, spec: ArraySpec, rows: Rows, points: Points, entry: Floats, rests: Floats, least: float
) -> Branch:
    """The likeliest level, by trying each. It is not under `least`.

    `entry` is each row's odds of a raised voltage by its situation, and `rests` its likelihood ratio of a
    hold from a resting power.
    """
    used, variance = points.used, _DITHER**2 + (_PER_HEAT * points.heat) ** 2 + points.variance
    grid = np.quantile(points.level[used], 0.9) + _LEVELS

    def column(values: Floats) -> Floats:
        found: Floats = values[used, None].astype(np.float32)
        return found

    others = map(column, (variance, points.highest, points.deep, points.deep_share))
    at_peak, raised, below = densities(column(points.level) - grid.astype(np.float32), *others)
    raised, sunny = column(rests) * raised, (points.share > 0.35 * rows.clear) & (rows.clear > 0.25)
    of_day = np.nonzero(used)[0] == np.arange(len(used))[:, None]
    apart = grid[:, None] - grid  # a day's level less the plant's
    astray = np.where(rows.cold[:, None, None] & (apart < 0.0), _UNDER_SNOW, _ASTRAY)
    days = student(apart, points.day_variance[:, None, None]) + astray
    prior, stated = np.where(grid < least, -20.0, 0.0), math.log(spec.series) - USUAL_LOSS
    if spec.has_datasheet:
        prior += np.maximum(-0.25 * ((grid - stated) / USUAL_LOSS) ** 2, _WRONG_COUNT)
    found = []
    # Three kinds of plant: seldom off its peak; shaded whenever the sun is out; and often held, so that a dim
    # row under a high sun is a hold and not a cloud.
    for often, shaded, margin in (
        (np.array(0.08), points.lowered, 0.0),
        (np.array(0.08), np.where(sunny, 4.0, points.lowered), tuned.often_margin),
        (0.5 / (points.share / (rows.clear + 0.05) + 0.1), points.lowered, tuned.often_margin),
    ):
        odds, lowered = column(np.maximum(entry, often)), column(shaded)
        # Shade can bypass the same modules all day, so sunny rows alone cannot lower a stated count.
        sharp = np.where((lowered > 1.0) & (np.abs(grid - stated) < 0.01), 4.0, 1.0).astype(np.float32)
        each = np.log((at_peak + lowered * sharp * below + odds * raised) / (1.0 + odds + lowered))
        by_day = (of_day * tuned.voltage_row_weight * points.weight[used]) @ each
        joint = np.exp(by_day - by_day.max(axis=1, keepdims=True))[:, :, None] * days
        # The days share their errors, so all of them count for no more than two.
        total = (np.log(joint.sum(axis=1)).sum(axis=0) + by_day.max(axis=1).sum()) / max(len(used) / 2, 1.0)
        best = int(np.argmax(total := total + prior - margin))
        found.append((total[best], float(grid[best]), apart[joint[:, :, best].argmax(axis=1), best]))
    _, level, offsets = max(found, key=lambda one: one[0])
    return Branch(level, offsets, np.where(used, points.level - level - offsets[:, None], 0.0), variance)


def refine_branch(tuned: Parameters, points: Points, branch: Branch, tracking: Floats) -> Branch:
    """Robust least squares for the level, its slopes and each day's offset, on the `tracking` rows."""
    dimness, apart = np.log(points.share) + 1.2, np.where(points.used, points.level - branch.level, 0.0)
    design = np.stack([points.heat - 0.3, dimness, dimness**2, np.ones_like(dimness)], axis=-1)
    weights = tuned.voltage_row_weight * tracking * 1.25 / (branch.variance + 0.25 * branch.excess**2)
    weighted = design * weights[..., None]
    within, across = weighted.reshape(-1, 4).T @ design.reshape(-1, 4), weighted.sum(axis=1)
    # A day far from the others, as under snow, does not pull at them.
    by_day = weights.sum(axis=1) + 1.0 / (points.day_variance + 0.25 * branch.by_day**2)
    normal = np.block([[within + np.diag([*_SLOPE_SPREADS**-2, 1.0]), across.T], [across, np.diag(by_day)]])
    given = np.append(apart.ravel() @ weighted.reshape(-1, 4), (weights * apart).sum(axis=1))
    slopes, offsets = np.split(np.linalg.solve(normal, given), [4])
    excess, steady = (
        (apart - offsets[:, None] - design @ slopes) * points.used,
        tracking * (points.share > 0.1),
    )
    squares = np.sum(steady * np.minimum(excess**2, 4.0 * branch.variance)) + 4.0 * _DITHER**2
    variance = max(squares / (steady.sum() + 4.0), 0.35 * _DITHER**2) + points.variance
    return Branch(branch.level + float(slopes[3]), offsets, excess, variance)
