"""Place a reading beside the calibrated curve: whether the curve applies, and how far the peak is."""

import math
from dataclasses import dataclass, field

from pvedge.estimate.inputs.spec import USUAL_RISE, ArraySpec, Fitted, Reading, usual_peak_voltage
from pvedge.estimate.model import thermal
from pvedge.estimate.model.calibration import Calibration, age
from pvedge.estimate.model.curve import implied_irradiance
from pvedge.estimate.model.peak import Peak, excess_spread, find_peak
from pvedge.estimate.model.reference import Reference, referred
from pvedge.estimate.model.snow import MELTED, Cover, follow_darkness, is_covered
from pvedge.estimate.model.thermal import POWER_PER_KELVIN, Thermal
from pvedge.estimate.numerics import MINUTE, clamp
from pvedge.estimate.site.records import AT_RATING, FLAGGED, NO_LIMIT
from pvedge.kernels import kernel
from pvedge.records.glossary import Quality

_FIXED, _NOT_SOLAR, _SHADE = int(Quality.FIXED_VOLTAGE), int(Quality.NOT_SOLAR), int(Quality.PARTIAL_SHADE)
_IMPOSSIBLE, _UNCALIBRATED = int(Quality.IMPOSSIBLE), int(Quality.UNCALIBRATED)
_COUNT, _ABOVE_CLEAR, _CHANGED = int(Quality.MODULE_COUNT), int(Quality.ABOVE_CLEAR_SKY), int(Quality.CHANGED)
_VOLTAGE_LIMIT, _SNOW = int(Quality.VOLTAGE_LIMIT), int(Quality.SNOW)

#: Degrees of elevation below which an inverter may not have started.
LOW_SUN = 10.0
#: Suns above which every inverter has, and shares of the rating under which the curve is poor and of the
#: rated current under which the array is at open circuit.
_STARTED, _STARTING_SHARE, _OPEN_CIRCUIT = 0.04, 0.015, 0.002
#: The curve applies up to this share of the open-circuit voltage, which modules reach at -60 °C, and up to
#: this share of the rating.
_MOST_VOLTAGE, _MOST_SHARE = 1.35, 2.0
#: Bypass diodes conduct if the excess is below this, and below so many standard deviations.
_BYPASSED, _BYPASSED_SPREADS = -0.08, 3.5
#: The least standard deviation of the excess that is assumed. A voltage so little raised costs 0.1 %.
_LEAST_SPREAD = 0.01
#: The range, in K, by which the sky filter may move the temperature at which the peak is sought. A warmer
#: module makes the voltage look raised, so a hold would prove itself if that were left free.
_MOVED_RANGE = (-20.0, 2.0)
#: A voltage off the peak is at a limit of the inverter if it stays within this share of itself, for so many
#: seconds. A raised one counts only once the power has moved by this share of the rating.
_AT_REST, _RESTS_AFTER, _SWING = 0.003, 10 * MINUTE, 0.15


@dataclass(slots=True)
class Model:
    """The array's curve and heat, as calibrated."""

    calibration: Calibration = field(default_factory=Calibration)
    thermal: Thermal = field(default_factory=Thermal)
    peak: Peak = field(default_factory=Peak)
    cover: Cover = field(default_factory=Cover)
    sensor: Reference = field(default_factory=Reference)
    resting_voltage: float = math.nan
    resting_share: float = 0.0
    resting_for: float = 0.0  #: seconds


@dataclass(slots=True)
class Point:
    on_curve: bool = False  #: the voltage is that of an evenly lit array, or may be
    log_suns: float = 0.0  #: were the array at its peak
    implied: float = 0.0  #: log suns, were it evenly lit
    heat: float = 0.0  #: suns, were it at its peak
    excess: float = math.nan  #: also where bypass diodes conduct
    spread: float = 1.0  #: standard deviation of the excess at the peak
    lowered: bool = False  #: the voltage is far under the peak's, and it is too warm for snow
    sensed: float = math.nan  #: log suns by the irradiance sensor
    sensed_variance: float = math.inf
    under_fit: bool = False  #: it is far under the fitted peak's, however well it suits the calibration
    open_circuit: bool = False
    started: bool = False  #: there is surely light enough for the inverter
    vouched: bool = False  #: the inverter itself shows a limit
    quality: int = 0


@kernel
def power_per_sun(fitted: Fitted, reading: Reading, suns: float) -> float:
    """W, roughly, where only power is known."""
    return fitted.scale * (
        1.0 + POWER_PER_KELVIN * (reading.air_or_usual + USUAL_RISE * min(suns, 1.0) - 25.0)
    )


