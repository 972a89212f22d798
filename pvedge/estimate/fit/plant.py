"""Fit one array to its record, and turn the fit into what the live filter reads."""

import math

import numpy as np
from msgspec import Struct, structs

from pvedge.config.site import Site
from pvedge.estimate.fit.clear_sky import RECENT, ClearFit, Draw, clear_power, first_draws, fit_clear_sky
from pvedge.estimate.fit.holds import (
    FIRST_RAISED,
    SHADE_CELL,
    USUAL_SHADE,
    Holds,
    fit_holds,
    resting_ratio,
    situation_odds,
    usual_shade,
)
from pvedge.estimate.fit.record import NIGHT_SHARE, Record, Rows, sky_cells
from pvedge.estimate.fit.voltage import OTHER_COUNT, USUAL_LOSS, Points
from pvedge.estimate.inputs import daylight
from pvedge.estimate.inputs.spec import ArraySpec, Fitted
from pvedge.estimate.model.thermal import POWER_PER_KELVIN
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.site.records import NO_LIMIT
from pvedge.physics.day_sky import DaySky, usual_plane
from pvedge.physics.sun import normal
from pvedge.records.blocks import Floats, Plane

#: Nine in ten of a battery's voltages lie within this share of their median. A string's do not.
_STEADY = 0.03
#: Share of its least size that a plant keeps from one fit to the next: half of it in a year.
_KEPT = 0.998
#: Days of record that are a better guide than what was concluded before a change or an upgrade.
_NEW_DAYS = 3
#: The cosine of the 25° within which a fitted plane is the stated one.
_SAME_PLANE = 0.9
#: Rows at the peak that establish a curve, and that settle it.
_SEEN, _SETTLED = 3.0, 12.0
#: The log of the factor by which two sizes differ at least. Thin air and snow on the ground give 1.25.
_OTHER_SIZE = 0.3


class Fit(Struct, frozen=True):
    """What the record says of an array. It is stored, so its fields keep their names."""

    series: float = math.nan  #: modules of the curve in use; NaN while there is none
    rated: float = math.nan  #: W of the curve in use, or of an array that has none
    level: float = 0.0  #: log of the peak's voltage over that curve's
    draws: tuple[Draw, ...] = ()
    fixed_bus: bool = False
    not_solar: bool = False
    wrong_plane: bool = False
    unannounced: float = math.nan  #: odds that a limit has raised the voltage, where nothing announces one
    proved: float = 0.0  #: share of that raised time in which it was held
    raised: tuple[float, ...] = ()  #: for each situation, the share of time with a raised voltage
    shade: tuple[tuple[int, float], ...] = ()  #: cells of the sky, and the share of uneven light in each
    least: float = 0.0  #: W that its strongest readings call for, remembered through dull months
    newest: tuple[int, int] = (0, 0)  #: the day and the slot of the last power on which it rests
    days: int = 0  #: on which it rests
    inherited: bool = False  #: from a release that kept no record
    settled: bool = False  #: the record has shown the peak for hours
    misfit: float = 0.0  #: the excess that the calibration has lately seen, less the fit's
    doubted: bool = False  #: the last days may be of a changed plant
    changed_on: int | None = None  #: the solar day on which it last changed, while that is in the record
    changed_by: float = 1.0  #: its clear sky's energy since, over that before


