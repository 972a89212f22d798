"""Results as the site's AC energy in each minute of each day, whatever the pace of the samples."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Config
from pvedge.journal.days import DayRecord, summed
from pvedge.journal.gains import LONGEST_STEP, Gains, Position
from pvedge.journal.tally import local_days
from pvedge.records.blocks import SLOT, Floats, Results, Samples
from pvedge.records.glossary import ARRAY, SITE, Cause
from pvedge.records.losses import LossRanges
from pvedge.records.sight import MARKS
from pvedge.records.snapshot import ConverterModel

MINUTE = 60.0
DOUBT_KINDS = MARKS[:3]

# The columns. These are Wh of AC, and solar energy that goes into a battery counts as taken:
TAKEN, USABLE, IMPORTED, EXPORTED = range(4)
#: Wh of the import that a further battery could save.
AVOIDABLE = 4
#: Wh by which the quarter hour's loss may be lower and higher, spread evenly over it.
BELOW, ABOVE = 5, 6
#: Wh on the side of `p_available`. The last is the loss's standard deviation, by the rows' bands.
MEASURED, CURTAILED, SPREAD = 7, 8, 9
#: Seconds: with the arrays read, as a mean over them; with the meter read; and with no bound on the loss.
COVERED, METERED, UNBOUNDED = 10, 11, 12
#: Seconds of daylight with each of DOUBT_KINDS.
DOUBTED = slice(13, 13 + len(DOUBT_KINDS))
#: Wh of AC by cause. Whatever is beyond an inverter's rating counts under `rating`.
LOST = {cause: DOUBTED.stop + place for place, cause in enumerate(Cause)}
ALL_LOST = slice(DOUBTED.stop, COLUMNS := DOUBTED.stop + len(Cause))

#: AC over DC power. Outside this range a battery or an unlisted input is at work.
_EFFICIENCY_RANGE = (0.8, 1.0)
#: W, and share of the plant's peak, that an export controller leaves to be imported: inverters' manuals.
_MARGIN_WATTS, _MARGIN_SHARE = 25.0, 0.01
#: A battery within this share of the day's highest power may be at its limit.
_AT_MOST = 0.95
#: Seconds. Slower rows are mostly a logger's means, in which one high value is no passing spike.
_LONGEST_SAMPLE = 300.0


@dataclass(frozen=True, slots=True)
class DayInMinutes:
    date: dt.date
    start: float
    minutes: Floats  #: [minute, COLUMNS]
    record: DayRecord  #: its totals by the arrays' names

    def sums(self, seconds: float) -> Floats:
        """[slot, COLUMNS]"""
        return np.add.reduceat(self.minutes, np.arange(0, len(self.minutes), round(seconds / MINUTE)))


def days_in_minutes(
    config: Config,
    blocks: Iterable[tuple[Samples, Results]],
    converters: Callable[[], Sequence[ConverterModel]],
    *,
    ranges: bool,
) -> Iterator[DayInMinutes]:
    """Times must rise, and counters start from zero. BELOW, ABOVE and UNBOUNDED are filled if `ranges`."""
    zone, names = ZoneInfo(config.site.timezone), [array.name for array in config.arrays]
    day, last = None, None
    for samples, results in blocks:
        if last is not None:  # The interval between two blocks is counted with the second.
            samples = Samples(np.append(last[0], samples.time), np.concatenate([last[1], samples.values]))
            results = Results(
                samples.time, np.vstack([last[2], results.arrays]), np.vstack([last[3], results.site])
            )
        last = samples.time[-1:], samples.values[-1:], results.arrays[-1:], results.site[-1:]
        gains = Gains.of(samples, results, names, Position())
        rows = _intervals(config, samples, results, gains, converters())
        if ranges:
            _add_ranges(rows, samples, results)
        time, totals = _running_sums(rows, results)
        for date, _ in local_days(samples.time, zone):
            if day is None or day.date != date:
                if day is not None:
                    yield day
                day = _empty_day(date, zone)
            edges = day.start + MINUTE * np.arange(len(day.minutes) + 1)
            day.minutes[:] += np.diff([np.interp(edges, time, column) for column in totals.T]).T
            for array, name in enumerate(names):
                if found := gains.between(array, edges[0], edges[-1]):
                    day.record.arrays[name] = [summed([*day.record.arrays.get(name, ()), *found])]
    if day is not None:
        yield day


def _empty_day(date: dt.date, zone: ZoneInfo) -> DayInMinutes:
    start, end = (dt.datetime.combine(date + dt.timedelta(n), dt.time(), zone).timestamp() for n in (0, 1))
    return DayInMinutes(date, start, np.zeros((round((end - start) / MINUTE), COLUMNS)), DayRecord())


def _between(values: Floats) -> Floats:
    """The mean of each row and the one before."""
    return np.concatenate([values[:1] * np.nan, (values[1:] + values[:-1]) / 2])


def _running_sums(rows: Floats, results: Results) -> tuple[Floats, Floats]:
    """Times, and the sums up to them. Each row's loss stands for the half intervals on either side of it.

    An even spread would cut off the peaks on which a switched load runs.
    """
    lost = np.nansum(results.arrays[:, :, ARRAY["p_curtailed"]], axis=1) + 1e-9
    later, late = np.nan_to_num(lost / _between(lost) / 2), rows / 2
    of_loss = [USABLE, CURTAILED, *LOST.values()]
    late[:, of_loss] = rows[:, of_loss] * later[:, None]
    halves = np.stack([rows - late, late], axis=1).reshape(-1, COLUMNS)
    return np.column_stack([_between(results.time), results.time]).ravel()[1:], np.cumsum(halves[1:], axis=0)


def _intervals(
    config: Config, samples: Samples, results: Results, gains: Gains, converters: Sequence[ConverterModel]
) -> Floats:
    """[row, COLUMNS], for the time since the row before."""
    seconds = np.diff(results.time, prepend=results.time[0])
    available, curtailed, usable = np.moveaxis(np.nan_to_num(gains.energy), 2, 0)
    seconds[(seconds > LONGEST_STEP) & ~(available > 0).any(axis=1)] = 0.0
    hours, (p_dc, p_ac) = seconds / 3600, (results.arrays[:, :, ARRAY[name]] for name in ("p_dc", "p_ac"))
    on_ac = np.isnan(p_dc) & np.isfinite(p_ac)
    power = _between(np.where(on_ac, p_ac, p_dc).clip(0))
    # The counters stand still in a hold of unknown size, although the power is measured.
    unsized = gains.marks[:, :, MARKS.index("unsized")] & np.isfinite(power)
    taken = np.where(unsized, power * hours[:, None], available - curtailed)

    rows, every = np.zeros((len(seconds), COLUMNS)), np.arange(len(seconds))
    rows[:, MEASURED], rows[:, CURTAILED] = taken.sum(axis=1), curtailed.sum(axis=1)
    band = results.arrays[:, :, ARRAY["p_available_high"]] - results.arrays[:, :, ARRAY["p_available_low"]]
    rows[:, SPREAD] = np.nansum(_between(band) * (curtailed > 0), axis=1) * hours / (2 * 1.96)
    rows[:, COVERED] = seconds * ((available > 0) | unsized | (power <= 0)).mean(axis=1)
    lit = (results.site[:, [SITE["sun_elevation"]]] > 0) & ((power > 0) | unsized)
    rows[:, DOUBTED] = seconds[:, None] * (gains.marks[:, :, : len(DOUBT_KINDS)] & lit[..., None]).any(axis=1)
    for converter in converters:
        own = list(converter.arrays)
        to_ac = np.where(on_ac[:, own], 1.0, converter.efficiency)
        output = (taken[:, own] * to_ac).sum(axis=1)
        metered = _metered_efficiency(samples, p_dc, own)
        output = np.where(np.isnan(metered), output, metered * taken[:, own].sum(axis=1))
        rows[:, TAKEN] += output
        rows[:, USABLE] += (usable[:, own] * to_ac).sum(axis=1)
        lost, cause = curtailed[:, own] * to_ac, np.maximum(gains.cause[:, own], Cause.UNKNOWN)
        within = lost * (cause != Cause.RATING)
        if rating := rating_of(config, converter):
            room = ((rating + (converter.charge_limit or 0.0)) * hours - output).clip(0)
            within *= np.minimum(room / within.sum(axis=1).clip(1e-12), 1.0)[:, None]
        np.add.at(rows, (every[:, None], ALL_LOST.start - 1 + cause), within)
        rows[:, LOST[Cause.RATING]] += (lost - within).sum(axis=1)

    grid = results.site[:, SITE["p_grid"]]
    rows[:, METERED] = seconds * np.isfinite(_between(grid))
    for column, flow in ((IMPORTED, grid), (EXPORTED, -grid), (AVOIDABLE, _avoidable(results, seconds))):
        rows[:, column] = np.nan_to_num(_between(flow.clip(0))) * hours
    return rows


def _avoidable(results: Results, seconds: Floats) -> Floats:
    """W. Beside spare power or a working battery, a controller imports its margin, and while it lags."""
    grid, battery, lost, available = (
        results.site[:, SITE[name]] for name in ("p_grid", "p_battery", "p_curtailed", "p_available")
    )
    below_its_most = battery < _AT_MOST * np.fmax.reduce(battery, initial=0.0)
    served = (lost > 0) | (np.abs(battery) > 0) & below_its_most
    margin = _MARGIN_SHARE * np.fmax.reduce(available, initial=0.0)
    around = np.fmax(np.roll(grid, 1), np.roll(grid, -1))
    passing = (around < grid / 2) & (seconds <= _LONGEST_SAMPLE)
    return np.where(served & ((grid < margin + min(_MARGIN_WATTS, 2 * margin)) | passing), 0.0, grid)


def rating_of(config: Config, converter: ConverterModel) -> float | None:
    """W of AC, as stated or learned."""
    limits = [config.arrays[array].ac_limit or 0.0 for array in converter.arrays]
    return converter.ac_limit or (sum(limits) if all(limits) else None)


def _metered_efficiency(samples: Samples, p_dc: Floats, own: list[int]) -> Floats:
    """A converter's AC over DC power in each interval, where its own meter shows the sun's part alone."""
    total, first, battery = (
        samples.column(name)[:, own[0]] for name in ("converter_p_ac", "p_ac", "p_battery")
    )
    ratio = _between(np.where(np.isnan(total), first, total)) / _between(p_dc[:, own].sum(axis=1)).clip(1e-9)
    sound = (ratio > _EFFICIENCY_RANGE[0]) & (ratio < _EFFICIENCY_RANGE[1]) & ~(_between(np.abs(battery)) > 0)
    return np.where(sound, ratio, np.nan)


def _add_ranges(rows: Floats, samples: Samples, results: Results) -> None:
    """Give each interval its share of the range of the quarter hour that holds its middle."""
    arrays = results.arrays.copy()
    arrays[:, :, ARRAY["energy_curtailed"]] -= results.arrays[0, :, ARRAY["energy_curtailed"]]
    ranges = LossRanges(arrays.shape[1], lambda time: time // SLOT)
    ranges.add(samples, Results(results.time, arrays, results.site))
    seconds, spans = np.diff(results.time, prepend=results.time[0]), ranges.spans()
    quarters, of_row = np.unique((results.time - seconds / 2) // SLOT, return_inverse=True)
    margins = np.zeros((len(quarters), 3))
    for place, quarter in enumerate(quarters.tolist()):
        if loss := spans.get(quarter):
            margins[place] = (
                loss.energy - loss.low,
                (loss.high or loss.energy) - loss.energy,
                loss.high is None,
            )
    covered = rows[:, COVERED]
    share = covered / np.bincount(of_row, covered).clip(1e-9)[of_row]
    # In AC, and without the part of the loss that the inverter could not have given.
    within = rows[:, ALL_LOST].sum(axis=1) - rows[:, LOST[Cause.RATING]]
    ac, dc = (np.bincount(of_row, column)[of_row] for column in (within, rows[:, CURTAILED]))
    share *= np.where(dc > 0, ac / dc.clip(1e-12), 1.0)
    rows[:, BELOW], rows[:, ABOVE] = margins[of_row, 0] * share, margins[of_row, 1] * share
    rows[:, UNBOUNDED] = margins[of_row, 2] * covered
