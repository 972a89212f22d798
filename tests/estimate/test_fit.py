"""The plant is fitted to its record, whatever its size, and no mistake outlives the next fit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace as changed

from pvedge.config.site import Array
from pvedge.engine import Engine
from pvedge.estimate import stored
from pvedge.estimate.fit.plant import Fit, fit_array
from pvedge.estimate.inputs.spec import specs_of
from pvedge.estimate.model.calibration import OFFSET
from pvedge.estimate.parameters import Parameters
from pvedge.physics.plant import plants_of
from pvedge.records.glossary import SITE_FIELDS
from pvedge_sim.rig import Scenario, simulate
from tests.estimate.aims import CHANGED, HONEST, aims
from tests.estimate.homes import RIG, given, home_of, model_of, plain
from tests.rigs import AIR, array_of, config_of, estimate, figures, home_samples, inputs_of, roof

DAY = round(86_400 / RIG["step"])  #: samples


def normal(tilt, azimuth):
    tilt, azimuth = np.radians([tilt, azimuth])
    return np.array([np.sin(tilt) * np.sin(azimuth), np.sin(tilt) * np.cos(azimuth), np.cos(tilt)])


@aims(size_error=15, degrees_off=15, voltage_error=4, modules_off=0)
@pytest.mark.parametrize("curtailment", ["none", "set-points"])
@pytest.mark.parametrize(("modules", "tilt", "azimuth"), [(9, 20, 130), (14, 45, 230)])
def test_the_fit_finds_the_size_the_plane_and_the_count(modules, tilt, azimuth, curtailment):
    """From the readings alone: once with nothing stated, and once with a wrong count of the right module."""
    scenario = Scenario(
        seed=71, step=300, curtailment=curtailment, modules_per_string=modules, tilt=tilt, azimuth=azimuth
    )
    unknown = config_of(scenario, Array(name="roof"))
    engine = estimate(unknown, simulate(scenario, "2025-05-10", 10), AIR)[1]
    record = stored.restore(engine.save()["estimate"], {})[1]["roof"].record

    def fitted(config):
        (spec,) = specs_of(config, plants_of(config))
        return spec, fit_array(Parameters(), config.site, spec, record, Fit())

    (spec, fit), (true,) = fitted(unknown), specs_of(config := config_of(scenario), plants_of(config))
    facing = sum(watts * normal(*plane) for draw in fit.draws for *plane, watts in draw.planes)
    miscounted = fitted(config_of(scenario, array_of(scenario, modules_per_string=modules + 3)))[1]
    return {
        "size_error": 100 * (fit.rated / true.rated_power - 1),
        "degrees_off": np.degrees(np.arccos(facing @ normal(tilt, azimuth) / np.linalg.norm(facing))),
        "voltage_error": 100 * (fit.series * spec.module.v_mp / (modules * true.module.v_mp) - 1),
        "modules_off": miscounted.series - modules,
    }


@cache
def until_noon(day):
    engine = Engine(home_of("hybrid").config, compile=True, forecasts=False)
    engine.step(home_of("hybrid").samples[: day * DAY + DAY // 2])
    return engine


@aims(voltage_offset_left=1.5, lost_energy_error=8, **HONEST)
@pytest.mark.parametrize("poison", [-1.5, 1.5], ids=["low", "high"])
def test_a_poisoned_calibration_is_forgotten_at_the_next_fit(poison):
    """Its voltage is 6 % out, and it is so sure of that as to learn nothing by itself."""
    home, saved = home_of("hybrid"), until_noon(3).save()
    calibration = saved["estimate"]["arrays"]["roof"]["calibration"]
    calibration["value"][OFFSET] += poison
    calibration["covariance"] = [1e-4 * entry for entry in calibration["covariance"]]
    engine, noon = Engine(home.config, compile=True, forecasts=False), 4 * DAY + DAY // 2
    engine.restore(saved)
    engine.step(home.samples[noon - DAY : noon])
    left = model_of(engine)["voltage_offset"] - model_of(until_noon(4))["voltage_offset"]
    site = pd.DataFrame(engine.step(home.samples[noon:]).site, home.truth.index[noon:], SITE_FIELDS)
    return figures(replace(home, truth=home.truth[noon:]), site, 0) | {"voltage_offset_left": left}


@aims(reported=True, false_headroom_meanwhile=HONEST["false_headroom"], **CHANGED)
@pytest.mark.parametrize("kind", ["lost-string", "swapped-inputs"])
def test_a_changed_plant_is_reported_within_three_sunny_days_and_learned_anew(kind):
    home = roof(kind, 1, 14, sky="clear", **RIG)
    engine, change = Engine(home.config, compile=True, forecasts=False), home.installation.rewiring.after
    noticed = round((change + 3.5) * DAY)  # That is after the first fit to have seen all three days.
    before = engine.step(home.samples[:noticed]).site
    reported = {problem.subject for problem in engine.problems() if "changed" in problem.what}
    site = pd.DataFrame(np.vstack([before, engine.step(home.samples[noticed:]).site]), columns=SITE_FIELDS)
    meanwhile = figures(replace(home, truth=home.truth[:noticed]), site[:noticed], change)
    return figures(home, site, change + 3.5) | {
        "reported": reported == {f"array {array.name}" for array in home.config.arrays},
        "false_headroom_meanwhile": meanwhile["false_headroom"],
    }


@aims(other_verdicts=1, other_causes=1, loss_differs=2, headroom_differs=2)
@pytest.mark.parametrize("watts", [50, 1_000_000])
@pytest.mark.parametrize("kind", ["hybrid", "export-cap", "tree"])
def test_the_verdicts_are_the_same_at_any_size(kind, watts):
    home, usual = home_of(kind), plain(kind, datasheet=False)[1]
    factor = watts / home.installation.rated_power
    scaled = given(kind, datasheet=False, columns=dict(factor * home.frame.filter(regex=r"(^|\.)[pi]_")))
    (array,) = scaled.config.arrays
    array = changed(array, ac_limit=factor * array.ac_limit)
    site, _ = replace(scaled, config=changed(scaled.config, arrays=(array,))).run()
    lit = home.truth.p_available > 0.03 * home.installation.rated_power

    def differs(name):
        return 100 * (site[name].sum() / factor - usual[name].sum()) / usual.p_available.sum()

    return {
        "other_verdicts": 100 * (site.curtailed != usual.curtailed)[lit].mean(),
        "other_causes": 100 * ((site.cause - usual.cause).abs() > 0)[lit].mean(),
        "loss_differs": differs("p_curtailed"),
        "headroom_differs": differs("p_headroom"),
    }


@aims(size_error=20, lost_energy_error=12, **HONEST)
@pytest.mark.parametrize("soc", [True, False], ids=["soc", "no soc"])
def test_one_small_module_off_grid_is_sized_under_a_january_sun(soc):
    home = small_island()
    if not soc:
        home = replace(
            home, samples=home_samples(home.installation, home.frame, inputs_of("tiny-island") - {"soc"})
        )
    site, engine = home.run()
    size = model_of(engine)["curve_power"]
    return figures(home, site, 4) | {"size_error": 100 * (size / home.installation.rated_power - 1)}


@cache
def small_island():
    new_year = 1_735_689_600.0 - 3600
    return roof(
        "tiny-island", 1, 10, datasheet=False, start=new_year + 9 * 86_400, **RIG | {"latitude": 41.0}
    )
