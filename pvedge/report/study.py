"""Go through a record once, and gather what the report says."""

import datetime as dt
import heapq
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Config
from pvedge.engine import Engine
from pvedge.errors import InputError
from pvedge.journal.days import LEAST_LOSS, Day
from pvedge.journal.tally import local_days
from pvedge.records.blocks import SLOT, Floats, Plain, Results, Samples
from pvedge.records.glossary import Cause, cause_text
from pvedge.records.losses import LossRanges
from pvedge.records.sight import TOLD_FROM
from pvedge.records.snapshot import iso_time
from pvedge.report import minutes as m
from pvedge.report.changes import Change
from pvedge.report.quarters import write_quarters
from pvedge.report.what_if import House, Prices, is_metered, likely_changes, outcomes
from pvedge.sinks.days import unseen_in
from pvedge.sinks.http.periods import Sum
from pvedge.sinks.table import TableWriter
from pvedge.sources.files.formats.scratch import scratch_folder

MOST_SPELLS = 5
#: Minutes without loss that end a spell: longer than most clouds and appliances.
_SPELL_ENDS = 30


class Study:
    """It keeps a few figures for each day. The minutes wait on disk until the limits are known."""

    def __init__(
        self, config: Config, changes: Sequence[Change], prices: Prices, table: TableWriter | None = None
    ) -> None:
        """With no `changes`, some likely ones are tried."""
        self.config, self._changes, self._prices, self._table = config, list(changes), prices, table
        self._zone = ZoneInfo(self.config.site.timezone)
        self.ranges = LossRanges(len(self.config.arrays), self._dates_of)
        self.days: list[Day] = []
        #: For each day, its start and [quarter hour, 2]: the mean W that was taken and that was available.
        self.curves: dict[dt.date, tuple[float, Floats]] = {}
        self.whole, self._sums, self._whole_days = Sum(), np.zeros(m.COLUMNS), 0
        self._peak = self._most_export = 0.0  # W, over a quarter hour
        self._spells: list[Plain] = []

    def run(
        self,
        engine: Engine,
        blocks: Iterator[tuple[Samples, Results]],
        watch: Callable[[Samples, Results], None] = lambda *_: None,
    ) -> Plain:
        """What --json prints. `engine` learns the plant as the blocks are drawn. Raises InputError."""
        table, prices = self._table, self._prices

        def watched() -> Iterator[tuple[Samples, Results]]:
            for block in blocks:
                self.ranges.add(*block)
                watch(*block)
                yield block

        with tempfile.TemporaryFile(dir=scratch_folder()) as spool:
            dates = []
            for day in m.days_in_minutes(self.config, watched(), engine.converters, ranges=bool(table)):
                self._add(day)
                if table:
                    write_quarters(table, day)
                dates.append(day.date)
                np.save(spool, day.minutes.astype(np.float32))
            if not self.days:
                raise InputError(
                    "The record holds no solar energy. Give one with daylight in it, and check the site's "
                    "position, the time zone and the units."
                )
            house = self._house(engine)
            spool.seek(0)
            again = ((date, np.load(spool).astype(np.float64)) for date in dates)
            return self._summary(
                house, prices, outcomes(self._changes or likely_changes(house), house, again, prices)
            )

    def _dates_of(self, time: Floats) -> Floats:
        ordinals = np.empty(len(time))
        for date, rows in local_days(time, self._zone):
            ordinals[rows] = date.toordinal()
        return ordinals

    def _add(self, day: m.DayInMinutes) -> None:
        self._sums += day.minutes.sum(axis=0)
        if not day.record.arrays:
            return
        self.days.append(day.record.as_day(day.date, {}))
        self.whole.add(self.days[-1])
        self._whole_days += is_metered(day.minutes)
        quarters = day.sums(SLOT)
        possible = quarters[:, m.TAKEN] + quarters[:, m.ALL_LOST].sum(axis=1)
        self._peak = max(self._peak, float(possible.max()) * 3600 / SLOT)
        self._most_export = max(self._most_export, float(quarters[:, m.EXPORTED].max()) * 3600 / SLOT)
        hours = np.where(quarters[:, m.COVERED] > SLOT / 2, quarters[:, m.COVERED] / 3600, np.nan)
        curve = np.cumsum(quarters[:, [m.MEASURED, m.CURTAILED]], axis=1) / hours[:, None]
        self.curves[day.date] = day.start, curve.astype(np.float32)
        self._spells = heapq.nlargest(MOST_SPELLS, [*self._spells, *_spells(day)], lambda one: one["energy"])

    def _house(self, engine: Engine) -> House:
        ratings = [m.rating_of(self.config, converter) for converter in engine.converters()]
        limit, sums = self.config.site.export_limit, self._sums
        refused = sums[m.LOST[Cause.EXPORT]] + sums[m.LOST[Cause.BATTERY]]
        if limit is None and sums[m.METERED] and refused > TOLD_FROM * sums[m.ALL_LOST].sum():
            limit = self._most_export
        return House(
            sums=self._sums,
            peak=self._peak,
            loss=self.ranges.whole(),
            in_doubt=self.whole.doubted > TOLD_FROM * self.whole.days,
            dates=[day.date for day in self.days],
            whole_days=self._whole_days,
            rating=sum(filter(None, ratings)) if all(ratings) else None,
            export_limit=limit,
        )

    def _summary(self, house: House, prices: Prices, what_if: list[Plain]) -> Plain:
        whole, metered, warnings = self.whole, house.sums[m.METERED] > 0, unseen_in(self.days)
        if metered and not house.import_known:
            warnings.append("The meter was not read throughout, so more was imported than was counted.")
        if not house.spans_a_year:
            warnings.append(
                f"With {whole.days} day{'s' * (whole.days > 1)}, the record lacks some seasons, and is too "
                "short to speak for a year. Any payback supposes that all days are like these."
            )
        return {
            "first_day": house.dates[0].isoformat(),
            "last_day": house.dates[-1].isoformat(),
            "days": whole.days,
            "spans_a_year": house.spans_a_year,
            "energy_available": whole.available,
            "energy_taken": whole.available - whole.lost,
            "energy_curtailed": whole.lost,
            "energy_curtailed_low": house.loss.low,
            "energy_curtailed_high": house.loss.high,
            "energy_usable": whole.usable,
            "energy_imported": float(house.sums[m.IMPORTED]) if metered else None,
            "energy_exported": float(house.sums[m.EXPORTED]) if metered else None,
            "import_known": house.import_known,
            "curtailed_by_cause": dict(whole.by_cause.most_common()),
            "doubt": whole.doubt and whole.doubt.kind,
            "worst_spells": self._spells,
            "currency": prices.currency,
            "what_if": what_if,
            "warnings": warnings,
        }


def _spells(day: m.DayInMinutes) -> Iterator[Plain]:
    lost = day.minutes[:, m.CURTAILED]
    held = np.flatnonzero(lost > 1e-6)
    for run in np.split(held, np.flatnonzero(np.diff(held) > _SPELL_ENDS) + 1):
        if (energy := math.fsum(lost[run])) >= LEAST_LOSS:
            yield {
                "date": day.date.isoformat(),
                "start": iso_time(day.start + m.MINUTE * run[0]),
                "end": iso_time(day.start + m.MINUTE * (run[-1] + 1)),
                "energy": energy,
                "cause": cause_text(list(Cause)[day.minutes[run, m.ALL_LOST].sum(axis=0).argmax()]),
            }
