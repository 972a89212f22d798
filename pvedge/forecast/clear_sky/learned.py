"""All that is learned of one array's clear-sky power, and its stored form."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pvedge.forecast.clear_sky.bank import Bank
from pvedge.forecast.clear_sky.rls import GainFit
from pvedge.forecast.clear_sky.shade import ShadeProfile
from pvedge.forecast.clear_sky.skyline import Skyline
from pvedge.forecast.clear_sky.steps import Level, Loss, Steps
from pvedge.forecast.stored import schema
from pvedge.forecast.stored.packing import pack, sized, unpack
from pvedge.physics.candidates import Candidates, Layout
from pvedge.physics.day_sky import SKIES

_SEEDED_SPREAD = 0.1  # of the log gain, for the candidates other than the one it was measured with
_SEEDED_EVIDENCE = 8.0  # nats for that one; about two clear days' worth


@dataclass(slots=True)
class Learned:
    bank: Bank
    fit: GainFit
    sized: bool  #: False while nothing tells the array's size
    found: Layout = ()  #: the planes of the bank's last column, if a study found any
    windows: int = 0  #: since the size was last guessed
    clear_hours: float = 0.0
    warmth: float = 0.0  #: K that recent days were above the usual temperature
    skyline: Skyline = field(default_factory=Skyline)
    shade: ShadeProfile = field(default_factory=ShadeProfile)
    steps: Steps = field(default_factory=Steps)

    def save(self, options: Candidates, gain: float, slots: list[list[int]]) -> schema.Array:
        bank, fit, shade, steps = self.bank, self.fit, self.shade, self.steps
        return {
            "sized": self.sized,
            "gain": gain,
            "bank": {
                "skies": _sky_names(options),
                "evidence": pack(bank.evidence),
                "log_gain": pack(bank.mean),
                "log_gain_spread": pack(bank.spread),
            },
            "planes": [(plane.tilt, plane.azimuth, plane.rated_power) for plane in self.found],
            "skyline": pack(self.skyline.evidence),
            "pvusa": {
                "gain": fit.gain,
                "eta_irradiance": fit.eta_irradiance,
                "eta_temperature": fit.eta_temperature,
                "covariance": list(fit.covariance),
            },
            "shade": {
                "own": list(shade.own),
                "offered": list(shade.offered),
                "has_baseline": shade.has_baseline,
                "own_miss": list(shade.own_miss),
                "offered_miss": list(shade.offered_miss),
            },
            "steps": {
                "levels": [(each.day, each.level, each.clear) for each in steps.levels],
                "high": [(each.day, each.level, each.clear) for each in steps.high],
                "loss": steps.loss and (steps.loss.day, steps.loss.noticed, steps.loss.share),
                "before_loss": steps.before_loss,
            },
            "clear_windows": self.windows,
            "clear_hours": self.clear_hours,
            "warmth": self.warmth,
            "slots": slots,
        }

    @classmethod
    def restored(cls, saved: schema.Array, options: Candidates, found: Layout) -> Self:
        fit, shade, steps, fresh = saved["pvusa"], saved["shade"], saved["steps"], ShadeProfile()
        if not (saved["gain"] > 0 and fit["gain"] > 0):
            raise ValueError("a saved gain is damaged")
        skyline = Skyline()
        if saved["skyline"]:
            skyline.evidence = unpack(saved["skyline"], skyline.evidence.shape)
        elif saved["clear_windows"]:  # The shade profile has taken up whatever skyline there is.
            skyline.evidence[:, 1:] = -_SEEDED_EVIDENCE / 2
        return cls(
            _bank(saved, options),
            GainFit(fit["gain"], fit["eta_irradiance"], fit["eta_temperature"], sized(fit["covariance"], 9)),
            saved["sized"],
            found,
            saved["clear_windows"],
            saved["clear_hours"],
            saved["warmth"],
            skyline,
            ShadeProfile(
                sized(shade["own"], len(fresh.own)),
                sized(shade["offered"], len(fresh.offered)),
                shade["has_baseline"],
                sized(shade["own_miss"], len(fresh.own_miss)),
                sized(shade["offered_miss"], len(fresh.offered_miss)),
            ),
            Steps(
                [Level(*each) for each in steps["levels"]],
                [Level(*each) for each in steps["high"]],
                steps["loss"] and Loss(*steps["loss"]),
                steps["before_loss"],
            ),
        )


def _sky_names(options: Candidates) -> list[str]:
    return [SKIES[row] for row in options.skies]


def _bank(saved: schema.Array, options: Candidates) -> Bank:
    """The saved bank; or one about the saved gain, if there is none for these candidates."""
    bank, shape = saved["bank"], options.log_prior.shape
    if bank and bank["skies"] == _sky_names(options) and tuple(bank["evidence"]["shape"]) == shape:
        return Bank(
            *(unpack(each, shape) for each in (bank["evidence"], bank["log_gain"], bank["log_gain_spread"]))
        )
    seeded = Bank.about(np.full(shape, np.log(saved["gain"])), _SEEDED_SPREAD)
    if saved["clear_windows"] and not bank:  # It was measured under the first sky, with the last layout.
        seeded.evidence -= _SEEDED_EVIDENCE
        seeded.evidence[0, -1], seeded.spread[0, -1] = 0.0, _SEEDED_SPREAD / 4
    return seeded
