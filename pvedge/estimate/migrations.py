"""From each released version of the estimator's saved state to the present one. Only keys appear here."""

import math
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from typing import Any

from pvedge.records.blocks import Plain

# For each version: where the present one keeps a value or a whole part, and where that one did. What is not
# listed is passing state, or a tally behind a verdict that is kept.
_SITE = {
    1: {"energy.available": "energy_available", "energy.curtailed": "energy_curtailed"},
    2: {
        "energy": "energy",
        "meter": "grid",
        "grid_sign": "grid.signs.grid",
        "battery_sign": "grid.signs.battery",
        "export": "grid.export",
        "charge": "grid.charge",
        "following.grid": "grid.followed_grid",
        "following.battery": "grid.followed_battery",
        "promise": "promise",
    },
}
_ARRAY = {
    1: {
        "energy": "counters",
        "inputs": "screen",
        "inputs.flag_works": "learner.count.flag_works",
        "inputs.flag_cleared": "learner.count.flag_works",
        "registers": "learner.jitter",
        "inverter": "converter",
        "output.level": "converter.ceiling",
        "output.held_for": "converter.at_ceiling",
        "tracker": "learner.tracking",
        "voltage.noise": "learner.jitter.quartile",
        "fit.fixed_bus": "learner.bus.fixed",
    }
    | {key: f"learner.{key}" for key in ("probe", "calibration", "thermal", "sensor", "sisters")},
    2: {
        "energy": "counters.energy",
        "inputs": "model.screen",
        "registers": "model.repeats",
        "current": "current",
        "inverter": "converter",
        "output": "converter.ceiling",
        "tracker": "model.peak",
        "voltage.noise": "model.noise.quartile",
        "fit.fixed_bus": "model.bus.fixed",
    }
    | {key: f"model.{key}" for key in ("probe", "calibration", "thermal", "sensor", "sisters")},
}


def upgraded(old: Plain, fresh: Plain, module_power: Mapping[str, float]) -> Plain:
    """Fill `fresh`, a present state of the same arrays that has learned nothing."""
    version = old.get("version", 1)
    _move(_SITE[version], old["site"], fresh["site"])
    for name, array in old["arrays"].items():
        new = fresh["arrays"][name]
        _move(_ARRAY[version], array, new)
        new["voltage"]["noise"] /= 0.78  # It was the lower quartile of the second differences.
        new["inputs"]["had_voltage"] = new["calibration"]["tracking_hours"] > 0.0
        if version == 2:
            new["fit"] |= _fit_from_2(array["model"], module_power.get(name, math.nan))
        new["fit"]["inherited"] = new["calibration"]["tracking_hours"] > 1.0 or new["fit"]["fixed_bus"]
    return fresh


def _fit_from_2(model: Plain, module_power: float) -> Plain:
    """Version 2 kept no record, so what it had concluded stands as the first fit."""
    size, record = model["size"], model["record"]
    rated = size["series"] * size["parallel"] * module_power
    proved = (record["proved"][-1] + 21.0) / (record["raised"][-1] + 300.0)  # with its prior, in seconds
    return {
        "series": size["series"],
        "rated": rated,
        "least": rated / 1.2 if rated > 0.0 else 0.0,
        "settled": size["votes"] > 3.0,
        "proved": proved,
        "unannounced": min(max((4.56 * proved / max(1.0 - proved, 1e-3)) ** 2, 0.01), 40.0),
        "raised": [min(max(share, 0.02), 0.98) for share in (*record["raised_share"], 0.8)],
        # Its highest ring of cells reached up to the zenith.
        "shade": [
            [cell, share]
            for cell, share in enumerate(model["shade"]["uneven"] + model["shade"]["uneven"][-36:] * 3)
            if share > 0.07
        ],
    }


def _move(places: Mapping[str, str], old: Plain, new: Plain) -> None:
    for target, source in places.items():
        *path, key = target.split(".")
        value: Any = reduce(getitem, source.split("."), old)
        holder = reduce(getitem, path, new)
        if isinstance(value, dict):
            holder[key] |= {name: value[name] for name in holder[key].keys() & value.keys()}
        else:
            holder[key] = value
