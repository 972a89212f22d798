"""Which rows of a file count, and for which array and series."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pvedge.errors import InputError
from pvedge.sources.files.layout import Column
from pvedge.sources.files.mapping import Link
from pvedge.sources.files.names import same_value
from pvedge.sources.files.options import Request
from pvedge.sources.files.plan import Plan
from pvedge.sources.files.report import Report, listed, shown
from pvedge.sources.files.sheet import Block, Indices

_VALUES_REMEMBERED = 100


class Selection:
    def __init__(self, plan: Plan, request: Request, report: Report) -> None:
        self._plan, self._name, self._report = plan, plan.sheet.name, report
        self._arrays = {array.name.casefold(): n for n, array in enumerate(request.arrays)}
        self._by_series: dict[str, list[Link]] = defaultdict(list)
        for link in plan.links:
            self._by_series[link.column.header if plan.series else ""].append(link)
        self._seen: dict[Column, dict[str, None]] = defaultdict(dict)
        self._known: dict[tuple[str, str], list[Link]] = {}
        self._any_chosen = self._any_used = False

    @property
    def keys(self) -> list[Column]:
        """The columns that are needed as text."""
        plan = self._plan
        return [*plan.where, *plan.devices, *filter(None, (plan.array, plan.series))]

    def groups(self, block: Block, rows: Indices) -> Iterator[tuple[list[Link], Indices]]:
        """Those of `rows` that count, split by the links that apply to them."""
        for column, value in self._plan.where.items():
            texts = block.texts(column.index)
            fits = {text: same_value(text, value) for text in dict.fromkeys(texts)}
            self._remember(column, list(fits))
            chosen = rows[np.array([fits[texts[row]] for row in rows.tolist()], np.bool_)]
            self._report.set_aside("not chosen by --where", len(rows) - len(chosen))
            rows = chosen
        self._any_chosen |= len(rows) > 0
        for (array, series), members in self._split(block, rows).items():
            if (array, series) not in self._known:
                self._known[array, series] = self._links(array.strip(), " ".join(series.split()))
            if links := self._known[array, series]:
                self._any_used = True
                self._check_devices(block, members)
                yield links, members
            else:
                example = shown(f"{array} {series}".strip())
                self._report.set_aside("of other arrays or series", len(members), example)

    def check(self) -> None:
        """After the last block: refuse a choice that left nothing."""
        plan = self._plan
        if not self._any_chosen:
            there = (f"{shown(column.label)} is {listed(self._seen[column], 15)}" for column in plan.where)
            raise InputError(f"{self._name}: no row fits --where. {'; '.join(there)}.")
        if plan.array and not self._any_used:
            raise InputError(
                f"{self._name}: {shown(plan.array.label)} holds {listed(self._seen[plan.array])}, and the "
                f"site file has no such array. Rename it, or give --where '{plan.array.label}=VALUE'."
            )

    def _remember(self, column: Column, texts: list[str]) -> None:
        seen = self._seen[column]
        seen |= {text.strip(): None for text in texts[: _VALUES_REMEMBERED - len(seen)] if text.strip()}

    def _split(self, block: Block, rows: Indices) -> dict[tuple[str, str], Indices]:
        keys = self._plan.array, self._plan.series
        if not any(keys):
            return {("", ""): rows} if len(rows) else {}
        arrays, series = (block.texts(key.index) if key else [""] * len(block.lines) for key in keys)
        found = defaultdict(list)
        for row in rows.tolist():
            found[arrays[row], series[row]].append(row)
        return {key: np.array(members, np.intp) for key, members in found.items()}

    def _links(self, array: str, series: str) -> list[Link]:
        links = self._by_series.get(series, [])
        if self._plan.array is None or not array:
            return links
        self._remember(self._plan.array, [array])
        # The writer puts an apostrophe before a name that a spreadsheet would take for a formula.
        number = self._arrays.get(array.casefold(), self._arrays.get(array.casefold().removeprefix("'")))
        own = {link.slot.quantity for link in links if link.slot.array == number}
        return [
            replace(link, slot=replace(link.slot, array=number))
            for link in links
            if number is not None
            and (link.slot.array == number or (link.slot.array is None and link.slot.quantity not in own))
        ]

    def _check_devices(self, block: Block, rows: Indices) -> None:
        for column in self._plan.devices:
            texts = block.texts(column.index)
            self._remember(column, list(dict.fromkeys(texts[row] for row in rows.tolist())))
            if len(seen := list(self._seen[column])) > 1:
                raise InputError(
                    f"{self._name} holds several devices: {shown(column.label)} is {listed(seen, 4)}. "
                    f"Choose one with --where {shown(f'{column.label}={seen[0]}')}, or name the arrays "
                    f"after them and give --column {shown(f'array={column.label}')}."
                )
