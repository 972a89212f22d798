"""Mean power from energy: from a counter, or from the energy of each interval."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from pvedge.records.blocks import Floats
from pvedge.sources.files.report import Report, iso
from pvedge.sources.files.spool import Window

#: A mean over longer than this says nothing of the power at any one time.
LONGEST_INTERVAL = 3 * 3600.0

#: A rate this many times the usual high one is a replaced meter or a misreading.
_JUMP = 50


def to_power(
    windows: Iterable[Window], steps: Mapping[int, float], mode: str, centre: bool, report: Report
) -> Iterator[Window]:
    """Turn the slots in `steps`, which gives the usual step of each, from Wh to W.

    A mean belongs to the middle of its interval, and with `centre` its row moves there. Rows may then be
    out of order.
    """
    counters = {slot: _Counter(report) for slot in steps}
    for window in windows:
        values, shift = window.values.copy(), np.zeros(len(window.time))
        for slot, step in steps.items():
            rows = np.flatnonzero(np.isfinite(values[:, slot]))
            time, energy = window.time[rows], values[rows, slot]
            if mode == "counter":
                energy, length = counters[slot].gains(time, energy)
            else:
                # The shorter of the two gaps, since a missing row lengthens only one.
                gaps = np.diff(time, prepend=np.nan, append=np.nan)
                length = np.nan_to_num(np.fmin(gaps[:-1], gaps[1:]), nan=step)
            if (long := length > LONGEST_INTERVAL).any():
                report.count(
                    "Energy readings over 3 hours apart, left missing", int(long.sum()), iso(time[long][0])
                )
            length = np.where(long, np.nan, length)
            values[rows, slot] = energy * 3600 / length
            middle = np.nan_to_num(length) / (2 if mode == "starting" else -2)
            shift[rows] = np.where(np.abs(middle) < np.abs(shift[rows]), middle, shift[rows])
            shift[rows] = np.where(shift[rows] == 0, middle, shift[rows])
        yield Window(window.time + shift * centre, values)


class _Counter:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._time = self._reading = np.nan
        self._last_fall = (np.nan, np.nan)  # The readings before and after it.

    def gains(self, time: Floats, reading: Floats) -> tuple[Floats, Floats]:
        """The energy and the seconds since each reading's forerunner."""
        if not len(time):
            return reading, time
        before = np.concatenate([[self._reading], reading[:-1]])
        gain, length = reading - before, np.diff(time, prepend=self._time)
        fell = gain < 0
        # A logger that loses its device may write zero, and later the true count again.
        tops, bottoms = np.column_stack([self._last_fall, [before[fell], reading[fell]]])
        last = np.cumsum(fell)
        wrong = fell | ((before == bottoms[last]) & (reading >= tops[last]))
        rate = gain / length
        if (rising := rate > 0).any():
            wrong |= rate > _JUMP * np.quantile(rate[rising], 0.9, method="lower")
        if wrong.any():
            self._report.count(
                "Counter resets and jumps, left missing", int(wrong.sum()), iso(time[wrong][0])
            )
        self._time, self._reading, self._last_fall = time[-1], reading[-1], (tops[-1], bottoms[-1])
        # Rounding drops the noise of subtracting two large readings.
        return np.where(wrong, np.nan, gain.round(6)), length
