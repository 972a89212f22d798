"""The daemon's daily refit of each array's baseline. It runs in the worker."""

from datetime import date, datetime, time, timedelta
from math import isfinite, prod
from zoneinfo import ZoneInfo

import numpy as np

from pvedge.config.site import Config, Site
from pvedge.estimate.trust import WIDEST_BAND
from pvedge.history.baseline.fit import fit_baseline
from pvedge.history.baseline.live import VERSION, Curve
from pvedge.history.baseline.result import Baseline
from pvedge.history.baseline.trend import DAYS_A_YEAR, LEAST_CHANGE
from pvedge.physics.sun import DAY, day_start, solar_day
from pvedge.records.blocks import Floats, History, Plain

_YEAR = DAYS_A_YEAR * DAY
_MOST_YEARS = 10  # Bounds the worker's memory.
_YEARS_OF_SHAPE = 2  # Trees grow and are felled, so the curve comes from the latest years alone.
_CURVE_DAYS, _DAYS_APART = 4, 3
_LOSS_IS_NEWS, _SHIFT_IS_NEWS = timedelta(days=120), timedelta(days=30)


def study(config: Config, history: History) -> Plain:
    """Findings for `live.Baselines`, some 3 kB for each array that has enough history."""
    slots, arrays = _main_stretch(history.time), {}
    for index, array in enumerate(config.arrays):
        power = history.p_available[slots, index]
        # A wide band marks a guess that leans on the clear-sky model, which must not learn from itself.
        sure = history.p_doubt[slots, index] <= WIDEST_BAND * power
        power = np.where(sure | ~(history.curtailed[slots, index] > 0), power, np.nan)
        if found := _study_array(config.site, history.time[slots], power):
            arrays[array.name] = found
    return {"version": VERSION, "arrays": arrays}


def _main_stretch(stamps: Floats) -> slice:
    """The slots to use: not those written, years away, by a gateway whose clock was not yet set."""
    if not len(stamps):
        return slice(0)
    edges = np.r_[0, np.flatnonzero(np.diff(stamps) > 5 * _YEAR) + 1, len(stamps)]
    longest = int(np.diff(edges).argmax())
    first, end = int(edges[longest]), int(edges[longest + 1])
    return slice(max(first, int(np.searchsorted(stamps, stamps[end - 1] - _MOST_YEARS * _YEAR))), end)


def _study_array(site: Site, stamps: Floats, power: Floats) -> Plain | None:
    whole = fit_baseline(stamps, power, site)
    if not whole.days:
        return None
    now, latest = float(stamps[-1]), whole
    if now - stamps[0] > (_YEARS_OF_SHAPE + 1) * _YEAR:
        recent = stamps > now - _YEARS_OF_SHAPE * _YEAR
        latest = refit if (refit := fit_baseline(stamps[recent], power[recent], site)).days else whole
    today = datetime.fromtimestamp(
        day_start(site, solar_day(site, now)) + DAY / 2, ZoneInfo(site.timezone)
    ).date()
    fields = {"baseline_clear_days": float(len(whole.clear_days)), **_latest_yield(site, latest, now, today)}
    if rate := whole.degradation:
        fields |= {"degradation_rate": rate.rate, "degradation_low": rate.low, "degradation_high": rate.high}
    return {"fields": fields, "curve": _curve(site, latest, now), **_news(whole, today)}


def _latest_yield(site: Site, baseline: Baseline, now: float, today: date) -> dict[str, float]:
    to_come = baseline.at(np.arange(now, day_start(site, solar_day(site, now) + 1), 300.0))
    last_whole = today - timedelta(days=1) if (to_come > 0).any() else today
    for day in baseline.days[-2:]:
        if day.date == last_whole and isfinite(day.yield_ratio):
            noon = datetime.combine(day.date, time(12), ZoneInfo(site.timezone))
            return {"baseline_yield": 100 * day.yield_ratio, "baseline_yield_day": noon.timestamp()}
    return {}


def _curve(site: Site, baseline: Baseline, now: float) -> Plain | None:
    assert baseline.matrices is not None
    grid, yesterday = baseline.matrices.grid, day_start(site, solar_day(site, now) - 1)
    origin = yesterday - (yesterday - grid.origin) % grid.step
    days = _DAYS_APART * DAY * np.arange(_CURVE_DAYS)
    watts = baseline.at(origin + days[:, None] + grid.step * np.arange(grid.rows))
    return Curve(origin, _DAYS_APART, watts).save() if np.isfinite(watts).all() else None


def _news(baseline: Baseline, today: date) -> Plain:
    """Recent events that still stand: a loss that was repaired is no longer a problem."""
    news: Plain = {}
    changes = [change for change in baseline.capacity_changes if today - change.date <= _LOSS_IS_NEWS]
    if (
        changes
        and changes[-1].percent < 0
        and prod(1 + c.percent / 100 for c in changes) < 1 - LEAST_CHANGE / 2
    ):
        loss = changes[-1]
        news["capacity_loss"] = {"after": str(loss.after), "date": str(loss.date), "percent": loss.percent}
    if baseline.clock_shifts and today - (shift := baseline.clock_shifts[-1]).date <= _SHIFT_IS_NEWS:
        news["clock_shift"] = {"date": str(shift.date), "seconds": shift.seconds}
    return news
