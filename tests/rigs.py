"""Run the simulator's readings through the engine, for tests and benchmarks of the estimator."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvedge.config.site import Array, Config, Site
from pvedge.engine import Engine
from pvedge.records.blocks import Samples
from pvedge.records.glossary import ARRAY_FIELDS, SITE_FIELDS, quality_text
from pvedge_sim.home.diverter import Diverter
from pvedge_sim.home.installation import Installation
from pvedge_sim.home.kinds import KINDS
from pvedge_sim.home.run import Home, simulate_home
from pvedge_sim.home.terms import Cause
from pvedge_sim.home.variety import varied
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
    rig, diverter, load = Rig(scenario, start), Diverter(step, most), 0.0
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
        load = diverter.switch(offered, {"p_grid": row["grid"]})
    return energy


@dataclass(frozen=True)
class Roof:
    """A simulated home as pvedge is given it, and its truth."""

    installation: Installation
    config: Config
    samples: Samples
    #: The site's `p_available`, `p_dc`, `p_headroom`, `cause` (text) and `day`; `p_available_1` and so on.
    truth: pd.DataFrame
    frame: pd.DataFrame  #: every column of the simulator

    def run(self, **options):
        """The site's results, a row for each sample, and the engine."""
        engine = Engine(self.config, **{"compile": True, "forecasts": False} | options)
        return pd.DataFrame(engine.step(self.samples).site, columns=SITE_FIELDS), engine


def roof(
    kind,
    seed=0,
    days=14,
    *,
    datasheet=True,
    probe=None,
    meter=None,
    flag=None,
    add=(),
    start=None,
    **settings,
):
    """A home of a kind in `KINDS`, whose place, season, module, size and step follow from the seed.

    `probe`, `meter` and `flag` add or remove those inputs; None leaves what is usual for the kind. `add`
    names further inputs, and `settings` fix fields of the `Scenario`, such as `step=60` or `sky="clear"`.
    """
    installation, usual_start = varied(kind, seed, **settings)
    start = start or usual_start
    frame = simulate_home(installation, start, days)
    truth = frame.filter(regex="^true_").rename(columns=lambda name: name.removeprefix("true_"))
    truth["cause"] = truth.cause.map({float(cause): cause.name.lower() for cause in Cause})
    truth["day"] = (frame.time - start) / 86_400
    samples = home_samples(installation, frame, inputs_of(kind, probe, meter, flag, add))
    return Roof(installation, home_config(installation, datasheet), samples, truth, frame)


def inputs_of(kind, probe=None, meter=None, flag=None, add=()):
    inputs = {*BARE, *KINDS[kind].inputs, *add}
    for wanted, names in (
        (probe, {"temp_module"}),
        (meter, {"p_grid", "p_battery", "soc"}),
        (flag, {"limited"}),
    ):
        if wanted is not None:
            inputs = inputs | names if wanted else inputs - names
    return inputs


def home_config(installation, datasheet=True):
    """What an owner would write. Without a datasheet, that is the arrays' names and a lone array's rating."""
    arrays = []
    for array in installation.arrays:
        known = {"ac_limit": installation.ac_limit} if len(installation.arrays) == 1 else {}
        if datasheet:
            known |= {"module": installation.scenario.module, **array.layout}
        arrays.append(Array(name=array.name, **known))
    return config_of(installation.scenario, *arrays)


def home_samples(installation, rows, inputs):
    """As a file gives them: every array has the converter's `p_ac`. `rows` is a frame or one reading."""
    return Samples.of(
        rows["time"],
        [
            {name: rows[name] if name in rows else rows[f"{array.name}.{name}"] for name in inputs}
            for array in installation.arrays
        ],
    )


def figures(home, site, warm_up=7):
    """How well the site's results match the truth after some days, in %. One with no basis is left out."""
    return site_figures(home.truth, site, home.installation.rated_power, warm_up)


def site_figures(truth, site, rated, warm_up):
    counted = (truth.day >= warm_up) & (truth.p_available > 0.03 * rated)
    truth, site = truth[counted], site[counted]
    lost, said, offered = (
        truth.p_available - truth.p_dc,
        site.p_curtailed.fillna(0),
        site.p_headroom.fillna(0),
    )
    is_held, energy = lost > 0.02 * truth.p_available, truth.p_available.sum()
    shares = {
        "answered": site.p_available.notna().mean(),
        "invented_loss": np.maximum(said - lost, 0)[~is_held].sum() / energy,
    }
    if "p_headroom" in truth:
        shares["false_headroom"] = (offered - truth.p_headroom > 0.02 * rated).mean()
        if truth.p_headroom.sum() > 0.02 * energy:
            shares["headroom_found"] = np.minimum(offered, truth.p_headroom).sum() / truth.p_headroom.sum()
    if lost[is_held].sum() > 0.02 * energy:
        # The band is moved by the error of the measured power, so that a sensor's bias does not count.
        as_measured = lost + site.p_measured
        shares |= {
            "lost_energy_error": said.sum() / lost.sum() - 1,
            "curtailed_rrmse": np.sqrt(((said - lost)[is_held] ** 2).mean())
            / truth.p_available[is_held].mean(),
            "band_coverage": as_measured.between(site.p_available_low, site.p_available_high)[is_held].mean(),
        }
    return {name: 100 * float(share) for name, share in shares.items()}


def closed_loop(kind, seed=0, warm_up=5, days=2, *, datasheet=True, **settings):
    """After some days of learning, switch a load on `p_headroom` in steps of 4 % of the modules' rating.

    Gives Wh, each against the same home with no such load: `usable` is the true headroom there, `recovered`
    the further solar energy, and `imported` the further energy from the grid or missing from the battery at
    the end. `ideal_recovered` and `ideal_imported` are for the same load switched on the true headroom.
    """
    installation, start = varied(kind, seed, **settings)
    scenario, inputs, home = installation.scenario, inputs_of(kind), Home(installation, start)
    config = home_config(installation, datasheet)
    learner, engine = (Engine(config, compile=compiled, forecasts=False) for compiled in (True, False))
    for block in home.blocks(round(warm_up * 86_400 / scenario.step)):
        learner.step(home_samples(installation, block, inputs))
    engine.restore(learner.save())  # For one sample at a time, plain Python is the quicker.

    def run(offer):
        copy, rows = deepcopy(home), []
        diverter = Diverter(0.04 * installation.rated_power, installation.ac_limit)
        for _ in range(round(days * 86_400 / scenario.step)):
            rows.append(row := copy.step(diverter.load))
            # The load's own controller is wired rightly, whatever pvedge is given.
            own = {"p_grid": row["grid"], "p_battery": row["true_p_battery"], "soc": row["true_soc"]}
            diverter.switch(offer(row), own)
        frame = pd.DataFrame(rows).eval("imported = grid * (grid > 0)")
        energy = frame.sum() * scenario.step / 3600
        if installation.battery:
            energy["imported"] -= installation.battery.capacity * frame.true_soc.iloc[-1] / 100
        return energy

    def estimated(row):
        return engine.step(home_samples(installation, row, inputs)).site[0, SITE_FIELDS.index("p_headroom")]

    idle = run(lambda _: 0.0)
    energies = {"usable": idle.true_p_headroom, "available": idle.true_p_available}
    for prefix, offer in (("", estimated), ("ideal_", lambda row: row["true_p_headroom"])):
        more = run(offer) - idle
        energies[f"{prefix}recovered"] = more.true_p_dc * scenario.efficiency
        energies[f"{prefix}imported"] = max(more.imported, 0.0)
    return energies
