"""The worker process: one request on standard input, one answer on standard output, then it ends."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
from msgspec import msgpack

from pvedge.config.base import Secret
from pvedge.config.site import Config, Outputs
from pvedge.errors import PvedgeError
from pvedge.journal.archive import open_archive
from pvedge.journal.history import joined, open_history, without_before
from pvedge.journal.roster import Roster
from pvedge.journal.settling import settle_past
from pvedge.journal.state import saved_states
from pvedge.records.blocks import HISTORY_STEP, History, Plain

STUDIES = ("baseline", "planes")
SETTLING = "settling"

#: Slots times arrays that a baseline study holds at once: ten years of one array.
STUDIED_SLOTS = 1_052_000

_Reader = Callable[[slice, float, float], Iterator[History]]  # some arrays' history between two times


def settings_of(config: Config) -> Plain:
    """They go with a request, since the site file may have changed on disk. Secrets do not."""
    needed = msgspec.structs.replace(config, outputs=Outputs(), weather=None)
    plain: Plain = msgspec.to_builtins(
        needed, enc_hook=lambda item: str(item) if isinstance(item, Path) else ""
    )
    return plain


def study_request(kind: str, config: Config, folder: Path, now: float, roster: Roster | None = None) -> Plain:
    roster = roster or Roster().matched(config)
    arrays = {"keys": roster.keys, "starts": roster.learning_starts}
    return {"kind": kind, "config": settings_of(config), "folder": os.fsencode(folder), "now": now, **arrays}


def perform(request: Plain) -> Plain:
    if request["kind"] == "training":
        from pvedge.forecast.training import train

        return train(request["request"])
    config = msgspec.convert(request["config"], Config, dec_hook=_revived)
    if request["kind"] == "fit":
        from pvedge.engine import Engine

        return Engine(config, forecasts=False).answer_fit(request["request"])
    if request["kind"] == SETTLING:
        return _settled(config, Path(os.fsdecode(request["folder"])), request["now"])
    with open_history(Path(os.fsdecode(request["folder"]))) as store:
        start, end = store.span() or (0.0, 0.0)

        def read(arrays: slice, first: float, last: float) -> Iterator[History]:
            for piece in store.pieces(request["keys"][arrays], first, last):
                yield without_before(piece, request["starts"][arrays])

        study = _baselines if request["kind"] == "baseline" else _planes
        return study(config, read, start, min(end, request["now"]))


def _settled(config: Config, folder: Path, now: float) -> Plain:
    if (saved := next(saved_states(folder), None)) is None:
        return {"days": []}
    with open_archive(folder, config) as archive:
        today = datetime.fromtimestamp(now, ZoneInfo(config.site.timezone)).date()
        return {"days": list(settle_past(config, archive, saved, today))}


def _baselines(config: Config, read: _Reader, start: float, end: float) -> Plain:
    """Each array's fit stands alone, so many arrays are studied a group at a time."""
    from pvedge.history.baseline.study import study

    slots = int(min(max((end - start) / HISTORY_STEP, 1), STUDIED_SLOTS))
    findings: Plain = {"arrays": {}}
    for first in range(0, len(config.arrays), size := STUDIED_SLOTS // slots):
        group = config.arrays[first : first + size]
        history = joined(list(read(slice(first, first + size), end - slots * HISTORY_STEP, end)), len(group))
        found = study(msgspec.structs.replace(config, arrays=group), history)
        findings = found | {"arrays": findings["arrays"] | found["arrays"]}
    return findings


def _planes(config: Config, read: _Reader, start: float, end: float) -> Plain:
    from pvedge.history.ghi.study import study_pieces, wanted_span

    return study_pieces(config, read(slice(None), max(start, end - wanted_span(len(config.arrays))), end))


def _revived(kind: type, value: Any) -> Any:
    return Secret("text", "") if kind is Secret else kind(value)


def main() -> None:
    # The daemon enforces the limit too, but it may have been killed.
    signal.alarm(int(sys.argv[1]))
    with suppress(OSError):
        os.nice(int(sys.argv[2]))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library that prints must not spoil the answer.
    try:
        findings = perform(msgpack.decode(sys.stdin.buffer.read()))
    except PvedgeError as error:
        sys.exit(str(error))
    with answers:
        answers.write(msgpack.encode(findings))


if __name__ == "__main__":
    main()
