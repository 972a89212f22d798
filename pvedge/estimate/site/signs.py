"""Detect a grid meter or a battery whose sign is reversed.

The house uses the arrays' power plus the grid's plus the battery's. With the right signs it never uses less
than nothing, and a passing cloud does not change what it uses. A battery also fills as it charges.
"""

import math
from dataclasses import dataclass, field

from pvedge.estimate.numerics import clamp
from pvedge.estimate.site.ceiling import PROVED_AFTER
from pvedge.estimate.site.house import SMALL, STEP
from pvedge.estimate.site.records import Flows
from pvedge.kernels import kernel

#: Net votes that reverse a sign. Three times as many are kept, so that a mended sensor is soon noticed.
_REVERSES = 10.0
#: Per cent of charge that make one vote. Cell balancing moves a battery's reading by less.
_SOC_STEP = 2.0


@dataclass(slots=True)
class Sign:
    votes: float = 0.0  #: that the reading is reversed
    factor: float = 1.0  #: -1 if it is taken to be
    # Passing:
    last: float = math.nan  #: W, as read


@dataclass(slots=True)
class Signs:
    grid: Sign = field(default_factory=Sign)
    battery: Sign = field(default_factory=Sign)
    # Passing:
    last_solar: float = math.nan  #: W, if the arrays were free
    soc: float = math.nan  #: at the last vote
    discharged: float = 0.0  #: J since then, as read


@kernel
def vote_by_balance(
    state: Signs, flows: Flows, solar: float, grid: float, battery: float, free: bool
) -> None:
    """`grid` and `battery` are as read, in W; `battery` is 0 if there is none."""
    cloud = solar - state.last_solar if free else math.nan
    factor = state.battery.factor
    _vote(state.grid, flows, grid, solar, cloud, factor * battery, factor * (battery - state.battery.last))
    factor = state.grid.factor
    _vote(state.battery, flows, battery, solar, cloud, factor * grid, factor * (grid - state.grid.last))
    state.grid.last, state.battery.last, state.last_solar = grid, battery, solar if free else math.nan


@kernel
def vote_by_charge(state: Signs, flows: Flows, battery: float) -> None:
    state.discharged += battery * flows.seconds
    if flows.unbroken and abs(flows.soc - state.soc) < _SOC_STEP:
        return
    if flows.unbroken and math.isfinite(state.soc) and state.discharged != 0.0:
        _count(state.battery, 1.0 if (flows.soc > state.soc) == (state.discharged > 0.0) else -1.0)
    state.soc, state.discharged = flows.soc, 0.0


@kernel
def _vote(
    sign: Sign, flows: Flows, power: float, solar: float, cloud: float, other: float, other_change: float
) -> None:
    # By day an array that is not listed can put the balance below zero, so that test is kept for the dark.
    if flows.dark:
        as_read, reversed_ = solar + other + power, solar + other - power
        if min(as_read, reversed_) < -2.0 * flows.tolerance < max(as_read, reversed_):
            _count(sign, math.copysign(min(2.0 * flows.seconds / PROVED_AFTER, 1.0), reversed_ - as_read))
    elif abs(cloud) > 2.0 * STEP * flows.tolerance:
        change = power - sign.last
        as_read, reversed_ = abs(cloud + other_change + change), abs(cloud + other_change - change)
        explained = min(as_read, reversed_) < SMALL * min(max(as_read, reversed_), abs(cloud))
        if explained and abs(change) > 0.5 * abs(cloud):
            _count(sign, 1.0 if reversed_ < as_read else -1.0)


@kernel
def _count(sign: Sign, votes: float) -> None:
    sign.votes = clamp(sign.votes + votes, -3.0 * _REVERSES, 3.0 * _REVERSES)
    if sign.votes >= _REVERSES or sign.votes <= 0.0:
        sign.factor = -1.0 if sign.votes > 0.0 else 1.0
