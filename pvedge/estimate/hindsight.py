"""The estimator for a past day, which takes the fit and the calibration from a later saved state."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from pvedge.config.site import Config
from pvedge.estimate import smoothing, stored
from pvedge.estimate.estimator import Estimator
from pvedge.estimate.fit.plant import Fit
from pvedge.estimate.fit.record import DAYS, Record
from pvedge.estimate.inputs import daylight
from pvedge.estimate.inputs.spec import CLEAR_FLOOR, USUAL_RISE
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model.thermal import POWER_PER_KELVIN
from pvedge.estimate.stored import Learned
from pvedge.physics import sun
from pvedge.physics.day_sky import NODE_OFFSETS
from pvedge.physics.plant import Plant
from pvedge.records.blocks import Floats, Plain, Samples
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS

#: Days on which a fit rests.
FIT_DAYS = DAYS
#: Saved keys that describe a moment and not the plant, so that a later value says nothing of an earlier day.
_SITE_OWN, _ARRAY_OWN = ("passing", "energy", "meter"), ("passing", "energy", "probe", "thermal")
#: So do these terms of the calibration.
_WEATHER = (terms.PROBE_ERROR, terms.GUST, terms.BREEZE, terms.AMBIENT)


def state_for(day: int, states: Sequence[tuple[int, Plain]]) -> Plain:
    """Each array's last state from before it next changed. `states` are by solar day, from `day` on."""
    arrays = {}
    for name in states[-1][1]["arrays"]:
        own = [(at, state["arrays"][name]) for at, state in states]
        changes = [on for _, one in own if (on := one["fit"]["changed_on"]) is not None and on > day]
        before = [one for at, one in own if at < min(changes, default=np.inf)] or [own[0][1]]
        arrays[name] = next((one for one in reversed(before) if not one["fit"]["doubted"]), before[-1])
    return states[-1][1] | {"arrays": arrays}


def days_in(saved: Plain) -> set[int]:
    """The solar days on which the fits of a saved state rest, less those from before a change of an array."""
    arrays = saved["arrays"].values()
    since = max((on for one in arrays if (on := one["fit"]["changed_on"]) is not None), default=-np.inf)
    return {day for one in arrays for day in one["record"]["days"] if day >= since}


class Smoother(Estimator):
    """It makes no fit of its own. Its counters start from zero, and run on from one day to the next."""

    def __init__(self, config: Config, plants: Sequence[Plant], *, compile: bool) -> None:
        super().__init__(config, plants, learning=True, compile=compile)

    def refitted(self, saved: Plain, now: float) -> Plain:
        """A saved state, with a fit that includes its last samples."""
        self.restore(saved, set(self._names))
        self.take(self.begin_fit(now))
        return self.save()

    def settle(self, samples: Samples, later: Plain) -> tuple[Floats, Floats]:
        """Array and site results for the samples of one solar day."""
        self._take_up(later)
        rows = np.full((*samples.values.shape[:2], smoothing.COLUMNS), np.nan)
        rows[:, :, ARRAY["p_clear"]] = self._clear_power(samples)
        at_dawn = deepcopy((self._site, self._states))
        noted, _ = self._fill(samples, rows.copy())
        for index in range(len(self._specs)):
            rows[:, index, smoothing.HELD_SHARE] = smoothing.smooth(self._tuned, noted[:, index])
        self._site, self._states = at_dawn
        arrays, site = self._fill(samples, rows)
        return arrays[:, :, : len(ARRAY_FIELDS)].copy(), site

    def _take_up(self, later: Plain) -> None:
        before = self._states[:]
        own = stored.save(
            self._site,
            {name: Learned(one, Record(), Fit()) for name, one in zip(self._names, before, strict=True)},
        )
        arrays = {
            name: later["arrays"][name] | {key: one[key] for key in (*_ARRAY_OWN, "record")}
            for name, one in own["arrays"].items()
        }
        site = later["site"] | {key: own["site"][key] for key in _SITE_OWN}
        self.restore(later | {"site": site, "arrays": arrays}, set(self._names))
        for state, was in zip(self._states, before, strict=True):
            for term in _WEATHER if was.model.calibration.tracking_hours else ():
                state.model.calibration.value[term] = was.model.calibration.value[term]

    def _clear_power(self, samples: Samples) -> Floats:
        """[row, array], W by the fit."""
        day = sun.solar_day(self._place, float(samples.time[0]))
        offset, power = (
            samples.time - sun.day_start(self._place, day),
            np.full(samples.values.shape[:2], np.nan),
        )
        for index, (table, fitted) in enumerate(zip(self._open_day(day), self._fitted, strict=True)):
            if fitted.has_sky:
                suns = (
                    np.exp(np.interp(offset, NODE_OFFSETS, table[:, daylight.LOG_CLEAR])) - CLEAR_FLOOR
                ).clip(0)
                air = np.nan_to_num(samples.temp_air(), nan=self._usual_air)
                cell = air + USUAL_RISE * np.minimum(suns, 1.0)
                power[:, index] = suns * fitted.scale * (1.0 + POWER_PER_KELVIN * (cell - 25.0))
        return power
