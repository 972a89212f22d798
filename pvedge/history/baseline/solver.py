"""Problem 2 of Meyers, Tabone and Kara (2018), solved by its structure.

    minimise    Σ w·ρτ(D − LR) + μL‖D₂L‖ + μR‖D₂Rᵀ‖ + μR‖D₃₆₅R̃ᵀ‖
    subject to  LR ≥ 0;  L's later columns sum to 0;  L = 0 at night;  R₁[j + 365] = R₁[j] + β

Each of |x| and ‖x‖ lies under a parabola that touches it at the present estimate, so a least-squares
step cannot raise the objective (Hunter and Lange 2000). In L that step is one banded system.

The last norm is not squared, which makes it an exact penalty: at any μR that smooths, the optimum has it
at zero. R is therefore one year's worth of unknowns and β, however long the history, and that step is
banded too. β has either sign, negative for a loss. LR ≥ 0 is met by projection, in `Factors.surface`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import numpy.typing as npt
from scipy import linalg, sparse

from pvedge.records.blocks import Floats

Indices = npt.NDArray[np.int64]
Flags = npt.NDArray[np.bool_]

YEAR = 365

# The corner of the loss is rounded over a width that narrows from step to step, in units of peak power.
_WIDEST_CORNER, _NARROWEST_CORNER, _NARROWING = 0.02, 2e-4, 0.7
# Any stride under 2 still descends on a parabola, and a long one takes fewer steps.
_STRIDE = 1.7
# Holds still whatever the data leave open, such as the slope of R when one day is clear.
_ANCHOR = 1e-7
_LEAST_NORM = 1e-7


@dataclass(frozen=True)
class FitProblem:
    """Only days with some weight are columns, and only times of day that are ever lit are rows."""

    data: Floats  #: [row, column], with a peak near 1
    weight: Floats  #: [row, column]: the day's weight, or 0 for a masked cell
    #: [row, column], τ. It is 1 for a clipped cell, which only says that the truth is no lower,
    #: and small for a dark one, where the projection puts right whatever LR is too low.
    tilt: Floats
    lit: Flags  #: [time of day], true for those that are rows
    day: Indices  #: [column], rising: its place in R
    days: int  #: length of R
    mu_left: float
    mu_right: float
    drifts: bool  #: whether β is free, or 0

    @cached_property
    def lean(self) -> Floats:
        """The tilted loss is weight × |residual| / 2, plus this times the residual."""
        return (self.tilt - 0.5) * self.weight

    @cached_property
    def bend_left(self) -> sparse.csr_array:
        """D₂ on the rows of L; those of the night are zero."""
        return sparse.csr_array(_second_difference(len(self.lit))[:, np.flatnonzero(self.lit)])

    @cached_property
    def place(self) -> Indices:
        """Where each day of R stands among the unknowns.

        The year is folded in two, with its first and last days side by side, so that a ring stays banded.
        """
        count = min(self.days, YEAR)
        of_year = np.arange(self.days) % YEAR
        return np.minimum(2 * of_year, 2 * (count - of_year) - 1)

    @cached_property
    def spread(self) -> sparse.csr_array:
        """The unknowns of one year, repeated over all days."""
        return sparse.csr_array((np.ones(self.days), (np.arange(self.days), self.place)))

    @cached_property
    def gather(self) -> sparse.csr_array:
        """Sums over the columns that share a day of the year."""
        return sparse.csr_array(self.spread[self.day].T)

    @cached_property
    def bend_right(self) -> sparse.csr_array:
        return sparse.csr_array(_second_difference(self.days) @ self.spread)

    @cached_property
    def stiffness_left(self) -> list[Floats]:
        return _bands(self.bend_left, 2)

    @cached_property
    def stiffness_right(self) -> list[Floats]:
        return _bands(self.bend_right, 4)


@dataclass(frozen=True, slots=True)
class Factors:
    left: Floats  #: L as [row, component]
    season: Floats  #: R without its drift, as [FitProblem.place, component]
    beta: float

    def right(self, problem: FitProblem, day: Indices) -> Floats:
        """R as [day, component]."""
        right = self.season[problem.place[day]]
        right[:, 0] += self.beta * day / YEAR
        return right

    def surface(self, problem: FitProblem, day: Indices) -> Floats:
        """The clear-sky estimate as [time of day, day]."""
        whole = np.zeros((len(problem.lit), len(day)))
        whole[problem.lit] = np.maximum(self.left @ self.right(problem, day).T, 0.0)
        return whole


def objective(problem: FitProblem, factors: Factors) -> float:
    residual = _residual(problem, factors)
    loss = np.vdot(problem.weight, np.abs(residual)) / 2 + np.vdot(problem.lean, residual)
    return float(
        loss
        + problem.mu_left * np.linalg.norm(problem.bend_left @ factors.left)
        + problem.mu_right * np.linalg.norm(problem.bend_right @ factors.season)
    )


def start(problem: FitProblem, filled: Floats, rank: int) -> Factors:
    """The truncated SVD of `filled`, which is the data with its masked cells guessed."""
    rows = len(filled)
    _, vectors = linalg.eigh(filled @ filled.T, subset_by_index=(rows - rank, rows - 1))
    left = vectors[:, ::-1] * np.sqrt(rows)
    left[:, 0] = np.abs(left[:, 0])
    left[:, 1:] -= np.outer(left[:, 0], left[:, 1:].sum(axis=0) / left[:, 0].sum())
    right = np.linalg.lstsq(left, filled)[0]
    every_day = np.column_stack([np.interp(np.arange(problem.days), problem.day, row) for row in right])
    repeats = np.bincount(problem.place)[:, None]
    return Factors(left, problem.spread.T @ every_day / repeats, 0.0)


def solve(problem: FitProblem, factors: Factors, *, tolerance: float, most_steps: int = 40) -> Factors:
    """Alternate between R and L until a round gains less than `tolerance` of the objective."""
    corner, previous = _WIDEST_CORNER, np.inf
    for _ in range(most_steps):
        factors = step_left(problem, step_right(problem, factors, corner), corner)
        if corner == _NARROWEST_CORNER:
            value = objective(problem, factors)
            if previous - value < tolerance * value:
                break
            previous = value
        corner = max(corner * _NARROWING, _NARROWEST_CORNER)
    return factors


def step_left(problem: FitProblem, factors: Factors, corner: float) -> Factors:
    """One descent in L that keeps the sum of each column."""
    curvature, pull = _parabola(problem, factors, corner)
    right, bend = factors.right(problem, problem.day), problem.bend_left @ factors.left
    rows, rank = factors.left.shape
    firmness = problem.mu_left / max(float(np.linalg.norm(bend)), _LEAST_NORM)
    force = pull @ right - firmness * (problem.bend_left.T @ bend)
    sums = np.tile(np.eye(rank), (rows, 1))
    solved = _solve_banded(
        curvature @ _products(right), problem.stiffness_left, firmness, np.column_stack([force.ravel(), sums])
    )
    free, responses = solved[:, 0], solved[:, 1:]
    move = free - responses @ np.linalg.solve(sums.T @ responses, sums.T @ free)
    return replace(factors, left=factors.left + _STRIDE * move.reshape(rows, rank))


def step_right(problem: FitProblem, factors: Factors, corner: float) -> Factors:
    """One descent in R and β together."""
    curvature, pull = _parabola(problem, factors, corner)
    rank = factors.left.shape[1]
    blocks, forces = curvature.T @ _products(factors.left), pull.T @ factors.left
    bend = problem.bend_right @ factors.season
    firmness = problem.mu_right / max(float(np.linalg.norm(bend)), _LEAST_NORM)
    force = problem.gather @ forces - firmness * (problem.bend_right.T @ bend)
    years = problem.day / YEAR
    border = (problem.gather @ (blocks[:, :rank] * years[:, None])).ravel()
    move, response = _solve_banded(
        problem.gather @ blocks, problem.stiffness_right, firmness, np.column_stack([force.ravel(), border])
    ).T
    drift = 0.0
    if problem.drifts:
        drift = float((forces[:, 0] @ years - border @ move) / (blocks[:, 0] @ years**2 - border @ response))
    season = factors.season + _STRIDE * (move - drift * response).reshape(-1, rank)
    return Factors(factors.left, season, factors.beta + _STRIDE * drift)


def _residual(problem: FitProblem, factors: Factors) -> Floats:
    return problem.data - factors.left @ factors.right(problem, problem.day).T


def _parabola(problem: FitProblem, factors: Factors, corner: float) -> tuple[Floats, Floats]:
    """Curvature and downhill slope, for each cell, of the parabola that bounds its loss."""
    residual = _residual(problem, factors)
    curvature = problem.weight / (2 * np.maximum(np.abs(residual), corner))
    return curvature, curvature * residual + problem.lean


def _products(factor: Floats) -> Floats:
    """Each row's outer product with itself, flattened."""
    return (factor[:, :, None] * factor[:, None, :]).reshape(len(factor), -1)


def _solve_banded(blocks: Floats, stiffness: list[Floats], firmness: float, forces: Floats) -> Floats:
    """Solve with a block-diagonal matrix plus one that ties each component to its own neighbours."""
    count = len(blocks)
    rank = len(forces) // count
    square = blocks.reshape(count, rank, rank)
    bands = np.zeros(((len(stiffness) - 1) * rank + 1, count, rank))
    for offset in range(rank):
        bands[offset, :, : rank - offset] = np.diagonal(square, offset, 1, 2)
    for offset, band in enumerate(stiffness):
        bands[offset * rank, : len(band)] += firmness * band[:, None]
    bands[0] = bands[0] * (1 + 1e-13) + _ANCHOR * square[:, 0, 0].mean()
    return linalg.solveh_banded(bands.reshape(len(bands), -1), forces, lower=True, check_finite=False)


def _second_difference(size: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size)))


def _bands(operator: sparse.csr_array, width: int) -> list[Floats]:
    square = sparse.csr_array(operator.T @ operator)
    return [square.diagonal(offset) for offset in range(width + 1)]
