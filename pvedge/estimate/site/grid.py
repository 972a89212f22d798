"""What lasts of the site, and what its meter and its battery say of a limit."""

import math
from dataclasses import dataclass, field

from pvedge.estimate.numerics import DAY
from pvedge.estimate.site.ceiling import PROVED_AFTER, Ceiling, limit_of
from pvedge.estimate.site.house import SETTLES, STEP, Following, at_followed_level, is_stuck
from pvedge.estimate.site.inverter import SWING
from pvedge.estimate.site.records import (
    AT_CHARGE_LIMIT,
    AT_EXPORT_LIMIT,
    BATTERY_FULL,
    NO_LIMIT,
    TAPERING,
    Flows,
    SiteSpec,
)
from pvedge.estimate.site.signs import Signs
from pvedge.kernels import kernel

#: Per cent of charge above which lithium and lead batteries taper, and above which chargers leave them be.
_NEARLY_FULL, _FULL = 80.0, 90.0
#: Seconds after which a silent meter is taken to have been removed. Until then, nothing is presumed.
_METER_GONE = 2 * DAY


@dataclass(slots=True)
class Promise:
    """The record of the headroom: whether rising loads got what was offered."""

    caution: float = 1.9  #: standard deviations by which the offer lies below the median
    kept: float = math.nan  #: share of recent tests
    tests: int = 0
    # Passing. At the last sample before a load rose, in W, and the seconds since:
    offer: float = 0.0
    solar: float = math.nan
    house: float = math.nan
    waited: float = 0.0


@dataclass(slots=True)
class Site:
    signs: Signs = field(default_factory=Signs)
    #: Until the site is seen to export, it may well be forbidden to.
    export: Ceiling = field(default_factory=lambda: Ceiling(held_for=2.0 * PROVED_AFTER))
    charge: Ceiling = field(default_factory=Ceiling)
    following: Following = field(default_factory=Following)
    promise: Promise = field(default_factory=Promise)
    unmetered_for: float = math.inf  #: seconds since `p_grid` was read
    # Passing. As at the last sample:
    held: bool = False  #: an array was held back
    charging: bool = False
    cut_off: bool = False  #: the arrays stopped as the battery filled, and it is still full
    situation: int = NO_LIMIT  #: the last that the meter and the battery showed
    situation_age: float = math.inf  #: seconds
    solar: float = 0.0  #: W, then


@kernel
def has_meter(site: Site) -> bool:
    return site.unmetered_for < _METER_GONE


@kernel
def read_grid(spec: SiteSpec, site: Site, flows: Flows) -> None:
    """Set `flows.situation` and `flows.balanced`."""
    grid, metered = flows.p_grid, math.isfinite(flows.p_grid)
    site.unmetered_for = 0.0 if metered else site.unmetered_for + flows.seconds
    shut = flows.solar < flows.tolerance
    site.cut_off = shut and flows.soc >= _FULL and (site.cut_off or site.charging)
    site.charging = flows.p_battery < -flows.tolerance
    tolerance, following = flows.tolerance, site.following
    at_limit = abs(grid + limit_of(site.export, spec.export_limit)) < tolerance
    # Another source can export more than the limit, although the arrays are shut.
    beyond = shut and grid < -tolerance and (flows.soc >= _NEARLY_FULL or grid < following.grid)
    follows = beyond or at_followed_level(following, flows)

    situation = refusal = _refusal(spec, site, flows, at_limit)
    # A battery that has room and is at work would take or give what a load changes.
    flows.balanced = refusal != NO_LIMIT or not abs(flows.p_battery) > tolerance
    if has_meter(site):
        # A fixed limit beside a steady house also makes a ceiling of export, so a learned one is only a sign.
        stated = at_limit and (spec.export_limit >= 0.0 or site.export.level < tolerance)
        flows.balanced = flows.balanced and (follows or stated) and not is_stuck(following, flows)
        if not (follows or at_limit):
            never_exports = site.export.level < tolerance and grid > -tolerance
            full = flows.soc >= _FULL and abs(flows.p_battery) < STEP * tolerance
            situation = BATTERY_FULL if never_exports and full else NO_LIMIT

    # The sign stays up while a controller lags a load, but not when a cloud takes the power away.
    clouded = flows.solar < site.solar - tolerance and not grid < following.last
    site.situation_age += flows.seconds if flows.unbroken and not clouded else math.inf
    if situation != NO_LIMIT:
        site.situation, site.situation_age, site.solar = situation, 0.0, flows.solar
    flows.situation = site.situation if site.situation_age <= SETTLES else NO_LIMIT


@kernel
def _refusal(spec: SiteSpec, site: Site, flows: Flows, at_limit: bool) -> int:
    """The situation, supposing that the grid takes no more."""
    charge, tolerance, metered = -flows.p_battery, flows.tolerance, math.isfinite(flows.p_grid)
    has_room = flows.soc < _NEARLY_FULL
    if charge > tolerance:
        followed = abs(flows.p_battery - site.following.battery) < tolerance
        if followed or charge > (1.0 - SWING) * limit_of(site.charge, spec.charge_limit):
            return AT_CHARGE_LIMIT
    if flows.p_grid < -STEP * tolerance or (math.isnan(charge) and math.isnan(flows.soc)):
        return AT_EXPORT_LIMIT if metered else NO_LIMIT
    if charge > tolerance or math.isnan(charge):
        return (
            NO_LIMIT if has_room else BATTERY_FULL if math.isnan(charge) and flows.soc >= _FULL else TAPERING
        )
    if charge > -tolerance:
        if has_room:  # It also rests when the sun happens to match the house.
            return AT_EXPORT_LIMIT if at_limit else NO_LIMIT
        return AT_EXPORT_LIMIT if metered else BATTERY_FULL
    # A full battery often feeds the inverter's own consumption.
    idles = charge > -STEP * tolerance and not flows.soc < _FULL and flows.solar > 0.0
    return BATTERY_FULL if idles or site.cut_off else NO_LIMIT
