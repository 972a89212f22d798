"""The reverse filter as Scolari et al. (2017) published it: datasheet values, and nothing learned."""

import math

from pvedge.estimate.inputs.spec import USUAL_RISE, ArraySpec, Estimate, Reading
from pvedge.estimate.site.records import AT_RATING, FLAGGED
from pvedge.estimate.trust import MOST_OF_RATING
from pvedge.kernels import kernel
from pvedge.physics.diode import Module, curve_at, light_at, peak
from pvedge.records.blocks import Floats
from pvedge.records.glossary import Quality

_IMPOSSIBLE, _NO_PROBE = int(Quality.IMPOSSIBLE), int(Quality.NO_MODULE_TEMPERATURE)
_POWER_ONLY, _NO_VOLTAGE = int(Quality.POWER_ONLY), int(Quality.NO_VOLTAGE)

#: °C that the air is taken to have with no sensor.
_MILD = 18.0
#: The band is the spread that this error of temperature gives, in K, with a probe and without.
_ERROR, _ERROR_WITHOUT_PROBE = 6.0, 15.0
#: An array counts as curtailed below this share of the peak; the paper's own error is about as large.
_CURTAILED_BELOW = 0.95


@kernel
def reverse_filter(module: Module, voltage: float, current: float, temperature: float) -> tuple[float, float]:
    """One module's peak power in W, and the irradiance in suns, from any point on its curve."""
    curve = curve_at(module, temperature)
    suns = light_at(curve, voltage, current)
    if math.isnan(suns):
        return math.nan, math.nan
    v_mp, i_mp = peak(curve, suns)
    return v_mp * i_mp, suns


@kernel
def reverse_filter_many(
    module: Module, voltage: Floats, current: Floats, temperature: Floats, power: Floats
) -> None:
    """Fill `power` with `reverse_filter`'s peak for each point."""
    for row in range(len(power)):
        power[row] = reverse_filter(module, voltage[row], current[row], temperature[row])[0]


@kernel
def estimate_published(spec: ArraySpec, reading: Reading, situation: int, out: Estimate) -> None:
    if reading.quality & _NO_VOLTAGE:
        return
    if not spec.has_datasheet or reading.fixed_bus or math.isnan(reading.v_array):
        if situation in (FLAGGED, AT_RATING):
            out.quality |= _POWER_ONLY
            out.curtailed = True
        else:
            out.available = out.low = out.high = reading.power
        return
    module, modules = spec.module, spec.series * spec.parallel
    voltage, current = reading.v_array / spec.series, reading.i_array / spec.parallel
    temperature, error = reading.probe, _ERROR
    if math.isnan(temperature):
        air = reading.air if math.isfinite(reading.air) else _MILD
        temperature, error = air + USUAL_RISE * current / module.i_mp, _ERROR_WITHOUT_PROBE
        out.quality |= _NO_PROBE
    power, suns = reverse_filter(module, voltage, current, temperature)
    most = MOST_OF_RATING * spec.rated_power
    if not power * modules <= most:
        out.quality |= _IMPOSSIBLE
        return
    cooler = reverse_filter(module, voltage, current, temperature - error)[0] * modules
    warmer = reverse_filter(module, voltage, current, temperature + error)[0] * modules
    out.available = max(power * modules, reading.power)
    out.low = out.median = max(min(cooler, out.available), reading.power)
    out.high = max(min(warmer, most), out.available)
    out.curtailed = out.firm = reading.power < _CURTAILED_BELOW * out.available
    out.irradiance, out.temperature, out.peak_voltage = suns, temperature, module.v_mp * spec.series
