"""The one way from samples to results, for the daemon and the batch commands alike.

The engine does no I/O and reads no clock. Results do not depend on how the samples are cut into blocks,
and never on later samples.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import msgspec
import numpy as np

from pvedge.config.site import Config
from pvedge.errors import PvedgeError
from pvedge.estimate.estimator import RECORD_SPAN, Estimator
from pvedge.forecast.forecaster import Forecaster
from pvedge.history.findings import Findings
from pvedge.identity import Description, describe, earlier_names
from pvedge.physics.plant import plants_of
from pvedge.physics.sun import solar_day, solar_days
from pvedge.records.blocks import HISTORY_STEP, Forecasts, History, Plain, Results, Samples
from pvedge.records.glossary import ARRAY_FIELDS, SITE_FIELDS
from pvedge.records.snapshot import ConverterModel, Problem, Progress

__all__ = ["RECORD_SPAN", "Edit", "Engine", "EstimatorName", "descriptions_in", "worth_compiling"]

#: Of the saved state's outer frame. Version 2 describes each array by named fields, its inputs among them.
#: The estimator's and the forecaster's sections carry versions of their own.
STATE_VERSION = 2

EstimatorName = Literal["learning", "datasheet"]


def worth_compiling(samples: int) -> bool:
    """Whether compiled kernels repay their loading, and perhaps their compilation, over so many samples."""
    return samples > 20_000


@dataclass(frozen=True, slots=True)
class Edit:
    """How an array differs from the one whose saved state it took up."""

    name: str
    was: str  #: its name then
    curve_holds: bool  #: whether the learned current-voltage curve was kept
    clear_sky_holds: bool  #: whether the learned clear-sky model was kept

    @property
    def all_holds(self) -> bool:
        return self.curve_holds and self.clear_sky_holds

    def __str__(self) -> str:
        called = "" if self.was == self.name else f", which was called {self.was},"
        if self.all_holds:
            return f"Array {self.name}{called} keeps all that was learned."
        parts = {"its curve": self.curve_holds, "its clear-sky power": self.clear_sky_holds}
        lost = " and ".join(part for part, holds in parts.items() if not holds)
        return (
            f"Array {self.name}{called} is described differently, so {lost} will be learned again from the "
            "journal. If the array itself has changed, run `pvedge reset`."
        )


def descriptions_in(saved: Plain) -> dict[str, Description]:
    """The arrays of a state that `Engine.save` gave, by name. Raises PvedgeError if it is too new."""
    if saved["version"] > STATE_VERSION:
        raise PvedgeError("The learned state is from a newer pvedge. Install that version or a later one.")
    if saved["version"] == 1:
        return {name: Description.from_version_1(one) for name, one in saved["identities"].items()}
    return msgspec.convert(saved["descriptions"], dict[str, Description])


class Engine:
    def __init__(
        self,
        config: Config,
        *,
        estimator: EstimatorName = "learning",
        compile: bool = False,
        forecasts: bool = True,
        train_inline: bool = False,
    ) -> None:
        self.config = config
        self.plants = plants_of(config)
        self.forecaster = Forecaster(
            config,
            self.plants,
            compile=compile,
            issue=forecasts,
            train_inline=train_inline,
            converters=lambda: self._estimator.converters(),
        )
        self._estimator = Estimator(config, self.plants, learning=estimator == "learning", compile=compile)
        self._findings = Findings(config, compile=compile)
        self.alive: Callable[[], None] = lambda: None  #: called after each array's fit, since many take long

    def step(self, samples: Samples, *, fit: bool = True) -> Results:
        """Without `fit`, fits that fall due wait for `fit_request`."""
        parts = [self._step_within_day(part) for part in (self._fitting if fit else self._days)(samples)]
        return parts[0] if len(parts) == 1 else self._joined(parts)

    def fit_request(self, now: float) -> Plain | None:
        """Work for `answer_fit` of an engine of the same site file, if any is due."""
        return self._estimator.fit_request(now)

    def answer_fit(self, request: Plain) -> Plain:
        """What `adopt` takes as a "fit". Its "failure" tells of an array that could not be fitted."""
        return self._estimator.answer(request)

    def models(self) -> dict[str, dict[str, float]]:
        """What has been learned of each array."""
        learned = zip(self.plants, self._estimator.models(), self.forecaster.models(), strict=True)
        return {plant.name: own | clear | self._findings.fields(plant.name) for plant, own, clear in learned}

    def problems(self) -> list[Problem]:
        # The other methods would notice an array's change too, or judge it by what it was.
        told = {f"array {name}" for name in self._estimator.changes()}
        others = self.forecaster.problems() + self._findings.problems()
        return self._estimator.problems() + [problem for problem in others if problem.subject not in told]

    def progress(self) -> dict[str, Progress]:
        """How far the learning of each array has got."""
        return {plant.name: own for plant, own in zip(self.plants, self._estimator.progress(), strict=True)}

    def converters(self) -> list[ConverterModel]:
        return self._estimator.converters()

    def learn_from(self, history: History, readings: Iterable[Samples] = ()) -> None:
        """Rebuild the records and their fits from the history's readings, and the forecasts from its means.

        No energy is counted. The calibration needs every sample, and only starts from the fit.
        """
        site, interval = self.config.site, max(self.config.interval, HISTORY_STEP)
        past = Engine(msgspec.structs.replace(self.config, interval=interval), forecasts=False)
        past.alive, last = self.alive, None
        for part in (part for block in readings for part in self._days(block)):
            if last is not None and solar_day(site, last) != solar_day(site, float(part.time[0])):
                past._fit(last)
            past._estimator.step(part, np.full(part.values.shape[:2], np.nan))
            last = float(part.time[-1])
        if last is not None:
            past._fit(last)
            self._estimator.take_records(past._estimator)
        changes = self._estimator.changes()
        since = [changes[plant.name][0] if plant.name in changes else -np.inf for plant in self.plants]
        before = history.time[:, None] < np.array(since)
        self.forecaster.learn_from(
            replace(history, p_available=np.where(before, np.nan, history.p_available))
        )

    def set_counters(
        self, arrays: Mapping[str, Sequence[float]], site: Sequence[float], *, exact: bool = False
    ) -> None:
        """Raise the available, curtailed and usable energy counters to these; if `exact`, lower them too."""
        self._estimator.set_counters(arrays, site, exact)

    def adopt(self, kind: str, findings: Plain) -> None:
        """Take a worker's result: "fit", "training", "baseline" or "planes"."""
        if kind == "fit":
            self._follow_changes(self._estimator.adopt(findings))
        elif kind == "training":
            self.forecaster.adopt_training(findings)
        else:
            self._findings.adopt(kind, findings)
            self._share_findings()

    def save(self) -> Plain:
        return {
            "version": STATE_VERSION,
            "descriptions": msgspec.to_builtins(describe(self.config, self.plants)),
            "estimate": self._estimator.save(),
            "forecast": self.forecaster.save(),
            "findings": self._findings.save(),
        }

    def recognised(self, saved: Plain) -> list[str]:
        """The arrays that were in a saved state, under whatever name."""
        return list(earlier_names(descriptions_in(saved), describe(self.config, self.plants)))

    def restore(self, saved: Plain, *, afresh: Collection[str] = ()) -> list[Edit]:
        """Take up what `save` gave, as far as it holds for this site file, and list what differs.

        The arrays named in `afresh` keep only their counters.
        """
        before, now = descriptions_in(saved), describe(self.config, self.plants)
        earlier = earlier_names(before, now)
        kept = {name: was for name, was in earlier.items() if name not in afresh}
        same = {name for name, was in kept.items() if now[name].same_curve(before[was])}
        resized = {name for name, was in kept.items() if now[name].same_module(before[was])} - same
        skies = {name: was for name, was in kept.items() if now[name].same_sunlight(before[was])}
        curves = self._estimator.restore(
            saved["estimate"],
            same,
            kept.keys() - skies.keys(),
            resized=resized,
            restated=kept,
            earlier=earlier,
        )
        self.forecaster.restore(saved["forecast"], skies)
        if outdated := self.forecaster.unmeasured() & (skies.keys() - same):
            skies = {name: was for name, was in skies.items() if name not in outdated}
            self.forecaster.restore(saved["forecast"], skies)
        self._findings.restore(saved["findings"], kept)
        self._share_findings()
        edits = (Edit(name, was, name in curves, name in skies) for name, was in earlier.items())
        return [edit for edit in edits if edit.was != edit.name or not edit.all_holds]

    def merge(self, other: "Engine", now: float, *, longer: bool) -> list[str]:
        """Take, by part and by array, whatever `other`, of the same site file, has learned more of.

        `now` is the later of their last samples, and `longer` says whether `other` has seen more time.
        Returns the names of the arrays of which anything was taken. `other` is of no use afterwards.
        """
        # Where it has not seen an array change, what it knows is of the array as it was.
        spared = self._estimator.changes().keys() - other._estimator.changes().keys()
        skies = self.forecaster.merge(other.forecaster, now, longer, spared)
        return list(dict.fromkeys(skies + self._estimator.merge(other._estimator, now, skies, spared)))

    def _fitting(self, samples: Samples) -> Iterator[Samples]:
        """`_days`, cut further where a fit falls due. It is made before the next part is given."""
        for day in self._days(samples):
            while (count := self._estimator.until_fit(day.time)) < len(day):
                if count:
                    yield day[:count]
                day = day[count:]
                self._fit(float(day.time[0]))
            yield day

    def _fit(self, now: float) -> None:
        fits = []
        for fit in self._estimator.begin_fit(now):
            fits.append(fit)
            self.alive()
        self._follow_changes(self._estimator.take(fits))

    def _follow_changes(self, names: Collection[str]) -> None:
        for index, plant in enumerate(self.plants):
            if plant.name in names:
                self.forecaster.restart(index, self._estimator.changes()[plant.name][1])

    def _share_findings(self) -> None:
        for index, plant in enumerate(self.plants):
            if plant.settings.tilt is None and (planes := self._findings.planes(plant.name)):
                self.forecaster.adopt_planes(index, planes)
            if (curve := self._findings.baseline(plant.name)) is not None:
                self.forecaster.adopt_baseline(index, curve)

    def _days(self, samples: Samples) -> Iterator[Samples]:
        """Cut at solar midnight, where the clear-sky models change, and wherever time fails to rise."""
        if len(samples) == 1:
            yield samples
        elif len(samples):
            day = solar_days(self.config.site, samples.time)
            cuts = np.flatnonzero((np.diff(day) != 0) | (np.diff(samples.time) <= 0)) + 1
            yield from (samples[start:end] for start, end in pairwise([0, *cuts, len(samples)]))

    def _step_within_day(self, samples: Samples) -> Results:
        arrays, site = self._estimator.step(samples, self.forecaster.clear_power(samples.time))
        self._findings.add_ghi(samples, arrays, site)
        forecasts, day_ahead = self.forecaster.observe(samples, arrays, site)
        return Results(samples.time, arrays, site, forecasts, day_ahead)

    def _joined(self, parts: list[Results]) -> Results:
        if not parts:
            arrays = np.empty((0, len(self.plants), len(ARRAY_FIELDS)))
            return Results(np.empty(0), arrays, np.empty((0, len(SITE_FIELDS))))
        issues = [(f.issued, f.horizon, f.values) for part in parts if (f := part.forecasts) is not None]
        return Results(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.arrays for part in parts]),
            np.concatenate([part.site for part in parts]),
            Forecasts(*map(np.concatenate, zip(*issues, strict=True))) if issues else None,
            tuple(outlook for part in parts for outlook in part.day_ahead),
        )