def fit_array(tuned: Parameters, site: Site, spec: ArraySpec, record: Record, before: Fit) -> Fit:
    """The last fit serves as a first guess, to keep a curve that still fits, and to outlast a winter."""
    if not record.days or record.newest() == before.newest:
        return before
    stated = _stated_plane(spec)
    rows = Rows.of(site, stated or usual_plane(site), record)
    lit = (rows.power > 0.0) & (rows.sun.up > 0.05)
    if lit.sum() < _SEEN:
        return before
    strongest = np.quantile(np.nan_to_num(rows.power) / np.maximum(rows.facing, 0.3), 0.95, axis=1)
    least = max(
        float(np.sort(strongest)[-2 if len(rows.days) > _NEW_DAYS else -1]), _KEPT * before.least, 1e-3
    )
    wild = (strongest > 1.5 * least) & (np.arange(len(strongest)) < len(strongest) - _NEW_DAYS)
    rows.power[wild] = np.nan  # No other day has come near it.
    if not (rows.power[lit] > 1e-3).any():
        return before
    centre = max(0.7 * spec.rated_power, least / 1.3) if spec.rated_power > 0.0 else 1.3 * least
    guess = next(one for one in (before.rated, spec.rated_power, centre) if abs(math.log(one / centre)) < 1.0)
    fixed, holds, light, guess = _fit_rows(tuned, site, spec, rows, before, centre, guess)
    if before.inherited and len(rows.days) <= _NEW_DAYS:
        return structs.replace(before, draws=light.draws, days=len(rows.days), newest=record.newest())

    not_solar = rows.night_power > NIGHT_SHARE * guess
    new_days, evidence, ratio = (0, 0.0, 1.0) if not_solar else _change(rows, holds, light, guess)
    snow = rows.cold[-RECENT:].any() and ratio < 1.0
    if evidence > tuned.changed_above and new_days >= _NEW_DAYS and not snow:
        later = Record({day: record.days[day] for day in rows.days[-new_days:]})
        fit = fit_array(tuned, site, spec, later, Fit(fixed_bus=fixed))
        return structs.replace(fit, changed_on=rows.days[-new_days], changed_by=ratio)

    rated, series, level = _size(spec, before, light, holds, guess, len(rows.days))
    fit = Fit(
        series=series,
        rated=rated,
        level=level,
        draws=light.draws,
        fixed_bus=fixed and not spec.optimisers,
        not_solar=not_solar,
        wrong_plane=bool(stated and _is_turned(stated, light, rows, rated)),
        least=least if len(rows.days) > _NEW_DAYS else 0.0,
        newest=record.newest(),
        days=len(rows.days),
        doubted=evidence > tuned.doubted_above,
        changed_on=before.changed_on if before.changed_on in record.days else None,
        changed_by=before.changed_by,
    )
    if holds is None:
        # With no voltage to belie it, only a sign that stands from dawn to dusk is known to be stuck.
        stuck = np.bincount(rows.situation[lit], minlength=len(FIRST_RAISED)) > 0.95 * lit.sum()
        return structs.replace(
            fit, raised=tuple(np.where(stuck & (len(rows.days) > 1), 0.02, FIRST_RAISED).tolist())
        )
    # Only a peak whose voltage is sure can say that the voltage is often raised.
    sure = math.isfinite(evidence) and (spec.has_datasheet or len(rows.days) >= _NEW_DAYS)
    return structs.replace(
        fit,
        unannounced=holds.unannounced if sure else min(holds.unannounced, tuned.first_odds),
        proved=holds.proved,
        raised=tuple(holds.raised_share.tolist()),
        shade=tuple(one for one in enumerate(holds.shade.round(2).tolist()) if one[1] != USUAL_SHADE),
        settled=holds.seen >= _SETTLED or (before.settled and series == before.series),
        misfit=_misfit(rows, holds, guess),
    )


def _fit_rows(
    tuned: Parameters, site: Site, spec: ArraySpec, rows: Rows, before: Fit, centre: float, guess: float
) -> tuple[bool, Holds | None, ClearFit, float]:
    """Whether the bus is fixed, the holds, the clear sky, and the W for which the holds were fitted.

    The sizes that are tried lie about `centre`. `guess` sets the heat, and is put right if it is far out.
    """
    snowless = before.settled and rows.cold.any()  # Weeks of snow must not lower the peak's voltage.
    least_level = math.log(before.series) + before.level - OTHER_COUNT if snowless else -math.inf
    for last in False, True:
        points, holds = Points.of(tuned, spec.module, rows, guess), None
        fixed = spec.optimisers or _is_fixed(rows, points, before.fixed_bus)
        # Rows at a limit or on a plateau may be held by too little to show in the voltage.
        free = (rows.situation == NO_LIMIT) / resting_ratio(tuned, rows)
        if not fixed and points.used.sum() >= _SEEN:
            holds = fit_holds(tuned, spec, rows, points, least_level)
            free = np.where(rows.situation == NO_LIMIT, free, 0.5 * holds.tracking) * (1.0 - holds.raised)
        suns = rows.power / centre / (1.0 + POWER_PER_KELVIN * (rows.cell_temperature(guess) - 25.0))
        # A charger that holds the modules at its battery's voltage gets well under their rating.
        stated = math.nan if fixed and not spec.optimisers else spec.rated_power
        light = fit_clear_sky(tuned, site, _stated_plane(spec), rows, suns, free, centre, stated)
        if last or abs(math.log(light.size / guess)) < _OTHER_SIZE:
            break
        guess = light.size
    return fixed, holds, light, guess


