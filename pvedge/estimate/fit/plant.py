"""Fit one array to its record, and turn the fit into what the live filter reads."""

import math

import numpy as np
from msgspec import Struct, structs

from pvedge.config.site import Site
from pvedge.estimate.fit import voltage
from pvedge.estimate.fit.clear_sky import RECENT, ClearFit, Draw, clear_power, first_draws, fit_clear_sky
from pvedge.estimate.fit.record import Record, Rows, sky_cells
from pvedge.estimate.fit.voltage import FIRST_RAISED, SHADE_CELL, USUAL_SHADE, Branch
from pvedge.estimate.inputs import daylight
from pvedge.estimate.inputs.spec import ArraySpec, Fitted
from pvedge.estimate.model.snow import FREEZING
from pvedge.estimate.model.thermal import POWER_PER_KELVIN
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.site.records import NO_LIMIT
from pvedge.physics import sun
from pvedge.physics.day_sky import DaySky, usual_plane
from pvedge.records.blocks import Floats, Plane

#: With the sun below these degrees, more than this share of the rating does not come from it.
DUSK, NIGHT_SHARE = -6.0, 0.03
#: A battery's voltage scatters by less than this share, and a string's by more between dawn and noon.
_STEADY = 0.018
#: Share of its least size that a plant keeps from one fit to the next: half of it in a year.
_KEPT = 0.998
#: Days of record after which it is a better guide than what an earlier release had concluded.
_INHERITED_DAYS = 3
#: The share of the voltage that cables and age usually take.
_USUAL_LOSS = 0.025
#: Rows at the peak that establish a curve, and that settle it.
_SEEN, _SETTLED = 3.0, 12.0
#: Logs of the factors by which a fit must differ from the stated count and size to replace them. 1 % of the
#: voltage is 3 K; thin air and snow on the ground give up to a quarter more current.
_OTHER_COUNT, _OTHER_SIZE = 0.08, 0.3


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
    shade: tuple[
        tuple[int, float], ...
    ] = ()  #: cells of the sky, with their share of sunny time with uneven light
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
    """The last fit serves only as a first guess, and to keep a curve that still fits."""
    if not record.days or record.newest() == before.newest:
        return before
    rows = Rows.of(site, record, DUSK)
    found = _fit_rows(tuned, site, spec, rows, before)
    if found is None:
        return before
    fit, new_days, ratio = structs.replace(found[0], newest=record.newest()), found[1], found[2]
    if before.inherited and len(record.days) <= _INHERITED_DAYS:
        return structs.replace(before, draws=fit.draws, days=fit.days, newest=fit.newest)
    if new_days:
        later = Record(dict(list(record.days.items())[-new_days:]))
        fit = fit_array(tuned, site, spec, later, Fit())
        return structs.replace(fit, changed_on=next(iter(later.days)), changed_by=ratio)
    if before.changed_on in record.days:
        return structs.replace(fit, changed_on=before.changed_on, changed_by=before.changed_by)
    return fit


