"""One simulated plant, written in any mix of the forms that loggers use, gives the same energy."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from pvedge.batch.replay import Tables, replay
from pvedge.config.site import Array, Config, Site
from pvedge.sources.files import ReadOptions, read_samples
from pvedge_sim.rig import Scenario, simulate

RIG = Scenario(step=30, seed=18)
SITE = Site(name="rig", latitude=RIG.latitude, longitude=RIG.longitude, timezone="Europe/Zurich")
SEEDS = range(200 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 24)


@dataclass
class Plant:
    time: np.ndarray
    voltage: np.ndarray
    power: np.ndarray
    air: np.ndarray

    def at(self, name, time):
        return np.interp(time, self.time, getattr(self, name))

    def energy_until(self, time):
        """Wh."""
        return np.interp(time, self.time, np.cumsum(self.power) * RIG.step / 3600)


@pytest.fixture(scope="module")
def plant():
    """Smoothed over half an hour, so that sampling it every five minutes loses nothing."""
    frame = simulate(RIG, "2025-06-01", 2)[["time", "v_dc", "true_p_dc", "temp_air"]]
    smooth = frame.rolling(60, center=True, min_periods=1).mean()
    return Plant(frame.time.to_numpy(), *(smooth[name].to_numpy() for name in frame.columns[1:]))


def clock(chance, plant, steps):
    step = chance.choice(steps)
    return np.arange(plant.time[0] + chance.integers(step), plant.time[-1], step)


def only_changes(time, values):
    changed = np.diff(values, prepend=np.nan) != 0
    return time[changed], values[changed]


# Each form gives its columns as {header: (times, values)}.


def instants(chance, plant):
    time = clock(chance, plant, [60, 120, 300])
    time = time + chance.integers(0, 4, len(time))
    time = time[(plant.at("power", time) > 0) | (chance.random() < 0.5)]  # The inverter may sleep.
    if chance.random() < 0.5:
        return {"p_dc (kW)": (time, plant.at("power", time).round() / 1000)}
    voltage = plant.at("voltage", time).round(1)
    current = (plant.at("power", time) / np.maximum(voltage, 1)).round(2)
    return {"v_dc": (time, voltage), "i_dc": (time + chance.choice([0, 0.02, 2]), current)}


def states(chance, plant):
    time = clock(chance, plant, [60, 120])
    if chance.random() < 0.5:
        return {"p_dc": only_changes(time, plant.at("power", time).round(-1))}
    voltage = plant.at("voltage", time).round()
    current = (plant.at("power", time) / np.maximum(voltage, 1)).round(1)
    return {"v_dc": only_changes(time, voltage), "i_dc": only_changes(time + 0.003, current)}


def counter(chance, plant):
    time = clock(chance, plant, [60, 300, 900, 3600])
    refresh = chance.choice([1, 600, 900])
    refreshed = time // refresh * refresh
    reading = plant.energy_until(refreshed)
    if chance.random() < 0.3:  # Today's yield.
        reading -= plant.energy_until(refreshed // 86_400 * 86_400)
    else:
        reading += 8_412_000
    reading = (reading / 1000).round(chance.choice([1, 2, 3]))
    gap = plant.time[0] + chance.uniform(8, 14) * 3600
    kept = (time < gap) | (time > gap + chance.choice([0, 3600]))
    time, reading = time[kept], reading[kept]
    return {"p_dc (kWh)": only_changes(time, reading) if chance.random() < 0.3 else (time, reading)}


def intervals(chance, plant, ending):
    time = clock(chance, plant, [300, 900, 3600])
    energy, length = np.diff(plant.energy_until(time)).round(1), time[1] - time[0]
    time = time[1:] if ending else time[:-1]
    kept = (energy > 0) | (chance.random() < 0.5)
    header, values = ("p_dc (Wh)", energy) if chance.random() < 0.5 else ("p_dc (W)", energy * 3600 / length)
    return {header: (time[kept], values[kept])}


# Each layout gives its files as tables.


def series(columns):
    return {
        header: pd.Series(values, pd.to_datetime(np.rint(time * 1000), unit="ms", utc=True).rename("time"))
        for header, (time, values) in columns.items()
    }


def one_wide_file(columns):
    return [pd.DataFrame(series(columns)).reset_index()]


def a_file_for_each_day(columns):
    (table,) = one_wide_file(columns)
    return [day for _, day in table.groupby(table.time.dt.date)]


def a_file_for_each_column(columns):
    return [column.rename(header).reset_index() for header, column in series(columns).items()]


def one_long_file(columns):
    return [pd.concat(series(columns), names=["sensor"]).rename("value").reset_index()]


def written(seed, plant, folder):
    """The names of the arrays, the reading flags, and a description of the mix."""
    chance, columns = np.random.default_rng(seed), {}
    names, energy = "ab"[: chance.integers(1, 3)], chance.choice([None, None, None, "starting", "ending"])
    forms = [intervals if energy else chance.choice([instants, states, counter]) for _ in names]
    for name, form in zip(names, forms, strict=True):
        own = form(chance, plant, energy == "ending") if energy else form(chance, plant)
        columns |= {f"{name}.{header}": column for header, column in own.items()}
    if chance.random() < 0.6:
        time = clock(chance, plant, [60, 600, 3600])
        columns["temp_air"] = time, plant.at("air", time).round(1)
    layout = chance.choice([one_wide_file, a_file_for_each_day, a_file_for_each_column, one_long_file])
    for number, table in enumerate(layout(columns)):
        table.to_csv(folder / f"{number}.csv", index=False, date_format="%Y-%m-%dT%H:%M:%S.%fZ")
    counts = {header: len(time) for header, (time, _) in columns.items()}
    return (
        names,
        ReadOptions(energy=energy),
        f"{[form.__name__ for form in forms]} {layout.__name__} {counts}",
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_forms_gives_the_plants_energy(plant, tmp_path, seed):
    names, options, mix = written(seed, plant, tmp_path)
    config = Config(site=SITE, arrays=tuple(Array(name=name, rated_power=7100) for name in names))
    with read_samples(tmp_path, config, options) as recording:
        summary = replay(config, recording, Tables())
    true = plant.energy_until(plant.time[-1])
    for name in names:
        counters, account = summary["arrays"][name], summary["account"]["arrays"][name]
        told = f"{mix}\n{recording.report}\n{account}"
        assert counters["energy_available"] - counters["energy_curtailed"] == pytest.approx(true, 0.025), told
        assert account["input"] == pytest.approx(true, 0.005), told
    assert summary["warnings"] == summary["unseen"], mix
