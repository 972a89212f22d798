"""One array's clear-sky power: the PVUSA model of the light on its likely planes, times a shade profile.

Everything here changes at solar midnight only, so the day's curve is fixed while the estimator leans on it.
Unless said otherwise, the constants were chosen on simulated roofs and on Ensdorf's measured one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from pvedge.config.site import Config
from pvedge.estimate.trust import WIDEST_BAND
from pvedge.forecast.clear_sky.bank import AT_LEAST, BROKEN, STEADY, Bank
from pvedge.forecast.clear_sky.detection import LEAST_LIGHT, Means, clear_windows, margin
from pvedge.forecast.clear_sky.learned import Learned
from pvedge.forecast.clear_sky.rls import GainFit
from pvedge.forecast.clear_sky.shade import ShadeProfile, calm_slots
from pvedge.forecast.clear_sky.skyline import Skyline
from pvedge.forecast.clear_sky.slots import Readings
from pvedge.forecast.clear_sky.steps import Steps, level_of
from pvedge.forecast.stored import schema
from pvedge.physics.candidates import Candidates, Layout, candidates
from pvedge.physics.day_sky import NODE_OFFSETS, NODE_STEP, DaySky
from pvedge.physics.plant import Plant
from pvedge.physics.pvusa import USUAL_EFFICIENCY, Pvusa
from pvedge.physics.sun import Sky, Sun
from pvedge.records.blocks import SLOT, Floats, Plane

#: Clear hours after which an array's size counts as measured.
MEASURED_HOURS = 8.0

# Spreads and levels are in log power, so 0.1 is about 10 %.
_RATING_SPREAD = 0.1  # of a true gain about the rating
_GUESS_SPREAD = 0.25  # of one guessed from a day's best hours
_GUESS_MARGIN = 0.05  # by which that guess is raised, since the day was hardly clear
_STEP_SPREAD = 0.04  # of one measured by a step
_OUTGROWN = 0.25  # no cloud edge lifts a fifth of a day's bright slots this far
_FAR_BELOW = 0.15  # a clear day this far under the model, beyond its doubt, waits to be confirmed
_OPEN = 0.85  # share of the direct light below which a slot may lie behind the skyline
_ABSURD = 2.0  # times the day's clear peak; a slot above it is a fault
_ENVELOPE = 0.8  # quantile of the bright slots that stands for a day's best
_HAZE, _LOW_SUN_HAZE = 0.02, 0.01  # spread of a clear day's level; the second is over the sine of noon's sun
_SMOOTH = 0.025  # share of its power by which a steady slot may miss the line through its neighbours
_LOOKS = 1.2  # independent looks at the sky in an hour
_DUSK = 0.15  # share of the day's best power that is added to both sides of a residual, to calm dim slots
_CLOUD_LIGHT = 0.45  # share of the clear GHI that cloud can give to a plane with the sun behind it
_BRIGHT_CLOUD = 0.7  # and the most that it gives
_LOWEST_SUN = 0.03  # sine of the elevation below which nothing is learned
_LEAST_NOON = 30.0  # W/m² of clear GHI; a darker day tells nothing of size
_TURN = 0.1  # change in the curve's shape that leaves 1/e of the shade profile
_OWN_GAIN_MEMORY = 0.95  # share of the gap between the gains of the RLS and the bank that a day leaves
_MODULE_HEATING = 0.028  # K above the air for each W/m², from a usual NOCT of 42 °C
_MOST_LIGHT = 1500.0  # W/m², the end of the PVUSA model's range
_LEAST_SLOTS = 3  # of a day that is learned from
_BEST_SLOTS = 4  # the day's best power is the least of so many
_GUESS_HOURS = 2.0  # clear hours until which a size with no rating is guessed afresh
_LOW_NOON = 0.1  # sine of noon's sun below which haze matters no more
_CONTRAST = 1.5  # of sunlit over hidden power, from which a slot tells of the skyline
_SHINING = (0.25, 0.58)  # of the way from hidden to sunlit power, between which the sun comes out
_WARMTH_RATE = 0.3  # of the way to a day's own air temperature


@dataclass(frozen=True, slots=True)
class _Day:
    """The daylight slots of a day that has ended."""

    sky: DaySky
    sun: Sun
    node: npt.NDArray[np.intp]
    offset: Floats
    power: Floats  #: W; the lower bound, where `kind` is AT_LEAST
    temp_air: Floats
    kind: npt.NDArray[np.intp]
    hours: float  #: that a slot stands for
    best: float  #: W that held for an hour
    haze: float

    def at_slots(self, values: Floats) -> Floats:
        return np.interp(self.offset, NODE_OFFSETS, values)


class ClearModel:
    def __init__(self, config: Config, plant: Plant) -> None:
        array = plant.settings
        self._site, self._settings = config.site, config.forecast
        self._stated = () if array.tilt is None else (Plane(array.tilt, array.azimuth or 0.0, 1.0),)
        self.rated = plant.rated_power is not None
        self.baseline: Callable[[Floats], Floats] | None = None
        self.offered: Layout = ()  #: a study's planes, which apply from the next day
        gain = (plant.rated_power or 1000.0) / 1000
        bank = Bank.about(np.full(self._options(()).log_prior.shape, math.log(gain)), _RATING_SPREAD)
        self.learned = Learned(bank, GainFit(gain), sized=self.rated)
        self._weigh()

    def save(self, slots: list[list[int]]) -> schema.Array:
        return self.learned.save(self._candidates, self._gain, slots)

    def restore(self, saved: schema.Array) -> None:
        found = () if self._stated else tuple(Plane(*plane) for plane in saved["planes"])
        self.learned = Learned.restored(saved, self._options(found), found)
        self._weigh()

    def adopt_planes(self, planes: Sequence[Plane]) -> None:
        """Favour these planes from the next day on, unless the site file states one."""
        if not self._stated:
            self.offered = tuple(plane for plane in planes if plane.rated_power > 0)

    def begin(self, day: DaySky) -> None:
        """Fix the curve of a new day."""
        if self.offered and self.offered != self.learned.found:
            self._add_found_planes(day)
        if self.baseline is None:
            self.learned.shade.has_baseline = False
        else:
            self.learned.shade.offer(self.baseline(day.time), self._unshaded(day))

    def curve(self, day: DaySky) -> Floats:
        """Clear-sky power in W at the day's nodes; that of a 1 kW array while the size is unknown."""
        return self._unshaded(day) * self.learned.shade.factor(NODE_OFFSETS)

    def power_under(self, day: DaySky, sky: Sky, temp_air: Floats) -> Floats:
        """Power in W at the day's nodes under a forecast sky. A missing temperature is the usual one."""
        temp_air = np.where(np.isnan(temp_air), day.usual_temp + self.learned.warmth, temp_air)
        # Shadows need a beam, so the profile fades with it.
        sunny = np.minimum(sky.dni / np.maximum(day.sky.dni, 1.0), 1.0)
        shade = 1 + sunny * (self.learned.shade.factor(NODE_OFFSETS) - 1)
        return self.learned.fit.model.power(np.minimum(self._light(day, sky), _MOST_LIGHT), temp_air) * shade

    def learn(self, sky: DaySky, slots: Readings, forecast_temp: Floats | None, days_passed: int) -> None:
        """Learn from a day that has ended. `forecast_temp` is at its nodes."""
        learned = self.learned
        learned.fit.age(days_passed)
        learned.bank.age(days_passed)
        learned.steps.age(sky.day)
        day = self._daylight(sky, slots, forecast_temp)
        if day is not None:
            light, unit, before = self._light(sky), self._unit_power(day), self.curve(sky)
            if self._follow_size(day, unit, light):
                self._learn_setting(day, unit, light)
                self._learn_detail(day)
            else:
                self._reweigh()
            bright = before >= before.max() / 2
            learned.steps.model_moved(math.log(self.curve(sky)[bright].sum() / before[bright].sum()))
        else:
            self._reweigh()

    def fields(self) -> dict[str, float]:
        learned = self.learned
        fields = {"clear_windows": float(learned.windows), "clear_hours": learned.clear_hours}
        if learned.sized:
            fit = learned.fit
            fields |= {
                "pvusa_gain": fit.gain,
                "pvusa_eta_irradiance": fit.eta_irradiance,
                "pvusa_eta_temperature": fit.eta_temperature,
                "pvusa_epsilon": margin(fit.model, self._gain, self._settings.cloud_factor),
                "baseline_share": learned.shade.baseline_share(),
                "sudden_loss": 100 * learned.steps.loss.share if learned.steps.loss else 0.0,
            }
        return fields

    def _options(self, found: Layout) -> Candidates:
        return candidates(self._site, self._settings.clear_sky, self._stated, found)

    def _weigh(self) -> None:
        """Sum the bank up as one gain, and each candidate's share of the power."""
        learned = self.learned
        self._candidates = self._options(learned.found)
        self._weights = learned.bank.weights(self._candidates.log_prior)
        gains = self._weights * np.exp(learned.bank.mean)
        self._gain = float(gains.sum())
        self._shares = gains / self._gain
        self._lit: dict[int, Floats] = {}

    def _reweigh(self) -> None:
        """`_weigh` after the bank has changed. The gain of the RLS moves with it."""
        before = self._gain
        self._weigh()
        self.learned.fit.gain *= self._gain / before

    def _light(self, day: DaySky, sky: Sky | None = None) -> Floats:
        """Irradiance on the cells in W/m² at the day's nodes, under `sky` or else a clear one."""
        if sky is None and day.day in self._lit:
            return self._lit[day.day]
        light, up = np.zeros(len(day.time)), day.lit
        directed, scattered = self._candidates.mean_parts(self._shares, day.sun[up], (sky or day.skies)[up])
        light[up] = directed * self.learned.skyline.sunlit(day)[up] + scattered
        if sky is None:
            self._lit[day.day] = light
        return light

    def _unshaded(self, day: DaySky) -> Floats:
        return self.learned.fit.model.power(self._light(day), day.usual_temp + self.learned.warmth)

    def _add_found_planes(self, day: DaySky) -> None:
        """They take the place of earlier ones, or else start level with the best candidate of each sky."""
        learned, before = self.learned, self._light(day)
        bank, rows = learned.bank, np.arange(len(learned.bank.mean))
        like = np.full(len(rows), -1) if learned.found else bank.evidence.argmax(axis=1)
        old = self._candidates.light(day.sun, day.skies)[rows, like]
        kept = slice(-1 if learned.found else None)
        tables = (bank.evidence, bank.mean, bank.spread)
        learned.bank = Bank(*(np.column_stack([each[:, kept], each[rows, like]]) for each in tables))
        learned.found = self.offered
        options = self._options(learned.found)
        new = options.light(day.sun, day.skies)[:, -1]
        if learned.windows or not self.rated:  # The gain was measured with the other planes.
            learned.bank.mean[:, -1] += np.log(
                (old.max(axis=1) + LEAST_LIGHT) / (new.max(axis=1) + LEAST_LIGHT)
            )
        self._reweigh()
        self._fade_shade(before, self._light(day))

    def _fade_shade(self, before: Floats, after: Floats) -> None:
        """The profile made up for the old curve's faults, so it goes as far as the new one differs."""
        change = float(np.abs(after / (after.sum() + 1) - before / (before.sum() + 1)).sum())
        self.learned.shade.fade(math.exp(-change / _TURN))

    def _daylight(self, sky: DaySky, slots: Readings, forecast_temp: Floats | None) -> _Day | None:
        node = np.rint(slots.offset / NODE_STEP).astype(np.intp).clip(0, len(sky.time) - 1)
        # A wide band means that the estimate leans on this very model, which must not confirm itself.
        trusted = slots.band <= WIDEST_BAND * slots.power
        power = np.where(trusted, slots.power, slots.floor)
        rows = (sky.sun.up[node] > _LOWEST_SUN) & (power > 0)
        if rows.sum() < _LEAST_SLOTS:
            return None
        slots, node, trusted, power = slots[rows], node[rows], trusted[rows], power[rows]
        calm = calm_slots(slots.offset, power, _SMOOTH)
        calm &= np.append(False, calm[:-1]) | np.append(calm[1:], False)  # One alone is luck.
        return _Day(
            sky,
            sky.sun[node],
            node,
            slots.offset,
            power,
            self._air_temperature(sky, slots, forecast_temp),
            np.where(trusted, np.where(calm, STEADY, BROKEN), AT_LEAST),
            min(max(float(np.diff(slots.offset).min()), SLOT) / 3600, 1.0),
            float(np.sort(power)[-min(_BEST_SLOTS, len(power) // 2 + 1)]),
            _HAZE + _LOW_SUN_HAZE / max(float(sky.sun.up.max()), _LOW_NOON),
        )

    def _air_temperature(self, day: DaySky, slots: Readings, forecast: Floats | None) -> Floats:
        """The sensor's, else the module's less its heating, else the forecast's, else the usual."""
        learned = self.learned
        light = np.minimum(slots.power / (USUAL_EFFICIENCY * learned.fit.gain), _MOST_LIGHT)
        temp = np.where(np.isnan(slots.temp_air), slots.temp_module - _MODULE_HEATING * light, slots.temp_air)
        if forecast is not None:
            temp = np.where(np.isnan(temp), np.interp(slots.offset, NODE_OFFSETS, forecast), temp)
        usual, known = np.interp(slots.offset, NODE_OFFSETS, day.usual_temp), np.isfinite(temp)
        if (weight := slots.power[known]).sum() > 0:
            warmth = float(weight @ (temp - usual)[known] / weight.sum())
            learned.warmth += _WARMTH_RATE * (warmth - learned.warmth)
        return np.where(known, temp, usual + learned.warmth)

    def _unit_power(self, day: _Day) -> Floats:
        """[sky, layout, slot]: the most that each candidate gives at a gain of 1."""
        light = self._candidates.light(day.sun, day.sky.skies[day.node])
        by_cloud = _BRIGHT_CLOUD * day.sky.sky.ghi[day.node] * (day.kind != STEADY)
        return Pvusa(1.0).power(np.maximum(light, by_cloud), day.temp_air) + 1

    def _follow_size(self, day: _Day, unit: Floats, light: Floats) -> bool:
        """Guess the size, or follow a step in it. False if the day is not to be learned from."""
        learned, bank, steps = self.learned, self.learned.bank, self.learned.steps
        if day.sky.sky.ghi.max() < _LEAST_NOON:
            return learned.sized
        bright = (day.power >= day.best / 2) & (day.power <= _ABSURD * day.best)
        gains = np.sort(day.power[bright] / unit[..., bright], axis=-1)
        envelope = np.log(gains[..., round(_ENVELOPE * (bright.sum() - 1))])
        over = envelope - bank.mean
        excess = float((self._weights * over).sum())
        if (
            not learned.sized
            or (over - bank.spread)[bank.plausible(self._candidates.log_prior)].min() > _OUTGROWN
        ):
            if not self.rated and learned.clear_hours < _GUESS_HOURS:
                self._guess_size(envelope)
                return True
            return self._step(steps.rise(day.sky.day, excess), _RATING_SPREAD)
        expected = learned.fit.model.power(day.at_slots(light), day.temp_air) * learned.shade.factor(
            day.offset
        )
        if (level := level_of(day.sky.day, day.power, expected, day.kind == STEADY, day.hours)) is None:
            return True
        spread = math.sqrt((self._weights * (bank.spread**2 + (over - excess) ** 2)).sum())
        waits = level.clear and level.level < -_FAR_BELOW - 2 * spread
        return self._step(steps.fall(level, day.haze), _STEP_SPREAD) or not waits

    def _step(self, change: float, spread: float) -> bool:
        """Change the log gain, which is then known to `spread`. False if there is no change."""
        if change:
            bank = self.learned.bank
            bank.mean, bank.spread = bank.mean + change, np.maximum(bank.spread, spread)
            self._reweigh()
        return bool(change)

    def _guess_size(self, log_gain: Floats) -> None:
        """Start afresh: whatever was learned at a far smaller size took overcast or snow for a clear sky."""
        learned = self.learned
        learned.bank, learned.skyline = Bank.about(log_gain + _GUESS_MARGIN, _GUESS_SPREAD), Skyline()
        self._weigh()
        learned.fit, learned.shade = GainFit(self._gain), ShadeProfile()
        learned.sized, learned.windows, learned.clear_hours = True, 0, 0.0
        learned.steps = Steps()

    def _learn_setting(self, day: _Day, unit: Floats, before: Floats) -> None:
        """The bank, and then the skyline."""
        learned, dusk = self.learned, _DUSK * day.best
        residual = np.log((day.power + dusk) / (unit * np.exp(learned.bank.mean)[..., None] + dusk))
        weight = _LOOKS * min(day.hours, 0.5) * np.sqrt(np.minimum(day.power / day.best, 1.0))
        kind = np.where(learned.skyline.sunlit(day.sky)[day.node] < _OPEN, AT_LEAST, day.kind)
        earlier, variance = learned.bank.mean, float((self._weights * learned.bank.spread**2).sum())
        learned.bank.update(residual, kind, weight, day.haze)
        self._reweigh()
        # The RLS learns from this day too. So it follows the bank's step only as far as the gain was in
        # doubt, or a day's haze would count twice.
        step = float((self._weights * (learned.bank.mean - earlier)).sum())
        learned.fit.gain *= math.exp(-step * day.haze**2 / (variance + day.haze**2))
        learned.fit.gain = self._gain * (learned.fit.gain / self._gain) ** _OWN_GAIN_MEMORY

        directed, scattered = self._candidates.mean_parts(self._shares, day.sun, day.sky.skies[day.node])
        hidden = np.maximum(scattered, _CLOUD_LIGHT * day.sky.sky.ghi[day.node])
        dark, bright = (
            learned.fit.model.power(each, day.temp_air) for each in (hidden, directed + scattered)
        )
        telling = bright > _CONTRAST * dark
        shining = np.interp((day.power - dark) / np.maximum(bright - dark, 1e-9), _SHINING, (0.0, 1.0))
        telling &= (day.kind != AT_LEAST) | (shining == 1)
        learned.skyline.learn(day.sky, day.node[telling], shining[telling], day.hours)
        self._fade_shade(before, self._light(day.sky))

    def _learn_detail(self, day: _Day) -> None:
        """CSD-RLS, and then the shade profile."""
        learned, model, light = self.learned, self.learned.fit.model, day.at_slots(self._light(day.sky))
        peak = model.gain * max(float(self._light(day.sky).max()), float(day.sky.sky.ghi.max()))
        rows = (day.kind != AT_LEAST) & (day.power <= _ABSURD * peak)
        if (rows & (day.kind == STEADY)).sum() < 2:
            return
        means = Means(day.offset, day.power, light * learned.shade.factor(day.offset), day.temp_air)
        means = means[rows & (means.irradiance >= LEAST_LIGHT)]
        windows = clear_windows(means, model, margin(model, self._gain, self._settings.cloud_factor))[0]
        if windows:
            clear = np.concatenate([np.arange(window.start, window.stop) for window in windows])
            learned.fit.update(means.power[clear], means.irradiance[clear], means.temp_air[clear], day.hours)
            learned.windows += len(windows)
            learned.clear_hours += day.hours * len(clear)
        expected = learned.fit.model.power(light, day.temp_air)
        learned.shade.learn(day.offset[rows], day.power[rows], expected[rows])
