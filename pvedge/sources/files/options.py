"""What a user can tell the reader, and what a caller asks of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pvedge.errors import InputError
from pvedge.sources.files.cells.names import ROLES

_CHOICES = {
    "dates": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "energy": ("counter", "starting", "ending"),
    "logged": ("changes", "samples"),
    "repeats": ("first", "last", "mean"),
}

#: Why each flag may find nothing to do.
_IDLE = {
    "timezone": "every stamp has its own offset from UTC",
    "dates": "no date can be read in two ways",
    "decimal": "the numbers show another mark, or are not text",
    "energy": "no column is in Wh, kWh or MWh",
    "logged": "every column is a counter or a mean",
    "repeats": "no stamp is repeated",
    "encoding": "the file states its own",
    "sheet": "no file is a workbook",
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what a file leaves in doubt. Each field is the command-line flag of that name."""

    columns: Mapping[str, str] = field(default_factory=dict)  #: `input` or `ARRAY.input` to header
    units: Mapping[str, str] = field(default_factory=dict)  #: `input` or `ARRAY.input` to unit
    where: Mapping[str, str] = field(default_factory=dict)  #: header to the value that rows must hold
    pv_inputs: Mapping[str, str] = field(default_factory=dict)  #: array, or "" if alone, to "1" or "1+2"
    timezone: str | None = None
    dates: str | None = None
    decimal: str | None = None
    energy: str | None = None
    repeats: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    logged: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"{name} cannot be '{getattr(self, name)}'. Choose from: {', '.join(choices)}."
                )

    def flags(self) -> dict[str, str]:
        """Those that are given and need not apply, each with why it would not."""
        flags = {f"--{name}": why for name, why in _IDLE.items() if getattr(self, name) is not None}
        flags |= {f"--unit {key}": "no column is read for that input" for key in self.units}
        flags |= {f"--column {key}": "no such column is used" for key in self.columns if key in ROLES}
        return flags | ({"--pv-input": "the columns are found by name"} if self.pv_inputs else {})


@dataclass(frozen=True, slots=True)
class ArrayHints:
    """What the site file says of an array, as far as it helps to find and check its columns."""

    name: str
    size: float | None = None  #: W, roughly; only to tell W from kW
    strings: int | None = None  #: known only with a module
    pv_input: str | None = None  #: the inverter's input that the site file wires it to
    inverter: str | None = None


@dataclass(frozen=True, slots=True)
class Request:
    """The table that a caller wants."""

    quantities: Mapping[str, str]  #: name to unit
    arrays: tuple[ArrayHints, ...]
    timezone: str
    options: ReadOptions
    required: tuple[str, ...] = ()
    one_of: tuple[str, ...] = ()  #: at least one of these must be found
    time: str = "time"
    small: bool = False  #: never load pyarrow

    def name_of(self, array: int | None, quantity: str) -> str:
        """As a flag or a header writes it."""
        return quantity if array is None else f"{self.arrays[array].name}.{quantity}"


@dataclass(frozen=True, slots=True)
class Channel:
    """One series of readings on its way to a quantity. Terms of the same quantity are added up."""

    array: int | None  #: None for every array
    quantity: str
    term: int = 0
    is_energy: bool = False
