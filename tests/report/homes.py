"""Simulated homes with a change really made, beside what the report expects of that change."""

from dataclasses import replace

import pandas as pd

from pvedge.engine import Engine
from pvedge.hindsight import in_hindsight
from pvedge.report.changes import change_from
from pvedge.report.study import Study
from pvedge.report.what_if import Prices
from pvedge_sim.home.installation import Battery
from pvedge_sim.home.run import Home
from tests.rigs import roof


def sized(kind, installation):
    """A change of that kind to suit the plant."""
    share = {"battery": 0.6, "load": 0.3, "switched": 0.25, "export": 0.7, "inverter": 0.8}[kind]
    return change_from(
        f"{kind}={round(share * installation.rated_power)}{'Wh' if kind == 'battery' else 'W'}"
    )


def with_battery(installation, usable):
    """The further part starts empty."""
    old = installation.battery or Battery(capacity=0, power=0)
    capacity = old.capacity + usable / (1 - old.reserve / 100)
    initial = old.reserve + (old.initial - old.reserve) * old.capacity / capacity
    battery = replace(old, capacity=capacity, power=old.power + usable / 2, initial=initial)
    return replace(installation, battery=battery)


def true_gain(home, change):
    """Wh. A load follows the true headroom of the home as it was."""
    installation, before, size = home.installation, home.frame, change.size
    loads = 0.0 * before.time
    if change.kind == "battery":
        installation = with_battery(installation, size)
    elif change.kind == "export":
        installation = replace(installation, grid=replace(installation.grid, export_limit=size))
    elif change.kind == "inverter":
        installation = replace(installation, scenario=replace(installation.scenario, ac_limit=size))
    else:
        headroom = before.true_p_headroom
        loads = headroom.clip(upper=size) if change.kind == "load" else size * (headroom >= size)
    changed = Home(installation, before.time.iloc[0])
    after = pd.DataFrame(changed.step(load) for load in loads)
    if change.kind == "battery":
        gain = before.grid.clip(lower=0).sum() - after.grid.clip(lower=0).sum()
    else:
        gain = after.true_p_ac.sum() - before.true_p_ac.sum()
    return gain * installation.scenario.step / 3600


def reported(config, samples, changes=(), prices=None, table=None):
    engine, study = (
        Engine(config, compile=True, forecasts=False),
        Study(config, changes, prices or Prices(), table),
    )
    return study.run(engine, in_hindsight(config, [samples], compile=True, engine=engine))


def compared(kind, seed, changes, days=14, **settings):
    """For each kind of change, the report's outcome and the true gain."""
    home = roof(kind, seed, days, **settings)
    changes = [sized(change, home.installation) for change in changes]
    outcomes = reported(home.config, home.samples, changes)["what_if"]
    return [(outcome, true_gain(home, change)) for outcome, change in zip(outcomes, changes, strict=True)]
