"""Results in hindsight: each day is estimated again from what the engine learned in the weeks around it."""

import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import groupby, pairwise
from typing import IO

import numpy as np

from pvedge.config.site import Config
from pvedge.engine import Engine, EstimatorName
from pvedge.errors import InputError
from pvedge.estimate.hindsight import FIT_DAYS, Smoother, days_in, state_for
from pvedge.physics.sun import solar_days
from pvedge.records.blocks import Plain, Results, Samples

#: Days after which a day lies in the middle of those on which the fit rests.
SETTLES_AFTER = FIT_DAYS // 2


def check_estimator(estimator: EstimatorName) -> None:
    if estimator != "learning":
        raise InputError(
            f"The {estimator} estimator learns nothing, so it has no hindsight. Leave one of them out."
        )


def in_hindsight(
    config: Config,
    blocks: Iterable[Samples],
    *,
    compile: bool,
    engine: Engine | None = None,
    live: Callable[[Results], object] = lambda _: None,
) -> Iterator[tuple[Samples, Results]]:
    """The samples in their order, a solar day at a time, with their results. The counters start from zero.

    A new engine runs up to three weeks ahead, and the days between wait on disk. A caller that wants its
    forecasts or its models gives the `engine`, and `live` is shown its results.
    """
    engine = engine or Engine(config, compile=compile, forecasts=False)
    smoother = Smoother(config, engine.plants, compile=compile)
    waiting: deque[IO[bytes]] = deque()
    states: list[tuple[int, Plain]] = []

    def oldest() -> tuple[Samples, Results]:
        later = state_for(states[0][0], states)
        del states[0]
        with waiting.popleft() as file:
            file.seek(0)
            samples = Samples(np.load(file), np.load(file))
        return samples, Results(samples.time, *smoother.settle(samples, later))

    with ExitStack() as stack:
        stack.callback(lambda: [file.close() for file in waiting])
        for count, (day, samples) in enumerate(_days(config, blocks, lambda part: live(engine.step(part)))):
            while count > FIT_DAYS and len(waiting) > SETTLES_AFTER:
                yield oldest()
            waiting.append(tempfile.TemporaryFile())  # noqa: SIM115
            np.save(waiting[-1], samples.time)
            np.save(waiting[-1], samples.values)
            states.append((day, engine.save()["estimate"]))
        if states:
            last = Smoother(config, engine.plants, compile=compile)
            states[-1] = day, last.refitted(states[-1][1], float(samples.time[-1]))
        while waiting:
            yield oldest()


def settled_days(
    config: Config, saved: Plain, blocks: Iterable[Samples], *, compile: bool
) -> Iterator[tuple[Samples, Results]]:
    """As `in_hindsight`, from what `Engine.save` gave after these samples. It learns nothing.

    Days of which the state does not speak are left out: those more than `FIT_DAYS` before it, and those from
    before a change of the plant. Blocks should hold whole solar days.
    """
    engine = Engine(config, compile=compile, forecasts=False)
    engine.restore(saved)  # The state may be of an earlier release or site file.
    later, smoother = engine.save()["estimate"], Smoother(config, engine.plants, compile=compile)
    known = days_in(later)
    for day, samples in _days(config, blocks, lambda _: None):
        if day in known:
            yield samples, Results(samples.time, *smoother.settle(samples, later))


def _days(
    config: Config, blocks: Iterable[Samples], step: Callable[[Samples], object]
) -> Iterator[tuple[int, Samples]]:
    """Each solar day, given when `step` has had all its samples and no later ones."""

    def pieces() -> Iterator[tuple[int, Samples]]:
        for block in filter(len, blocks):
            days = solar_days(config.site, block.time)
            for start, end in pairwise([0, *np.flatnonzero(np.diff(days)) + 1, len(block)]):
                yield int(days[start]), block[start:end]

    for day, group in groupby(pieces(), key=lambda piece: piece[0]):
        parts = []
        for _, part in group:
            step(part)
            parts.append(part)
        yield day, Samples(np.concatenate([p.time for p in parts]), np.concatenate([p.values for p in parts]))
