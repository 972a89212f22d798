"""Each filter against an oracle, and for consistency on data drawn from its own model.

A filter is consistent if its errors, over the standard deviations that it claims, have a spread of one.
"""

import math

import numpy as np
import pytest
from scipy import stats

from pvedge.estimate.inputs.spec import TYPICAL_MODULE, Estimate, Reading
from pvedge.estimate.model import calibration as terms
from pvedge.estimate.model import thermal
from pvedge.estimate.model.calibration import MEMORY, SIZE, SPREAD, START, Calibration
from pvedge.estimate.model.curve import calibrated_curve, voltage_at
from pvedge.estimate.model.peak import Peak, find_peak, learn_from_peak
from pvedge.estimate.model.steps import HeldPoint, learn_from_pair, learn_from_point
from pvedge.estimate.parameters import Parameters
from pvedge.estimate.sky import filter as sky_filter
from pvedge.estimate.sky import gaussian, modes
from pvedge.estimate.sky.gaussian import INDEX, Gaussian
from pvedge.physics.diode import peak
from pvedge.physics.plant import module_of
from tests.estimate.aims import aims

MODULE, TUNED = module_of(TYPICAL_MODULE), Parameters()
MEAN, SLOPES = np.array([-0.3, 0.6, 1.0, -2.0]), (1.0, -2.0, 0.5, 0.25)
ROOT = np.random.default_rng(0).normal(size=(4, 4))
COVARIANCE = ROOT @ ROOT.T


def state_of(mean=MEAN, covariance=COVARIANCE, weight=1.0):
    return Gaussian(weight, mean.tolist(), covariance.ravel().tolist())


def assert_is(state, mean, covariance, **tolerance):
    np.testing.assert_allclose(state.mean, mean, **tolerance)
    np.testing.assert_allclose(np.reshape(state.covariance, (4, 4)), covariance, **tolerance)


def spread_of(values):
    return math.sqrt(np.mean(np.square(values)))


def test_an_update_is_the_information_filters():
    state, row = state_of(), np.array(SLOPES)
    density = gaussian.update(state, SLOPES, 0.7, 0.2)
    covariance = np.linalg.inv(np.linalg.inv(COVARIANCE) + np.outer(row, row) / 0.2)
    assert_is(state, MEAN + covariance @ row * 0.7 / 0.2, covariance)
    expected = stats.norm.pdf(0.7, scale=math.sqrt(row @ COVARIANCE @ row + 0.2))
    assert density == pytest.approx(expected * math.sqrt(2 * math.pi))


def test_relaxing_and_coupling_are_linear_maps():
    state, relaxed, coupled = state_of(), np.diag([1, 0.8, 1, 1]), np.eye(4)
    gaussian.relax(state, 1, 0.8, 2.0, 0.3)
    gaussian.couple(state, 1, (0.5, 0.0, -1.0, 2.0))
    coupled[1] += (0.5, 0.0, -1.0, 2.0)
    covariance = coupled @ (relaxed @ COVARIANCE @ relaxed + np.diag([0, 0.3, 0, 0])) @ coupled.T
    assert_is(state, relaxed @ MEAN + (0, 0.2 * 2.0, 0, 0), covariance)


def test_a_mixture_keeps_its_moments():
    state, other = state_of(weight=0.25), MEAN[::-1]
    gaussian.absorb(state, state_of(other, np.eye(4)), 0.75)
    mean = 0.25 * MEAN + 0.75 * other
    second = 0.25 * (COVARIANCE + np.outer(MEAN, MEAN)) + 0.75 * (np.eye(4) + np.outer(other, other))
    assert_is(state, mean, second - np.outer(mean, mean))


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_bound_gives_the_moments_of_the_samples_that_keep_it(side):
    chance, state = np.random.default_rng(1), state_of()
    drawn = chance.multivariate_normal(MEAN, COVARIANCE, 400_000)
    kept = side * (drawn[:, INDEX] + chance.normal(0, 0.3, len(drawn)) - 0.1) > 0
    assert gaussian.bound_index(state, 0.1, side, 0.3) == pytest.approx(kept.mean(), abs=0.005)
    assert_is(state, drawn[kept].mean(axis=0), np.cov(drawn[kept].T), atol=0.05)


def drawn_plant(chance):
    """A calibration whose terms are drawn from the filter's own prior."""
    return Calibration(value=chance.normal(START, SPREAD).tolist())


