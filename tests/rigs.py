"""Run the simulator's readings through the engine, for tests and benchmarks of the estimator."""

import numpy as np
import pandas as pd

from pvedge.config.site import Array, Config, Site
from pvedge.engine import Engine
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY_FIELDS, quality_text
from pvedge_sim.rig import Rig

PROBE = ("v_dc", "i_dc", "temp_module")
AIR = ("v_dc", "i_dc", "temp_air")
BARE = ("v_dc", "i_dc")


def array_of(scenario, **changes):
    keys = ("module", "modules_per_string", "strings", "tilt", "azimuth")
    return Array(**{"name": "roof"} | {key: getattr(scenario, key) for key in keys} | changes)


def config_of(scenario, *arrays, **settings):
    keys = ("latitude", "longitude", "altitude", "timezone")
    site = Site(name="rig", **{key: getattr(scenario, key) for key in keys})
    return Config(site=site, arrays=arrays or (array_of(scenario),), interval=scenario.step, **settings)


def samples_of(frame, inputs, twin=()):
    arrays = [{name: frame[name] for name in inputs}]
    return Samples.of(
        frame.time, [*arrays, {name: frame[f"twin_{name}"] for name in twin}] if twin else arrays
    )


def estimate(config, frame, inputs, twin=(), **options):
    """The first array's results beside the simulator's truth, and the engine."""
    engine = Engine(config, **{"compile": True, "forecasts": False} | options)
    results = pd.DataFrame(
        engine.step(samples_of(frame, inputs, twin)).arrays[:, 0], frame.index, ARRAY_FIELDS
    )
    results["quality"] = results.quality.astype(int).map(quality_text)
    results["truth"], results["share"] = frame.true_p_available, frame.true_p_dc / frame.true_p_available
    results["day"] = (frame.time - frame.time.iloc[0]) / 86_400
    return results, engine


def held(results, after=0, low=0.0, high=0.98):
    """Rows with some sun in which a share from `low` to `high` is taken, after some days."""
    bright = results.truth > 0.05 * results.truth.max()
    return results[bright & results.share.between(low, high, "left") & (results.day >= after)]


def rrmse(rows):
    return 100 * np.sqrt(((rows.p_available - rows.truth) ** 2).mean(skipna=False)) / rows.truth.mean()


def coverage(rows):
    return 100 * rows.truth.between(rows.p_available_low, rows.p_available_high).mean()


def width(rows):
    return 100 * (rows.p_available_high - rows.p_available_low).mean() / rows.truth.mean()


def divert(scenario, inputs, start, days, step=500.0, most=6000.0):
    """Switch a load on `p_headroom`, in steps, and shed steps on import. Energies in Wh.

    `lost` is what the house would have left unused, `recovered` the part of that which the load took,
    and `imported` what it drew from the grid by mistake.
    """
    rig, load = Rig(scenario, start), 0.0
    engine = Engine(config_of(scenario, array_of(scenario, ac_limit=rig.plant.ac_limit)), forecasts=False)
    headroom, hours = ARRAY_FIELDS.index("p_headroom"), scenario.step / 3600
    energy = {"lost": 0.0, "recovered": 0.0, "imported": 0.0}
    for _ in range(int(days * 86_400 / scenario.step)):
        row = rig.step(extra_load=load)
        surplus = max(row["true_p_ac_available"] - (row["load"] - load), 0.0)
        energy["lost"] += surplus * hours
        energy["recovered"] += min(load, surplus) * hours
        energy["imported"] += max(load - surplus, 0.0) * hours
        offered = engine.step(Samples.of(row["time"], [{name: row[name] for name in inputs}])).arrays[
            0, 0, headroom
        ]
        if row["grid"] > 50:
            load = max(load - step * np.ceil(row["grid"] / step), 0.0)
        elif offered >= step:
            load = min(load + step * (offered // step), most)
    return energy
