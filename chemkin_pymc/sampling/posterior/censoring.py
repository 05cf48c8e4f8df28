"""What can be drawn or computed of the censored cells, given all else in a state."""

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.rectangle import log_ghk
from chemkin_pymc.sampling.kernels.truncated import TruncationLimits, truncated_gibbs
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.posterior.factorization import Factorization

CROSSING_BUDGET = 0.05
"""A crossing undoes a move, so marginalised cells may cost this share of the moves."""
GHK_DRAWS = 32
"""Modes are weighed to within a nat or so anyway."""


def update_latent(
    factor: Factorization, cells: Floats, residuals: Floats, limits: TruncationLimits, rng: np.random.Generator
) -> Floats:
    """The truncated update of every imputed and marginalised cell."""
    cells = cells.copy()
    for each in factor.conditionals(residuals):
        cells.put(
            each.cells, truncated_gibbs(cells.take(each.cells), each.whitened, each.chol, limits.at(each.cells), rng)
        )
    return cells


def free_values(factor: Factorization, cells: Floats, residuals: Floats, normals: Floats) -> Floats:
    """Values of the censored cells given the measured ones alone, ignoring limits; zero `normals` give the mean."""
    cells = cells.copy()
    for each in factor.conditionals(residuals):
        cells.flat[each.cells] += solve_lower(each.chol, normals.take(each.cells) - each.whitened, transposed=True)
    return cells


def choose_marginalised(crossings: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The most cells whose free draws, of shape (draw, cell), together cross a limit within CROSSING_BUDGET."""
    order = np.argsort(crossings.mean(axis=0), kind="stable")
    marginalised = np.empty(len(order), dtype=bool)
    marginalised[order] = np.logical_or.accumulate(crossings[:, order], axis=1).mean(axis=0) <= CROSSING_BUDGET
    return marginalised


def log_probability_within(
    factor: Factorization, cells: Floats, residuals: Floats, limits: TruncationLimits, rng: np.random.Generator,
    draws: int = GHK_DRAWS,
) -> float:  # fmt: skip
    """log P(the censored cells lie beyond their limits | measured), by the GHK estimator."""
    total = 0.0
    for each in factor.conditionals(residuals):
        count, copies = each.cells.shape
        mean = cells.take(each.cells) - solve_lower(each.chol, each.whitened, transposed=True)
        lower, upper = limits.at(each.cells)
        # Shifted and reflected so that every cell must lie below 0, which lets the copies share one rectangle. In
        # reverse order, the inverse of the precision's Cholesky factor is that of the covariance.
        side, excess = np.where(np.isfinite(upper), 1.0, -1.0)[::-1], np.maximum(mean - upper, lower - mean)[::-1]
        chol = solve_lower(each.chol, np.eye(count)).T[::-1, ::-1]
        columns = (chol[cell:, cell, None] * side[cell:] * side[cell] for cell in range(count))
        uniforms = rng.random((count - 1, draws, copies))
        total += float(log_ghk(excess, columns, np.full(count, -np.inf), np.zeros(count), uniforms).sum())
    return total
