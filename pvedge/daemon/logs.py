"""Log lines that suit the system's journal, and that cannot flood it."""

import logging
import os
import sys
import time
from collections.abc import Callable

#: Each kind of message may appear this many times in this many seconds.
BURST, WINDOW = 10, 3600.0

_MAX_KINDS = 1000
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


class RateLimit(logging.Filter):
    """A kind is a format with its first argument, if that is text: usually the source or sink concerned."""

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._now = now
        self._kinds: dict[tuple[str, str], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        first = record.args[0] if isinstance(record.args, tuple) and record.args else ""
        subject = first if isinstance(first, str) and len(self._kinds) < _MAX_KINDS else ""
        kind, now = (f"{record.pathname}:{record.lineno}", subject), self._now()
        since, count = self._kinds.get(kind, (now, 0))
        if now - since >= WINDOW:
            if count > BURST:
                record.msg = f"{record.msg} ({count - BURST} like this were left out)"
            since, count = now, 0
        self._kinds[kind] = since, count + 1
        return count < BURST


class JournalFormat(logging.Formatter):
    """The journal adds the time, and reads each line's priority from its prefix."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_PRIORITIES.get(record.levelno, 2)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def log_to_stderr(*, verbose: bool = False) -> None:
    handler = logging.StreamHandler(sys.stderr)
    if _is_journal():
        handler.setFormatter(JournalFormat())
    else:
        plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        plain.converter = time.gmtime
        handler.setFormatter(plain)
    if not verbose:
        handler.addFilter(RateLimit())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("pvedge").setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.captureWarnings(True)


def _is_journal() -> bool:
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