def _change(rows: Rows, holds: Holds | None, light: ClearFit, rated: float) -> tuple[int, float, float]:
    """The last days that may be of a changed plant, the log Bayes factor, and the change of its size."""
    if holds:
        by_day = holds.branch.by_day
        days = int(np.cumprod(np.abs(by_day[::-1]) > 1.5 * OTHER_COUNT).sum())
        # One morning's shade or hold can move the voltage by nearly a third.
        lasting = days > 1 or abs(by_day[-1]) > 4.0 * OTHER_COUNT
        # Many trackers sit low in weak light, so a dark day shows no fall.
        lasting = lasting and (by_day[-1] > 0.0 or np.sum(rows.power[-days:] > 0.2 * rated) >= _SEEN)
        if lasting and days < len(by_day) and (by_day[-1] > 0.0 or not rows.cool[-days:].any()):
            return days, math.inf, 1.0
    return light.new_days, light.evidence, light.ratio


def _misfit(rows: Rows, holds: Holds, rated: float) -> float:
    """The excess that the calibration has lately seen, less the fit's.

    A hold warms the modules, which only the calibration follows. So raised rows can show only that it has
    taken their voltage for the peak's, and they count half. The last two hours alone count for 0.7.
    """
    apart, usual = rows.excess - holds.branch.excess, np.abs(holds.branch.by_day[:, None]) < OTHER_COUNT
    known = (np.isfinite(apart) & (rows.power > 0.02 * rated) & usual)[-2:]
    at_peak, raised = (apart[-2:][known & (state[-2:] > 0.8)] for state in (holds.tracking, holds.raised))
    if len(at_peak) >= _SETTLED:
        return max(float(np.median(at_peak)), 0.7 * float(np.median(at_peak[-int(_SETTLED) :])), key=abs)
    return min(0.5 * float(np.median(raised)), 0.0) if len(raised) >= _SETTLED else 0.0


def _size(
    spec: ArraySpec, before: Fit, light: ClearFit, holds: Holds | None, guess: float, days: int
) -> tuple[float, float, float]:
    """`Fit.rated`, `series` and `level`: as stated, or else as before, unless the record says otherwise."""

    def near(one: float, other: float, margin: float) -> bool:
        return abs(math.log(one / other)) < margin

    rated, series, count = light.size, before.series if before.series > 0.0 else spec.series, math.nan
    if near(rated, spec.rated_power, _OTHER_SIZE + 2.0 * light.size_spread):
        rated = spec.rated_power
    elif near(rated, before.rated, 0.25 * _OTHER_SIZE):
        rated = before.rated
    if holds and holds.seen >= _SEEN:
        # On a larger array the same power is less light, and so a lower voltage for each module.
        count = math.exp(holds.branch.level + USUAL_LOSS) * (rated / guess) ** (
            spec.module.thermal_voltage / spec.module.v_mp
        )
        kept = before.settled and before.days >= _NEW_DAYS and near(rated, before.rated, _OTHER_SIZE)
        whole = max(float(round(count)), 1.0)
        # A few clear days can all have the same modules in shade.
        young = holds.seen <= _SETTLED or (count < spec.series and days <= _NEW_DAYS)
        if near(count, spec.series, OTHER_COUNT * (3.0 if young else 1.0)):
            series, count = spec.series, max(count, spec.series * (1.0 - 0.5 * OTHER_COUNT))
        elif spec.has_datasheet and near(count, whole, 0.5 * OTHER_COUNT):
            series = whole
        elif not near(count, series, OTHER_COUNT * (1.0 if kept else 0.25)):
            series = count
    if near(light.size, spec.rated_power * series / spec.series, _OTHER_SIZE):
        rated = spec.rated_power * series / spec.series
    return rated, series, math.log(count / series) - USUAL_LOSS if count > 0.0 else before.level


