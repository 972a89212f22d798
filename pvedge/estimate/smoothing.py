"""The backward pass of the hold filter over a past day, and what the loop notes for it.

In hindsight each row of results has further columns. A first run of the loop notes the filter's state in
them, and `smooth` works back from the end of the day. A second run takes from it why the voltage was raised.
Whether it was raised is plain at once, and smoothing that too only hides rows from the calibration.
"""

import math
from collections.abc import Sequence

import numpy as np

from pvedge.estimate.hold import Verdict, transitions
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.results import Row
from pvedge.estimate.state import ArrayState, Scratch
from pvedge.kernels import kernel
from pvedge.records.blocks import Floats
from pvedge.records.glossary import ARRAY_FIELDS

#: The probability of each state, in the order of `Hold`; what chose the transitions that led there; and the
#: share of the probability off the peak that `smooth` gives to a hold.
_TRACKING, _RELEASED, _UNEVEN, _HELD, _ENTRY, _ODDS, _ELAPSED, _ON_CURVE, HELD_SHARE, COLUMNS = range(
    len(ARRAY_FIELDS), len(ARRAY_FIELDS) + 10
)


@kernel
def recall(row: Sequence[float], verdict: Verdict) -> None:
    if len(row) == COLUMNS:
        verdict.held_share = row[HELD_SHARE]


@kernel
def note(state: ArrayState, own: Scratch, row: Row) -> None:
    if len(row) == COLUMNS and math.isfinite(own.reading.power):
        row[_TRACKING], row[_RELEASED] = state.hold.tracking, state.hold.released
        row[_UNEVEN], row[_HELD] = state.hold.uneven, state.hold.held
        row[_ENTRY], row[_ODDS], row[_ELAPSED] = own.verdict.entry, own.verdict.odds, own.reading.elapsed
        row[_ON_CURVE] = 1.0 if own.point.on_curve else 0.0


def smooth(tuned: Parameters, rows: Floats) -> Floats:
    """`HELD_SHARE` for the noted rows of one array, given the later ones too."""
    share, judged = np.full(len(rows), np.nan), np.flatnonzero(np.isfinite(rows[:, _HELD]))
    if len(judged):
        states, later = rows[judged, _TRACKING : _HELD + 1], rows[judged[1:]].T
        table = np.array(transitions(tuned, later[_ENTRY], later[_ODDS], later[_ELAPSED])).transpose(2, 0, 1)
        blind = later[_ON_CURVE] == 0.0
        table[blind, :2] = table[blind, 2:3]  # With no voltage, `uneven` stands for every free state.
        ways = states[:-1, :, None] * (table + 1e-100)
        came_from = np.concatenate(
            [ways / ways.sum(axis=1, keepdims=True), states[-1:, :, None].repeat(4, 2)]
        )
        uneven, held = _products(came_from)[:, 2:, 0].T
        share[judged] = held / (uneven + held + 1e-300)
    return share


def _products(matrices: Floats) -> Floats:
    """Of each matrix and all that follow it. Taking them in pairs leaves the work to numpy."""
    if (count := len(matrices)) == 1:
        return matrices
    found = matrices.copy()
    found[: count - 1 : 2] = matrices[: count - 1 : 2] @ matrices[1::2]
    found[::2] = _products(found[::2])
    found[1 : count - 1 : 2] = matrices[1 : count - 1 : 2] @ found[2::2]
    return found
