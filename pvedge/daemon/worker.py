"""Run heavy work in a process of its own, watched from a thread so that the tick never waits for it."""

import logging
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

from msgspec import msgpack

from pvedge.daemon.health import resident_bytes
from pvedge.records.blocks import Plain

log = logging.getLogger(__name__)

#: Seconds that a job may take, and so many more for each array.
TIME_LIMIT, TIME_PER_ARRAY = 1800.0, 10.0
MEMORY_LIMIT = 600e6
NICENESS = 19

# -P keeps the working directory off the import path.
COMMAND = (sys.executable, "-P", "-m", "pvedge.daemon.jobs")

_WATCH_EVERY = 0.1


@dataclass(frozen=True, slots=True)
class Outcome:
    findings: Plain | None
    failure: str  #: why there are none
    seconds: float
    peak_bytes: float


class Worker:
    """One job, begun at once. `outcome` is None until it has ended."""

    def __init__(self, request: Plain, arrays: int = 0) -> None:
        self._time_limit = TIME_LIMIT + TIME_PER_ARRAY * arrays
        self.kind: str = request["kind"]
        self.outcome: Outcome | None = None
        self._peak = 0.0
        self._cancelled = False
        self._thread = threading.Thread(target=self._run, args=(request,), name="worker", daemon=True)
        self._thread.start()

    def wait(self, timeout: float | None = None) -> Outcome | None:
        self._thread.join(timeout)
        return self.outcome

    def cancel(self) -> None:
        self._cancelled = True
        self._thread.join(2)

    def _run(self, request: Plain) -> None:
        began, findings, failure = time.monotonic(), None, ""
        try:
            findings = msgpack.decode(
                self._converse(msgpack.encode(request), began + self._time_limit), type=dict
            )
        except (OSError, ValueError, TypeError) as error:
            failure = str(error)
        self.outcome = Outcome(findings, failure, time.monotonic() - began, self._peak)

    def _converse(self, question: bytes, deadline: float) -> bytes:
        ours = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
        environment = {name: value for name, value in os.environ.items() if name not in ours}
        environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        reading, writing = os.pipe()
        # `communicate` stops feeding its input after a timeout, so a thread does that.
        threading.Thread(target=_feed, args=(writing, question), name="worker input", daemon=True).start()
        try:
            process = subprocess.Popen(
                [*COMMAND, str(int(self._time_limit) + 60), str(NICENESS)],
                stdin=reading,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=environment,
            )
        finally:
            os.close(reading)
        with process:
            try:
                answer, complaints = self._watch(process, deadline)
            finally:
                process.kill()
        lines = complaints[-4000:].decode(errors="replace").strip().splitlines()
        if len(lines) > 1:
            log.warning("%s: the worker said:\n%s", self.kind, "\n".join(lines))
        if process.returncode == 0:
            return answer
        if process.returncode < 0 or not lines:
            raise ChildProcessError(f"it ended with status {process.returncode}")
        raise ChildProcessError(lines[-1][:300])

    def _watch(self, process: subprocess.Popen[bytes], deadline: float) -> tuple[bytes, bytes]:
        while not self._cancelled:
            try:
                return process.communicate(timeout=_WATCH_EVERY)
            except subprocess.TimeoutExpired:
                # Resident memory is watched, because an address-space limit would stop numba from loading.
                self._peak = max(self._peak, resident_bytes(process.pid))
            if self._peak > MEMORY_LIMIT:
                raise ChildProcessError(f"it needed more than {MEMORY_LIMIT / 1e6:.0f} MB")
            if time.monotonic() > deadline:
                raise ChildProcessError(f"it took more than {self._time_limit:.0f} s")
        raise ChildProcessError("it was cancelled")


def _feed(descriptor: int, question: bytes) -> None:
    try:
        with os.fdopen(descriptor, "wb") as pipe:
            pipe.write(question)
    except OSError:
        return  # The worker has ended, which its watcher reports.
