"""Bring series with stamps of their own onto common rows, as the daemon does with slow sensors."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from pvedge.sources.files.spool import Window


def hold(windows: Iterable[Window], ages: Mapping[int, float], burst: float) -> Iterator[Window]:
    """Let each slot in `ages` keep its last reading for that many seconds.

    One poll of a device is often stored as rows a few milliseconds apart. Of rows within `burst` seconds
    only the last stays, so that a new voltage is never paired with the old current.
    """
    last = dict.fromkeys(ages, (-np.inf, np.nan))
    pending: Window | None = None
    for window in windows:
        time, values = window.time, window.values.copy()
        for slot, age in ages.items():
            fresh = ~np.isnan(values[:, slot])
            times, readings = np.column_stack([last[slot], [time[fresh], values[fresh, slot]]])
            latest = np.cumsum(fresh)
            values[:, slot] = np.where(time - times[latest] <= age, readings[latest], np.nan)
            last[slot] = times[-1], readings[-1]
        if pending is not None:
            time, values = np.concatenate([pending.time, time]), np.concatenate([pending.values, values])
        soon = np.diff(time) < burst
        for row in np.flatnonzero(soon & np.isnan(values[1:]).any(axis=1)).tolist():
            values[row + 1] = np.where(np.isnan(values[row + 1]), values[row], values[row + 1])
        pending = Window(time[-1:], values[-1:])
        yield Window(time[:-1][~soon], values[:-1][~soon])
    if pending is not None:
        yield pending