def drift(truth, chance, seconds):
    kept = np.exp(-seconds / np.array(MEMORY))
    moved = chance.normal(START + kept * np.subtract(truth.value, START), SPREAD * np.sqrt(1 - kept**2))
    truth.value = moved.tolist()


def deviations(calibration, truth):
    """The errors of all terms, whitened by the covariance that the filter claims."""
    root = np.linalg.cholesky(np.reshape(calibration.covariance, (SIZE, SIZE)))
    return np.linalg.solve(root, np.subtract(calibration.value, truth.value))


def test_the_calibration_is_consistent_on_linear_observations():
    chance, errors = np.random.default_rng(2), []
    for _ in range(15):
        calibration, truth = Calibration(), drawn_plant(chance)
        for _ in range(40):
            drift(truth, chance, 3600.0)
            terms.age(calibration, 3600.0, START[terms.AMBIENT] + 3.0)
            calibration.slopes = (chance.normal(size=SIZE) / SPREAD).tolist()
            error = np.dot(calibration.slopes, np.subtract(truth.value, calibration.value)) + chance.normal()
            terms.observe(calibration, error, terms.predicted_variance(calibration) + 1.0)
        errors.append(deviations(calibration, truth))
    assert spread_of(errors) == pytest.approx(1, abs=0.12)


def voltage_of(truth, temperature, log_suns, current):
    curve = calibrated_curve(MODULE, truth, temperature, log_suns)
    return voltage_at(curve, log_suns, current, voltage_at(curve, log_suns, current, MODULE.v_mp)[0])[0]


def learn_by_tracking(calibration, truth, chance):
    suns, probe, state = chance.uniform(0.2, 1.0), chance.uniform(5, 55), thermal.Thermal(has_probe=True)
    reading = Reading(step=60.0, elapsed=60.0, seconds=60.0, probe=probe, has_probe=True)
    reading.voltage, reading.current = MODULE.v_mp, suns * MODULE.i_mp
    true, found = (
        Peak(temperature=thermal.cell_temperature(state, one, reading, 0.0)) for one in (truth, calibration)
    )
    find_peak(MODULE, true, truth, reading)
    power, reading.voltage = (
        reading.voltage * reading.current,
        true.voltage * chance.normal(1, found.wander**0.5),
    )
    reading.current = power / reading.voltage
    find_peak(MODULE, found, calibration, reading)
    learn_from_peak(MODULE, found, calibration, state, reading, 0.0, 1.0)


def held_point(truth, chance, temperature, log_suns, taken):
    current = taken * math.exp(log_suns) * MODULE.i_mp
    return HeldPoint(
        voltage_of(truth, temperature, log_suns, current) + chance.normal(0, 0.03), current, temperature
    )


def learn_by_leaving_the_peak(calibration, truth, chance):
    log_suns = math.log(chance.uniform(0.2, 1.0))
    point = held_point(truth, chance, chance.uniform(5, 55), log_suns, chance.uniform(0, 0.7))
    assert learn_from_point(MODULE, calibration, point, log_suns + chance.normal(0, 0.02), 0.02**2, 0.03**2)


def learn_by_a_step_while_held(calibration, truth, chance):
    log_suns, temperature = math.log(chance.uniform(0.2, 1.0)), chance.uniform(5, 55)
    near = held_point(truth, chance, temperature, log_suns, 0.9)
    far = held_point(truth, chance, temperature, log_suns + chance.normal(0, 0.02), chance.uniform(0, 0.5))
    learn_from_pair(MODULE, calibration, near, far, 0.02**2, 0.03**2)


@pytest.mark.parametrize("learn", [learn_by_tracking, learn_by_leaving_the_peak, learn_by_a_step_while_held])
def test_the_calibration_is_consistent_on_the_curve(learn):
    chance, errors, narrowed = np.random.default_rng(3), [], []
    for _ in range(20):
        calibration, truth = Calibration(), drawn_plant(chance)
        calibration.promptness = truth.promptness = 0.3
        for _ in range(40):
            learn(calibration, truth, chance)
        errors.append(deviations(calibration, truth)[: terms.MISSED])
        narrowed.append(calibration.covariance[0] / SPREAD[terms.OFFSET] ** 2)
    assert np.median(narrowed) < 0.5
    assert 0.8 < np.median([spread_of(one) for one in errors]) < 1.25


