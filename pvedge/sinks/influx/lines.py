"""Ticks and daily totals as line protocol, with millisecond stamps."""

import functools
import math
from collections.abc import Iterable, Iterator
from zoneinfo import ZoneInfo

from pvedge.journal.days import Day
from pvedge.journal.tally import day_span
from pvedge.journal.ticks import Tick
from pvedge.records.blocks import SLOT
from pvedge.records.glossary import TEXT_FIELDS

_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})
_LABEL_TAGS = {"model": "array", "forecast": "horizon", "score": "horizon"}


def lines_of(tick: Tick, *, now: float) -> list[str]:
    """One line for each point. `now` is the time of the newest tick.

    Each outlook overwrites the one before. So of one that is out of date, only the slots that had begun
    are sent: the rest would replace a newer forecast.
    """
    layout = tick.layout
    site, names = layout["site"], layout["array_fields"]
    lines = [
        line(series("array", site, "array", array), zip(names, row, strict=True), tick.time)
        for array, row in zip(layout["arrays"], tick.arrays.tolist(), strict=True)
    ]
    site_fields = list(zip(layout["site_fields"], tick.site.tolist(), strict=True))
    superseded = not 0 <= now - tick.time < SLOT - tick.time % SLOT
    for point in tick.points:
        if point.kind == "site":
            site_fields += point.fields.items()
        elif not (
            superseded and point.kind == "forecast" and point.label == "outlook" and point.time > tick.time
        ):
            name = series(point.kind, site, _LABEL_TAGS.get(point.kind, ""), point.label)
            lines.append(line(name, point.fields.items(), point.time))
    lines.append(line(series("site", site), site_fields, tick.time))
    return [text for text in lines if text]


def day_lines(day: Day, site: str, zone: ZoneInfo) -> Iterator[str]:
    """Stamped at noon, which has the same date in zones nearby.

    A later line overwrites fields but removes none, so flags tell what would else be left out.
    """
    for name, totals in day.best().arrays.items():
        low, high = totals.ends
        fields = {
            "energy_taken": totals.energy_taken,
            "energy_curtailed": totals.energy_curtailed,
            "energy_curtailed_low": low,
            "energy_curtailed_high": high if math.isfinite(high) else totals.energy_curtailed,
            "energy_usable": math.nan if totals.energy_usable is None else totals.energy_usable,
            "energy_live": totals.energy_curtailed * totals.is_live,
            "live": float(totals.is_live),
            "doubted": float(totals.doubt is not None),
            "unbounded": float(math.isinf(high)),
        }
        yield line(series("day", site, "array", name), fields.items(), sum(day_span(day.date, zone)) / 2)


@functools.lru_cache(maxsize=16_384)
def series(kind: str, site: str, tag: str = "", label: str = "") -> str:
    """Measurement and tags, which are sorted as InfluxDB prefers. The site file allows no backslash."""
    other = f",{tag}={label.translate(_ESCAPES)}" if tag else ""
    return f"pv_{kind}{other},site={site.translate(_ESCAPES)}"


def line(name: str, fields: Iterable[tuple[str, float]], time: float | None) -> str:
    """Every number is a float, since a field's type can never change. Empty if all are missing."""
    text = ",".join(
        [
            f'{key}="{TEXT_FIELDS[key](int(value))}"' if key in TEXT_FIELDS else f"{key}={value:.10g}"
            for key, value in fields
            if math.isfinite(value)
        ]
    )
    return text and (f"{name} {text}" if time is None else f"{name} {text} {round(time * 1000)}")
