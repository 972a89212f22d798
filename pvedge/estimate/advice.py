"""What the owner should be told: problems with their remedies, and how far the learning has got."""

import math
from datetime import date, timedelta

from pvedge.estimate.fit.plant import Fit
from pvedge.estimate.fit.record import DUSK, NIGHT_SHARE
from pvedge.estimate.inputs.screening import flag_is_stuck
from pvedge.estimate.inputs.spec import ArraySpec, Fitted
from pvedge.estimate.model.point import LOW_SUN
from pvedge.estimate.results import quality_of
from pvedge.estimate.site.grid import Promise
from pvedge.estimate.sky.available import CALIBRATED_AFTER
from pvedge.estimate.state import ArrayState, Scratch
from pvedge.records.glossary import QUALITY_MEANINGS, Quality
from pvedge.records.snapshot import Problem, Progress

_REMEDIES = {
    Quality.FROZEN: "Check that the device or its logger has not hung.",
    Quality.IMPOSSIBLE: "Check the inputs' units, sign and scale, and the array's size in the site file.",
    Quality.PROBE_DETACHED: "Fix the probe to the back of a module, or if it is there, check `strings`.",
    Quality.SNOW: "Nothing, unless the array is not under snow.",
    Quality.OPEN_CIRCUIT: "Check the inverter for a fault, unless it was told to stop.",
    Quality.NO_VOLTAGE: "Check the DC switch, the fuses and the inverter, unless the array is under snow.",
    Quality.ABOVE_CLEAR_SKY: "Check `tilt`, `azimuth` and `strings`, the site's position and the clock.",
    Quality.NOT_SOLAR: "Read the modules' own voltage and current from the battery, ahead of the inverter.",
    Quality.CHANGED: "Unless you changed it, look for a cut-off or covered string, or swapped inputs.",
}
#: With these the voltage is not used, or not to be trusted.
_SET_ASIDE = Quality.IMPOSSIBLE | Quality.FROZEN | Quality.VOLTAGE_LIMIT | Quality.NO_VOLTAGE | Quality.STALE

#: W at night that are no inverter's own draw, whatever the array's size.
_NIGHT_POWER = 100.0
#: Hours at the peak after which a curve is good enough to switch loads on, in simulation.
_TRUSTED_HOURS = 1.0
#: After so many tests the headroom's record counts: under the first share kept it is not to be trusted, and
#: over the second it is, however little was learned at the peak.
_TESTS_NEEDED, _LEAST_KEPT, _WELL_KEPT = 10, 0.6, 0.9


def array_problems(name: str, spec: ArraySpec, fit: Fit, state: ArrayState, own: Scratch) -> list[Problem]:
    reading, quality, rated = own.reading, quality_of(own), own.reading.rated_power
    if state.probe.detached and math.isfinite(state.model.thermal.probe):
        quality |= Quality.PROBE_DETACHED
    found = [(QUALITY_MEANINGS[flag], remedy) for flag, remedy in _REMEDIES.items() if quality & flag]
    at_night = reading.elevation < DUSK and reading.power > max(_NIGHT_POWER, NIGHT_SHARE * rated)
    if at_night and not quality & Quality.NOT_SOLAR:
        remedy = "Check the site's position and the clock, and that its meter does not count a battery."
        found.append(("It gives power while the sun is down.", remedy))
    if flag_is_stuck(state.screen):
        what = "Its `limited` input has been set for over 20 hours, so it is not used."
        found.append((what, "Wire `limited` to a channel that is 1 only while the converter holds back."))
    if fit.changed_on is not None:
        since = date(1970, 1, 1) + timedelta(fit.changed_on)
        size = (
            f" It now gives {fit.changed_by:.0%} of what it did." if abs(fit.changed_by - 1.0) > 0.2 else ""
        )
        what = f"It has changed since about {since}, and has been learned anew.{size}"
        found.append((what, _REMEDIES[Quality.CHANGED]))
    elif fit.fixed_bus:
        found.append(
            (QUALITY_MEANINGS[Quality.FIXED_VOLTAGE], "If it has optimisers, say so with `optimisers: true`.")
        )
    elif spec.has_datasheet and fit.series > 0.0 and fit.series != spec.series:
        fits = max(round(fit.series), 1)
        if fits == spec.series:
            found.append(("The voltage does not fit the stated module.", "Check `module`, or leave it out."))
        else:
            what = f"The voltage fits {fits} modules in series, not {spec.series:g}."
            found.append(
                (what, f"Set `modules_per_string: {fits}`, or check `module`, unless snow lies on it.")
            )
    elif abs(fit.rated - spec.rated_power) > 1e-6 * fit.rated:
        what = f"Its current fits a size of {_kilowatts(fit.rated)}, not {_kilowatts(spec.rated_power)}."
        key = "`strings` and `module`" if spec.has_datasheet else "`rated_power`"
        found.append((what, f"Check {key}, and that no string is cut off or covered."))
    return [Problem(f"array {name}", what, remedy) for what, remedy in found]


