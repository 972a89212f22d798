"""Every slope that the filters use, against finite differences of the model that it belongs to."""

import math
from copy import deepcopy

import numpy as np
import pytest
from pvlib import pvsystem

from pvedge.estimate.inputs.spec import TYPICAL_MODULE, Estimate, Reading
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model import thermal
from pvedge.estimate.model.calibration import SIZE, SPREAD, Calibration
from pvedge.estimate.model.curve import calibrated_curve, implied_irradiance
from pvedge.estimate.model.peak import Peak, find_peak, set_peak_slopes
from pvedge.estimate.model.steps import HeldPoint, compare_voltage, note_point
from pvedge.estimate.sky import filter as sky_filter
from pvedge.estimate.sky.gaussian import HEAT, INDEX, QUICK, SLOW, Gaussian
from pvedge.estimate.sky.modes import Modes
from pvedge.physics.plant import module_of

MODULES = [module_of(name) for name in (TYPICAL_MODULE, "Sharp_NU_U235F2", "SunPower_SPR_X21_345")]
SENSORS = {
    "probe": {"probe": 41.0, "air": 18.0},
    "air and wind": {"air": 18.0, "wind": 5.0},
    "none": {},
}
everywhere = pytest.mark.parametrize("suns", [0.15, 0.5, 1.0])
on_every_module = pytest.mark.parametrize("module", MODULES, ids=["typical", "Sharp", "SunPower"])
with_any_sensors = pytest.mark.parametrize("sensors", SENSORS)


def slope(function, at, step=1e-3):
    return (function(at + step) - function(at - step)) / (2 * step)


def learned():
    """A calibration whose every term has left its start, so that none hides behind a zero."""
    calibration = Calibration()
    for term, deviations in enumerate(np.random.default_rng(0).uniform(-0.5, 0.5, SIZE)):
        calibration.value[term] += deviations * SPREAD[term]
    return calibration


def warmed(calibration, sensors, suns):
    """The thermal state and the reading, ten minutes after the sun came out."""
    state = thermal.Thermal()
    for tick in range(60):
        values = {name: value + 0.1 * tick * (name == "probe") for name, value in SENSORS[sensors].items()}
        reading = Reading(step=10.0, elapsed=10.0, share=0.4 * suns, has_probe="probe" in values, **values)
        thermal.follow_sensors(state, calibration, reading)
        thermal.set_heat(state, calibration, thermal.heat_after(state, calibration, reading, suns), suns, 10)
    return state, reading


def per_spread(model, calibration):
    """The change of `model(calibration)` for one prior standard deviation of each term."""

    def moved(term, deviations):
        other = deepcopy(calibration)
        other.value[term] += deviations * SPREAD[term]
        return model(other)

    return np.array([slope(lambda by, term=term: moved(term, by), 0.0, 0.02) for term in range(SIZE)])


def assert_slopes(calibration, expected, sensors, within):
    found = np.multiply(calibration.slopes, SPREAD)
    if sensors == "probe":
        # The probe's rise over the air counts as measured, although the air's model has a small part in it.
        found[[terms.AMBIENT, terms.AFTERNOON]] = expected[[terms.AMBIENT, terms.AFTERNOON]]
    else:
        assert found[terms.WARMTH] == 0, "Without a probe this term is deliberately not learned."
        found[terms.WARMTH] = expected[terms.WARMTH]
    np.testing.assert_allclose(found, expected, rtol=within, atol=0.1 * within * np.abs(expected).max())


def five_parameters(module, calibration, temperature, log_suns):
    """The calibrated curve as pvlib takes it."""
    curve, suns = calibrated_curve(module, calibration, temperature, log_suns), math.exp(log_suns)
    shunt = 1 / (curve.shunt_conductance * suns)
    return (
        curve.photocurrent * suns,
        curve.saturation_current,
        curve.series_resistance,
        shunt,
        curve.thermal_voltage,
    )


