"""What commands call: a site's samples, or any other table with a time in it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np

from pvedge.config.inverters import inverter_of, wired_by_columns
from pvedge.config.site import Config
from pvedge.records.blocks import Floats, Samples
from pvedge.records.glossary import (
    ARRAY_TERMS,
    FORECAST_FIELDS,
    INPUTS,
    SAMPLER_INPUTS,
    SITE_TERMS,
    USER_INPUTS,
)
from pvedge.sources.files.columns.series import Series, UnusedEnergy
from pvedge.sources.files.formats.opening import File
from pvedge.sources.files.options import ArrayHints, ReadOptions, Request
from pvedge.sources.files.reader import Table

#: Files, folders or zip archives; `-` is standard input.
Paths = str | PathLike[str] | Iterable[str | PathLike[str] | File]

#: Few modules are smaller, and only the order of magnitude counts.
_MODULE_WATTS = 200

_UNITS = {name: term.unit for name, term in (SITE_TERMS | ARRAY_TERMS | USER_INPUTS).items()}
_UNITS |= dict.fromkeys(FORECAST_FIELDS, "W") | dict.fromkeys(("dni", "dhi"), "W/m²")
_UNITS |= dict.fromkeys(("cloud_cover", "relative_humidity"), "%") | {"precipitation": "mm"}


class Recording:
    """A site's samples in blocks, with strictly rising times. Closing it frees its temporary file."""

    def __init__(self, table: Table, config: Config) -> None:
        self._table, self._arrays, self.config = table, len(config.arrays), config  #: as its columns wire it
        self.report = table.report  #: lines for the user
        self.warnings = table.warnings  #: those of the report, for a result in JSON
        self.rows, self.first, self.last = table.rows, table.first, table.last

    def __iter__(self) -> Iterator[Samples]:
        return (Samples(time, values) for time, values in self._table.blocks(INPUTS))

    def stated_energy(self) -> dict[int, tuple[float, list[UnusedEnergy]]]:
        """For each array whose power comes from a counter or from means: the Wh that these hold in all, and
        the parts of it that no row carries.
        """
        columns: dict[int, list[tuple[str, Series]]] = {}
        for channel, series in self._table.aligned.series.items():
            if channel.quantity in ("i_dc", "p_dc", "p_ac"):
                for array in range(self._arrays) if channel.array is None else [channel.array]:
                    columns.setdefault(array, []).append((channel.quantity, series))
        stated = {}
        for array, found in columns.items():
            side = [one for one in found if one[0] != "p_ac"] or found
            if all(quantity != "i_dc" and np.isfinite(series.energy) for quantity, series in side):
                losses = [loss for _, series in side for loss in series.losses]
                stated[array] = sum(series.energy for _, series in side), losses
        return stated

    def whole(self) -> Samples:
        """All the samples as one block."""
        whole = Samples(np.empty(self.rows), np.empty((self.rows, self._arrays, len(INPUTS))))
        done = 0
        for block in self:
            rows = slice(done, done := done + len(block))
            whole.time[rows], whole.values[rows] = block.time, block.values
        return whole

    def close(self) -> None:
        self._table.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclass(frozen=True, slots=True)
class Columns:
    time: Floats
    values: dict[str, Floats]  #: [row], or [row, array] if arrays were named
    report: list[str]


def read_samples(
    paths: Paths,
    config: Config,
    options: ReadOptions | None = None,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """Parse and check the whole input, in bounded memory. `progress` is told the share done."""
    request = Request(
        quantities={name: term.unit for name, term in (USER_INPUTS | SAMPLER_INPUTS).items()},
        arrays=_hints(config),
        timezone=config.site.timezone,
        options=options or ReadOptions(),
        one_of=("p_ac", "p_dc", "i_dc"),
    )
    table = Table(_paths(paths), request, progress or (lambda _: None))
    return Recording(table, wired_by_columns(config, _columns(table, request)))


def read_columns(
    paths: Paths,
    names: Sequence[str],
    timezone: str,
    options: ReadOptions | None = None,
    *,
    optional: Sequence[str] = (),
    arrays: Sequence[str] = (),
    time: str = "time",
    small: bool = False,
) -> Columns:
    """Named columns of any table, such as weather or results. An absent optional one is all missing.

    With `small`, pyarrow is never loaded, since it would double the daemon's memory.
    """
    every = [*names, *optional]
    request = Request(
        quantities={name: _UNITS.get(name, "") for name in every},
        arrays=tuple(map(ArrayHints, arrays)),
        timezone=timezone,
        options=options or ReadOptions(),
        required=tuple(names),
        time=time,
        small=small,
    )
    with closing(Table(_paths(paths), request, lambda _: None)) as table:
        stamps, values = map(np.concatenate, zip(*table.blocks(every), strict=True))
    columns = {name: (values[:, :, n] if arrays else values[:, 0, n]).copy() for n, name in enumerate(every)}
    return Columns(stamps, columns, table.report)


def _columns(table: Table, request: Request) -> list[dict[str, str]]:
    """For each array, a name for the column of each input. Those that share a column get the same name."""
    headers = {key.casefold(): header for key, header in request.options.columns.items()}
    found: dict[int | None, dict[str, str]] = {}
    for channel in table.aligned.store.channels:
        name = request.name_of(channel.array, channel.quantity).casefold()
        found.setdefault(channel.array, {})[channel.quantity] = headers.get(name, name).casefold()
    return [found.get(None, {}) | found.get(number, {}) for number in range(len(request.arrays))]


def _paths(paths: Paths) -> list[Path | File]:
    every = [paths] if isinstance(paths, str | PathLike) else paths
    return [path if isinstance(path, File) else Path(path) for path in every]


def _hints(config: Config) -> tuple[ArrayHints, ...]:
    one_inverter = len(set(map(inverter_of, config.arrays))) == 1
    hints = []
    for array in config.arrays:
        modules = (array.modules_per_string or 0) * array.strings
        wired = re.search(r"\.i_dc_(\d+)$", array.inputs.get("i_dc", "")) if one_inverter else None
        size = array.rated_power or modules * _MODULE_WATTS or None
        strings = array.strings if modules else None
        hints.append(ArrayHints(array.name, size, strings, wired[1] if wired else None, inverter_of(array)))
    return tuple(hints)
