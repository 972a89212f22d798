"""What the daemon knows after a tick, as the live sinks show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from pvedge.records.blocks import Forecasts, Outlook
from pvedge.records.glossary import TEXT_FIELDS

#: Named values; a missing one is left out.
Fields = Mapping[str, float | str]


@dataclass(frozen=True, slots=True)
class Problem:
    subject: str  #: such as "array roof", "source inverter" or "influxdb"
    what: str
    remedy: str


@dataclass(frozen=True, slots=True)
class Progress:
    """How far the learning of one array has got."""

    known: tuple[str, ...]  #: a short phrase for each thing, such as "its size, 4.2 kW"
    waiting_for: str | None  #: such as "an hour of unrestricted sun"; None if nothing is lacking
    sees_curtailment: bool  #: False while a hold could pass unnoticed
    headroom_trusted: bool


@dataclass(frozen=True, slots=True)
class ConverterModel:
    """What is stated or learned of one converter's way from DC to AC."""

    arrays: tuple[int, ...]  #: their places in the site file
    efficiency: float  #: AC over DC; it does not apply to an array known by AC power alone
    ac_limit: float | None  #: W, shared by its arrays
    charge_limit: float | None  #: W that a battery on its DC side can take on top of `ac_limit`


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
    progress: Mapping[str, Progress] = field(default_factory=dict)  #: by array
    excused: tuple[Problem, ...] = ()  #: of the sources that are silent while the sun is low
    wired: frozenset[str] = frozenset()  #: the inputs that the site file names for any array


def named(names: Sequence[str], row: Sequence[float]) -> dict[str, float | str]:
    """A row of a block as fields: missing values left out, and the text fields in words."""
    return {
        name: TEXT_FIELDS[name](int(value)) if name in TEXT_FIELDS else value
        for name, value in zip(names, row, strict=True)
        if value == value
    }


def is_unestimated(fields: Fields) -> bool:
    """Whether an array lacks its available power by day. Whatever was learned, no loss is counted then."""
    return "p_available" not in fields and "night" not in str(fields.get("quality", "")).split("+")


def iso_time(seconds: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    moment = datetime.fromtimestamp(round(seconds, 3), UTC)
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.removesuffix("+00:00") + "Z"
