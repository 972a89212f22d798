"""The journal's ticks, history or daily totals as a CSV table."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from datetime import date, datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Config
from pvedge.errors import InputError, PvedgeError
from pvedge.journal.archive import Archive, open_archive
from pvedge.journal.database import StoreError
from pvedge.journal.days import Day
from pvedge.journal.folder import require_store
from pvedge.journal.history import QUANTITIES
from pvedge.records.blocks import Floats, Plain
from pvedge.records.glossary import ARRAY_FIELDS, INPUT, SAMPLER_INPUTS, SITE_FIELDS
from pvedge.sinks.days import DAY_COLUMNS, day_rows, loss_in, unseen_in
from pvedge.sinks.table import Labels, Part, TableWriter, Times, field_columns, open_table

#: Unix seconds: the first time to take and the first to leave out. None leaves that end open.
Span = tuple[float | None, float | None]
#: A header, and the rows in blocks. Each block begins with its times.
Blocks = tuple[list[str], Iterator[list[Part]]]
Opener = Callable[[Sequence[str]], AbstractContextManager[TableWriter]]

_LATEST_TIME = 2.5e11  # Unix seconds: late in the year 9892, so that it has a date in every zone


def export(config: Config, folder: Path, what: str, out: Path, span: Span, inputs: Sequence[Path]) -> int:
    """Write "results", "site", "samples", "history" or "days", and count the rows."""
    require_store(folder)
    if out.suffix in (".db", ".bin") and out.resolve().parent == folder.resolve():
        raise InputError(f"{out} could replace part of the journal. Write to another file.")
    opener = partial(open_table, out, inputs=inputs)
    with open_archive(folder, config) as archive:
        try:
            if what == "days":
                return _write_days(opener, _days(archive, config, span))
            make = {"results": _results, "site": _site, "samples": _samples, "history": _history}[what]
            return _write_blocks(opener, make(archive, config, span))
        except StoreError as error:
            if not archive.damaged:
                raise
            remedy = "The daemon repairs it by itself; `pvedge backup` makes a sound copy now."
            raise PvedgeError(f"{error}. {remedy}") from None


def _write_blocks(opener: Opener, source: Blocks) -> int:
    (header, blocks), rows = source, 0
    with opener(header) as table:
        for parts in blocks:
            table.write(*parts)
            rows += len(parts[0].seconds) if isinstance(parts[0], Times) else 0
    return rows


def losses(config: Config, folder: Path, span: Span) -> tuple[Plain | None, list[str]]:
    """The loss of the span's days, and warnings that more may have been lost; none if they cannot be read."""
    with suppress(PvedgeError), open_archive(folder, config) as archive:
        return loss_in(_days(archive, config, span)), unseen_in(_days(archive, config, span))
    return None, []


def _days(archive: Archive, config: Config, span: Span) -> Iterator[Day]:
    """Each day that the span touches, whole."""

    def date_of(time: float) -> date:
        return datetime.fromtimestamp(
            min(max(time, 0.0), _LATEST_TIME), ZoneInfo(config.site.timezone)
        ).date()

    start, end = span
    return archive.each_day(
        None if start is None else date_of(start), None if end is None else date_of(end - 1e-3)
    )


def _write_days(opener: Opener, days: Iterator[Day]) -> int:
    rows = 0
    with opener(DAY_COLUMNS) as table:
        for row in day_rows(days):
            table.write_rows([row])
            rows += 1
    return rows


def _long(time: Floats, config: Config) -> list[Part]:
    names = [array.name for array in config.arrays]
    return [Times(np.repeat(time, len(names))), Labels(np.tile(np.arange(len(names)), len(time)), names)]


def _results(archive: Archive, config: Config, span: Span) -> Blocks:
    blocks = (
        [
            *_long(block.time, config),
            *field_columns(ARRAY_FIELDS, block.arrays.reshape(-1, len(ARRAY_FIELDS))),
        ]
        for _, block in archive.ticks(*span)
    )
    return ["time", "array", *ARRAY_FIELDS], blocks


def _site(archive: Archive, config: Config, span: Span) -> Blocks:
    blocks: Iterator[list[Part]] = (
        [Times(block.time), *field_columns(SITE_FIELDS, block.site)] for _, block in archive.ticks(*span)
    )
    return ["time", *SITE_FIELDS], blocks


def _samples(archive: Archive, config: Config, span: Span) -> Blocks:
    columns = [
        (index, name)
        for index, array in enumerate(config.arrays)
        for name in (*array.inputs, *SAMPLER_INPUTS)
    ]
    arrays, inputs = [index for index, _ in columns], [INPUT[name] for _, name in columns]
    blocks: Iterator[list[Part]] = (
        [Times(samples.time), samples.values[:, arrays, inputs]] for samples, _ in archive.ticks(*span)
    )
    return ["time", *(f"{config.arrays[index].name}.{name}" for index, name in columns)], blocks


def _history(archive: Archive, config: Config, span: Span) -> Blocks:
    blocks = (
        [*_long(piece.time, config), *(getattr(piece, name).ravel() for name in QUANTITIES)]
        for piece in archive.history_pieces(*span)
    )
    return ["time", "array", *QUANTITIES], blocks
