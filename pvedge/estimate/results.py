"""Write one sample's estimates into the rows of a block, and count their energy."""

import math
from collections.abc import MutableSequence, Sequence

from pvedge.estimate.counters import Counters, integrate
from pvedge.estimate.inputs.screening import I_DC, P_AC, V_DC, measured_dc
from pvedge.estimate.site.records import Flows
from pvedge.estimate.state import Scratch, SiteState
from pvedge.kernels import kernel
from pvedge.records.glossary import ARRAY, SITE, Quality

Row = MutableSequence[float]

# fmt: off
_V, _I, _P_DC, _P_AC, _AVAILABLE, _LOW, _HIGH, _LOST, _HEADROOM, _CURTAILED = (ARRAY[name] for name in (
    "v_dc", "i_dc", "p_dc", "p_ac", "p_available", "p_available_low", "p_available_high", "p_curtailed",
    "p_headroom", "curtailed"))
_IRRADIANCE, _TEMPERATURE, CLEAR, _QUALITY, _CAUSE, _PROBABILITY = (ARRAY[name] for name in (
    "effective_irradiance", "temp_cell", "p_clear", "quality", "cause", "hold_probability"))
_SITE_MEASURED, SITE_HEADROOM, _SITE_CURTAILED, _SITE_CLEAR, SITE_SUN, _SITE_CAUSE = (SITE[name] for name in (
    "p_measured", "p_headroom", "curtailed", "p_clear", "sun_elevation", "cause"))
_GRID, _BATTERY, _SOC, _HOUSE, _KEPT, _TESTS = (SITE[name] for name in (
    "p_grid", "p_battery", "soc", "p_house", "headroom_kept", "headroom_tests"))
# fmt: on
_SNOW, _NO_VOLTAGE = int(Quality.SNOW), int(Quality.NO_VOLTAGE)
_COUNTERS = ("energy_available", "energy_curtailed", "energy_usable")
_ENERGY, _SITE_ENERGY = tuple(ARRAY[name] for name in _COUNTERS), tuple(SITE[name] for name in _COUNTERS)
_SUMMED = tuple(
    (ARRAY[name], SITE[name])
    for name in ("p_available", "p_available_low", "p_available_high", "p_curtailed")
)


@kernel
def quality_of(own: Scratch) -> int:
    """Each stage's reasons for doubt. Snow explains a missing voltage."""
    quality = own.reading.quality | own.estimate.quality
    if math.isfinite(own.reading.power):
        quality |= own.point.quality | own.verdict.quality
    return quality & ~_NO_VOLTAGE if quality & _SNOW else quality


@kernel
def write_array(site: SiteState, counters: Counters, own: Scratch, values: Sequence[float], row: Row) -> None:
    reading, out = own.reading, own.estimate
    row[_QUALITY] = float(quality_of(own))
    if math.isfinite(reading.power):
        row[_V], row[_I], row[_P_AC] = _finite(values[V_DC]), _finite(values[I_DC]), _finite(values[P_AC])
        row[_P_DC], row[_HEADROOM] = _finite(measured_dc(values)), own.offer.headroom
        row[_AVAILABLE], row[_LOW], row[_HIGH] = out.available, out.low, out.high
        row[_LOST], row[_CURTAILED] = out.available - reading.power, 1.0 if out.curtailed else 0.0
        row[_IRRADIANCE], row[_TEMPERATURE] = 1000.0 * out.irradiance, out.temperature
        row[_CAUSE], row[_PROBABILITY] = (
            float(own.offer.cause) if own.offer.cause else math.nan,
            out.probability,
        )
        # In a hold of unknown size, at least what was taken was available.
        least = reading.power if out.curtailed and math.isnan(out.available) else out.available
        integrate(counters, site.energy, least, least - reading.power, own.offer.usable)
    energy = counters.energy
    row[_ENERGY[0]], row[_ENERGY[1]], row[_ENERGY[2]] = energy.available, energy.curtailed, energy.usable


@kernel
def write_site(
    site: SiteState, flows: Flows, scratch: Sequence[Scratch], arrays: Sequence[Row], row: Row
) -> None:
    row[_SITE_ENERGY[0]], row[_SITE_ENERGY[1]] = site.energy.available, site.energy.curtailed
    row[_SITE_ENERGY[2]], row[_SITE_CLEAR] = site.energy.usable, 0.0
    row[_GRID], row[_BATTERY], row[_SOC], row[_HOUSE] = flows.p_grid, flows.p_battery, flows.soc, flows.house
    row[_KEPT], row[_TESTS] = site.grid.promise.kept, float(site.grid.promise.tests)
    reporting = False
    for index in range(len(arrays)):
        row[_SITE_CLEAR] += arrays[index][CLEAR]
        reporting = reporting or math.isfinite(scratch[index].reading.power)
    if not reporting:
        return
    row[_SITE_MEASURED] = row[SITE_HEADROOM] = row[_SITE_CURTAILED] = 0.0
    for _, column in _SUMMED:
        row[column] = 0.0
    most_lost = -1.0
    for index in range(len(arrays)):
        power, own = scratch[index].reading.power, arrays[index]
        if math.isnan(power) and row[SITE_SUN] < 0.0:
            continue  # An inverter that sleeps at night does not hide those that report.
        row[_SITE_MEASURED] += power
        for source, column in _SUMMED:
            row[column] += own[source]
        if own[_HEADROOM] > 0.0:
            row[SITE_HEADROOM] += own[_HEADROOM]
        if own[_CURTAILED] > 0.0:
            row[_SITE_CURTAILED], lost = 1.0, own[_LOST] if own[_LOST] > 0.0 else 0.0
            if lost > most_lost:
                row[_SITE_CAUSE], most_lost = own[_CAUSE], lost


@kernel
def _finite(value: float) -> float:
    return value if math.isfinite(value) else math.nan
