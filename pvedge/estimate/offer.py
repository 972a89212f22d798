"""Why each array is held back, how much of its loss a load could take, and whether past offers were kept."""

import math
from collections.abc import Sequence

from pvedge.estimate.inputs.spec import ArraySpec
from pvedge.estimate.numerics import clamp
from pvedge.estimate.site.ceiling import follow_ceiling
from pvedge.estimate.site.grid import Promise, Site, has_meter
from pvedge.estimate.site.house import SETTLES, SHOWN, STEP, is_stuck, watch_house
from pvedge.estimate.site.inverter import LEAST_RATING, SWING, TOLERANCE, ArrayLimits, Inverter, room_of
from pvedge.estimate.site.records import (
    AT_EXPORT_LIMIT,
    AT_RATING,
    NO_LIMIT,
    ArraySample,
    Flows,
    Totals,
)
from pvedge.kernels import kernel
from pvedge.records.glossary import Cause

_UNKNOWN, _EXPORT, _BATTERY, _COMMAND, _RATING, _CURRENT, _DERATING, _OFF = (int(cause) for cause in Cause)

#: The range of the caution, in standard deviations.
_CAUTION_RANGE = (1.0, 3.5)
#: The share of hard tests to be kept, and the standard deviations by which one moves the caution.
_AIM, _GAIN = 0.9, 0.15
#: A test is hard if the load asks for this share of the offer.
_HARD = 0.7
#: Tests over which the kept share is averaged.
_REMEMBERED = 50.0


@kernel
def offer_site(
    specs: Sequence[ArraySpec],
    site: Site,
    states: Sequence[ArrayLimits],
    scratch: Sequence[ArraySample],
    flows: Flows,
) -> None:
    """Fill each array's `offer`, once all are estimated, and learn the limits against which they press."""
    site.held = any_pressed = at_ceiling = False
    sure = 0.0
    # A level that the grid or the battery explain says nothing of the inverter.
    fastest = site.charging and -flows.p_battery > (1.0 - SWING) * site.charge.level
    unexplained = (flows.situation == NO_LIMIT and not fastest) or is_stuck(site.following, flows)
    for index in range(len(specs)):
        spec, own = specs[index], scratch[index]
        reading, offer, first = own.reading, own.offer, scratch[spec.inverter].offer
        offer.cause, offer.usable, offer.headroom = 0, 0.0, math.nan
        offer.all_usable, offer.all_headroom, offer.any_pressed = 0.0, 0.0, False
        if math.isnan(reading.power):
            continue
        offer.headroom = 0.0 if math.isfinite(own.estimate.available) else math.nan
        if own.estimate.curtailed:
            offer.cause, site.held = _cause_of(site, flows, own), True
            if offer.headroom == 0.0 and offer.cause not in (_RATING, _CURRENT, _DERATING, _OFF):
                _size_offer(spec, states[spec.inverter].inverter, site.promise.caution, own)
                first.all_usable += offer.usable
                first.all_headroom += offer.headroom
                sure += offer.headroom
        pressed, current = own.estimate.pressed, states[index].current
        any_pressed, first.any_pressed = any_pressed or pressed, first.any_pressed or pressed
        if math.isfinite(reading.i_array):
            follow_ceiling(
                current, reading.i_array, SWING * current.level, pressed and unexplained, reading.seconds
            )

    # The arrays must first take over what the grid or a battery now gives the house.
    owed = flows.p_grid if flows.p_grid > 0.0 else 0.0
    owed += flows.p_battery if flows.p_battery > 0.0 and not flows.p_grid < -flows.tolerance else 0.0
    spare = offered = 0.0
    for index in range(len(specs)):
        spec, own = specs[index], scratch[index]
        inverter, totals = states[spec.inverter].inverter, scratch[spec.inverter].limit.totals
        offer, first, ceiling = own.offer, scratch[spec.inverter].offer, inverter.ceiling
        if spec.inverter == index and (totals.complete or math.isfinite(totals.p_ac)):
            pressed = first.any_pressed and unexplained
            follow_ceiling(ceiling, totals.output, TOLERANCE * ceiling.level, pressed, flows.seconds)
        highest = totals.output > (1.0 - SWING) * ceiling.level
        at_ceiling = at_ceiling or (offer.cause != 0 and highest)
        if offer.usable > 0.0:
            room = room_of(inverter, totals, spec)
            offer.headroom *= room / first.all_headroom if first.all_headroom > room else 1.0
            offer.usable *= room / first.all_usable if first.all_usable > room else 1.0
            spare += offer.usable if own.estimate.firm else 0.0
            offer.headroom *= 1.0 - owed / sure if sure > owed else 0.0
            if not _load_lifts(site, flows, totals, own.reading.reason, highest):
                offer.usable = offer.headroom = 0.0
            elif not own.reading.on_ac:
                offer.usable = min(
                    offer.usable / inverter.efficiency, own.estimate.available - own.reading.power
                )
            offered += offer.headroom

    watch_house(site.following, flows, site.held, spare, at_ceiling)
    if math.isfinite(flows.p_grid):
        follow_ceiling(site.export, -flows.p_grid, flows.tolerance, any_pressed, flows.seconds)
    if math.isfinite(flows.p_battery):
        pressed = any_pressed and site.charging
        follow_ceiling(site.charge, -flows.p_battery, SWING * site.charge.level, pressed, flows.seconds)
    _check_promise(site.promise, flows, offered, any_pressed)


