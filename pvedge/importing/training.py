"""Run recorded samples through the engine, into the journal's history and a learned state."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvedge.config.site import Config
from pvedge.engine import Engine, worth_compiling
from pvedge.errors import InputError
from pvedge.journal.history import open_history, slot_means
from pvedge.journal.state import offer_state, offered_state, saved_states
from pvedge.records.blocks import Results, Samples
from pvedge.records.glossary import ARRAY
from pvedge.sources.files import Recording


@dataclass(frozen=True, slots=True)
class Imported:
    rows: int  #: samples within the span
    rows_answered: int  #: those of them that gave an available power
    slots_added: int  #: five-minute means of single arrays that the journal lacked
    trained: bool  #: whether a learned state was left for the daemon


def import_recording(
    config: Config,
    folder: Path,
    recording: Recording,
    span: tuple[float, float],
    progress: Callable[[float], None],
) -> Imported:
    """Add the samples from `span[0]` up to `span[1]`. What the journal holds already is never changed.

    The daemon may be running meanwhile.
    """
    names = [array.name for array in config.arrays]
    engine = Engine(config, compile=worth_compiling(recording.rows * len(names)), train_inline=True)
    edges: list[float] = []
    rows = answered = 0

    def stepped() -> Iterator[tuple[Samples, Results]]:
        nonlocal rows, answered
        seen = 0
        for block in recording:
            if len(samples := block[slice(*np.searchsorted(block.time, span))]):
                results = engine.step(samples)
                edges[1:] = [float(samples.time[-1])] if edges else samples.time[[0, -1]].tolist()
                rows += len(samples)
                answered += int(np.isfinite(results.arrays[:, :, ARRAY["p_available"]]).any(axis=1).sum())
                yield samples, results
            progress((seen := seen + len(block)) / recording.rows)

    if recording.last < span[0] or recording.first >= span[1]:
        raise InputError("No reading is both in the past and between --from and --to. Check the dates.")
    with open_history(folder, write=True) as store:
        added = sum(store.add(names, piece) for piece in slot_means(stepped()))
    # An import that was interrupted may have added every slot and still left no state.
    trained = answered > 0 and (added > 0 or _experience(folder) < edges[1] - edges[0])
    if trained:
        _offer(folder, engine, *edges)
    return Imported(rows, answered, added, trained)


def _offer(folder: Path, engine: Engine, start: float, end: float) -> None:
    """An earlier import that the daemon has yet to take is merged in, not replaced."""
    length = end - start
    if (waiting := offered_state(folder)) is not None:
        earlier = Engine(engine.config)
        with suppress(ValueError, TypeError, KeyError):  # It does not fit, so the daemon would drop it too.
            earlier.restore(waiting.engine)
            engine.merge(earlier, max(end, waiting.time), longer=waiting.experience > length)
            end, length = max(end, waiting.time), max(length, waiting.experience)
    offer_state(folder, engine.save(), start=end - length, end=end)


def _experience(folder: Path) -> float:
    states = [next(saved_states(folder), None), offered_state(folder)]
    return max((state.experience for state in states if state), default=0.0)
