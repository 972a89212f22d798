"""From a datasheet to the five parameters, by the reduced form of Laudani et al. (2013).

Given thermal voltage and series resistance, the short-circuit, peak and open-circuit points are linear in
the other three. That leaves two nested searches, each bracketed, so no starting guess is needed: the peak
must be flat, and the open-circuit voltage must follow the datasheet's slope with temperature.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from pvedge.config.site import Datasheet
from pvedge.errors import SettingError
from pvedge.physics.diode import BOLTZMANN, T_REFERENCE, Module, band_gap, curve_at, peak

# Shunt conductance is kept above this share of i_sc / v_oc, so that the resistance stays finite.
_LEAST_SHUNT = 1e-3
_POWER_TOLERANCE = 0.005
_COEFFICIENT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)(%|m?[av])?(?:/[°º]?[ck])?")


@dataclass(frozen=True, slots=True)
class _Sheet:
    v_oc: float
    i_sc: float
    v_mp: float
    i_mp: float
    alpha_sc: float
    beta_voc: float


def fit_module(datasheet: Datasheet, *, trusted: bool = False) -> Module:
    """Parameters that reproduce the datasheet. Raises SettingError, with keys within the datasheet.

    Values that are not `trusted` were typed by hand, and are also checked for slips of unit.
    """
    sheet = _Sheet(
        datasheet.v_oc,
        datasheet.i_sc,
        datasheet.v_mp,
        datasheet.i_mp,
        _coefficient("alpha_sc", datasheet.alpha_sc, datasheet.i_sc, "A", (-0.05, 0.2), trusted),
        _coefficient("beta_voc", datasheet.beta_voc, datasheet.v_oc, "V", (-0.6, -0.15), trusted),
    )
    _check_points(sheet)
    if not trusted and not 0.25 < sheet.v_oc / datasheet.cells_in_series < 2.5:
        raise SettingError(
            ("cells_in_series",),
            f"does not fit v_oc. A silicon module would have about {sheet.v_oc / 0.66:.0f}.",
        )
    module = _solve(sheet)
    voltage, current = peak(curve_at(module, 25.0), 1.0)
    if not abs(voltage * current / (sheet.v_mp * sheet.i_mp) - 1) < _POWER_TOLERANCE:
        raise SettingError(
            (),
            "no single-diode curve passes through these values. Check them against the datasheet's "
            "column for standard test conditions (STC), or describe the array by `rated_power` alone.",
        )
    return module


def _check_points(sheet: _Sheet) -> None:
    for key, other in (("v_mp", "v_oc"), ("i_mp", "i_sc")):
        if not 0.5 < getattr(sheet, key) / getattr(sheet, other) < 1:
            raise SettingError(
                (key,), f"should be a little below {other}. Check that the two are not swapped."
            )


def _coefficient(
    key: str, given: float | str, base: float, unit: str, usual: tuple[float, float], trusted: bool
) -> float:
    """A temperature coefficient in `unit`/K. `usual` is the range of real modules, in %/K."""
    scales = {f"{unit}/K": 1.0, "%/K": base / 100, f"m{unit}/K": 1e-3}
    text = str(given).lower().replace("\u2212", "-").replace("\u2013", "-").replace("℃", "°c")
    parts = _COEFFICIENT.fullmatch("".join(text.split()))
    stated = parts and {name.lower(): name for name in scales}.get(f"{parts[2] or unit.lower()}/k")
    if not parts or not stated:
        raise SettingError((key,), f"'{given}' is not understood. Write a number in {', '.join(scales)}.")
    number = float(parts[1].replace(",", "."))
    likely = [name for name, scale in scales.items() if usual[0] <= 100 * number * scale / base <= usual[1]]
    if trusted or stated in likely:
        return number * scales[stated]
    if likely:
        remedy = f"If the datasheet gives it in {likely[0]}, write `{key}: {number:g} {likely[0]}`."
    else:
        remedy = f"Modules have {usual[0]} to {usual[1]} %/K: check the sign, and write the unit after it."
    percent = 100 * number * scales[stated] / base
    raise SettingError((key,), f"{number:g} {stated} is {percent:.3g} %/K, which no module has. {remedy}")


def _solve(sheet: _Sheet) -> Module:
    def slope_error(thermal: float) -> float:
        return _open_circuit_slope(_flat_peak(sheet, thermal)) - sheet.beta_voc

    def has_room(thermal: float) -> float:
        return _peak_slope(sheet, _through_points(sheet, thermal, 0.0))

    # Past some thermal voltage the knee is too round for the datasheet even with no series resistance.
    least = sheet.v_oc / 120
    most = _root(has_room, least, sheet.v_oc / 8)
    module = _flat_peak(sheet, _root(slope_error, least, most))
    # Where that bound was met, the band gap takes up the rest of the slope, which is linear in it.
    slope = _open_circuit_slope(module)
    per_scale = _open_circuit_slope(replace(module, gap_scale=2.0)) - slope
    return replace(module, gap_scale=round(1 + (sheet.beta_voc - slope) / per_scale, 6))


def _flat_peak(sheet: _Sheet, thermal: float) -> Module:
    most = 0.98 * (sheet.v_oc - sheet.v_mp) / sheet.i_mp
    series = _root(lambda ohms: _peak_slope(sheet, _through_points(sheet, thermal, ohms)), 0.0, most)
    return _through_points(sheet, thermal, series)


def _through_points(sheet: _Sheet, thermal: float, series: float) -> Module:
    """The curve through the datasheet's three points.

    If that needs a negative shunt, the short-circuit point gives way: no inverter works there.
    """
    drop_short = sheet.v_oc - sheet.i_sc * series
    drop_peak = sheet.v_oc - sheet.v_mp - sheet.i_mp * series
    off_short, off_peak = -math.expm1(-drop_short / thermal), -math.expm1(-drop_peak / thermal)
    shunt = (sheet.i_sc * off_peak - sheet.i_mp * off_short) / (drop_short * off_peak - drop_peak * off_short)
    shunt = min(max(shunt, _LEAST_SHUNT * sheet.i_sc / sheet.v_oc), 0.99 * sheet.i_mp / drop_peak)
    diode_open = (sheet.i_mp - shunt * drop_peak) / off_peak
    saturation = diode_open * math.exp(-sheet.v_oc / thermal)
    return Module(
        photocurrent=diode_open - saturation + shunt * sheet.v_oc,
        saturation_current=saturation,
        series_resistance=series,
        shunt_conductance=shunt,
        thermal_voltage=thermal,
        alpha_sc=sheet.alpha_sc,
        gap_scale=1.0,
        beta_voc=sheet.beta_voc,
        v_oc=sheet.v_oc,
        v_mp=sheet.v_mp,
        i_mp=sheet.i_mp,
    )


def _conductance(module: Module, junction: float) -> float:
    diode = module.saturation_current * math.exp(junction / module.thermal_voltage)
    return diode / module.thermal_voltage + module.shunt_conductance


def _peak_slope(sheet: _Sheet, module: Module) -> float:
    """Has the sign of dP/dV at the datasheet's peak, and falls as either unknown grows."""
    drop = sheet.i_mp * module.series_resistance
    return sheet.i_mp - _conductance(module, sheet.v_mp + drop) * (sheet.v_mp - drop)


