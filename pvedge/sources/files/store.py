"""What the files of one reading fill together."""

from collections.abc import Iterable, Iterator
from contextlib import closing

from pvedge.records.blocks import Floats
from pvedge.sources.files.mapping import Link
from pvedge.sources.files.options import Request, Slot
from pvedge.sources.files.report import Report
from pvedge.sources.files.spool import Spool, Window


class Store:
    def __init__(self, request: Request) -> None:
        self.request, self.report = request, Report()
        self.slots: dict[Slot, int] = {}  #: the column of each in a `Window`
        self.links: dict[Slot, Link] = {}
        self.long: set[Slot] = set()  #: those that came from a long table
        self._spool = Spool()
        self._sets: set[frozenset[int]] = set()

    @property
    def is_mixed(self) -> bool:
        """Whether rows came with different sets of slots."""
        return len(self._sets) > 1

    def numbers(self, links: Iterable[Link]) -> tuple[int, ...]:
        """The columns for these links, made if they are new."""
        numbers = []
        for link in links:
            self.links[link.slot] = link
            numbers.append(self.slots.setdefault(link.slot, len(self.slots)))
        self._sets.add(frozenset(numbers))
        return tuple(numbers)

    def add(self, time: Floats, values: Floats, numbers: tuple[int, ...]) -> None:
        self._spool.add(time, values, numbers)

    def windows(self) -> Iterator[Window]:
        return self._spool.windows(len(self.slots), self.request.options.repeats or "first")

    def rewrite(self, windows: Iterable[Window]) -> None:
        """Replace the readings by `windows`, which may be drawn lazily from the present ones."""
        with closing(self._spool):
            self._spool = Spool()
            for window in windows:
                self.add(window.time, window.values, tuple(range(len(self.slots))))

    def close(self) -> None:
        self._spool.close()