def voltage_by_pvlib(module, calibration, temperature, log_suns, current):
    return float(pvsystem.v_from_i(current, *five_parameters(module, calibration, temperature, log_suns)))


@everywhere
@with_any_sensors
def test_cell_temperature_in_each_term(sensors, suns):
    def temperature(calibration):
        state, reading = warmed(calibration, sensors, suns)
        return thermal.cell_temperature(state, calibration, reading, state.heat)

    calibration = learned()
    state, _ = warmed(calibration, sensors, suns)
    thermal.add_temperature_slopes(state, calibration, state.heat, 1.0)
    assert_slopes(calibration, per_spread(temperature, calibration), sensors, 0.05)


@everywhere
@on_every_module
@pytest.mark.parametrize("taken", [0.0, 0.4, 0.8])
@pytest.mark.parametrize("promptness", [0.0, 0.3])
def test_implied_irradiance_and_its_slopes(module, suns, taken, promptness):
    calibration, current = learned(), taken * suns * module.i_mp
    calibration.promptness = promptness
    voltage = voltage_by_pvlib(module, calibration, 45.0, math.log(suns), current)

    def implied(voltage=voltage, temperature=45.0):
        return implied_irradiance(module, calibration, voltage, current, temperature)

    assert implied().log_suns == pytest.approx(math.log(suns), abs=1e-3)
    assert implied().per_volt == pytest.approx(slope(lambda v: implied(voltage=v).log_suns, voltage), 0.03)
    assert implied().per_kelvin == pytest.approx(slope(lambda t: implied(temperature=t).log_suns, 45.0), 0.1)


@everywhere
@on_every_module
@with_any_sensors
@pytest.mark.parametrize("taken", [0.0, 0.6])
def test_held_voltage_in_each_term_and_in_irradiance(module, sensors, suns, taken):
    current = taken * suns * module.i_mp

    def voltage(calibration, log_suns=math.log(suns)):  # noqa: B008
        state, reading = warmed(calibration, sensors, suns)
        temperature = thermal.cell_temperature(state, calibration, reading, state.heat)
        return voltage_by_pvlib(module, calibration, temperature, log_suns, current)

    calibration, point = learned(), HeldPoint()
    state, reading = warmed(calibration, sensors, suns)
    reading.voltage, reading.current = voltage(calibration), current
    note_point(point, calibration, state, reading, state.heat, 0.0)
    terms.clear_slopes(calibration)
    error, per_log_sun = compare_voltage(module, calibration, point, math.log(suns), 1.0)
    assert error == pytest.approx(0, abs=1e-6)
    assert per_log_sun == pytest.approx(slope(lambda at: voltage(calibration, at), math.log(suns)), 0.1)
    assert_slopes(calibration, per_spread(voltage, calibration), sensors, 0.1)


@everywhere
@on_every_module
@with_any_sensors
def test_peak_voltage_in_each_term_and_in_temperature(module, sensors, suns):
    def peak_of(calibration, warmer=0.0):
        state, reading = warmed(calibration, sensors, suns)
        reading.voltage, reading.current = 0.9 * module.v_mp, suns * module.i_mp
        peak = Peak(temperature=thermal.cell_temperature(state, calibration, reading, state.heat) + warmer)
        find_peak(module, peak, calibration, reading)
        return peak, state

    calibration = learned()
    peak, state = peak_of(calibration)
    by_pvlib = pvsystem.max_power_point(
        *five_parameters(module, calibration, peak.temperature, peak.log_suns)
    )
    assert by_pvlib["p_mp"] == pytest.approx(0.9 * suns * module.v_mp * module.i_mp, 2e-3)
    assert peak.voltage == pytest.approx(by_pvlib["v_mp"], 5e-3)
    assert peak.per_kelvin == pytest.approx(
        slope(lambda by: math.log(peak_of(calibration, by)[0].voltage), 0), 0.1
    )
    set_peak_slopes(module, peak, calibration, state, state.heat)
    expected = per_spread(lambda other: math.log(peak_of(other)[0].voltage), calibration)
    assert_slopes(calibration, expected, sensors, 0.15)


