"""The statistical clear-sky fit from end to end: matrix, clock, masks, weights, fit and trend."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import numpy.typing as npt

from pvedge.config.site import Site
from pvedge.errors import InputError
from pvedge.history.baseline import days as clearness
from pvedge.history.baseline import trend
from pvedge.history.baseline.masks import HIGH_SUN
from pvedge.history.baseline.record import Record, TooLittleData, prepare
from pvedge.history.baseline.result import Baseline, CapacityChange, ClockShift, Day, Matrices
from pvedge.history.baseline.running import ramp, ratio
from pvedge.history.baseline.season import Season, season_of
from pvedge.history.baseline.solver import Flags
from pvedge.history.baseline.surface import FINE, ROUGH, Effort, fit_surface
from pvedge.physics.sun import DAY
from pvedge.records.blocks import Floats

LEAST_CLEAR_DAYS = 2
MOST_YEARS = 40

_ROWS_AT_ONCE = 500_000
_FAR_FROM_THE_SUN = 2700.0  # seconds; an hour's mean stamped at either end is 1800 off
_NO_RATE = (
    f"A degradation rate needs clear days that span {trend.LEAST_SPAN} days, "
    f"{trend.LEAST_PAIRED} of them in seasons that were seen twice."
)


def fit_baseline(
    time: npt.ArrayLike,
    power: npt.ArrayLike,
    site: Site,
    *,
    progress: Callable[[float], None] | None = None,
) -> Baseline:
    """Fit one array's clear-sky power and degradation to its history (Meyers, Tabone and Kara 2018).

    `time` is in Unix seconds or `datetime64` in UTC, in any order, and `power` in W with NaN for missing.
    It suits two weeks to decades, at steps of up to an hour; nights may be absent. The site gives only
    the sun's hours and the dates. `progress` is told the share done.

    Too little data is no error: see `Baseline.too_little_data`. Raises InputError for a malformed series.
    """
    stamps, watts = _checked(time, power)
    try:
        record = prepare(site, *_in_order(stamps, watts))
        baseline = _fit(site, record, progress or (lambda _: None))
    except TooLittleData as reason:
        return Baseline(np.full(len(stamps), np.nan), too_little_data=str(reason))
    p_clear = np.empty(len(stamps))
    for start in range(0, len(stamps), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        p_clear[rows] = baseline.at(stamps[rows])
    return replace(baseline, p_clear=p_clear)


def _checked(time: npt.ArrayLike, power: npt.ArrayLike) -> tuple[Floats, Floats]:
    given = np.asarray(time)
    if given.dtype.kind == "M":
        given = (given - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    try:
        stamps, watts = np.asarray(given, dtype=np.float64), np.asarray(power, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("Give times as Unix seconds or datetime64 in UTC, and power as numbers.") from None
    if stamps.ndim != 1 or stamps.shape != watts.shape:
        raise InputError(f"Give one power for each time, not shapes {stamps.shape} and {watts.shape}.")
    used = stamps[np.isfinite(stamps) & np.isfinite(watts)]
    if len(used) and (used.min() < 0 or used.max() > 1e10):
        raise InputError("Times must lie between the years 1970 and 2286. Give Unix times in seconds.")
    if len(used) and np.ptp(used) > MOST_YEARS * trend.DAYS_A_YEAR * DAY:
        raise InputError(
            f"The data span more than {MOST_YEARS} years, from {np.datetime64(int(used.min()), 's')}. "
            "Remove the rows whose clock was not set."
        )
    return stamps, watts


def _in_order(stamps: Floats, watts: Floats) -> tuple[Floats, Floats]:
    """The known samples by rising time. Years of minutes are large, so they are copied only if need be."""
    known = np.isfinite(stamps) & np.isfinite(watts)
    if not known.all():
        stamps, watts = stamps[known], watts[known]
    if (stamps[1:] < stamps[:-1]).any():
        order = np.argsort(stamps, kind="stable")
        stamps, watts = stamps[order], watts[order]
    return stamps, np.maximum(watts, 0.0) if (watts < 0).any() else watts


def _fit(site: Site, record: Record, progress: Callable[[float], None]) -> Baseline:
    season, clipped = season_of(site, record), record.masks.clipped
    evened = np.where(season.dark, np.nan, record.usable / season.scale)
    by_energy = season.scale / season.energy
    twins = clearness.twin_weights(evened)
    progress(0.2)

    # A rough fit gives the shape of a clear day, by which to pick clear days at whatever capacity.
    weights = np.maximum(clearness.first_weights(evened * by_energy, record.height), twins)
    surface = _surface(record, evened, weights, ROUGH, drifts=True)
    alike = clearness.compare_alike(evened, clipped, surface, season.scale)
    heights = _heights(alike, surface.sum(axis=0), season)
    changes = trend.find_changes(heights, np.where(clipped, np.nan, evened))
    capacity = trend.find_trend(heights, changes).capacity(record.grid.days)
    progress(0.4)

    # At even capacity the years share one baseline, against which their heights give the rate.
    steady = evened / capacity
    weights = np.maximum(clearness.first_weights(steady * by_energy, record.height), twins)
    surface = _surface(record, steady, weights, ROUGH, drifts=False)
    comparison = clearness.compare(steady, clipped, surface)
    heights = _heights(clearness.compare_alike(steady, clipped, surface, season.scale), capacity, season)
    found = trend.find_trend(heights, changes)
    weights = np.maximum(comparison.weights * clearness.steadiness(steady, clipped, surface), twins)
    progress(0.6)

    # Where the days were too few for a rate, the paper's degradation term takes up the trend.
    capacity = found.capacity(record.grid.days)
    surface = _surface(record, evened / capacity, weights, FINE, drifts=found.degradation is None)
    fitted = surface * capacity * season.scale
    overcast = clearness.outshone(record.usable, fitted)
    clear = clearness.compare(record.usable, clipped, fitted).clear & ~overcast
    if clear.sum() < LEAST_CLEAR_DAYS:
        raise TooLittleData(f"A baseline needs {LEAST_CLEAR_DAYS} clear days, and found {clear.sum()}.")
    fitted *= _true_height(record, fitted, clear)
    fitted[:, ~clearness.supported(clear) | clearness.beyond_reach(record.usable, fitted)] = np.nan
    fitted[season.dark & ~record.night] = np.nan
    unseen = clearness.unseen(record.usable[:, weights.any(axis=0)])
    fitted[unseen[:, None] & (record.height > HIGH_SUN)] = np.nan
    progress(1.0)
    return _report(record, np.minimum(fitted, record.masks.ceiling), clear, found, heights)


def _surface(record: Record, power: Floats, weights: Floats, effort: Effort, *, drifts: bool) -> Floats:
    weights = np.broadcast_to(weights * (power > 0).any(axis=0), power.shape)
    if not weights.any():
        raise TooLittleData(f"A baseline needs {LEAST_CLEAR_DAYS} clear days, and found 0.")
    surface = fit_surface(power, record.masks.clipped, weights, effort, drifts=drifts)
    return np.where(record.night, 0.0, surface)


def _true_height(record: Record, fitted: Floats, clear: Flags) -> float:
    """The factor that lays the baseline on a good clear day, the upper quartile's.

    The tilted loss takes each hour from whichever day was best then, a sum that no real day reaches.
    """
    free = np.isfinite(record.usable[:, clear]) & ~record.masks.clipped[:, clear]
    given, expected = (np.where(free, watts[:, clear], 0.0).sum(axis=0) for watts in (record.usable, fitted))
    return float(np.quantile(given / expected, 0.75))


def _heights(comparison: clearness.Comparison, scale: Floats, season: Season) -> trend.Heights:
    # Near the polar night, a day's height depends more on the horizon than on the modules.
    weight = comparison.likeness * ramp(comparison.misfit, 0.08, 0.02) * (season.common > 0.2)
    day = np.flatnonzero(weight > 0)
    return trend.Heights(day, np.log(comparison.level[day] * scale[day]), weight[day])


def _report(
    record: Record, fitted: Floats, clear: Flags, found: trend.Trend, heights: trend.Heights
) -> Baseline:
    dates, clock, masks = record.dates, record.clock, record.masks
    shifted = np.rint((clock.changes - record.grid.origin) / DAY).astype(int)
    limits = masks.ceiling[masks.clipped.any(axis=0)]
    return Baseline(
        p_clear=np.zeros(0),
        degradation=found.degradation,
        too_little_data=None if found.degradation else _NO_RATE,
        days=_days(record, fitted, clear),
        clock_shifts=tuple(
            ClockShift(dates[day], float(jump))
            for day, jump in zip(shifted, np.diff(clock.lateness), strict=True)
        ),
        clock_offset=60.0 * round(clock.lag / 60) if abs(clock.lag) > _FAR_FROM_THE_SUN else None,
        capacity_changes=tuple(
            CapacityChange(dates[heights.day[heights.day < first][-1]], dates[first], 100 * (factor - 1))
            for first, factor in found.steps.items()
        ),
        clipping_limit=float(limits[-1]) if len(limits) else None,
        matrices=Matrices(record.grid, clock, record.measured, fitted),
    )


def _days(record: Record, fitted: Floats, clear: Flags) -> tuple[Day, ...]:
    known = np.isfinite(record.measured) & ~record.night
    whole, covered = fitted.sum(axis=0), (fitted * known).sum(axis=0)
    yields = ratio(np.nansum(record.measured * known, axis=0), np.where(covered >= whole / 2, covered, 0.0))
    lost = (fitted * record.masks.outage).sum(axis=0) > whole / 5
    energy, clipped = whole * record.grid.step / 3600, record.masks.clipped.sum(axis=0) > 0
    return tuple(
        Day(
            record.dates[day],
            bool(clear[day]),
            float(energy[day]),
            float(yields[day]),
            bool(lost[day]),
            bool(clipped[day]),
        )
        for day in np.flatnonzero(known.any(axis=0))
    )
