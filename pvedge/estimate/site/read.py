"""Gather one sample's powers by the wiring, and find which limit seems to be in force on each array."""

import math
from collections.abc import Sequence

from pvedge.estimate.inputs.screening import MOST_POWER
from pvedge.estimate.inputs.spec import ArraySpec, Reading
from pvedge.estimate.numerics import LONGEST_SAMPLE
from pvedge.estimate.site.grid import Site, read_grid
from pvedge.estimate.site.house import STEP, tolerance_of
from pvedge.estimate.site.inverter import (
    ArrayLimits,
    Inverter,
    follow_inverter,
    is_at,
    learned_limit,
    stated_limit,
)
from pvedge.estimate.site.records import (
    AT_CEILING,
    AT_RATING,
    FLAGGED,
    NO_LIMIT,
    ArraySample,
    Flows,
    Limit,
    SiteSpec,
    Totals,
)
from pvedge.estimate.site.signs import vote_by_balance, vote_by_charge
from pvedge.kernels import kernel
from pvedge.records.glossary import INPUT, Cause

_P_AC, _GRID, _BATTERY, _SOC = (INPUT[name] for name in ("p_ac", "p_grid", "p_battery", "soc"))
_TOTAL_AC, _RATED, _HYBRID = INPUT["converter_p_ac"], INPUT["converter_rating"], INPUT["hybrid"]
_RATING, _CURRENT = int(Cause.RATING), int(Cause.CURRENT)


@kernel
def read_site(
    site_spec: SiteSpec,
    specs: Sequence[ArraySpec],
    site: Site,
    states: Sequence[ArrayLimits],
    scratch: Sequence[ArraySample],
    values: Sequence[Sequence[float]],
    tick: float,
    unbroken: bool,
    flows: Flows,
) -> None:
    """Fill `flows` and each array's `limit`, once all are screened. `tick` is the seconds since the last."""
    flows.seconds, flows.unbroken, signs = min(tick, LONGEST_SAMPLE), unbroken, site.signs
    grid, battery = _gather(specs, states, scratch, values, flows)
    flows.p_grid, flows.p_battery = signs.grid.factor * grid, signs.battery.factor * battery
    flows.solar = flows.rated_power = output = behind = 0.0
    flows.complete, flows.house, hybrid = True, math.nan, False
    for index in range(len(specs)):
        if specs[index].inverter == index:
            inverter, totals = states[index].inverter, scratch[index].limit.totals
            follow_inverter(inverter, totals, signs.battery.factor * totals.p_battery, flows.seconds)
            solar = totals.p_metered + inverter.efficiency * totals.p_dc
            flows.solar += solar
            known = totals.rated_power > 0.0
            flows.rated_power += totals.rated_power if known else max(inverter.ceiling.level, solar)
            flows.complete = flows.complete and (totals.complete or scratch[index].reading.elevation < 0.0)
            output, hybrid = output + totals.output, hybrid or inverter.hybrid > 0.5
            behind += totals.p_battery if inverter.hybrid > 0.5 and math.isfinite(totals.p_battery) else 0.0
    flows.tolerance = tolerance_of(site.following, flows.rated_power)
    flows.dark = flows.solar < STEP * flows.tolerance and not site.held
    read_grid(site_spec, site, flows)
    if math.isfinite(grid) and flows.complete:
        read, hidden = battery if math.isfinite(battery) else 0.0, hybrid and math.isnan(battery)
        beside = read - behind if abs(behind) <= abs(read) else 0.0
        flows.house = max(output + flows.p_grid + signs.battery.factor * beside, 0.0)
        vote_by_balance(
            signs, flows, output if hidden else flows.solar, grid, read, not (site.held or hidden)
        )
    if math.isfinite(battery) and math.isfinite(flows.soc):
        vote_by_charge(signs, flows, battery)
    for index in range(len(specs)):
        spec, reading, limit = specs[index], scratch[index].reading, scratch[index].limit
        learned = learned_limit(states[index].current, reading.rated_current)
        limit.most_current = spec.current_limit if spec.current_limit > 0.0 else learned
        totals = scratch[spec.inverter].limit.totals
        _find_limit(spec, states[spec.inverter].inverter, totals, flows, reading, limit)


