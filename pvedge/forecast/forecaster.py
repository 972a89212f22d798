"""Joins the clear-sky models and the site's forecasts behind one seam for the engine."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import numpy.typing as npt

from pvedge.config.site import Config
from pvedge.forecast.clear_sky.curves import Curves
from pvedge.forecast.clear_sky.model import ClearModel
from pvedge.forecast.clear_sky.slots import Readings
from pvedge.forecast.issuer import Issuer
from pvedge.forecast.outlook.ac import deliverable
from pvedge.forecast.outlook.products import HOUR_AHEAD_NOTICE, hour_ahead, local_hour
from pvedge.forecast.outlook.weather import air_temperature
from pvedge.forecast.short.issue_times import HORIZONS
from pvedge.forecast.short.model import Comparison
from pvedge.forecast.stored import schema
from pvedge.forecast.stored.migrations import upgraded
from pvedge.physics.plant import Plant
from pvedge.physics.sun import solar_day, solar_days
from pvedge.records.blocks import (
    HISTORY_STEP,
    Floats,
    Forecasts,
    History,
    Outlook,
    Plain,
    Plane,
    Samples,
    Weather,
)
from pvedge.records.glossary import ARRAY, INPUT, Quality
from pvedge.records.snapshot import ConverterModel, Problem

__all__ = ["HORIZONS", "HOUR_AHEAD_NOTICE", "Comparison", "Forecaster", "local_hour"]

#: Days of history that `learn_from` goes through: for the clear-sky models, and for the forecasts.
CURVE_DAYS, FORECAST_DAYS = 120, 45

#: The arrays that report stand in for the others while they have this share of the clear-sky power.
QUORUM = 0.75

_BAND = 3.92  # standard deviations in a 95 % band
_MOST_POWER = 1e11  # W; more is a fault, and would overflow the sums
_SILENT_ERROR = 0.3  # standard deviation of a silent array's power over that assumed for it; a judgement


class Forecaster:
    """With `issue` false it only learns `p_clear`. With `train_inline` it needs no worker."""

    def __init__(
        self,
        config: Config,
        plants: Sequence[Plant],
        *,
        compile: bool,
        issue: bool,
        train_inline: bool,
        converters: Callable[[], Sequence[ConverterModel]] | None = None,
    ) -> None:
        self._converters = converters
        self._config, self._plants = config, plants
        self._compile, self._train_inline = compile, train_inline
        self._curves = Curves(config, plants)
        self._issuer = Issuer(config, compile=compile) if issue else None
        self._weather: Weather | None = None
        self._waiting: list[tuple[Samples, Floats]] = []
        self._last = -np.inf  # the time of the last row

    def clear_power(self, time: Floats) -> Floats:
        """[row, array] in W, NaN while an array's size is unknown. The rows lie within one solar day."""
        if not len(time):
            return np.empty((0, len(self._plants)))
        self._reach(float(time[0]), self._issuer)
        power = self._curves.at(time)
        return power if self._curves.sized.all() else np.where(self._curves.sized, power, np.nan)

    def observe(
        self, samples: Samples, arrays: Floats, site: Floats
    ) -> tuple[Forecasts | None, tuple[Outlook, ...]]:
        """Take the results of the rows last given to `clear_power`; return the short and day-ahead issues."""
        if not len(samples):
            return None, ()
        last, self._last = self._last, float(samples.time[-1])
        if samples.time[0] <= last:
            self._catch_up()
        self._waiting.append((samples, arrays))
        # Nothing is issued until the minute turns, and six rows cost hardly more than one.
        if last < samples.time[0] and last // 60 == self._last // 60:
            return None, ()
        return self._catch_up()

    def outlook(self, now: float) -> Outlook | None:
        """The next 48 hours. None before the first sample, and while the site's size is unknown."""
        return self._issuer.outlook(now, as_ac=self._as_ac) if self._issuer else None

    def with_ac(self, forecasts: Forecasts) -> Forecasts:
        """The latest issue of the short horizons, with `ac` filled in."""
        return replace(forecasts, ac=self._as_ac(forecasts.issued + forecasts.horizon, forecasts.values))

    def hour_ahead(self, now: float, forecasts: Forecasts | None = None) -> Outlook | None:
        """The hour-ahead forecast. For a time earlier today, pass the day's `forecasts`."""
        rolling = self._issuer.outlook(now, forecasts) if self._issuer else None
        return hour_ahead(rolling, ZoneInfo(self._config.site.timezone)) if rolling else None

    def watch(self, observer: Callable[[Comparison], None]) -> None:
        """Have `observer` told what every short-horizon method says from now on."""
        if self._issuer is not None:
            self._issuer.short.observer = observer

    def set_weather(self, weather: Weather | None) -> None:
        self._catch_up()
        self._weather = weather
        if self._issuer is not None and self._curves.day is not None:
            self._issuer.set_weather(self._curves, self._curves.day, weather)

    def scores(self) -> dict[int, dict[str, float]]:
        """`SCORE_TERMS` by horizon in seconds; 86400 stands for the day-ahead forecast."""
        return {} if self._issuer is None else self._issuer.scores()

    def models(self) -> list[dict[str, float]]:
        """`MODEL_TERMS` for each array."""
        return [model.fields() for model in self._curves.models]

    def unmeasured(self) -> set[str]:
        """The arrays that have seen no clear sky, and whose models so rest on their ratings."""
        models = zip(self._plants, self._curves.models, strict=True)
        return {plant.name for plant, model in models if not model.learned.clear_hours}

    def problems(self) -> list[Problem]:
        """Sudden lasting losses of an array's clear-sky power."""
        return self._curves.problems()

    def learn_from(self, history: History) -> None:
        """Start again, and learn from the last months of `history` as if they had been lived through."""
        if not len(history.time):
            return
        self._start_afresh()
        days = solar_days(self._config.site, history.time)
        recent = np.unique(days)[-CURVE_DAYS:]
        for left, day in zip(range(len(recent), 0, -1), recent, strict=True):
            rows = slice(*np.searchsorted(days, [day, day + 1]))
            issuer = self._issuer if left <= FORECAST_DAYS else None
            time, power, temp_air = history.time[rows], history.p_available[rows], history.temp_air[rows]
            self._reach(float(time[0]), issuer)
            unknown = np.full_like(power, np.nan)
            self._take(time, power, history.p_doubt[rows], unknown > 0, temp_air, unknown, issuer=issuer)
        if self._issuer is not None:
            self._issuer.end_history(smoothed=self._config.interval < HISTORY_STEP)

    def restart(self, index: int, size: float) -> None:
        """Learn an array's clear-sky power afresh, from today's readings and from a size in W."""
        self._catch_up()
        old = self._curves.models[index]
        new = ClearModel(self._config, replace(self._plants[index], rated_power=size if size > 0.0 else None))
        new.rated, new.offered, new.baseline = old.rated, old.offered, old.baseline
        self._curves.models[index] = new
        self.restore(self.save())  # This renews all that was worked out from the old curve.

    def merge(self, other: "Forecaster", now: float, longer: bool, spared: Collection[str]) -> list[str]:
        """Take each clear-sky model that has seen more in `other`, unless it is `spared`, and list them.

        A file with power alone can be long and have taught nothing, so `longer` only decides a tie.
        """
        for one in (self, other):
            one._reach(now, one._issuer)  # Parts fit together only within one solar day.
        taken = [
            plant.name
            for plant, ours, theirs in zip(
                self._plants, self._curves.models, other._curves.models, strict=True
            )
            if plant.name not in spared
            and (theirs.learned.clear_hours, theirs.learned.sized, longer)
            > (ours.learned.clear_hours, ours.learned.sized, False)
        ]
        saved, offered = self.save(), other.save()
        saved["arrays"] |= {name: offered["arrays"][name] for name in taken}
        self.restore(offered if longer and len(taken) == len(self._plants) else saved)  # with its forecasts
        return taken

    def adopt_planes(self, index: int, planes: Sequence[Plane]) -> None:
        """Use these planes from the next day on, for an array with no stated orientation."""
        self._curves.models[index].adopt_planes(planes)

    def adopt_baseline(self, index: int, curve: Callable[[Floats], Floats]) -> None:
        """Score this clear-sky curve's shape from the next day on, and use it in the hours where it wins."""
        self._curves.models[index].baseline = curve

    def training_request(self) -> Plain | None:
        """Work for `forecast.training.train`, handed out once when it falls due."""
        return self._issuer.short.training.request() if self._issuer else None

    def adopt_training(self, result: Plain) -> None:
        if self._issuer is not None:
            self._issuer.short.training.adopt(msgspec.convert(result, schema.Networks))

    def save(self) -> Plain:
        self._catch_up()
        site: schema.Site = {"day": self._curves.day, "issuer": self._issuer.save() if self._issuer else None}
        return dict(schema.Section(version=schema.VERSION, site=site, arrays=self._curves.save()))

    def restore(self, saved: Plain, earlier: Mapping[str, str] | None = None) -> None:
        """Arrays that `saved` lacks start afresh. Damaged state raises ValueError, TypeError or KeyError.

        With `earlier`, only its arrays are taken up, from under the names that it gives.
        """
        self._start_afresh()
        try:
            section = upgraded(saved)
            arrays = section["arrays"]
            if earlier is not None:
                arrays = {name: arrays[was] for name, was in earlier.items() if was in arrays}
            self._curves.restore(section["site"]["day"], arrays)
            if self._issuer is not None and (issuer := section["site"]["issuer"]):
                self._issuer.restore(issuer, self._curves, self._weather)
            elif self._issuer is not None and self._curves.day is not None:
                self._issuer.begin_day(self._curves, self._curves.day, self._weather, 0)
        except (ValueError, TypeError, KeyError):
            self._start_afresh()
            raise

    def _as_ac(self, time: Floats, values: Floats) -> Floats:
        assert self._issuer is not None
        converters = self._converters() if self._converters else ()
        lossless = [ConverterModel(tuple(range(len(self._plants))), 1.0, None, None)]
        return deliverable(
            values, self._issuer.clear_by_array(time), converters or lossless, self._config.arrays
        )

    def _catch_up(self) -> tuple[Forecasts | None, tuple[Outlook, ...]]:
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return None, ()
        parts = [(samples.time, samples.values, arrays) for samples, arrays in waiting]
        time, values, arrays = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        power = arrays[:, :, ARRAY["p_available"]]
        band = arrays[:, :, ARRAY["p_available_high"]] - arrays[:, :, ARRAY["p_available_low"]]
        # Snow is weather to the forecasts, but must not teach the clear-sky models.
        snow = np.fmax(arrays[:, :, ARRAY["quality"]], 0.0).astype(np.int64) & Quality.SNOW.value
        temps = (values[:, :, INPUT[name]] for name in ("temp_air", "temp_module"))
        return self._take(time, power, band, snow > 0, *temps, issuer=self._issuer)

    def _start_afresh(self) -> None:
        """Forget what was learned here, but not what was adopted."""
        self._waiting, self._last = [], -np.inf
        earlier, self._curves = self._curves, Curves(self._config, self._plants)
        for model, old in zip(self._curves.models, earlier.models, strict=True):
            model.adopt_planes(old.offered)
            model.baseline = old.baseline
        if self._issuer is not None:
            self._issuer = Issuer(self._config, compile=self._compile)

    def _reach(self, time: float, issuer: Issuer | None) -> None:
        """Make the day that holds `time` the present one."""
        curves, weather, day = self._curves, self._weather, solar_day(self._config.site, time)
        if day == curves.day:
            return
        self._catch_up()
        passed, forecast_temp = 1, None
        if curves.day is not None:
            passed = min(max(day - curves.day, 1), 365)
            if weather is not None:
                forecast_temp = air_temperature(curves.sky(curves.day).time, weather)
        if issuer is not None:
            issuer.end_day()
        curves.turn(day, forecast_temp, passed)
        if issuer is not None:
            issuer.begin_day(curves, day, weather, passed)
            if self._train_inline and (request := self.training_request()):
                from pvedge.forecast.training import train  # It needs scipy, which the daemon must not load.

                self.adopt_training(train(request))

    def _take(
        self,
        time: Floats,
        power: Floats,
        band: Floats,
        snow: npt.NDArray[np.bool_],
        temp_air: Floats,
        temp_module: Floats,
        *,
        issuer: Issuer | None,
    ) -> tuple[Forecasts | None, tuple[Outlook, ...]]:
        power = np.where(np.abs(power) < _MOST_POWER, np.maximum(power, 0.0), np.nan)
        band = np.minimum(np.fmax(band, 0.0), _MOST_POWER)
        taught = np.where(snow, np.nan, power) if snow.any() else power
        self._curves.slots.add(Readings(time - self._curves.start, taught, band, temp_air, temp_module))
        if issuer is None:
            return None, ()
        total, spread = power.sum(axis=1), band.sum(axis=1) / _BAND
        if power.shape[1] > 1 and (short := np.isnan(total)).any():
            clear, reporting = self._curves.at(time[short]) + 1e-9, np.isfinite(power[short])
            share = (clear * reporting).sum(axis=1) / clear.sum(axis=1)
            total[short] = np.nansum(power[short], axis=1) / np.where(share >= QUORUM, share, np.nan)
            spread[short] += _SILENT_ERROR * (1 - share) * np.nan_to_num(total[short])
        return issuer.observe(time, total, spread)