#: The errors of temperature that pass, with the spread that the sky filter gives them within a hold.
PASSING = {
    terms.PROBE_ERROR: SPREAD[terms.PROBE_ERROR],
    terms.GUST: TUNED.gusts,
    terms.BREEZE: SPREAD[terms.BREEZE],
}


def drawn_sky(chance, level, spread, steps, seconds):
    """The log of the clear-sky index, as the five modes describe it."""
    weights = np.multiply(TUNED.mode_share, TUNED.mode_lasts)
    mode = chance.choice(modes.MODES, p=weights / weights.sum())
    kept = 0.0
    index = level
    for _ in range(steps):
        middle, width = level + TUNED.mode_level[mode], math.hypot(TUNED.mode_spread[mode], spread)
        index = chance.normal(middle + kept * (index - middle), width * math.sqrt(1 - kept**2))
        yield (index := min(index, level + modes.ENHANCEMENT + 2 * spread))
        if chance.random() < seconds / TUNED.mode_lasts[mode]:
            drawn = chance.choice(modes.MODES, p=np.divide(TUNED.mode_share, sum(TUNED.mode_share)))
            mode = drawn if drawn != modes.CLEAR or abs(index - level) < 2 * spread else mode
        kept = math.exp(-seconds / TUNED.mode_memory[mode])


@aims(index_bias=0.35, index_spread=(0.7, 1.4), power_bias=0.35, power_spread=(0.7, 1.4))
@pytest.mark.parametrize("has_probe", [True, False], ids=["probe", "air"])
def test_the_sky_filter_is_consistent_through_a_hold(has_probe):
    chance, errors, powers = np.random.default_rng(4), [], []
    for _ in range(60):
        # A plant that has been learned well: what is left are the errors that pass.
        calibration, truth, state = Calibration(), Calibration(), modes.Modes()
        calibration.covariance = np.diag(np.square(SPREAD) * 1e-6).ravel().tolist()
        for term in PASSING:
            calibration.covariance[term * SIZE + term] = SPREAD[term] ** 2
            truth.value[term] = chance.normal(0, SPREAD[term])
        reading = Reading(step=30.0, elapsed=30.0, probe=40.0, air=20.0, elevation=50.0, clear=0.9, share=0.1)
        reading.has_probe, reading.log_clear, reading.clear_spread = has_probe, math.log(0.9), 0.05
        indices = drawn_sky(chance, 0.0, reading.clear_spread, 40, 30.0)
        state.index = next(indices)
        log_suns = state.index + reading.log_clear
        heat = math.exp(log_suns) - thermal.CONVERTED * reading.share
        warmth = thermal.Thermal(heat=heat, air=20.0, has_probe=has_probe)
        reading.current = 0.0
        sky_filter.seed(MODULE, state, calibration, warmth, reading, log_suns)
        modes.begin(TUNED, state, reading, True)
        for index in indices:
            log_suns, out = index + reading.log_clear, Estimate()
            heat += -math.expm1(-30 / thermal.time_constant(truth)) * (
                math.exp(log_suns) - thermal.CONVERTED * reading.share - heat
            )
            for term, spread in PASSING.items():
                kept = math.exp(-30 / MEMORY[term])
                truth.value[term] = chance.normal(kept * truth.value[term], spread * math.sqrt(1 - kept**2))
            temperature = thermal.cell_temperature(warmth, truth, reading, heat)
            reading.current = 0.4 * math.exp(log_suns) * MODULE.i_mp
            reading.voltage = voltage_of(truth, temperature, log_suns, reading.current) + chance.normal(
                0, 0.02
            )
            sky_filter.predict(TUNED, state, calibration, warmth, reading)
            sky_filter.measure(TUNED, MODULE, state, calibration, warmth, reading, 0.02**2)
            variance = sky_filter.report(MODULE, state, calibration, warmth, reading, out)
            power = math.prod(
                peak(calibrated_curve(MODULE, truth, temperature, log_suns), math.exp(log_suns))
            )
            errors.append((state.overall.mean[INDEX] - index) / math.sqrt(state.overall.covariance[0]))
            powers.append(math.log(out.median / power) / math.sqrt(variance))
    return {
        "index_bias": np.mean(errors), "index_spread": spread_of(errors),
        "power_bias": np.mean(powers), "power_spread": spread_of(powers),
    }  # fmt: skip
