"""What holds the converter back: set-points, a schedule, or the house that may not export."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pvedge_sim.chance import DAY, generator
from pvedge_sim.scenario import Floats, Scenario

#: Power in W, minutes of a use, and uses a day, for a house of about 600 W.
APPLIANCES = ((2000, 3, 5), (2400, 35, 1.5), (1900, 20, 2), (800, 8, 6), (250, 120, 3), (3000, 45, 1))
STANDBY, FRIDGE, FRIDGE_PERIOD, FRIDGE_DUTY = 220.0, 90.0, 2700.0, 0.35
_MEAN_LOAD = (
    STANDBY + FRIDGE * FRIDGE_DUTY + sum(w * minutes * uses for w, minutes, uses in APPLIANCES) / 1440
)


def local_time(scenario: Scenario, time: Floats) -> Floats:
    """Unix times as the local clock shows them."""
    stamps = pd.to_datetime(time.astype(np.int64), unit="s", utc=True).tz_convert(scenario.timezone)
    return stamps.tz_localize(None).to_numpy("datetime64[s]").astype(np.float64) + time % 1


def operator_cap(scenario: Scenario, local: Floats) -> Floats:
    """The share of its rating that the converter is allowed."""
    cap = np.ones(len(local))
    if scenario.curtailment == "set-points":
        return _by_day(scenario, local, _set_points)
    if scenario.curtailment == "schedule":
        for window in scenario.schedule:
            inside = (local / 3600 - window.start) % 24 < ((window.end - window.start) % 24 or 24)
            cap[inside] = np.minimum(cap[inside], window.share)
    return cap


def house_load(scenario: Scenario, local: Floats) -> Floats:
    """W of a house with a standby load, a fridge, and appliances used mostly by day."""
    fridge = FRIDGE * (local % FRIDGE_PERIOD < FRIDGE_DUTY * FRIDGE_PERIOD)
    return (STANDBY + fridge + _by_day(scenario, local, _appliances)) * scenario.house_load / _MEAN_LOAD


def _by_day(scenario: Scenario, local: Floats, draw: Callable[[Scenario, int, Floats], Floats]) -> Floats:
    values, days = np.empty(len(local)), local // DAY
    for day in np.unique(days):
        values[days == day] = draw(scenario, int(day), local[days == day] % DAY)
    return values


def _set_points(scenario: Scenario, day: int, seconds: Floats) -> Floats:
    """Levels held for 3 to 25 minutes each."""
    random, count = generator(scenario.seed, "set-points", day), DAY // 180
    ends = np.cumsum(random.uniform(180, 1500, count))
    levels = np.round(random.uniform(0.03, 0.6, count), 2)
    shares: Floats = np.where(random.random(count) < scenario.curtailed_share, levels, 1.0)
    return shares[np.searchsorted(ends, seconds)]


def _appliances(scenario: Scenario, day: int, seconds: Floats) -> Floats:
    random, load = generator(scenario.seed, "house", day), np.zeros(len(seconds))
    for watts, minutes, uses in APPLIANCES:
        for start in random.uniform(6, 22, random.poisson(uses)) * 3600:
            end = start + 60 * minutes * random.uniform(0.5, 1.5)
            load += watts * random.uniform(0.8, 1.2) * ((start <= seconds) & (seconds < end))
    return load