@kernel
def locate(
    spec: ArraySpec,
    fitted: Fitted,
    model: Model,
    reading: Reading,
    situation: int,
    moved: float,
    out: Point,
) -> None:
    """`moved` is the K that the sky filter added to the cells' temperature at the sample before."""
    out.on_curve = out.open_circuit = out.lowered = False
    out.excess, out.quality = math.nan, _SNOW if follow_darkness(model.cover, reading) else 0
    out.quality |= (_ABOVE_CLEAR if fitted.wrong_plane else 0) | (_CHANGED if fitted.doubted else 0)
    out.vouched = situation == AT_RATING or (situation == FLAGGED and reading.flag_cleared)
    model.sensor.suns = reading.sensor
    out.sensed, out.sensed_variance = referred(model.sensor)
    per_sun = power_per_sun(fitted, reading, reading.power / fitted.scale)
    out.log_suns = out.implied = math.log(max(reading.power / per_sun, 1e-5))
    if reading.fixed_bus or fitted.not_solar:
        out.quality |= _FIXED | (_NOT_SOLAR if fitted.not_solar else 0)
        return
    module, calibration, peak = spec.module, model.calibration, model.peak
    age(calibration, reading.elapsed, reading.usual_air)
    thermal.follow_sensors(model.thermal, calibration, reading)
    out.quality |= _COUNT if spec.has_datasheet and fitted.series != spec.series else 0
    if not reading.v_array > 0.0 or reading.elevation < 0.0:
        return
    if not (reading.voltage < _MOST_VOLTAGE * module.v_oc and reading.share < _MOST_SHARE):
        out.quality |= _IMPOSSIBLE if spec.has_datasheet else _UNCALIBRATED
        return
    if reading.share < _STARTING_SHARE and reading.elevation < LOW_SUN:
        # Only a voltage above that of the peak in full sun shows that there is light enough.
        temperature = reading.probe if reading.has_probe else reading.air_or_usual
        if reading.voltage < usual_peak_voltage(module, 1.0, 0.0, temperature):
            return

    # A warm module needs a little more light than its share of the rating suggests.
    out.heat = thermal.heat_after(model.thermal, calibration, reading, 1.08 * reading.share)
    peak.temperature = thermal.cell_temperature(model.thermal, calibration, reading, out.heat)
    peak.temperature += 0.0 if reading.has_probe else clamp(moved, _MOVED_RANGE[0], _MOVED_RANGE[1])
    find_peak(module, peak, calibration, reading)
    out.excess = peak.excess
    out.spread = max(
        excess_spread(module, peak, calibration, model.thermal, reading, out.heat), _LEAST_SPREAD
    )
    if not abs(reading.v_array - model.resting_voltage) < _AT_REST * reading.v_array:
        model.resting_voltage, model.resting_share, model.resting_for = reading.v_array, reading.share, 0.0
    elif model.resting_for > 0.0 or peak.excess < 0.0 or abs(reading.share - model.resting_share) > _SWING:
        model.resting_for += 0.0 if reading.stale else min(reading.seconds, 0.5 * _RESTS_AFTER)
    pinned = (
        model.resting_for > _RESTS_AFTER and abs(peak.excess) > 2.0 * out.spread and situation == NO_LIMIT
    )
    if pinned or is_covered(model.cover) or peak.excess < min(_BYPASSED, -_BYPASSED_SPREADS * out.spread):
        out.lowered = not is_covered(model.cover) and reading.air_or_usual > MELTED
        out.quality |= (
            _VOLTAGE_LIMIT
            if pinned
            else _SHADE
            if reading.share > _STARTED or reading.elevation > 3 * LOW_SUN or not out.lowered
            else 0
        )
        return
    cells = reading.probe if reading.has_probe else reading.air_or_usual + USUAL_RISE * out.heat
    usual = usual_peak_voltage(module, reading.share, math.log(reading.share + 1e-4), cells)
    out.under_fit = reading.voltage < usual * math.exp(fitted.level + _BYPASSED)
    out.on_curve, out.log_suns, out.implied = True, peak.log_suns, peak.log_suns
    if peak.excess > out.spread:
        point = implied_irradiance(module, calibration, reading.voltage, reading.current, peak.temperature)
        out.implied = max(peak.log_suns, point.log_suns)
    out.open_circuit, out.started = (
        reading.current < _OPEN_CIRCUIT * module.i_mp,
        out.implied - (0.0 if reading.has_probe else 0.5) > math.log(_STARTED),
    )