@kernel
def _gather(
    specs: Sequence[ArraySpec],
    states: Sequence[ArrayLimits],
    scratch: Sequence[ArraySample],
    values: Sequence[Sequence[float]],
    flows: Flows,
) -> tuple[float, float]:
    """Sum each inverter's arrays, and return the grid's and the batteries' power as read."""
    grid = battery = math.nan
    soc, gauges = 0.0, 0
    for index in range(len(specs)):
        spec, row, reading, own = specs[index], values[index], scratch[index].reading, scratch[index].limit
        inverter, totals = states[spec.inverter].inverter, scratch[spec.inverter].limit.totals
        own.p_ac = own.p_battery = own.soc = math.nan
        if spec.inverter == index:
            totals.p_dc = totals.p_metered = totals.rated_power = 0.0
            totals.p_ac, totals.p_battery, totals.arrays, totals.complete = math.nan, math.nan, 0, True
        totals.arrays += 1
        totals.rated_power += reading.rated_power
        if math.isnan(reading.power):
            totals.complete = False
        elif reading.on_ac:
            totals.p_metered += reading.power
        else:
            totals.p_dc += reading.power
        inverter.rating = row[_RATED] if 0.0 < row[_RATED] < MOST_POWER else inverter.rating
        inverter.hybrid = 1.0 if row[_HYBRID] > 0.5 else inverter.hybrid
        grid = row[_GRID] if math.isnan(grid) and abs(row[_GRID]) < MOST_POWER else grid
        # The first array that is wired to a channel keeps its value, which so counts once.
        meter, pack = scratch[index if reading.on_ac else spec.ac_meter].limit, scratch[spec.battery].limit
        if math.isnan(meter.p_ac) and abs(row[_P_AC]) < MOST_POWER:
            meter.p_ac, totals.p_ac = row[_P_AC], _plus(totals.p_ac, row[_P_AC])
        if abs(row[_BATTERY]) < MOST_POWER:
            if math.isnan(pack.p_battery) or math.isnan(totals.p_battery):
                totals.p_battery = _plus(totals.p_battery, row[_BATTERY])
            if math.isnan(pack.p_battery):
                pack.p_battery, battery = row[_BATTERY], _plus(battery, row[_BATTERY])
        if math.isnan(pack.soc) and 0.0 <= row[_SOC] <= 100.0:
            pack.soc, soc, gauges = row[_SOC], soc + row[_SOC], gauges + 1
    for index in range(len(specs)):
        totals = scratch[specs[index].inverter].limit.totals
        if abs(values[index][_TOTAL_AC]) < MOST_POWER:
            totals.p_ac = values[index][_TOTAL_AC]
    flows.soc = soc / gauges if gauges else math.nan
    return grid, battery


@kernel
def _plus(total: float, value: float) -> float:
    return value if math.isnan(total) else total + value


@kernel
def _find_limit(
    spec: ArraySpec, inverter: Inverter, totals: Totals, flows: Flows, reading: Reading, limit: Limit
) -> None:
    """The surest sign wins: a stated limit, the flag, the meter and the battery, then a learned limit."""
    own = reading.power if reading.on_ac else inverter.efficiency * reading.power
    limit.output, fixed, limit.fixed_cause = totals.output if totals.arrays == 1 else own, NO_LIMIT, 0
    if is_at(totals.output, stated_limit(inverter, spec)) or is_at(limit.output, spec.own_limit):
        # At its AC rating a hybrid can still put the rest into its battery.
        absorbs = inverter.hybrid > 0.5 and flows.p_battery < -flows.tolerance and not reading.flagged
        fixed, limit.fixed_cause = AT_CEILING if absorbs else AT_RATING, _RATING
    elif is_at(reading.i_array, limit.most_current):
        fixed, limit.fixed_cause = AT_RATING if spec.current_limit > 0.0 else AT_CEILING, _CURRENT
    elif is_at(totals.output, learned_limit(inverter.ceiling, totals.rated_power)):
        fixed, limit.fixed_cause = AT_CEILING, _RATING
    limit.situation = fixed
    if fixed != AT_RATING and (reading.flagged or reading.reason):
        limit.situation = FLAGGED
    elif fixed != AT_RATING and flows.situation != NO_LIMIT:
        limit.situation = flows.situation
