"""When the plant is fitted again, and what a new fit does to the calibration."""

import math

from pvedge.config.site import Site
from pvedge.estimate.fit.plant import Fit
from pvedge.estimate.fit.record import SLOT
from pvedge.estimate.inputs.spec import ArraySpec, Fitted
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model.calibration import START, is_spoiled, loosen, start_over
from pvedge.estimate.model.peak import Peak
from pvedge.estimate.model.snow import Cover
from pvedge.estimate.numerics import DAY, HOUR, clamp
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.sky.available import break_off
from pvedge.estimate.state import ArrayState
from pvedge.physics import sun

#: Seconds into the solar day of the daily fit. By then the morning has shown the plant as it is today, and
#: most of the day's holds are still to come.
_DAILY_AT = 10 * HOUR
#: Log of a change of size beyond which the calibration is better begun again than adjusted.
_RESIZED = 0.35
#: How far a crystalline module may differ from the typical one, in each term. These are judged, not measured.
_MODULE_SPREADS = ((terms.IDEALITY, 0.08), (terms.SERIES, 0.5), (terms.WARMTH, 0.25))


def next_fit(site: Site, now: float, rows: int) -> float:
    """Once the record, of so many rows, can have grown by a third, and at least daily."""
    daily = sun.day_start(site, sun.solar_day(site, now - _DAILY_AT) + 1) + _DAILY_AT
    wait = SLOT * max(rows // 3, 2)
    return daily if wait > DAY / 2 else min(daily, now - now % SLOT + wait)


def take_fit(
    tuned: Parameters,
    spec: ArraySpec,
    state: ArrayState,
    old: Fitted,
    new: Fitted,
    fit: Fit,
    usual_air: float,
) -> bool:
    """Bring the calibration into line with a fit. True if it has started again."""
    calibration, grown = state.model.calibration, math.log(new.scale / old.scale)
    for reference in state.model.sensor, state.sky.sisters:
        reference.bias = clamp(reference.bias - grown, -1.0, 1.0)
    state.sky.modes.index -= grown
    if math.isnan(new.series):
        return False
    if (
        new.series == old.series
        and abs(grown) < _RESIZED
        and abs(fit.misfit) < tuned.audit_margin
        and not is_spoiled(calibration)
    ):
        # The same points now mean another irradiance, and so another voltage, heat and resistance.
        calibration.value[terms.OFFSET] += grown
        for term, spread in (
            (terms.OFFSET, grown),
            (terms.SERIES, grown),
            (terms.RISE, START[terms.RISE] * grown),
        ):
            loosen(calibration, term, spread**2)
        return False
    start_over(calibration, usual_air)
    calibration.value[terms.OFFSET] = clamp(
        fit.level * spec.module.v_mp / spec.module.thermal_voltage, -2.0, 2.0
    )
    for term, spread in () if spec.has_datasheet else _MODULE_SPREADS:
        loosen(calibration, term, spread**2)
    state.model.peak, state.model.cover, state.motion.power = Peak(), Cover(), math.nan
    break_off(state.sky)
    return True
