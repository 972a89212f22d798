"""Daily totals in hindsight: which days are due, their samples, and the sums of their results."""

import datetime as dt
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Config
from pvedge.estimate.hindsight import FIT_DAYS
from pvedge.hindsight import SETTLES_AFTER, settled_days
from pvedge.journal.archive import Archive
from pvedge.journal.days import DayRecord, Settled, summed
from pvedge.journal.gains import Gains, Position
from pvedge.journal.state import Saved
from pvedge.journal.tally import dated, day_span
from pvedge.physics.sun import DAY
from pvedge.records.blocks import HISTORY_STEP, Results, Samples
from pvedge.records.glossary import ARRAY
from pvedge.records.losses import LossRanges

#: Samples times arrays that one night takes on. That is about 40 s on an x86-64 core.
SETTLED_AT_ONCE = 50_000
#: Ticks are thinned to one in so many seconds. Shorter holds than that average out over a day.
FINEST_STEP = 30.0

Settlement = tuple[dt.date, dict[str, Settled]]  #: by the roster's keys


def settlements(
    blocks: Iterable[tuple[Samples, Results]], keys: Sequence[str], zone: ZoneInfo, learned: float
) -> Iterator[Settlement]:
    """Each day of results in hindsight, from a record that is `learned` seconds long."""
    position, days = Position(), min(round(learned / DAY), FIT_DAYS)
    for date, parts in itertools.groupby(dated(blocks, zone), lambda part: part[0]):
        gains, ranges, at_start = [], LossRanges(len(keys)), None
        for _, samples, results in parts:
            gains.append(Gains.of(samples, results, keys, position))
            own = results.arrays.copy()
            if at_start is None:
                at_start = own[0, :, ARRAY["energy_curtailed"]].copy()
            own[:, :, ARRAY["energy_curtailed"]] -= at_start
            ranges.add(samples, Results(results.time, own, results.site))
        whole, found = Gains.joined(gains), {}
        fine = len(whole.end) > 1.5 * len(np.unique(whole.end // HISTORY_STEP))
        for array, key in enumerate(keys):
            if stretches := whole.between(array, -np.inf, np.inf):
                sums, loss = summed(stretches), ranges.whole(array)
                high = None if loss.high is None else max(loss.high, sums.curtailed)
                found[key] = Settled(sums, min(loss.low, sums.curtailed), high, days, fine)
        yield date, found


def settle_past(config: Config, archive: Archive, saved: Saved, today: dt.date) -> Iterator[Settlement]:
    """The days before `today` that the saved state can tell more of, as many as one night allows."""
    zone, roster, ticks_from = ZoneInfo(config.site.timezone), archive.roster, archive.first_tick_time()
    learned, slots = min(round(saved.experience / DAY), FIT_DAYS), len(roster.keys) * DAY

    def has_ticks(record: DayRecord) -> bool:
        return all(one.tick and one.start >= ticks_from for own in record.arrays.values() for one in own)

    due = []
    for date, record in archive.day_records(today - dt.timedelta(FIT_DAYS), today - dt.timedelta(1)):
        present = [record.settled_of(key) for key in roster.keys if key in record.arrays]
        known = min((one.days if one else -1 for one in present), default=np.inf)
        if known < learned or (present and (today - date).days <= SETTLES_AFTER and has_ticks(record)):
            due.append((known, -date.toordinal(), date, has_ticks(record)))
    chosen = {day[2]: day[3] for day in sorted(due)[: max(int(SETTLED_AT_ONCE * HISTORY_STEP / slots), 1)]}
    step = min(max(len(chosen) * slots / SETTLED_AT_ONCE, FINEST_STEP), HISTORY_STEP)
    blocks = _samples(archive, chosen, zone, step)
    resets = dict(zip(roster.keys, roster.learning_starts, strict=True))
    results = settled_days(config, saved.engine, blocks, compile=False)
    for date, found in settlements(results, roster.keys, zone, saved.experience):
        # What was learned since a reset says nothing of the array before it.
        yield date, {key: one for key, one in found.items() if one.sums.start >= resets[key]}


def _samples(
    archive: Archive, days: Mapping[dt.date, bool], zone: ZoneInfo, step: float
) -> Iterator[Samples]:
    """Of each day its ticks, `step` seconds apart, if it has them; else the history's readings."""
    for date, has_ticks in sorted(days.items()):
        if not has_ticks:
            yield from archive.readings(*day_span(date, zone))
            continue
        last = -np.inf
        for samples, _ in archive.ticks(*day_span(date, zone)):
            # Ticks that repeat a time, after the clock was set back, are left out.
            slots = np.maximum.accumulate(np.append(last, samples.time // step))
            kept, last = np.diff(slots) > 0, slots[-1]
            yield Samples(samples.time[kept], samples.values[kept])
