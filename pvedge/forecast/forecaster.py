"""Joins the clear-sky models, the short horizons and the outlook behind one seam for the engine."""

from collections.abc import Callable, Sequence

import numpy as np

from pvedge.config.site import Config
from pvedge.forecast.curves import Curves
from pvedge.forecast.sky import NODE_OFFSETS
from pvedge.forecast.slots import Readings
from pvedge.physics.plant import Plant
from pvedge.physics.sun import DAY, day_start, solar_day
from pvedge.records.blocks import Floats, Forecasts, History, Outlook, Plain, Plane, Samples, Weather
from pvedge.records.glossary import ARRAY, INPUT, SITE

HORIZONS = np.array([60.0, 300.0, 900.0, 1800.0, 3600.0, 7200.0])
_SPREAD = np.array([0.0, -2.2, -1.0, 0.0, 1.0, 2.2])


class Forecaster:
    def __init__(
        self, config: Config, plants: Sequence[Plant], *, compile: bool, issue: bool, train_inline: bool
    ) -> None:
        self._config, self._issue = config, issue
        self._curves = Curves(config, plants)
        self._minute, self._index = -1.0, 0.6

    def clear_power(self, time: Floats) -> Floats:
        if len(time) and (day := solar_day(self._config.site, time[0])) != self._curves.day:
            self._curves.turn(day, None)
        return np.where(self._curves.sized, self._curves.at(time), np.nan)

    def observe(
        self, samples: Samples, arrays: Floats, site: Floats
    ) -> tuple[Forecasts | None, tuple[Outlook, ...]]:
        power = arrays[:, :, ARRAY["p_available"]]
        doubt = arrays[:, :, ARRAY["p_available_high"]] - arrays[:, :, ARRAY["p_available_low"]]
        temps = (samples.values[:, :, INPUT[name]] for name in ("temp_air", "temp_module"))
        self._curves.slots.add(Readings(samples.time - self._curves.start, power, doubt, *temps))
        if not self._issue:
            return None, ()
        minute = samples.time // 60
        rows = np.diff(minute, prepend=self._minute) != 0
        self._minute = float(minute[-1])
        rows &= np.isfinite(site[:, SITE["p_available"]])
        if not rows.any():
            return None, ()
        time = samples.time[rows]
        index = np.clip((site[rows, SITE["p_available"]] + 20) / (self._clear(time) + 30), 0, 1.3)
        self._index = float(index[-1])
        spread = 0.08 * (HORIZONS[:, None] / 60) ** 0.25 * _SPREAD
        values = (
            np.clip(index[:, None, None] + spread, 0, 1.4) * self._clear(time[:, None] + HORIZONS)[:, :, None]
        )
        return Forecasts(np.repeat(time, 6), np.tile(HORIZONS, len(time)), values.reshape(-1, 6)), ()

    def outlook(self, now: float) -> Outlook | None:
        if self._curves.day is None:
            return None
        start = (now // 900 + np.arange(192)) * 900
        clear = self._clear(start + 450)
        values = np.clip(0.6 + 0.25 * _SPREAD, 0, 1.1) * clear[:, None]
        return Outlook(
            now, "history", start, values, clear, {"energy_next_hour": float(values[:4, 0].mean())}
        )

    def _clear(self, time: Floats) -> Floats:
        day = self._curves.day or 0
        nodes = np.concatenate(
            [day_start(self._config.site, day) + DAY * n + NODE_OFFSETS[:-1] for n in range(4)]
        )
        return np.interp(
            time, nodes, np.concatenate([self._curves.site_curve(day + n)[:-1] for n in range(4)])
        )

    def set_weather(self, weather: Weather | None) -> None:
        self._weather = weather

    def scores(self) -> dict[int, dict[str, float]]:
        return {}

    def models(self) -> list[dict[str, float]]:
        return [model.fields() for model in self._curves.models]

    def learn_from(self, history: History) -> None:
        days = (history.time + self._config.site.longitude * 240) // DAY
        for day in np.unique(days):
            rows = days == day
            self._curves.turn(int(day), None)
            temp = history.temp_air[rows]
            self._curves.slots.add(
                Readings(
                    history.time[rows] - self._curves.start,
                    history.p_available[rows],
                    history.p_doubt[rows],
                    temp,
                    temp * np.nan,
                )
            )

    def adopt_planes(self, index: int, planes: Sequence[Plane]) -> None:
        self._curves.models[index].adopt_planes(planes)

    def adopt_baseline(self, index: int, curve: Callable[[Floats], Floats]) -> None:
        self._curves.models[index].baseline = curve

    def training_request(self) -> Plain | None:
        return None

    def adopt_training(self, result: Plain) -> None:
        self._trained = result

    def save(self) -> Plain:
        return {"site": {"day": self._curves.day, "minute": self._minute}, "arrays": self._curves.save()}

    def restore(self, saved: Plain) -> None:
        self._minute = saved["site"]["minute"]
        self._curves.restore(saved["site"]["day"], saved["arrays"])