def progress_of(
    spec: ArraySpec,
    fitted: Fitted,
    state: ArrayState,
    own: Scratch,
    limits: dict[str, float],
    promise: Promise,
) -> Progress:
    """`limits` are the learned ones, by their names in `MODEL_TERMS`."""
    known = [
        f"{words}, {_kilowatts(limits[name]) if unit == 'W' else f'{limits[name]:.1f} {unit}'}"
        for name, words, unit in (
            ("learned_ac_limit", "the converter's limit", "W"),
            ("learned_current_limit", "the input's limit", "A"),
            ("learned_export_limit", "the export limit", "W"),
            ("learned_charge_limit", "the battery's charge limit", "W"),
        )
        if name in limits
    ]
    model, reading = state.model, own.reading
    no_voltage = state.screen.had_power and not state.screen.had_voltage
    if fitted.fixed_bus or fitted.not_solar or reading.fixed_bus or spec.metered or no_voltage:
        if state.screen.flag_cleared and not flag_is_stuck(state.screen):
            lacking = "the modules' own `v_dc` and `i_dc`, which headroom needs"
            return Progress(("when the converter holds back, from its flag", *known), lacking, True, False)
        lacking = "the modules' own `v_dc` and `i_dc`, or a `limited` flag: power alone does not show a limit"
        return Progress(tuple(known), lacking, False, False)
    if math.isnan(fitted.series):
        return Progress(tuple(known), "an hour of unrestricted sun", False, False)
    hours, size = model.calibration.tracking_hours, _kilowatts(fitted.rated)
    curve = ["its datasheet"] if spec.has_datasheet else [f"its size, about {size}"]
    if hours >= _TRUSTED_HOURS:
        curve.append(f"its peak, from {hours:,.0f} h of tracking")
    if model.calibration.steps >= CALIBRATED_AFTER:
        curve.append(f"its curve, from {model.calibration.steps:,} steps of the load")
    waiting_for = None
    if fitted.doubted:
        waiting_for = "sunny days that show whether the array has changed"
    elif quality_of(own) & _SET_ASIDE or (reading.elevation > LOW_SUN and not own.point.on_curve):
        waiting_for = "a voltage that can be used"
    elif promise.tests >= _TESTS_NEEDED and promise.kept < _LEAST_KEPT:
        waiting_for = f"loads to get what is offered; lately only {promise.kept:.0%} have"
    elif hours < _TRUSTED_HOURS and not (promise.tests >= _TESTS_NEEDED and promise.kept >= _WELL_KEPT):
        waiting_for = "an hour of unrestricted sun"
    return Progress((*curve, *known), waiting_for, True, waiting_for is None)


def _kilowatts(power: float) -> str:
    return f"{power / 1000:,.1f} kW" if power >= 1000 else f"{max(round(power, -1), 0):.0f} W"
