"""What can be drawn or computed of the censored cells, given the rest of a state."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.kernels.truncated import TruncationLimits, truncated_gibbs
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.posterior.factorization import Factorization


def update_latent(
    factor: Factorization, cells: Floats, residuals: Floats, limits: TruncationLimits, rng: np.random.Generator
) -> Floats:
    """The truncated update of every tight and loose cell."""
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


def choose_marginalised(crossings: NDArray[np.bool_], budget: float = 0.05) -> NDArray[np.bool_]:
    """The most cells whose free draws, of shape (draw, cell), cross a limit no more often than `budget` together."""
    order = np.argsort(crossings.mean(axis=0), kind="stable")
    marginalised = np.empty(len(order), dtype=bool)
    marginalised[order] = np.logical_or.accumulate(crossings[:, order], axis=1).mean(axis=0) <= budget
    return marginalised


def log_probability_within(
    factor: Factorization,
    cells: Floats,
    residuals: Floats,
    limits: TruncationLimits,
    rng: np.random.Generator,
    draws: int = 32,
) -> float:
    """log P(the censored cells lie beyond their limits | measured), estimated by sequential importance sampling."""
    total = 0.0
    for each in factor.conditionals(residuals):
        mean = cells.take(each.cells) - solve_lower(each.chol, each.whitened, transposed=True)
        lower, upper = limits.at(each.cells)
        side = np.where(np.isfinite(upper), 1.0, -1.0)
        room = np.where(np.isfinite(upper), upper - mean, mean - lower)
        deviations, log_weights = np.zeros((*mean.shape, draws)), np.zeros((mean.shape[1], draws))
        for cell in reversed(range(len(mean))):
            pivot, sign = each.chol[cell, cell], side[cell, :, None]
            centre = -np.tensordot(each.chol[cell:, cell], deviations[cell:], axes=1) / pivot
            log_share: Any = log_ndtr(pivot * (room[cell, :, None] - sign * centre))
            deviations[cell] = centre + sign * ndtri_exp(log_share - rng.standard_exponential(centre.shape)) / pivot
            log_weights += log_share
        total += float(np.sum(logsumexp(log_weights, axis=1) - np.log(draws)))
    return total
