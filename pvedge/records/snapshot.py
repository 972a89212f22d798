"""What the daemon knows after a tick, as the live sinks show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from pvedge.records.blocks import Forecasts, Outlook
from pvedge.records.glossary import quality_text

#: Named values; a missing one is left out.
Fields = Mapping[str, float | str]


@dataclass(frozen=True, slots=True)
class Problem:
    subject: str  #: such as "array roof", "source inverter" or "influxdb"
    what: str
    remedy: str


@dataclass(frozen=True, slots=True)
class Snapshot:
    time: float
    site: Fields  #: SITE_FIELDS
    arrays: Mapping[str, Fields]  #: ARRAY_FIELDS
    models: Mapping[str, Fields]  #: what was learned of each array
    gateway: Fields
    scores: Mapping[int, Fields]  #: how the forecasts have done, by horizon in seconds
    forecasts: Forecasts | None  #: the latest issue, unless it is out of date
    outlook: Outlook | None
    problems: tuple[Problem, ...]


def named(names: Sequence[str], row: Sequence[float]) -> dict[str, float | str]:
    """A row of a block as fields: missing values left out, and `quality` in words."""
    return {
        name: quality_text(int(value)) if name == "quality" else value
        for name, value in zip(names, row, strict=True)
        if value == value
    }


def iso_time(seconds: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.removesuffix("+00:00") + "Z"