@with_any_sensors
def test_cell_temperature_in_the_sky_filters_state(sensors):
    calibration, mean = learned(), [0.0, 0.7, 1.5, -2.0]
    state, reading = warmed(calibration, sensors, 0.8)

    def temperature(part, by):
        moved = Gaussian(mean=[value + by * (at == part) for at, value in enumerate(mean)])
        modelled = thermal.cell_temperature(state, calibration, reading, moved.mean[HEAT])
        return modelled + sky_filter.temperature_error(state, moved, moved.mean[HEAT])

    found = sky_filter.temperature_slopes(state, thermal.rise(state, calibration), Gaussian(mean=mean))
    expected = [slope(lambda by, part=part: temperature(part, by), 0.0) for part in (HEAT, QUICK, SLOW)]
    assert found == pytest.approx((0.0, *expected))


@with_any_sensors
@pytest.mark.parametrize("suns", [0.5, 1.0])
def test_a_hold_is_seeded_with_the_calibrations_doubt_as_an_error_of_temperature(sensors, suns):
    module, calibration, modes = MODULES[0], learned(), Modes()
    current = 0.4 * suns * module.i_mp

    def voltage(calibration, warmer=0.0):
        state, reading = warmed(calibration, sensors, suns)
        temperature = thermal.cell_temperature(state, calibration, reading, state.heat) + warmer
        return voltage_by_pvlib(module, calibration, temperature, math.log(suns), current)

    kelvins = per_spread(voltage, calibration) / slope(lambda by: voltage(calibration, by), 0.0)
    # Independent terms would leave the quick and the slow error uncoupled.
    correlation = 0.5 * np.eye(SIZE) + 0.5 * np.outer(*[np.where(kelvins < 0, -1.0, 1.0)] * 2)
    calibration.covariance = (correlation * np.outer(SPREAD, SPREAD)).ravel().tolist()
    state, reading = warmed(calibration, sensors, suns)
    reading.current = current
    sky_filter.seed(module, modes, calibration, state, reading, math.log(suns))

    def error(part, by):
        moved = Gaussian(mean=[by * (at == part) for at in range(4)])
        return sky_filter.temperature_error(state, moved, state.heat)

    slopes = np.array([slope(lambda by, part=part: error(part, by), 0.0) for part in range(4)])
    shared = np.reshape(modes.overall.covariance, (4, 4)) @ slopes
    quick = terms.PROBE_ERROR if sensors == "probe" else terms.GUST
    assert math.sqrt(slopes @ shared) == pytest.approx(math.sqrt(kelvins @ correlation @ kelvins), 0.1)
    assert shared[QUICK] == pytest.approx(SPREAD[quick] * (correlation @ kelvins)[quick], 0.1)


@with_any_sensors
@pytest.mark.parametrize(("part", "size"), [(HEAT, 0.2), (QUICK, 8.0), (SLOW, 6.0)])
@pytest.mark.parametrize("side", [1.0, -1.0])
def test_the_reported_variance_is_that_of_the_reported_power(sensors, part, size, side):
    """The state is unsure along one direction only, in which more light goes with more or less warmth."""
    calibration, direction = learned(), np.zeros(4)
    direction[[INDEX, part]] = 0.08, side * size
    state, reading = warmed(calibration, sensors, 0.8)

    def report(by):
        mean = (np.array([-0.2, 0.7, 1.5, -2.0]) + by * direction).tolist()
        modes = Modes(overall=Gaussian(1.0, mean, np.outer(direction, direction).ravel().tolist()))
        variance = sky_filter.report(MODULES[0], modes, calibration, state, reading, out := Estimate())
        return math.log(out.median), math.sqrt(variance)

    assert report(0.0)[1] == pytest.approx(slope(lambda by: report(by)[0], 0.0, 0.05), 0.1)
