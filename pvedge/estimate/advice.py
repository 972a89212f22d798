"""What the owner should be told: problems with their remedies, and how far the learning has got."""

import math

from pvedge.estimate.array import ArrayModel, fits_datasheet
from pvedge.estimate.held.hold import CALIBRATED_AFTER
from pvedge.estimate.inputs.screening import flag_is_stuck
from pvedge.estimate.inputs.spec import ArraySpec, Reading
from pvedge.estimate.model.size import rated_power
from pvedge.estimate.regime.bus import DUSK, NIGHT_SHARE
from pvedge.estimate.site.grid import Promise
from pvedge.estimate.terms import has_curve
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
}

#: W at night that are no inverter's own draw, whatever the array's size.
_NIGHT_POWER = 100.0
#: Hours at the peak after which a curve is good enough to switch loads on, in simulation.
_TRUSTED_HOURS = 1.0
#: After so many tests the headroom's record counts: under the first share kept it is not to be trusted, and
#: over the second it is, however little was learned at the peak.
_TESTS_NEEDED, _LEAST_KEPT, _WELL_KEPT = 10, 0.6, 0.9


def array_problems(name: str, spec: ArraySpec, model: ArrayModel, reading: Reading) -> list[Problem]:
    quality, size, rated = reading.quality, model.size, rated_power(spec, model.size)
    if model.probe.detached and math.isfinite(model.thermal.probe):
        quality |= Quality.PROBE_DETACHED
    found = [(QUALITY_MEANINGS[flag], remedy) for flag, remedy in _REMEDIES.items() if quality & flag]
    at_night = reading.elevation < DUSK and reading.power > max(_NIGHT_POWER, NIGHT_SHARE * rated)
    if at_night and not quality & Quality.NOT_SOLAR:
        remedy = "Check the site's position and the clock, and that its meter does not count a battery."
        found.append(("It gives power while the sun is down.", remedy))
    if flag_is_stuck(model.screen):
        what = "Its `limited` input has been set for over 20 hours, so it is not used."
        found.append((what, "Wire `limited` to a channel that is 1 only while the converter holds back."))
    if model.bus.fixed:
        found.append(
            (QUALITY_MEANINGS[Quality.FIXED_VOLTAGE], "If it has optimisers, say so with `optimisers: true`.")
        )
    elif spec.has_datasheet and math.isfinite(size.series) and size.series != spec.series:
        fits = max(round(size.series), 1)
        if fits == spec.series:
            found.append(("The voltage does not fit the stated module.", "Check `module`, or leave it out."))
        else:
            what = f"The voltage fits {fits} modules in series, not {spec.series:g}."
            found.append(
                (what, f"Set `modules_per_string: {fits}`, or check `module`, unless snow lies on it.")
            )
    elif abs(rated - spec.rated_power) > 1e-6 * rated:
        what = f"Its current fits a size of {_kilowatts(rated)}, not {_kilowatts(spec.rated_power)}."
        key = "`strings` and `module`" if spec.has_datasheet else "`rated_power`"
        found.append((what, f"Check {key}, and that no string is cut off or covered."))
    return [Problem(f"array {name}", what, remedy) for what, remedy in found]


def progress_of(
    spec: ArraySpec, model: ArrayModel, reading: Reading, limits: dict[str, float], promise: Promise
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
    no_voltage = model.screen.had_power and math.isnan(model.size.series)
    if model.bus.fixed or reading.fixed_bus or spec.metered or no_voltage:
        if model.screen.flag_cleared and not flag_is_stuck(model.screen):
            lacking = "the modules' own `v_dc` and `i_dc`, which headroom needs"
            return Progress(("when the converter holds back, from its flag", *known), lacking, True, False)
        lacking = "the modules' own `v_dc` and `i_dc`, or a `limited` flag: power alone does not show a limit"
        return Progress(tuple(known), lacking, False, False)
    if not has_curve(spec, model):
        return Progress(tuple(known), "some minutes of changing, unrestricted light", False, False)
    hours, size = model.calibration.tracking_hours, _kilowatts(rated_power(spec, model.size))
    curve = ["its datasheet"] if spec.has_datasheet else [f"its size, about {size}"]
    if hours >= _TRUSTED_HOURS:
        curve.append(f"its peak, from {hours:,.0f} h of tracking")
    if model.calibration.steps >= CALIBRATED_AFTER:
        curve.append(f"its curve, from {model.calibration.steps:,} steps of the load")
    waiting_for = None
    if not fits_datasheet(spec, model):
        waiting_for = "a voltage that fits the stated module and count"
    elif promise.tests >= _TESTS_NEEDED and promise.kept < _LEAST_KEPT:
        waiting_for = f"loads to get what is offered; lately only {promise.kept:.0%} have"
    elif hours < _TRUSTED_HOURS and not (promise.tests >= _TESTS_NEEDED and promise.kept >= _WELL_KEPT):
        waiting_for = "an hour of unrestricted sun"
    return Progress((*curve, *known), waiting_for, True, waiting_for is None)


def _kilowatts(power: float) -> str:
    return f"{power / 1000:,.1f} kW" if power >= 1000 else f"{max(round(power, -1), 0):.0f} W"
