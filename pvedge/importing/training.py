"""Run recorded samples through the engine, into the journal's history and a learned state."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvedge.batch.account import EnergyAccount
from pvedge.batch.review import Review
from pvedge.config.site import Config
from pvedge.engine import Engine, worth_compiling
from pvedge.errors import InputError
from pvedge.hindsight import in_hindsight
from pvedge.journal.imports import add_past, add_settled
from pvedge.journal.state import Saved, awaiting_reset, offer_state, offered_state, saved_states
from pvedge.records.blocks import Results, Samples
from pvedge.records.glossary import ARRAY
from pvedge.sources.files import Recording

#: The fields of a model that count what it was learned from.
_EVIDENCE = ("tracking_hours", "calibration_steps", "clear_hours")
#: Counts that differ by less than this are taken as equal, since a saved state may be rounded.
_SAME = 0.01


@dataclass(frozen=True, slots=True)
class Imported:
    rows: int  #: samples within the span
    rows_answered: int  #: those of them that gave an available power
    slots_added: int  #: five-minute means of single arrays that the journal lacked
    trained: bool  #: whether a learned state was left for the daemon
    days_changed: int = 0  #: whose totals were completed, mended or settled
    unseen: Sequence[str] = ()  #: warnings that more may have been lost than was counted


def import_recording(
    config: Config,
    folder: Path | None,
    recording: Recording,
    span: tuple[float, float],
    progress: Callable[[float], None],
) -> tuple[Imported, EnergyAccount]:
    """Add the samples from `span[0]` up to `span[1]`. Without a `folder`, they are run and nothing is stored.

    What the journal holds gives way only to data that show more. The daemon may be running meanwhile.
    """
    if recording.last < span[0] or recording.first >= span[1]:
        raise InputError("No reading is both in the past and between --from and --to. Check the dates.")
    compile = worth_compiling(recording.rows * len(config.arrays))
    engine = Engine(config, compile=compile, forecasts=folder is not None, train_inline=folder is not None)
    account, review = EnergyAccount(recording), Review(engine.plants)
    edges: list[float] = []
    rows = answered = 0
    share = 1.0 if folder is None else 0.5  # of the work, before hindsight

    def stepped() -> Iterator[tuple[Samples, Results]]:
        nonlocal rows, answered
        seen = 0
        for block in recording:
            start, end = np.searchsorted(block.time, span)
            account.add_left_out(block[:start])
            if len(samples := block[start:end]):
                results = engine.step(samples)
                account.add_results(samples, results)
                review.add(samples, results)
                edges[1:] = [float(samples.time[-1])] if edges else samples.time[[0, -1]].tolist()
                rows += len(samples)
                answered += int(np.isfinite(results.arrays[:, :, ARRAY["p_available"]]).any(axis=1).sum())
                yield samples, results
            account.add_left_out(block[end:])
            progress(share * (seen := seen + len(block)) / recording.rows)

    def again() -> Iterator[Samples]:
        seen = 0
        for block in recording:
            yield block[slice(*np.searchsorted(block.time, span))]
            progress(share + (1 - share) * (seen := seen + len(block)) / recording.rows)

    if folder is None:
        deque(stepped(), maxlen=0)
        return Imported(rows, answered, 0, trained=False, unseen=review.warnings()), account
    added = add_past(folder, config, stepped())
    # The history may be whole although the state is not: it was lost, or an import was interrupted.
    trained = answered > 0 and (added.slots > 0 or _knows_more(engine, folder, edges[1] - edges[0]))
    if trained:
        _offer(folder, engine, *edges)
    settled, warnings = 0, review.warnings()
    if edges:
        settled = add_settled(
            folder, config, in_hindsight(config, again(), compile=compile), edges[1] - edges[0]
        )
    return Imported(rows, answered, added.slots, trained, max(added.days, settled), warnings), account


def _knows_more(engine: Engine, folder: Path, experience: float) -> bool:
    """Whether it has seen more time, or more of any array, than the daemon's state and a waiting import."""
    states = [state for state in (next(saved_states(folder), None), offered_state(folder)) if state]
    known = [other.models() for state in states if (other := _restored(engine.config, state, folder))]
    return experience > max((state.experience for state in states), default=0.0) or any(
        model.get(field, 0.0) > max((other[name].get(field, 0.0) for other in known), default=0.0) + _SAME
        for name, model in engine.models().items()
        for field in _EVIDENCE
    )


def _offer(folder: Path, engine: Engine, start: float, end: float) -> None:
    """An earlier import that the daemon has yet to take is merged in, not replaced."""
    length = end - start
    if (waiting := offered_state(folder)) and (earlier := _restored(engine.config, waiting, folder)):
        engine.merge(earlier, max(end, waiting.time), longer=waiting.experience > length)
        end, length = max(end, waiting.time), max(length, waiting.experience)
    offer_state(folder, engine.save(), start=end - length, end=end)


def _restored(config: Config, state: Saved, folder: Path) -> Engine | None:
    """None if the state does not fit, so that the daemon would drop it too."""
    engine = Engine(config)
    try:
        engine.restore(state.engine, afresh=awaiting_reset(folder, config))
    except (ValueError, TypeError, KeyError):
        return None
    return engine
