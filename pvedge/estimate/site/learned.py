"""What has been learned of the site, as the rest of pvedge and the owner see it."""

import math
from collections.abc import Sequence

from pvedge.estimate.inputs.spec import ArraySpec
from pvedge.estimate.site.ceiling import PROVED_AFTER, limit_of
from pvedge.estimate.site.grid import Site
from pvedge.estimate.site.inverter import ArrayLimits, learned_limit, stated_limit
from pvedge.estimate.site.records import ArraySample, SiteSpec
from pvedge.records.snapshot import ConverterModel, Problem


def learned_limits(
    specs: Sequence[ArraySpec],
    site: Site,
    states: Sequence[ArrayLimits],
    rated: Sequence[tuple[float, float]],
) -> list[dict[str, float]]:
    """For each array, by the names in `MODEL_TERMS`. `rated` has each one's rated power and current."""
    total: dict[int, float] = {}
    for spec, (power, _) in zip(specs, rated, strict=True):
        total[spec.inverter] = total.get(spec.inverter, 0.0) + power
    # An export limit of zero starts with some proof, which does not count here.
    export = max(site.export.level, 0.0) if site.export.held_for > 3.0 * PROVED_AFTER else math.nan
    found = []
    for spec, state, (_, current) in zip(specs, states, rated, strict=True):
        limits = {
            "learned_ac_limit": learned_limit(states[spec.inverter].inverter.ceiling, total[spec.inverter]),
            "learned_current_limit": math.nan
            if spec.current_limit > 0
            else learned_limit(state.current, current),
            "learned_export_limit": export,
            "learned_charge_limit": limit_of(site.charge, math.nan),
        }
        found.append({name: limit for name, limit in limits.items() if math.isfinite(limit)})
    return found


def inverter_models(
    site_spec: SiteSpec,
    specs: Sequence[ArraySpec],
    site: Site,
    states: Sequence[ArrayLimits],
    learned: Sequence[dict[str, float]],
) -> list[ConverterModel]:
    """`learned` is what `learned_limits` gave."""
    members: dict[int, list[int]] = {}
    for index, spec in enumerate(specs):
        members.setdefault(spec.inverter, []).append(index)
    charge = site_spec.charge_limit if site_spec.charge_limit > 0.0 else site.charge.level
    found = []
    for first, arrays in members.items():
        state = states[first].inverter
        stated = stated_limit(state, specs[first])
        limit = stated if stated > 0.0 else learned[first].get("learned_ac_limit")
        battery = charge if state.hybrid > 0.5 and charge > 0.0 else None
        found.append(ConverterModel(tuple(arrays), state.efficiency, limit, battery))
    return found


def site_problems(
    names: Sequence[str],
    specs: Sequence[ArraySpec],
    site: Site,
    states: Sequence[ArrayLimits],
    scratch: Sequence[ArraySample],
) -> list[Problem]:
    """Reversed signs, and stated limits so far below the output that they cannot be the real ones."""
    found = []
    for name, sign, positive in (
        ("p_grid", site.signs.grid, "import"),
        ("p_battery", site.signs.battery, "discharge"),
    ):
        if sign.factor < 0.0:
            what = f"Its sign is reversed: {positive} reads negative. pvedge has turned it round."
            remedy = "Nothing more is needed. If you mend it at its source, pvedge follows within hours."
            found.append(Problem(f"input {name}", what, remedy))
    for name, spec, own in zip(names, specs, scratch, strict=True):
        shared = (
            stated_limit(states[spec.inverter].inverter, spec),
            scratch[spec.inverter].limit.totals.output,
        )
        for limit, output in shared, (spec.own_limit, own.limit.output):
            if output > 1.5 * limit:
                what = f"Its output is far above the AC limit of {limit:,g} W, so no headroom is offered."
                found.append(Problem(f"array {name}", what, "Correct `ac_limit`, which is in watts."))
                break
    return found
