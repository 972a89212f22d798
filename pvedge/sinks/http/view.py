"""The present as the status page shows it, put into words and rows here so that its script only draws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from pvedge._version import __version__
from pvedge.config.site import Site
from pvedge.records.blocks import SLOT, History, Plain
from pvedge.records.snapshot import Fields, Progress, Snapshot, is_unestimated
from pvedge.sinks.http.day import TodaysCurve, daylight
from pvedge.sinks.http.wording import CAUSES, QUALITY_NOTES, unlearned_cause
from pvedge.sinks.payloads import horizons, slots, tidy

MAX_ARRAYS = 48
MAX_PROBLEMS = 50

#: From this `hold_probability` on, an array is not called free. The estimator widens its band from there too.
_POSSIBLE_HOLD = 0.1
_PERHAPS_HELD = "Perhaps held back"
#: Words of `quality` with which an array may be off its peak, although no limit is seen.
_OFF_PEAK = {"unproved", "partial_shade", "voltage_limit", "fixed_voltage", "snow"}

#: The share of the power taken under which a flow into the battery or the grid is a controller's slack.
_LEAST_FLOW = 0.05

#: An array whose progress is not reported is not vouched for.
_UNREPORTED = Progress((), None, sees_curtailment=False, headroom_trusted=False)


def page_view(site: Site, snapshot: Snapshot, curve: TodaysCurve, stored: History | None = None) -> Plain:
    fields = tidy(snapshot.site)
    limits = _unlearned_limits(site, fields, snapshot)
    causes = CAUSES | ({"unknown": unlearned_cause(limits)} if limits else {})
    arrays = [
        _array(name, own, snapshot.progress.get(name, _UNREPORTED), causes)
        for name, own in snapshot.arrays.items()
    ]
    if len(arrays) > MAX_ARRAYS:
        arrays.sort(key=_doubtful_first)
    short = [{"time": due, **values} for _, due, values in horizons(snapshot.forecasts)]
    reach = max((point["time"] for point in short), default=snapshot.time)
    outlook = [
        {"time": start + SLOT / 2, **values} for start, values in slots(snapshot.outlook, snapshot.time)
    ]
    return {
        "name": site.name,
        "timezone": site.timezone,
        "version": __version__,
        "time": snapshot.time,
        "status": _status(snapshot, arrays),
        "site": fields,
        "wired": sorted(snapshot.wired),
        "cause": causes.get(fields.get("cause", "")),
        "unwatched": sum(not array["sees_curtailment"] for array in arrays),
        "perhaps_held": sum(array["state"] == _PERHAPS_HELD for array in arrays),
        "trusted": all(array["headroom_trusted"] for array in arrays),
        "flow": _flow(fields),
        "energy": tidy(snapshot.outlook.energy if snapshot.outlook else {}),
        "daylight": daylight(site, snapshot.time),
        "rows": curve.rows(snapshot, stored),
        # The short horizons have seen the present sky, so they stand in for the outlook's first hours.
        "forecast": short + [point for point in outlook if point["time"] > reach],
        "clear": [
            [point["time"], point.get("p_clear")] for point in outlook if point["time"] > snapshot.time
        ],
        "basis": snapshot.outlook.basis if snapshot.outlook else None,
        "arrays": arrays[:MAX_ARRAYS],
        "array_count": len(arrays),
        "problems": [asdict(problem) for problem in snapshot.problems[:MAX_PROBLEMS]],
        "problem_count": len(snapshot.problems),
        "excused": [asdict(problem) for problem in snapshot.excused[:MAX_PROBLEMS]],
        "excused_count": len(snapshot.excused),
    }


def _unlearned_limits(site: Site, fields: Plain, snapshot: Snapshot) -> list[str]:
    """Those that could be what holds the plant back now, and are neither stated nor learned."""
    if not any(own.get("cause") == "unknown" for own in snapshot.arrays.values()):
        return []
    learned = {name for model in snapshot.models.values() for name in model}
    return [
        words
        for words, flow, stated, name in (
            ("the battery's charge limit", "p_battery", site.charge_limit, "learned_charge_limit"),
            ("the export limit", "p_grid", site.export_limit, "learned_export_limit"),
        )
        if -fields.get(flow, 0) > _LEAST_FLOW * fields.get("p_measured", math.inf)
        and stated is None
        and name not in learned
    ]


def _doubtful_first(array: Plain) -> tuple[bool, ...]:
    state = array["state"]
    return state != "No reading", array["sees_curtailment"], state != _PERHAPS_HELD, not array["notes"]


def _status(snapshot: Snapshot, arrays: Sequence[Plain]) -> Plain:
    """The worst that can be said, and the part of the page that tells more."""
    if problems := len(snapshot.problems):
        return {"text": f"{problems} problem{'s' * (problems > 1)}", "tone": "bad", "more": "problems"}
    if snapshot.excused:
        return {"text": "Silent, perhaps asleep", "tone": "quiet", "more": "excused"}
    if not all(array["sees_curtailment"] for array in arrays):
        return {"text": "Cannot see curtailment", "tone": "held", "more": "arrays"}
    if any(array["state"] == _PERHAPS_HELD for array in arrays):
        return {"text": _PERHAPS_HELD, "tone": "held", "more": "arrays"}
    if not all(array["headroom_trusted"] for array in arrays):
        return {"text": "Headroom not trusted yet", "tone": "held", "more": "arrays"}
    return {"text": "All is well", "tone": "good", "more": "arrays"}


def _array(name: str, fields: Fields, progress: Progress, causes: Mapping[str, Plain]) -> Plain:
    values = tidy(fields)
    reasons = str(values.get("quality", "ok")).split("+")
    if "night" in reasons:
        state = "Night"
    elif values.get("curtailed"):  # With power alone, a hold can be known before its size is.
        state = "Held back"
    elif "p_available" not in values:
        state = "No reading"
    elif values.get("hold_probability", 0) >= _POSSIBLE_HOLD:
        state = _PERHAPS_HELD
    else:
        state = "At its peak" if progress.sees_curtailment and _OFF_PEAK.isdisjoint(reasons) else "Producing"
    cause, blind = causes.get(values.get("cause", "")), is_unestimated(fields)
    awaited = [
        "a reading" if state == "No reading" else None,
        progress.waiting_for,
        cause and cause.get("awaits"),
    ]
    return {
        **values,
        "known": progress.known,
        "waiting_for": list(filter(None, awaited)),
        "name": name,
        "state": state,
        "sees_curtailment": progress.sees_curtailment and not blind,
        "headroom_trusted": progress.headroom_trusted and progress.sees_curtailment and not blind,
        "cause": cause,
        "notes": [
            QUALITY_NOTES[reason] for reason in reasons if reason in QUALITY_NOTES and reason != "night"
        ],
    }


def _flow(site: Plain) -> list[tuple[str, float]]:
    """Where the available power goes, in W. What the converters lose on the way falls to the house."""
    if "p_measured" not in site:
        return []
    taken = max(site["p_measured"], 0)
    battery = min(max(-site.get("p_battery", 0), 0), taken)
    grid = min(max(-site.get("p_grid", 0), 0), taken - battery)
    # With no meter, there is no telling the house from the grid.
    rest = "house" if "p_grid" in site else "taken"
    parts = {rest: taken - battery - grid, "battery": battery, "grid": grid}
    return list((parts | {"unused": max(site.get("p_curtailed", 0), 0)}).items())
