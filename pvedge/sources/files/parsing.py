"""Read one file by its plan, into the spool."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from pvedge.errors import InputError
from pvedge.sources.files.clocks import TimeLine
from pvedge.sources.files.layout import Column, order_in_header
from pvedge.sources.files.mapping import Link
from pvedge.sources.files.names import plain, same_value
from pvedge.sources.files.numbers import NumberReader, mark_shown
from pvedge.sources.files.options import Request, Slot
from pvedge.sources.files.plan import Plan, column_texts
from pvedge.sources.files.report import Report, listed, shown
from pvedge.sources.files.sheet import Block, Cells, Indices, Kind, Wanted, pick
from pvedge.sources.files.spool import Spool
from pvedge.sources.files.stamps import StampReader, Stamps, date_in, order_shown
from pvedge.sources.files.zones import zone_in_header, zone_named

#: In a long table, "unavailable" is itself a reading: it ends the one before it.
WITHDRAWN = np.inf

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[-+]\d\d(?::?\d\d)?)?")


@dataclass
class Store:
    """What the files of one reading fill together."""

    request: Request
    spool: Spool
    report: Report
    search_dates: Callable[[], str | None]  #: looks through all the files
    slots: dict[Slot, int] = field(default_factory=dict)
    links: dict[Slot, Link] = field(default_factory=dict)
    long: set[Slot] = field(default_factory=set)


class FileParser:
    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store, self._name, self._report = plan, store, plan.sheet.name, store.report
        options, header = store.request.options, plan.layout.time_header
        zone = None if options.timezone else zone_in_header(header)
        self._zone = zone or zone_named(options.timezone or store.request.timezone)
        self._stamps = StampReader(self._name, self._zone, options.dates, self._search_dates)
        self._line = TimeLine(self._name, self._zone, options.timezone is not None, store.spool, store.report)
        point = plan.sheet.point_is_decimal
        self._numbers = NumberReader(self._name, options.decimal, point, self._search_mark, store.report)
        self._arrays = {array.name.casefold(): n for n, array in enumerate(store.request.arrays)}
        self._by_series: dict[str, list[Link]] = defaultdict(list)
        for link in plan.links:
            self._by_series[link.column.header if plan.series else ""].append(link)
        self._seen: dict[Column, dict[str, None]] = defaultdict(dict)
        self._rows: Counter[str] = Counter()
        self._balance: Counter[Column] = Counter()  # Numbers less other things, in each column.

    def parse(self, progress: Callable[[float], None]) -> None:
        plan, layout = self._plan, self._plan.layout
        kinds: dict[int, Kind] = {link.column.index: "number" for link in plan.links}
        kinds |= {column.index: self._time_kind() for column in layout.time}
        keys = [*plan.where, *plan.devices, *filter(None, (plan.array, plan.series))]
        kinds |= {column.index: "text" for column in keys}
        if self._numbers.mark is None:
            shown_by = (row[link.column.index] for row in layout.sample for link in plan.links)
            self._numbers.mark = mark_shown(shown_by)
        wanted = Wanted(layout.first_line, len(layout.columns), kinds, self._numbers.quick_mark)
        for block in plan.sheet.blocks(wanted):
            self._take(block)
            wanted.decimal = self._numbers.quick_mark
            progress(plan.sheet.share_read)
        self._line.finish()
        self._refuse_if_misread()
        self._tell()

    def _time_kind(self) -> Kind:
        layout = self._plan.layout
        first = layout.sample[0][layout.time[0].index] if len(layout.time) == 1 else ""
        if found := _ISO.fullmatch(first):
            return "zoned" if found[1] else "local"
        return "number" if re.fullmatch(r"\d{9,}(\.\d+)?", first) else "text"

    def _search_dates(self) -> str | None:
        layout = self._plan.layout
        runs = (texts[0] for texts in column_texts(self._plan.sheet, layout, layout.time[:1]))
        order = order_shown(runs, to_the_end=False) or order_in_header(layout.time_header)
        return order or self._store.search_dates()

    def _search_mark(self) -> str | None:
        layout = self._plan.layout
        ours = list({link.column.index: link.column for link in self._plan.links}.values())
        cells = chain.from_iterable(chain.from_iterable(column_texts(self._plan.sheet, layout, ours)))
        return mark_shown(cells) or mark_shown(chain.from_iterable(layout.sample))

    def _take(self, block: Block) -> None:
        report, lines = self._report, block.lines
        report.set_aside("empty", block.empty)
        if block.damaged:
            example = f"{self._name}, line {block.damaged[0]}"
            report.set_aside("with cells that do not fit the header", len(block.damaged), example)
            self._rows["damaged"] += len(block.damaged)
        cells = self._time_cells(block)
        stamps = self._stamps.read(cells, lines)
        keep = ~np.isnan(stamps.seconds)
        if not keep.all():
            self._unreadable(block, cells, np.flatnonzero(~keep))
        self._rows["timed"] += int(keep.sum())
        for column, value in self._plan.where.items():
            texts = block.texts(column.index)
            fits = {text: same_value(text, value) for text in dict.fromkeys(texts)}
            self._seen[column] |= dict.fromkeys(list(fits)[: 100 - len(self._seen[column])])
            chosen = np.array([fits[text] for text in texts], np.bool_)
            report.set_aside("not chosen by --where", int((keep & ~chosen).sum()))
            keep &= chosen
        self._rows["chosen"] += int(keep.sum())
        for links, rows in self._groups(block, np.flatnonzero(keep)):
            self._check_devices(block, rows)
            self._store_rows(block, stamps, links, None if len(rows) == len(lines) else rows)

    def _time_cells(self, block: Block) -> Cells:
        time = self._plan.layout.time
        if len(time) == 1:
            return block.cells[time[0].index]
        days, clocks = (block.texts(column.index) for column in time)
        dates = {text: date_in(text) for text in set(days)}
        return [f"{dates[day]} {clock}" if clock else "" for day, clock in zip(days, clocks, strict=True)]

    def _unreadable(self, block: Block, cells: Cells, rows: Indices) -> None:
        text = f", {shown(cells[rows[0]])}" if isinstance(cells, list) else ""
        self._report.set_aside(
            "with no readable time", len(rows), f"{self._name}, line {block.lines[rows[0]]}{text}"
        )
        self._rows["untimed"] += (
            sum(bool(cells[row].strip()) for row in rows) if text and isinstance(cells, list) else 0
        )
        # Files joined end to end repeat their header, which is harmless only while the columns stay put.
        columns = self._plan.layout.columns
        headers = {column.header for column in columns} - {""}
        for index, texts in block.cells.items():
            for row in rows.tolist() if isinstance(texts, list) else ():
                if isinstance(texts, list) and (cell := texts[row].strip()) in headers - {
                    columns[index].header
                }:
                    raise InputError(
                        f"{self._name}, line {block.lines[row]}: a second header puts {shown(cell)} in another "
                        "column. Give each table as a file of its own."
                    )

    def _groups(self, block: Block, rows: Indices) -> Iterator[tuple[list[Link], Indices]]:
        """The rows of each array and series, with the links that apply to them."""
        plan = self._plan
        if plan.array is None and plan.series is None:
            yield plan.links, rows
            return
        blank = [""] * len(block.lines)
        arrays, series = (
            block.texts(column.index) if column else blank for column in (plan.array, plan.series)
        )
        found: dict[tuple[str, str], list[int]] = defaultdict(list)
        for row in rows.tolist():
            found[arrays[row], series[row]].append(row)
        for (array, name), members in found.items():
            links = self._by_series.get(" ".join(name.split()), [])
            if plan.array and array.strip():
                key = array.strip().casefold()
                number = self._arrays.get(key, self._arrays.get(key.removeprefix("'")))
                if len(self._seen[plan.array]) < 100:
                    self._seen[plan.array][array] = None
                links = [
                    replace(link, slot=replace(link.slot, array=number))
                    for link in links
                    if number is not None and link.slot.array in (None, number)
                ]
            if links:
                yield links, np.array(members, np.intp)
            else:
                self._report.set_aside(
                    "of other arrays or series", len(members), shown(f"{array} {name}".strip())
                )

    def _check_devices(self, block: Block, rows: Indices) -> None:
        for column in self._plan.devices if self._plan.array is None else ():
            texts, seen = block.texts(column.index), self._seen[column]
            seen |= {
                text.strip(): None
                for text in dict.fromkeys(texts[row] for row in rows.tolist())
                if text.strip()
            }
            if len(seen) > 1:
                raise InputError(
                    f"{self._name} holds several devices: {shown(column.label)} is {listed(seen, 4)}. Choose one "
                    f"with --where {shown(f'{column.label}={next(iter(seen))}')}, or name the arrays after "
                    f"them and give --column {shown(f'array={column.label}')}."
                )

    def _store_rows(self, block: Block, stamps: Stamps, links: list[Link], rows: Indices | None) -> None:
        store, some = self._store, slice(None) if rows is None else rows
        lines = block.lines[some]
        values = np.empty((len(lines), len(links)))
        for place, link in enumerate(links):
            cells = pick(block.cells[link.column.index], rows)
            values[:, place], wrong = self._numbers.read(cells, lines, link.column.label, link.unit)
            self._balance[link.column] += int(np.isfinite(values[:, place]).sum()) - wrong
            store.slots.setdefault(link.slot, len(store.slots))
            store.links[link.slot] = link
        if self._plan.series or self._plan.array:
            store.long.update(link.slot for link in links)
            values[np.isnan(values)] = WITHDRAWN
        self._rows["used"] += len(lines)
        part = Stamps(stamps.seconds[some], stamps.local[some], stamps.summer[some])
        self._line.add(part, lines, values, tuple(store.slots[link.slot] for link in links))

    def _refuse_if_misread(self) -> None:
        """A few bad rows are a logger's; a majority means that the file was misunderstood."""
        plan, rows, found = self._plan, self._rows, " ".join(f"{line}." for line in self._report.counted())
        if rows["damaged"] > rows["timed"]:
            raise InputError(
                f"{self._name}: most rows have more cells than the header on line {plan.layout.header_line}. "
                f"If commas are both separator and decimal mark, export with semicolons. {found}"
            )
        if rows["untimed"] > rows["timed"] + 3 or not rows["timed"]:
            raise InputError(
                f"{self._name}: {shown(plan.layout.time[0].label)} does not hold times from 1980 to 2100. Write "
                f"them like 2025-06-30 11:40, or name another column with --column time=HEADER. {found}"
            )
        if not rows["chosen"]:
            there = "; ".join(
                f"{shown(column.label)} is {listed(self._seen[column], 15)}" for column in plan.where
            )
            raise InputError(f"{self._name}: no row fits --where. {there}.")
        if plan.array and not rows["used"]:
            raise InputError(
                f"{self._name}: {shown(plan.array.label)} holds {listed(self._seen[plan.array])}, and the site "
                f"file has no such array. Rename it, or choose rows with --where '{plan.array.label}=VALUE'."
            )
        for column, balance in self._balance.items():
            if balance < -1:
                raise InputError(
                    f"{self._name}: {shown(column.label)} does not hold numbers. Check --column. {found}"
                )

    def _tell(self) -> None:
        plan, report = self._plan, self._report
        comma = ", decimal commas" if self._numbers.mark == "," else ""
        long = ", long form" if plan.series or plan.array else ""
        report.say(f"Format: {plan.sheet.form}{comma}{long}, header on line {plan.layout.header_line}")
        zone = [f"local time in {self._zone}"] if self._line.has_local else []
        ways = [*self._stamps.forms, *zone] or ["with its own offset from UTC"]
        report.say(
            f"Time: {' and '.join(shown(column.label) for column in plan.layout.time)}, {', '.join(ways)}"
        )
        arrays, own = self._store.request.arrays, []
        for link in plan.links:
            slot = link.slot
            name = slot.quantity if slot.array is None else f"{arrays[slot.array].name}.{slot.quantity}"
            shared = slot.array is None and len(arrays) > 1 and not plan.array
            name += " (every array)" if shared else ""
            if (
                plain(link.column.label) == plain(name.removesuffix(" (every array)"))
                and not link.column.unit
                and link.unit.scale == 1
                and not slot.is_energy
            ):
                own.append(name)
            else:
                unit = (
                    f", {'taken to be ' if link.assumed else ''}in {link.unit.name}" if link.unit.name else ""
                )
                report.say(f"{name}: {'plus ' if slot.term else ''}{shown(link.column.label)}{unit}")
        if own:
            report.say(f"Columns: {listed(own, 12, quote=False)}")
        if plan.unused:
            report.say(f"Not used: {listed((column.label for column in plan.unused), 6)}")