def _fit_rows(
    tuned: Parameters, site: Site, spec: ArraySpec, rows: Rows, before: Fit
) -> tuple[Fit, int, float] | None:
    """The fit; and if the plant has changed, the days since and the change of its size."""
    stated, sky = _stated_plane(spec), sun.clear_sky(site, rows.sun)
    plane = stated or usual_plane(site)
    clear = sun.plane_irradiance(rows.sun, sky, plane.tilt, plane.azimuth) / 1000
    facing = (sky.dni + 2.0 * sky.dhi) / 1000
    lit = (rows.power > 0.0) & (rows.sun.up > 0.05)
    if lit.sum() < 3:
        return None
    least = float(np.quantile((rows.power / np.maximum(facing, 0.3))[lit], 0.97))
    least = max(least, _KEPT * before.least)
    centre = max(spec.rated_power, least / 1.3) if spec.rated_power > 0.0 else 1.3 * least
    guess = before.rated if abs(math.log(before.rated / centre)) < 1.0 else centre
    fixed = spec.optimisers or _is_fixed(spec, rows, guess, before)
    nights = int(np.sum(rows.night_power[-3:] > NIGHT_SHARE * guess))  # A clock that slips gives one.
    for _ in range(2):
        branch = (
            None
            if fixed
            else voltage.fit_voltage(
                tuned,
                spec,
                rows,
                guess,
                clear,
                facing,
                math.log(before.series) + before.level if before.settled else math.nan,
            )
        )
        # Rows at a limit or on a plateau may be held by too little to show in the voltage.
        free = (rows.situation == NO_LIMIT) / voltage.resting_ratio(tuned, rows, clear)
        if branch:
            free = np.where(rows.situation == NO_LIMIT, free, 0.5 * branch.tracking) * (
                1.0 - branch.raised_rows
            )
        suns = rows.power / centre / (1.0 + POWER_PER_KELVIN * (voltage.cell_temperature(rows, guess) - 25.0))
        light = fit_clear_sky(tuned, site, stated, rows, suns, free, centre, spec.rated_power)
        if abs(math.log(light.size / guess)) < _OTHER_SIZE:
            break
        guess = light.size
    rated, series = _size(spec, before, light, branch, guess)
    most = 1.5 * clear + 0.35 * rows.sun.up + 0.1  # Cloud edges, and bright cloud before a shaded plane.
    fit = Fit(
        series=series,
        rated=rated,
        draws=light.draws,
        fixed_bus=fixed and not spec.optimisers,
        not_solar=nights > (0 if fixed and len(rows.days) < 3 else 1),
        wrong_plane=bool(stated and np.sum(lit & (rows.power > most * rated)) >= 3),
        days=len(rows.days),
        least=least if lit.sum() > 100 else 0.0,
    )
    cold = np.median(rows.air[-RECENT:]) < FREEZING + 2.0
    new_days, ratio, evidence = light.new_days, light.ratio, 0.0 if fit.not_solar else light.evidence
    if branch:
        fit = structs.replace(
            fit,
            level=_level(spec, branch, guess, rated) - math.log(series) if series > 0.0 else 0.0,
            unannounced=branch.unannounced,
            proved=branch.proved,
            raised=tuple(branch.raised.tolist()),
            shade=tuple(
                (cell, round(share, 3))
                for cell, share in enumerate(branch.shade.tolist())
                if abs(share - USUAL_SHADE) > 0.005
            ),
            settled=branch.seen >= _SETTLED or (before.settled and series == before.series),
            misfit=_misfit(rows, branch, guess),
        )
        other = int(np.cumprod(np.abs(branch.by_day[::-1]) > 1.5 * _OTHER_COUNT).sum())
        if 0 < other < len(rows.days) and (branch.by_day[-1] > 0.0 or not cold):
            new_days, evidence, ratio = other, math.inf, 1.0
            fit = structs.replace(fit, unannounced=0.01 * tuned.first_odds)
    # Snow passes, and so does a haze that has lasted for only a day.
    changed = evidence > tuned.changed_above and new_days > 2 and not (cold and ratio < 1.0)
    return structs.replace(fit, doubted=evidence > tuned.doubted_above), new_days * changed, ratio


def _misfit(rows: Rows, branch: Branch, rated: float) -> float:
    """The excess that the calibration has lately seen, less the fit's.

    A hold warms the modules, which only the calibration follows. So raised rows can show only that it has
    taken their voltage for the peak's, and they count half.
    """
    apart = (rows.excess - branch.excess)[-2:]
    known = (
        np.isfinite(apart)
        & (rows.power[-2:] > 0.02 * rated)
        & (np.abs(branch.by_day[-2:, None]) < _OTHER_COUNT)
    )
    at_peak, raised = (apart[known & (state[-2:] > 0.8)] for state in (branch.tracking, branch.raised_rows))
    if len(at_peak) >= _SETTLED:
        return float(np.median(at_peak))
    return min(0.5 * float(np.median(raised)), 0.0) if len(raised) >= _SETTLED else 0.0


def _level(spec: ArraySpec, branch: Branch, guess: float, rated: float) -> float:
    """The branch's level, were the size `rated`: the same power is then less light, and a lower voltage."""
    return branch.level + spec.module.thermal_voltage / spec.module.v_mp * math.log(rated / guess)


