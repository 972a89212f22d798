"""Readings that say nothing of the light: clipped, held, switched off, or stamped with the wrong time."""

import math
from collections.abc import Sequence

import numpy as np

from pvedge.records.blocks import HISTORY_STEP, Floats

#: An inverter at its limit wanders by this share.
_BAND = 0.015
_HELD_SECONDS, _HELD_CHANGE = 1800.0, 5e-4
_DUSK = math.sin(math.radians(-2))


def slot_means(time: Floats, columns: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Rising times and `columns` as [row, column], as 5-minute means if rows come much faster."""
    dense = len(time) > 1 and np.median(np.diff(np.sort(time))) < HISTORY_STEP / 2
    _, slot = np.unique(time // HISTORY_STEP if dense else time, return_inverse=True)
    count = np.bincount(slot)
    means = np.full((len(count), len(columns)), np.nan)
    for mean, column in zip(means.T, columns, strict=True):
        known = np.isfinite(column)
        seen = np.bincount(slot, known)
        np.divide(np.bincount(slot, np.where(known, column, 0.0)), seen, out=mean, where=seen > 0)
    return np.bincount(slot, time) / count, means


def peak_of(power: Floats) -> float:
    """The highest power but for spikes, or 0 if there never was any."""
    giving = power[(power > 0) & (power < np.inf)]
    return float(np.quantile(giving, 0.995)) if len(giving) else 0.0


def ceiling_of(power: Floats, peak: float) -> float:
    """The power from which an inverter clips, or inf if readings do not pile up at the top.

    Identical clear days put three times the density in the top band as in those below it; a limit puts more.
    """
    top = np.count_nonzero(np.abs(power / peak - 1) <= _BAND)
    below = np.count_nonzero((power < (1 - _BAND) * peak) & (power >= (1 - 4 * _BAND) * peak)) / 3
    return (1 - _BAND) * peak if top >= 10 and top > 4 * below else math.inf


def without_held(time: Floats, power: Floats, peak: float) -> Floats:
    """`power` with NaN where it stood still for half an hour in the light: a set-point, or a stuck meter."""
    moved = ~(np.abs(np.diff(power, prepend=np.nan)) <= _HELD_CHANGE * power)
    first = np.flatnonzero(moved)
    last = np.append(first[1:], len(power)) - 1
    held = (time[last] - time[first] >= _HELD_SECONDS) & (last - first >= 2) & (power[first] > 0.05 * peak)
    # A round noon top changes little from one reading to the next, but it does change.
    held &= (
        np.maximum.reduceat(power, first) - np.minimum.reduceat(power, first)
        <= 2 * _HELD_CHANGE * power[first]
    )
    return np.where(held[np.cumsum(moved) - 1], np.nan, power)


def shines_at_night(time: Floats, up: Floats, power: Floats, peak: float) -> bool:
    """Whether power keeps coming with the sun below the horizon; `up` is the sine of its elevation."""
    giving = power > 0.02 * peak
    # Only in pairs: loggers leave single stray rows in the night.
    pairs = giving[1:] & giving[:-1] & (np.diff(time) <= 3700)
    dark = np.minimum(up[1:], up[:-1]) < _DUSK
    return bool(np.count_nonzero(pairs & dark) > 0.004 * np.count_nonzero(pairs) + 2)