def _open_circuit_slope(module: Module) -> float:
    """dVoc/dT in V/K, by implicit differentiation."""
    activation = band_gap(T_REFERENCE - 0.5) / (T_REFERENCE - 0.5) - band_gap(T_REFERENCE + 0.5) / (
        T_REFERENCE + 0.5
    )
    x = module.v_oc / module.thermal_voltage
    growth = (3 - x) / T_REFERENCE + module.gap_scale * activation / BOLTZMANN
    diode = module.saturation_current * math.exp(x)
    return (module.alpha_sc - diode * growth) / _conductance(module, module.v_oc)


def _root(falling: Callable[[float], float], low: float, high: float) -> float:
    """Where a falling function crosses zero, or the nearer end if it does not.

    This is the Illinois method. scipy has better, but would double the daemon's memory.
    """
    at_low, at_high = falling(low), falling(high)
    if at_low <= 0 or at_high >= 0:
        return low if at_low <= 0 else high
    tolerance, middle = 1e-11 * high, low
    for turn in range(100):
        before = middle
        middle = (low + high) / 2 if turn < 4 else (low * at_high - high * at_low) / (at_high - at_low)
        value = falling(middle)
        if value == 0 or abs(middle - before) < tolerance:
            break
        if value > 0:
            at_high /= 2 if before == low else 1
            low, at_low = middle, value
        else:
            at_low /= 2 if before == high else 1
            high, at_high = middle, value
    return middle
