"""The worker's part: from the journal's history to findings that `live.Sensors` takes."""

import math
from collections.abc import Iterable

import numpy as np

from pvedge.config.site import Config
from pvedge.estimate.trust import WIDEST_BAND
from pvedge.history.ghi.checks import falls_short
from pvedge.history.ghi.live import VERSION
from pvedge.history.ghi.survey import survey
from pvedge.physics.sun import DAY, sun_position
from pvedge.records.blocks import HISTORY_STEP, Floats, History, Plain

#: Slots times arrays that are held at once, at 8 bytes each, if none fell in the night.
_MOST_VALUES = 6_000_000
_LONGEST, _SHORTEST = 366 * DAY, 30 * DAY
_SPARSEST = 6
#: The small hours are dropped, but dusk is kept: power then gives a wrong clock away.
_DEEP_NIGHT = math.sin(math.radians(-12))


def wanted_span(arrays: int) -> float:
    """How many seconds of the latest history are of use: a year, or less for very many arrays."""
    return min(max(_MOST_VALUES / arrays * 3 * HISTORY_STEP, _SHORTEST), _LONGEST)


def study(config: Config, history: History) -> Plain:
    """Findings for all arrays, keyed by name."""
    start = np.searchsorted(history.time, history.time.max(initial=0.0) - wanted_span(len(config.arrays)))
    step = max(100_000 // len(config.arrays), 1)
    columns = [getattr(history, name) for name in History.__dataclass_fields__]
    starts = range(start, len(history.time), step)
    return study_pieces(config, (History(*(column[at : at + step] for column in columns)) for at in starts))


def study_pieces(config: Config, pieces: Iterable[History]) -> Plain:
    """`study`, for `wanted_span` of history in rising pieces, of which only a small part is kept."""
    site, names = config.site, [array.name for array in config.arrays]
    findings: Plain = {"version": VERSION, "place": [site.latitude, site.longitude], "arrays": {}}
    stride = min(math.ceil(wanted_span(len(names)) / HISTORY_STEP * len(names) / _MOST_VALUES), _SPARSEST)
    kept = [_essentials(config, piece, stride) for piece in pieces]
    if not any(len(part) for part in kept):
        return findings
    table = np.concatenate(kept)
    del kept
    found = survey(site, table[:, 0], table[:, 2:], table[:, 1])
    network = found.network
    # A doubtful sensor may be far out, and a live value carries no note to say so.
    sound = [
        column
        for column in network.sensors
        if found.identities[column].sound and not falls_short(found.reports[column])
    ]
    return findings | {
        "arrays": {name: report.plain() for name, report in zip(names, found.reports, strict=True)},
        "sensors": {names[column]: network.sensors[column].plain() for column in sound},
        "turns": list(network.turns),
        "clearness": list(network.clearness),
        "warmth": network.warmth,
    }


def _essentials(config: Config, piece: History, stride: int) -> Floats:
    """[slot, (time, air temperature, each array's power)]."""
    rows = (sun_position(config.site, piece.time).up > _DEEP_NIGHT) & (
        piece.time // HISTORY_STEP % stride == 0
    )
    available, held_back = piece.p_available[rows], piece.curtailed[rows] > 0
    trusted = np.where(piece.p_doubt[rows] <= WIDEST_BAND * available, available, np.nan)
    free = np.where(np.isfinite(available), available, piece.p_measured[rows])
    # The lowest, as in the engine: a thermometer in the sun only ever reads high.
    air = np.fmin.reduce(piece.temp_air[rows], axis=1)
    return np.column_stack([piece.time[rows], air, np.where(held_back, trusted, free)])
