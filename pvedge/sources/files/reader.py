"""From files to one table in time order: open, plan, parse, survey, then mend."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np

from pvedge.errors import InputError
from pvedge.records.blocks import Floats
from pvedge.sources.files.energy import to_power
from pvedge.sources.files.holding import hold
from pvedge.sources.files.layout import NoTableError, no_such_column
from pvedge.sources.files.mapping import ELECTRICAL, Mapper
from pvedge.sources.files.opening import File, find_files
from pvedge.sources.files.options import Request, Slot
from pvedge.sources.files.parsing import FileParser, Store
from pvedge.sources.files.plan import column_texts, find_table, make_plan
from pvedge.sources.files.report import Report, listed
from pvedge.sources.files.spool import Spool, Window
from pvedge.sources.files.stamps import order_shown
from pvedge.sources.files.survey import Survey, check_repeats, check_units, survey

_CELLS_IN_BLOCK = 500_000

#: A series on fewer than this share of the rows has stamps of its own.
_SPARSE = 0.7


class Table:
    """Checked readings, which can be gone through any number of times until `close`."""

    def __init__(self, paths: Sequence[Path], request: Request, progress: Callable[[float], None]) -> None:
        self._request, self._spool = request, Spool()
        self._keep = request.options.repeats or "first"
        try:
            with ExitStack() as stack:
                store = self._parse(find_files(paths, stack), progress)
            self._slots = store.slots
            found = self._mend(store)
        except BaseException:
            self.close()
            raise
        self.rows, self.first, self.last = found.rows, float(found.first), float(found.last)
        self.report = store.report.lines(self.rows, self.first, self.last)

    def close(self) -> None:
        self._spool.close()

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[Floats, Floats]]:
        """Times, and values as [row, array, names]. With no arrays there is one all the same."""
        sums: dict[Slot, list[int]] = {}
        for slot, number in self._slots.items():
            sums.setdefault(Slot(slot.array, slot.quantity, 0, slot.is_energy), []).append(number)
        # Later entries win where they have a value: an array's own column, and power over energy.
        order = sorted(sums, key=lambda slot: (slot.array is not None, not slot.is_energy))
        count = max(1, len(self._request.arrays))
        step = max(1, _CELLS_IN_BLOCK // (count * len(names)))
        for window in self._windows():
            for start in range(0, len(window.time), step):
                part = window.values[start : start + step]
                values = np.full((len(part), count, len(names)), np.nan)
                for slot in order:
                    total = part[:, sums[slot]].sum(axis=1, keepdims=True)
                    arrays = slice(None) if slot.array is None else slice(slot.array, slot.array + 1)
                    np.copyto(values[:, arrays, names.index(slot.quantity)], total, where=np.isfinite(total))
                yield window.time[start : start + step], values

    def _windows(self) -> Iterator[Window]:
        return self._spool.windows(len(self._slots), self._keep)

    def _parse(self, files: list[File], progress: Callable[[float], None]) -> Store:
        request, report, mapper = self._request, Report(), Mapper(self._request)
        store = Store(request, self._spool, report, cache(lambda: _order_of_dates(files, request)))
        unfiltered, labels = dict(request.options.where), []
        for done, file in enumerate(files):
            report.opened(file.name)
            try:
                sheet, layout = find_table(file, request)
                if not layout.sample:
                    raise NoTableError(f"{file.name} has a header but no readings. Export it again.")
            except NoTableError as refusal:
                # A logger leaves such files for the days on which it was off.
                if len(files) == 1 or not str(refusal).endswith("Export it again."):
                    raise
                report.count("Files with no readings", 1, file.name)
                continue
            plan = make_plan(sheet, layout, request, mapper)
            labels = [column.label for column in layout.columns]
            unfiltered = {key: value for key, value in unfiltered.items() if key not in plan.filters}
            if not plan.links:
                raise mapper.nothing_in(file.name)
            if file is files[-1]:
                for header in unfiltered:
                    raise no_such_column(report.files, header, "--where", labels)
                mapper.check(report.files, [*store.slots, *(link.slot for link in plan.links)])
            FileParser(plan, store).parse(lambda share, done=done: progress((done + share) / len(files)))  # type: ignore[misc]
        if not store.slots:
            raise InputError(f"{report.files or 'The input'}: there are no readings. Export them again.")
        if unfed := mapper.check(report.files, list(store.slots)):
            report.say(f"No power column for {listed(unfed)}: left missing")
        return store

    def _mend(self, store: Store) -> Survey:
        slots, report = store.slots, store.report
        loose = store.long | {
            slot for slot in slots if slot.quantity not in ELECTRICAL and self._spool.is_mixed
        }
        watched = {
            slot: n
            for slot, n in slots.items()
            if slot.is_energy or slot in loose or store.links[slot].assumed
        }
        found = survey(self._windows(), watched)
        if not found.rows:
            raise InputError(
                f"{report.files}: no row is left. {' '.join(f'{line}.' for line in report.counted())}"
            )
        check_repeats(found, store)
        check_units(found, store)
        series, changed = found.series, False
        if steps := {n: series[slot].step for slot, n in slots.items() if slot.is_energy}:
            mode = self._request.options.energy or "counter"
            centre = all(slot.is_energy for slot in slots if slot.quantity in ELECTRICAL)
            self._replace(to_power(self._windows(), steps, mode, centre, report))
            source = "a counter's rise" if mode == "counter" else "each interval's energy"
            report.say(f"Power is the mean from {source}" + (", stamped mid-interval" if centre else ""))
            changed = True
        sparse = [slot for slot in loose if series[slot].count < _SPARSE * found.rows and not slot.is_energy]
        if sparse:
            usual = {slot: float(np.nan_to_num(series[slot].step, nan=60)) for slot in sparse}
            ages = {
                slots[slot]: np.inf if slot.quantity == "limited" else min(3 * step, 3600)
                for slot, step in usual.items()
            }
            steps_seen = [one.step for one in series.values() if one.steps]
            burst = (
                min(1, min(steps_seen, default=0) / 10)
                if any(slot.quantity in ELECTRICAL for slot in sparse)
                else 0
            )
            self._replace(hold(self._windows(), ages, burst))
            names = listed(sorted({slot.quantity for slot in sparse}), quote=False)
            report.say(f"Held between their own stamps, for up to three usual steps: {names}")
        return survey(self._windows(), {}) if changed or sparse else found

    def _replace(self, windows: Iterable[Window]) -> None:
        fresh, every = Spool(), tuple(range(len(self._slots)))
        try:
            for window in windows:
                fresh.add(window.time, window.values, every)
        finally:
            self._spool.close()
            self._spool = fresh


def _order_of_dates(files: list[File], request: Request) -> str | None:
    def runs() -> Iterator[list[str]]:
        for file in files:
            try:
                sheet, layout = find_table(file, request)
            except NoTableError:
                continue
            yield from (texts[0] for texts in column_texts(sheet, layout, layout.time[:1]))

    return order_shown(runs(), to_the_end=True)
