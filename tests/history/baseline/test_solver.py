"""The solver against cvxpy, which is given problem 2 of Meyers et al. (2018) as printed."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from pvedge.history.baseline.solver import objective, solve, start, step_left, step_right
from pvedge.history.baseline.surface import pose

ROWS, RANK = 12, 2


def instance(days, beta=-0.02):
    """Every ninth day at two-hour steps, with noise, gaps, clipping and uneven weights."""
    random = np.random.default_rng(1)
    day = np.arange(0, days, 9)
    hour, season = np.linspace(-1.4, 1.4, ROWS)[:, None], np.cos(2 * np.pi * day / 365)
    data = np.maximum(1 - hour**2, 0) * (1 + beta * day / 365 + 0.1 * season + 0.2 * hour * season)
    data *= 1 - random.exponential(0.02, data.shape)
    data[(random.random(data.shape) < 0.05) & (data > 0)] = np.nan
    tilt = np.where(data > 1.02, 1.0, 0.9)
    problem = pose(np.minimum(data, 1.02), tilt, random.uniform(0.3, 1, len(day)), day, days, drifts=True)
    return problem, start(problem, problem.data, RANK)


def published(problem, left, right):
    """f1 to f4, for L as [time of day, component] and R as [component, day]."""
    residual = problem.data - left[np.flatnonzero(problem.lit)] @ right[:, problem.day]
    loss = cp.abs(residual) / 2 + cp.multiply(problem.tilt - 0.5, residual)
    total = cp.sum(cp.multiply(problem.weight, loss))
    total += problem.mu_left * cp.norm(cp.diff(left, 2, axis=0), "fro")
    total += problem.mu_right * cp.norm(cp.diff(right, 2, axis=1), "fro")
    if problem.days > 365:
        total += problem.mu_right * cp.norm(right[1:, 365:] - right[1:, :-365], "fro")
    return total


def matrices(problem, factors):
    left = np.zeros((ROWS, RANK))
    left[problem.lit] = factors.left
    return cp.Constant(left), cp.Constant(factors.right(problem, np.arange(problem.days)).T)


def settle(step, problem, factors):
    for corner in np.geomspace(0.02, 1e-6, 400):
        factors = step(problem, factors, corner)
    return factors


@pytest.mark.parametrize("days", [120, 800])
def test_the_step_in_r_reaches_the_convex_optimum(days):
    problem, factors = instance(days)
    left, _ = matrices(problem, factors)
    right, beta = cp.Variable((RANK, days)), cp.Variable()
    constraints = (
        [left @ right >= 0, right[0, 365:] == right[0, :-365] + beta] if days > 365 else [left @ right >= 0]
    )
    best = cp.Problem(cp.Minimize(published(problem, left, right)), constraints).solve("CLARABEL")
    ours = settle(step_right, problem, factors)
    assert objective(problem, ours) == pytest.approx(best, rel=2e-3)
    assert ours.beta == pytest.approx(beta.value if days > 365 else 0, abs=3e-4)


@pytest.mark.parametrize("days", [120, 800])
def test_the_step_in_l_reaches_the_convex_optimum(days):
    problem, factors = instance(days)
    factors = step_right(problem, factors, 0.02)
    given, right = matrices(problem, factors)
    left = cp.Variable((ROWS, RANK))
    constraints = [
        left @ right >= 0,
        cp.sum(left[:, 1:], axis=0) == 0,
        left[np.flatnonzero(~problem.lit)] == 0,
        cp.sum(left[:, 0]) == cp.sum(given[:, 0]),  # Scale could else pass freely from R to L.
    ]
    best = cp.Problem(cp.Minimize(published(problem, left, right)), constraints).solve("CLARABEL")
    assert objective(problem, settle(step_left, problem, factors)) == pytest.approx(best, rel=2e-3)


def test_the_solution_keeps_the_constraints_and_lowers_the_published_objective():
    problem, first = instance(800)
    factors = solve(problem, first, tolerance=1e-3)
    left, right = matrices(problem, factors)
    assert objective(problem, factors) == pytest.approx(published(problem, left, right).value)
    assert objective(problem, factors) < objective(problem, first) / 2
    assert left.value[:, 1:].sum(axis=0) == pytest.approx(0, abs=1e-9)
    assert right.value[0, 365:] - right.value[0, :-365] == pytest.approx(factors.beta)
    surface = factors.surface(problem, np.arange(800))
    assert surface.min() == 0
    assert not surface[~problem.lit].any()


@pytest.mark.parametrize("rate", [-0.03, 0.02])
def test_beta_finds_a_loss_or_a_gain(rate):
    problem, first = instance(1100, rate)
    factors = solve(problem, first, tolerance=1e-4)
    assert factors.beta / factors.season[:, 0].mean() == pytest.approx(rate, abs=0.003)
    assert solve(replace(problem, drifts=False), first, tolerance=1e-2).beta == 0
