"""The engine over recorded samples, written to tables."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pvedge.batch.account import EnergyAccount
from pvedge.batch.causes import LossByCause
from pvedge.batch.hour_ahead import pausing_to_issue
from pvedge.batch.review import Review
from pvedge.config.site import Config
from pvedge.engine import Engine, EstimatorName, worth_compiling
from pvedge.hindsight import check_estimator, in_hindsight
from pvedge.records.blocks import Plain, Results, Samples, Weather
from pvedge.records.glossary import ARRAY, ARRAY_FIELDS, FORECAST_FIELDS, SITE
from pvedge.records.losses import Loss, LossRanges
from pvedge.sinks.table import Labels, Times, field_columns, open_table
from pvedge.sources.files import Recording

_COUNTERS = ("energy_available", "energy_curtailed", "energy_usable")


@dataclass(frozen=True, kw_only=True)
class Tables:
    """Where to write. `inputs` are files that must not be overwritten."""

    results: Path | None = None
    forecasts: Path | None = None
    day_ahead: Path | None = None
    hour_ahead: Path | None = None
    inputs: Sequence[Path] = ()


def replay(
    config: Config,
    recording: Recording,
    tables: Tables,
    *,
    estimator: EstimatorName = "learning",
    hindsight: bool = False,
    weather: Weather | None = None,
    live: Callable[[Results], None] | None = None,
    watch: Callable[[Results], None] | None = None,
) -> Plain:
    """Run the samples through a new engine, and sum up.

    `live` is shown the engine's results with their forecasts, which never use hindsight. `watch` is shown the
    results that are written.
    """
    if hindsight:
        check_estimator(estimator)
    compile = worth_compiling(recording.rows * len(config.arrays))
    issues = (tables.forecasts, tables.day_ahead, tables.hour_ahead)
    engine = Engine(
        recording.config,
        estimator=estimator,
        compile=compile,
        forecasts=any(issues),
        train_inline=True,
    )
    engine.forecaster.set_weather(weather)
    names = [array.name for array in config.arrays]
    done, answered, last = 0, 0, None
    review, account, causes = Review(engine.plants), EnergyAccount(recording), LossByCause(len(names))
    losses = LossRanges(len(names))
    with ExitStack() as stack:
        results, forecasts, day_ahead, hour_ahead = (
            stack.enter_context(open_table(path, header, inputs=tables.inputs)) if path else None
            for path, header in (
                (tables.results, ("time", "array", *ARRAY_FIELDS)),
                (tables.forecasts, ("issued", "horizon", *FORECAST_FIELDS)),
                (tables.day_ahead, ("time", *FORECAST_FIELDS)),
                (tables.hour_ahead, ("issued", "time", *FORECAST_FIELDS)),
            )
        )
        blocks = pausing_to_issue(recording, engine, hour_ahead) if hour_ahead else recording

        def issue(block: Results) -> None:
            if forecasts and block.forecasts is not None:
                forecasts.write(
                    Times(block.forecasts.issued), block.forecasts.horizon, block.forecasts.values
                )
            if day_ahead:
                for outlook in block.day_ahead:
                    day_ahead.write(Times(outlook.start), outlook.values)
            if live:
                live(block)

        def as_they_come() -> Iterator[tuple[Samples, Results]]:
            for samples in blocks:
                issue(block := engine.step(samples))
                yield samples, block

        settled = in_hindsight(recording.config, blocks, compile=compile, engine=engine, live=issue)
        for samples, block in settled if hindsight else as_they_come():
            last = block
            losses.add(samples, block)
            review.add(samples, block)
            account.add_results(samples, block)
            causes.add(block)
            done += len(samples)
            answered += int(np.isfinite(block.arrays[:, :, ARRAY["p_available"]]).any(axis=1).sum())
            if results:
                flat = block.arrays.reshape(-1, len(ARRAY_FIELDS))
                results.write(
                    Times(np.repeat(block.time, len(names))),
                    Labels(np.tile(np.arange(len(names)), len(samples)), names),
                    *field_columns(ARRAY_FIELDS, flat),
                )
            if watch:
                watch(block)
    found = _summary(engine, last, review, causes, losses) if last else {}
    summary: Plain = {"rows": done, "rows_answered": answered} | found | account.summary()
    return summary | {"warnings": summary["warnings"] + review.warnings(), "unseen": review.warnings()}


def _range(loss: Loss) -> Plain:
    return {"energy_curtailed_low": loss.low, "energy_curtailed_high": loss.high}


def _summary(engine: Engine, last: Results, review: Review, causes: LossByCause, losses: LossRanges) -> Plain:
    mismatches = review.mismatches()
    at_end = [replace(problem, subject=f"At the end, {problem.subject}") for problem in engine.problems()]
    return {
        **{name: float(last.site[-1, SITE[name]]) for name in _COUNTERS},
        **_range(losses.whole()),
        "curtailed_by_cause": causes.of(),
        "arrays": {
            array: {name: float(last.arrays[-1, index, ARRAY[name]]) for name in _COUNTERS}
            | _range(losses.whole(index))
            | {"curtailed_by_cause": causes.of(index), "model": model}
            | review.counts(index)
            for index, (array, model) in enumerate(engine.models().items())
        },
        "suspect": bool(mismatches),
        "problems": [
            f"{problem.subject}: {problem.what} {problem.remedy}"
            for problem in (*mismatches, *review.frequent_faults(), *at_end)
        ],
    }
