"""The inverter that arrays share: its efficiency, its battery port, and its limits on power and current."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from pvedge.estimate.inputs.spec import ArraySpec
from pvedge.estimate.numerics import HOUR, MINUTE, lag_share
from pvedge.estimate.site.ceiling import PROVED_AFTER, Ceiling, limit_of
from pvedge.estimate.site.records import Totals
from pvedge.kernels import kernel

#: AC over DC power, as usual in string inverters. Far from it, a battery or an unlisted input is at work.
_USUAL_EFFICIENCY, _EFFICIENCY_RANGE = 0.96, (0.8, 1.02)
#: It is learned above this share of the rating, where the inverter's own consumption matters little.
_LEAST_SHARE = 0.15
#: A power is at a limit within this share of it: the error of an inverter's own meters. A current or a
#: battery's power swings by the second, as the tracker probes and the battery's voltage moves.
TOLERANCE, SWING = 0.015, 0.04
#: Nobody fits an inverter for under this share of the modules, so a lower limit is not its own.
LEAST_RATING = 0.45


@dataclass(slots=True)
class Inverter:
    """All of it is learned."""

    efficiency: float = _USUAL_EFFICIENCY
    hours: float = 0.0  #: from which that was learned, up to a day
    rating: float = math.nan  #: W, the last that the device gave
    hybrid: float = 0.0  #: the probability that its AC power includes the battery
    ceiling: Ceiling = field(default_factory=Ceiling)  #: of its AC output


class ArrayLimits(Protocol):
    """The caller's lasting state of one array."""

    current: Ceiling  #: of its input
    inverter: Inverter  #: used if it is its inverter's first array


@kernel
def follow_inverter(state: Inverter, totals: Totals, p_battery: float, seconds: float) -> None:
    """Learn the efficiency and whether the battery is behind it, and settle the AC output."""
    solar, hybrid = totals.p_metered + state.efficiency * totals.p_dc, state.hybrid > 0.5
    if math.isnan(totals.p_ac):
        totals.output = max(solar + p_battery, 0.0) if hybrid and math.isfinite(p_battery) else solar
        return
    totals.output = totals.p_ac
    if not totals.complete or totals.p_metered > 0.0:
        return
    if abs(p_battery) > _LEAST_SHARE * solar > 0.0:
        behind = 1.0 if abs(totals.p_ac - solar) > 0.5 * abs(p_battery) else 0.0
        state.hybrid += lag_share(seconds, PROVED_AFTER) * (behind - state.hybrid)
    elif totals.p_dc > _LEAST_SHARE * totals.rated_power > 0.0:
        ratio, unmixed = totals.p_ac / totals.p_dc, not hybrid or abs(p_battery) < TOLERANCE * solar
        if unmixed and _EFFICIENCY_RANGE[0] < ratio < _EFFICIENCY_RANGE[1]:
            state.hours = min(state.hours + seconds / HOUR, 24.0)
            gain = seconds / (state.hours * HOUR + MINUTE)
            state.efficiency = min(state.efficiency + gain * (ratio - state.efficiency), 1.0)


@kernel
def stated_limit(state: Inverter, spec: ArraySpec) -> float:
    """W AC that its arrays share, from the site file or the device."""
    return spec.shared_limit if spec.shared_limit > 0.0 else state.rating


@kernel
def learned_limit(ceiling: Ceiling, rated: float) -> float:
    """Clipping looks like any other limit, except that the quantity has never been higher."""
    limit = limit_of(ceiling, math.nan)
    return limit if limit > LEAST_RATING * rated else math.nan


@kernel
def is_at(value: float, limit: float) -> bool:
    """A limit that is exceeded by a tenth is not the one in force."""
    return (1.0 - TOLERANCE) * limit <= value < 1.1 * limit


@kernel
def room_of(state: Inverter, totals: Totals, spec: ArraySpec) -> float:
    """W AC that the inverter can give beyond its present output."""
    limit = stated_limit(state, spec)
    if math.isnan(limit):
        limit = learned_limit(state.ceiling, totals.rated_power)
    if math.isnan(limit):
        return math.inf
    if not totals.complete and math.isnan(totals.p_ac):
        return 0.0  # An array that does not report may be filling the inverter.
    return max(limit - totals.output, 0.0)
