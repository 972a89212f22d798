"""Turn a tick's results into the points to be stored and the snapshot to be shown."""

import math
from collections.abc import Iterator, Mapping

from pvedge.config.site import Config
from pvedge.daemon.learner import Learner
from pvedge.engine import Engine
from pvedge.journal.ticks import Point
from pvedge.records.blocks import SLOT, Forecasts, Outlook, Results
from pvedge.records.glossary import ARRAY_FIELDS, FORECAST_FIELDS, SITE_FIELDS
from pvedge.records.snapshot import Problem, Progress, Snapshot, named

#: Seconds between renewals of the models, the scores and the outlook.
RENEW_EVERY = 300.0
#: Seconds between renewals of the progress of learning.
PROGRESS_EVERY = 60.0


class Every:
    """True once in each period of wall time, and the first time it is asked."""

    def __init__(self, period: float) -> None:
        self._period, self._last = period, math.nan

    def __call__(self, now: float) -> bool:
        earlier, self._last = self._last, (now + 1e-3) // self._period
        return earlier != self._last


class Reporter:
    def __init__(self, config: Config) -> None:
        self._names = [array.name for array in config.arrays]
        self._wired = frozenset(name for array in config.arrays for name in array.inputs)
        self._forecast_life = max(150.0, 1.5 * config.interval)
        self._models_due, self._outlook_due = Every(RENEW_EVERY), Every(RENEW_EVERY)
        self._outlook_stored = Every(SLOT)
        self._models: dict[str, dict[str, float]] = {}
        self._progress: dict[str, Progress] = {}
        self._progress_due = Every(PROGRESS_EVERY)
        self._scores: dict[int, dict[str, float]] = {}
        self._forecasts: Forecasts | None = None
        self._outlook: Outlook | None = None

    def renew_outlook(self) -> None:
        """With the next tick, for the weather has changed."""
        self._outlook = None

    def renew_models(self) -> None:
        """With the next tick, for what was learned has been replaced."""
        self._models_due, self._progress_due = Every(RENEW_EVERY), Every(PROGRESS_EVERY)
        self.renew_outlook()

    def points(self, learner: Learner, results: Results) -> list[Point]:
        """Call this once for each tick, before `snapshot`."""
        now, points = float(results.time[0]), list[Point]()
        if results.forecasts is not None and len(results.forecasts.issued):
            self._forecasts = forecasts = results.forecasts
            with learner.shielded("convert a forecast to AC"):
                self._forecasts = learner.engine.forecaster.with_ac(forecasts)
            rows = zip(
                forecasts.issued.tolist(), forecasts.horizon.tolist(), forecasts.values.tolist(), strict=True
            )
            for issued, horizon, row in rows:
                fields = dict(zip(FORECAST_FIELDS, row, strict=True))
                points.append(Point("forecast", f"{horizon:.0f}", issued + horizon, fields))
        elif self._forecasts is not None and not 0 <= now - self._forecasts.issued[-1] <= self._forecast_life:
            self._forecasts = None
        for outlook in results.day_ahead:
            points += _slots(outlook, "day_ahead")
        # Each is emptied first, so that a fault leaves it missing rather than out of date.
        if self._models_due(now):
            self._models, self._scores = {}, {}
            with learner.shielded("report its models"):
                points += self._new_models(learner.engine, now)
        if self._progress_due(now):
            self._progress = {}
            with learner.shielded("report its progress"):
                self._progress = learner.engine.progress()
        if self._outlook_due(now) or self._outlook is None:
            self._outlook = None
            with learner.shielded("give an outlook"):
                points += self._new_outlook(learner.engine, now)
        return points

    def _new_models(self, engine: Engine, now: float) -> Iterator[Point]:
        self._models = {name: known(fields) for name, fields in engine.models().items()}
        self._scores = {ahead: known(fields) for ahead, fields in engine.forecaster.scores().items()}
        yield from (Point("model", name, now, fields) for name, fields in self._models.items())
        yield from (Point("score", str(ahead), now, fields) for ahead, fields in self._scores.items())

    def _new_outlook(self, engine: Engine, now: float) -> Iterator[Point]:
        self._outlook = outlook = engine.forecaster.outlook(now)
        if outlook is not None:
            yield Point("site", "", now, known(outlook.energy))
            if self._outlook_stored(now):
                yield from _slots(outlook, "outlook")

    def snapshot(
        self, results: Results, gateway: Mapping[str, float], problems: list[Problem], excused: list[Problem]
    ) -> Snapshot:
        rows = zip(self._names, results.arrays[0].tolist(), strict=True)
        return Snapshot(
            time=float(results.time[0]),
            site=named(SITE_FIELDS, results.site[0].tolist()),
            arrays={name: named(ARRAY_FIELDS, row) for name, row in rows},
            models=self._models,
            gateway=gateway,
            scores=self._scores,
            forecasts=self._forecasts,
            outlook=self._outlook,
            problems=tuple(problems),
            progress=self._progress,
            excused=tuple(excused),
            wired=self._wired,
        )


def known(fields: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in fields.items() if math.isfinite(value)}


def _slots(outlook: Outlook, label: str) -> Iterator[Point]:
    columns = outlook.start.tolist(), outlook.values.tolist(), outlook.p_clear.tolist()
    for start, row, clear in zip(*columns, strict=True):
        yield Point("forecast", label, start, dict(zip(FORECAST_FIELDS, row, strict=True), p_clear=clear))
