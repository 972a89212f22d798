"""The worker process: one request on standard input, one answer on standard output, then it ends."""

import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import msgspec
from msgspec import msgpack

from pvedge.config.base import Secret
from pvedge.config.site import Config, Outputs
from pvedge.errors import PvedgeError
from pvedge.journal.history import open_history
from pvedge.records.blocks import HISTORY_STEP, Plain

STUDIES = {"baseline": "pvedge.history.baseline.study", "planes": "pvedge.history.ghi.study"}

#: A study gets the latest slots, up to this many for all arrays together: ten years for one.
STUDIED_SLOTS = 1_052_000


def study_request(kind: str, config: Config, folder: Path, now: float) -> Plain:
    """The settings go with it, since the site file may have changed on disk. Secrets do not."""
    needed = msgspec.structs.replace(config, outputs=Outputs(), weather=None)
    settings = msgspec.to_builtins(needed, enc_hook=lambda item: str(item) if isinstance(item, Path) else "")
    return {"kind": kind, "config": settings, "folder": os.fsencode(folder), "now": now}


def perform(request: Plain) -> Plain:
    if request["kind"] == "training":
        from pvedge.forecast.training import train

        return train(request["request"])
    config = msgspec.convert(request["config"], Config, dec_hook=_revived)
    names = [array.name for array in config.arrays]
    with open_history(Path(os.fsdecode(request["folder"]))) as store:
        end = min((store.span() or (0, 0))[1], request["now"])
        history = store.read(names, end - STUDIED_SLOTS // len(names) * HISTORY_STEP, end)
    findings: Plain = import_module(STUDIES[request["kind"]]).study(config, history)
    return findings


def _revived(kind: type, value: Any) -> Any:
    return Secret("text", "") if kind is Secret else kind(value)


def main() -> None:
    # The daemon enforces the limit too, but it may have been killed.
    signal.alarm(int(sys.argv[1]))
    with suppress(OSError):
        os.nice(19)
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
