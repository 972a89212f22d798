"""What the estimator has learned, in an owner's units and words."""

import math

from pvedge.estimate.fit.plant import Fit
from pvedge.estimate.inputs.spec import ArraySpec, Fitted
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model.point import Model
from pvedge.estimate.model.thermal import time_constant
from pvedge.records.glossary import Term

MODEL_TERMS = {
    "voltage_offset": Term("%", "Open-circuit voltage beside the datasheet's: ageing and sensor error"),
    "temp_offset": Term("K", "The same error, told as an offset of the temperature"),
    "series_resistance": Term("Ω", "Resistance of the array beyond the datasheet's: cables and ageing"),
    "ideality_change": Term("%", "Diode ideality beside the datasheet's"),
    "back_to_cell": Term("K", "Cell less probe temperature in full sun"),
    "probe_lag": Term("s", "How far the probe trails the cells"),
    "thermal_rise": Term("K", "Cell less air temperature in full sun at open circuit"),
    "thermal_time_constant": Term("s", "How slowly the modules warm and cool"),
    "efficiency": Term("%", "The converter's AC over DC power; 96 until it is measured"),
    "tracking_hours": Term("h", "Time at the peak that was learned from"),
    "calibration_steps": Term("", "Set-point steps that were learned from"),
    "modules_that_fit": Term("", "Modules in series that fit the voltage, if the stated count does not"),
    "strings_that_fit": Term("", "Strings that fit the current, if the stated number does not"),
    "curve_voltage": Term("V", "Peak voltage at standard test conditions of the curve in use"),
    "curve_power": Term("W", "Peak power at standard test conditions of the curve in use"),
    "holds_proved": Term("%", "Share of the time at a raised voltage, with no limit announced, found held"),
    "learned_ac_limit": Term("W", "The converter's highest AC output, if arrays were held back there"),
    "learned_current_limit": Term("A", "The input's highest current, if the array was held back there"),
    "learned_export_limit": Term("W", "The site's highest export, if arrays were held back there"),
    "learned_charge_limit": Term("W", "The battery's highest charging power, if arrays were held back there"),
}


def model_fields(
    spec: ArraySpec, fit: Fit, fitted: Fitted, model: Model, efficiency: float
) -> dict[str, float]:
    fields, series, parallel = {"efficiency": 100 * efficiency}, fitted.series, fitted.parallel
    if math.isnan(series) or (fit.fixed_bus and not spec.has_datasheet):
        return fields
    module, value, volts = spec.module, model.calibration.value, spec.module.thermal_voltage
    fields |= {
        "voltage_offset": 100 * value[terms.OFFSET] * volts / module.v_oc,
        "temp_offset": value[terms.OFFSET] * volts / module.beta_voc,
        "series_resistance": value[terms.SERIES] * volts / module.i_mp * series / parallel,
        "ideality_change": 100 * value[terms.IDEALITY],
        "thermal_rise": value[terms.RISE],
        "thermal_time_constant": time_constant(model.calibration),
        "tracking_hours": model.calibration.tracking_hours,
        "calibration_steps": float(model.calibration.steps),
        "curve_voltage": module.v_mp * series,
        "curve_power": fitted.rated,
        "holds_proved": 100 * fit.proved,
    }
    if math.isfinite(model.thermal.probe):
        fields |= {
            "back_to_cell": value[terms.GRADIENT] + value[terms.MISSED] * value[terms.RISE],
            "probe_lag": max(value[terms.LAG], 0.0),
        }
    if spec.has_datasheet and series != spec.series:
        fields["modules_that_fit"] = float(max(round(series), 1))
    if spec.has_datasheet and not math.isclose(parallel, spec.parallel):
        fields["strings_that_fit"] = float(max(round(parallel), 1))
    return fields
