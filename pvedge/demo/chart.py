"""Recent power and the forecast, drawn in characters that tell the series apart even without colour."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from rich.text import Text

from pvedge.demo.session import Moment

TAKEN, LOST, TRUE, AHEAD = "green", "yellow", "bold", "cyan"
LEGEND = (
    ("█", TAKEN, "measured"),
    ("▒", LOST, "available but lost"),
    ("•", TRUE, "true peak"),
    ("─", AHEAD, "forecast"),
    ("░", f"dim {AHEAD}", "80 % band"),
)
COLUMN_SECONDS = 60

_EIGHTHS = " ▁▂▃▄▅▆▇█"
_MARGIN = 6
_Cell = tuple[str, str]


def chart(moments: Sequence[Moment], top: float, width: int, height: int) -> Text:
    """`top` is the highest power shown, in W. Each column is a minute."""
    ahead = 30 if width < 140 else 60
    behind = max(width - _MARGIN - ahead - 1, 1)
    now, scale = moments[-1], height / top
    last = int(now.time // COLUMN_SECONDS)
    minutes = defaultdict(list)
    for moment in reversed(moments):
        if (minute := int(moment.time // COLUMN_SECONDS)) <= last - behind:
            break
        if not math.isnan(moment.measured + moment.available):
            minutes[minute].append((moment.measured, moment.available, moment.true))
    columns = [_past(minutes[minute], scale, height) for minute in range(last - behind + 1, last + 1)]
    columns.append([("┊", "dim")] * height)
    columns += [_future(now, COLUMN_SECONDS * (step + 1), scale, height) for step in range(ahead)]

    labels = {min(int(1000 * kw * scale), height - 1): f"{kw} kW" for kw in range(0, int(top / 1000) + 1, 2)}
    text = Text(no_wrap=True, overflow="crop")
    for row in reversed(range(height)):
        text.append(f"{labels.get(row, ''):>{_MARGIN - 1}} ", "dim")
        for column in columns:
            text.append(*column[row])
        text.append("\n")
    marks = f"{f'−{behind} min':<{behind - 1}}now{f'+{ahead} min':>{ahead - 1}}"
    return text.append(" " * _MARGIN + marks, "dim")


def _past(powers: list[tuple[float, float, float]], scale: float, height: int) -> list[_Cell]:
    cells = [(" ", "")] * height
    if powers:
        taken, available, true = (scale * sum(series) / len(powers) for series in zip(*powers, strict=True))
        # A cell holds one series, so only the topmost can end part of the way up.
        stacked = round(available) > round(taken) and available - taken > 0.25
        for row in range(height):
            if stacked and row < round(available):
                cells[row] = ("█", TAKEN) if row < round(taken) else ("▒", LOST)
            elif row < taken:
                cells[row] = (_EIGHTHS[min(round(8 * (taken - row)), 8)], TAKEN)
        # Where the array tracks, the top of the measured power is the true peak.
        if true - taken > 0.25:
            cells[min(int(true), height - 1)] = ("•", TRUE)
    return cells


def _future(now: Moment, seconds: int, scale: float, height: int) -> list[_Cell]:
    if not now.forecast:
        return [(" ", "")] * height
    horizons = sorted(now.forecast)
    low, mean, high = (
        scale * np.interp(seconds, horizons, [now.forecast[horizon][name] for horizon in horizons])
        for name in ("q10", "mean", "q90")
    )
    cells = [("░", f"dim {AHEAD}") if low <= row + 0.5 <= high else (" ", "") for row in range(height)]
    cells[min(max(int(mean), 0), height - 1)] = ("─", f"bold {AHEAD}")
    return cells