@kernel
def _cause_of(site: Site, flows: Flows, own: ArraySample) -> int:
    """The inverter's own reason comes first."""
    reading, metered = own.reading, math.isfinite(flows.p_grid)
    refused = flows.situation != NO_LIMIT and not is_stuck(site.following, flows)
    if reading.reason and not (reading.reason == _COMMAND and refused):
        return reading.reason
    if own.limit.fixed_cause and (own.limit.situation == AT_RATING or not refused):
        return own.limit.fixed_cause
    # After a trip the battery rests as if it were full. The meter, the flag or how it began tell them apart.
    served = refused and flows.p_grid < flows.tolerance if metered else reading.flagged or site.cut_off
    if own.estimate.open_circuit and not served:
        return _OFF
    if refused:
        exports = flows.situation == AT_EXPORT_LIMIT and flows.p_grid < -flows.tolerance
        return _EXPORT if exports or (math.isnan(flows.p_battery) and math.isnan(flows.soc)) else _BATTERY
    return _COMMAND if reading.flagged else _UNKNOWN


@kernel
def _load_lifts(site: Site, flows: Flows, totals: Totals, reason: int, highest: bool) -> bool:
    """`reason` is the inverter's own. `highest`: its output has never been higher."""
    if reason in (_EXPORT, _BATTERY) and not flows.p_grid > flows.tolerance:
        return not is_stuck(site.following, flows)
    if has_meter(site):
        return flows.balanced
    low = totals.output < LEAST_RATING * totals.rated_power
    return flows.balanced and (site.following.steps > SHOWN or (low and not highest))


@kernel
def _size_offer(spec: ArraySpec, inverter: Inverter, caution: float, own: ArraySample) -> None:
    """Set the usable loss and the headroom, both as AC, within the array's own limits."""
    power, out, limit = own.reading.power, own.estimate, own.limit
    to_ac = 1.0 if own.reading.on_ac else inverter.efficiency
    room = max(spec.own_limit - limit.output, 0.0) if spec.own_limit > 0.0 else math.inf
    if limit.most_current > 0.0 and out.peak_voltage > 0.0:
        # The voltage falls toward the peak's as the current rises.
        room = min(room, to_ac * max(limit.most_current * out.peak_voltage - power, 0.0))
    own.offer.usable = min(to_ac * max(out.available - power, 0.0), room)
    # A hold has some loss for certain, so it is the loss whose logarithm is normal, and not the whole power.
    loss = out.median - power
    if out.firm and loss > 0.0:
        sure = to_ac * loss * math.exp(-caution * out.caution * out.spread_below * out.median / loss)
        own.offer.headroom = min(sure, own.offer.usable) if sure > 0.0 else 0.0


@kernel
def _check_promise(state: Promise, flows: Flows, offered: float, pressed: bool) -> None:
    """A rising load tests the offer that stood before it."""
    least, came = STEP * flows.tolerance, flows.solar - state.solar
    asked = flows.house - state.house
    if math.isnan(flows.house) and came > least:
        # With no meter, a load shows only by what it gets. One that ends the hold has asked for everything.
        asked = came if pressed else math.inf
    if state.offer > least and asked > least and flows.unbroken and flows.complete:
        state.waited += flows.seconds
        if state.waited < SETTLES:
            return
        # A limit that is still in force has served the load, even if a tapering battery hides the rise.
        served = pressed and flows.balanced and flows.situation != NO_LIMIT
        kept = 1.0 if served or came >= (1.0 - SWING) * min(asked, state.offer) - flows.tolerance else 0.0
        state.tests += 1
        before = state.kept if state.tests > 1 else kept
        state.kept = before + (kept - before) / min(state.tests, _REMEMBERED)
        if asked > _HARD * state.offer or not kept:
            state.caution = clamp(state.caution + _GAIN * (_AIM - kept), _CAUTION_RANGE[0], _CAUTION_RANGE[1])
    state.offer = offered if flows.complete else 0.0
    state.solar, state.house, state.waited = flows.solar, flows.house, 0.0