def _is_fixed(rows: Rows, points: Points, was_fixed: bool) -> bool:
    """Modules' voltage moves with light and heat. One that stays put as the light swings is not theirs."""
    used = np.isfinite(points.level) & (points.share > 0.003)
    used[:-_NEW_DAYS] = False
    # During a hold the power swings and the voltage rests, so only weak light at a low sun can tell.
    dim = used & (points.share < 0.1) & (rows.sun.up < 0.2) & (rows.situation == NO_LIMIT)
    if dim.sum() < 2 or used.sum() < 8 or np.std(np.log(points.share[used])) < 0.6:
        return was_fixed
    logs = np.stack([np.log(rows.voltage[used]), points.level[used]])
    constant, curve = np.quantile(np.abs(logs - np.median(logs, axis=1, keepdims=True)), 0.9, axis=1)
    return bool(constant < (2.0 if was_fixed else 1.0) * min(_STEADY, 0.65 * curve))


def _is_turned(stated: Plane, light: ClearFit, rows: Rows, rated: float) -> bool:
    """Whether the array faces another way. Shade can suggest that too, but it never adds light."""
    planes = np.array([plane[:2] for draw in light.draws for plane in draw.planes])
    nearest = np.max(normal(*planes.T) @ normal(stated.tilt, stated.azimuth))
    return bool(nearest < _SAME_PLANE and np.sum(rows.power > (1.2 * rows.clear + 0.1) * rated) > _SETTLED)


def _stated_plane(spec: ArraySpec) -> Plane | None:
    return Plane(spec.tilt, spec.azimuth, 1.0) if math.isfinite(spec.tilt) else None


def fitted_of(tuned: Parameters, spec: ArraySpec, fit: Fit) -> Fitted:
    series = fit.series if fit.series > 0.0 else spec.series
    rated = fit.rated if fit.rated > 0.0 else spec.rated_power
    entry, announced = situation_odds(np.array(fit.raised or FIRST_RAISED))
    entry[NO_LIMIT] = min(entry[NO_LIMIT], tuned.most_unannounced)  # Else a calibration that is low stays so.
    return Fitted(
        series=series,
        parallel=rated / (series * spec.module.v_mp * spec.module.i_mp),
        rated=rated,
        scale=rated if rated > 0.0 else 1000.0,
        has_sky=bool(fit.days > 1 and fit.draws) or (spec.rated_power > 0.0 and math.isfinite(spec.tilt)),
        level=fit.level,
        fixed_bus=fit.fixed_bus,
        not_solar=fit.not_solar,
        wrong_plane=fit.wrong_plane,
        doubted=fit.doubted,
        unannounced=fit.unannounced if fit.unannounced > 0.0 else tuned.first_odds,
        entry=tuple(entry.tolist()),
        announced=tuple(announced.tolist()),
    )


def daylight_of(
    tuned: Parameters, site: Site, spec: ArraySpec, fit: Fit, scale: float, day: DaySky
) -> Floats:
    """One array's part of the table that `daylight.look_up` reads."""
    table = np.empty((len(day.time), daylight.COLUMNS))
    rated = scale if spec.rated_power > 0.0 or fit.rated > 0.0 else math.nan
    log_clear, spread = clear_power(
        fit.draws or first_draws(site, _stated_plane(spec), scale, rated), day, scale
    )
    # A clear sky is hardly known at a low or glancing sun.
    vague = 0.012 / np.maximum(np.exp(log_clear) - 0.012, 0.01) + (0.3 if fit.doubted else 0.0)
    known = dict(fit.shade)
    shade = np.array([known.get(cell, USUAL_SHADE) for cell in sky_cells(day.sun, *SHADE_CELL).tolist()])
    table[:, daylight.ELEVATION], table[:, daylight.LOG_CLEAR] = (
        day.sun.elevation,
        log_clear,
    )
    table[:, daylight.CLEAR_SPREAD] = np.sqrt(
        (tuned.draw_spread * spread) ** 2 + tuned.clear_spread**2 + vague**2
    )
    shade = np.maximum(shade, 0.005)  # The shares are stored in hundredths, and none is truly zero.
    table[:, daylight.SHADE] = usual_shade(tuned, day.sun.up) * shade / USUAL_SHADE
    table[:, daylight.SHADED] = np.maximum(shade - USUAL_SHADE, 0.0)
    return table