def _size(
    spec: ArraySpec, before: Fit, light: ClearFit, branch: Branch | None, guess: float
) -> tuple[float, float]:
    """W and modules in series: as stated, or else as before, unless the record says otherwise."""
    rated, series = light.size, before.series
    if abs(math.log(rated / spec.rated_power)) < _OTHER_SIZE + 2.0 * light.size_spread:
        rated = spec.rated_power
    elif abs(math.log(rated / before.rated)) < 0.25 * _OTHER_SIZE:
        rated = before.rated
    if branch and branch.seen >= _SEEN:
        count = math.exp(_level(spec, branch, guess, rated) + _USUAL_LOSS)
        if abs(math.log(count / spec.series)) < _OTHER_COUNT + (0.0 if branch.seen > _SETTLED else 0.1):
            series = spec.series
        elif spec.has_datasheet and abs(math.log(max(round(count), 1) / count)) < 0.5 * _OTHER_COUNT:
            series = max(float(round(count)), 1.0)
        elif not abs(math.log(count / series)) < (_OTHER_COUNT if before.settled else 0.02):
            series = count
    series = series if series > 0.0 else spec.series
    if (
        spec.has_datasheet
        and abs(math.log(light.size / (spec.rated_power * series / spec.series))) < _OTHER_SIZE
    ):
        rated = spec.rated_power * series / spec.series
    return rated, series


def _is_fixed(spec: ArraySpec, rows: Rows, rated: float, before: Fit) -> bool:
    """Modules' voltage moves with light and heat. One that stays put as the light swings is not theirs."""
    levels = voltage.usual_level(spec, rows, rated)[-3:]
    used = np.isfinite(levels) & (rows.power[-3:] > 0.003 * rated)
    # During a hold the power swings and the voltage rests, so only weak light at a low sun can tell.
    dim = (
        used & (rows.power[-3:] < 0.1 * rated) & (rows.sun.up[-3:] < 0.2) & (rows.situation[-3:] == NO_LIMIT)
    )
    if dim.sum() < 2 or used.sum() < 8 or np.std(np.log(rows.power[-3:][used])) < 0.6:
        return before.fixed_bus
    constant, curve = (
        np.quantile(np.abs(logs - np.median(logs)), 0.9)
        for logs in (np.log(rows.voltage[-3:][used]), levels[used])
    )
    return bool(constant < (2.0 if before.fixed_bus else 1.0) * min(1.65 * _STEADY, 0.65 * curve))


def _stated_plane(spec: ArraySpec) -> Plane | None:
    return Plane(spec.tilt, spec.azimuth, 1.0) if math.isfinite(spec.tilt) else None


def fitted_of(tuned: Parameters, spec: ArraySpec, fit: Fit) -> Fitted:
    series = fit.series if fit.series > 0.0 else spec.series
    rated = fit.rated if fit.rated > 0.0 else spec.rated_power
    raised = np.array(fit.raised or FIRST_RAISED)
    return Fitted(
        series=series,
        parallel=rated / (series * spec.module.v_mp * spec.module.i_mp),
        rated=rated,
        scale=rated if rated > 0.0 else 1000.0,
        has_sky=bool(fit.days > 1 and fit.draws) or (spec.rated_power > 0.0 and math.isfinite(spec.tilt)),
        fixed_bus=fit.fixed_bus,
        not_solar=fit.not_solar,
        wrong_plane=fit.wrong_plane,
        doubted=fit.doubted,
        unannounced=fit.unannounced if fit.unannounced > 0.0 else tuned.first_odds,
        entry=tuple(np.maximum(raised / (1.0 - raised), FIRST_RAISED[NO_LIMIT]).tolist()),
        announced=tuple(voltage.announced_odds(raised).tolist()),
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
        log_clear + tuned.clear_level,
    )
    table[:, daylight.CLEAR_SPREAD] = np.sqrt(spread**2 + tuned.clear_spread**2 + vague**2)
    table[:, daylight.SHADE] = voltage.usual_shade(tuned, day.sun.up) * shade / USUAL_SHADE
    table[:, daylight.SHADED] = np.maximum(shade - USUAL_SHADE, 0.0)
    return table
