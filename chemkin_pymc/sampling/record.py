"""What is kept of each draw: the variables, an exact draw of the discrepancy, and what ArviZ needs of each cell."""

import numpy as np
from scipy.special import log_ndtr

from chemkin_pymc.sampling.arrays import Arrays, Floats
from chemkin_pymc.sampling.target.blocks import Cell
from chemkin_pymc.sampling.target.posterior import Posterior, State


def pointwise_log_likelihood(posterior: Posterior, state: State) -> Floats:
    """log p(cell | every other cell), of shape (row, response): what leaving out one cell needs when cells are
    correlated (Buerkner, Gabry and Vehtari 2021). For a censored cell it is the probability beyond its limit."""
    precision = np.where(posterior.empty, 1.0, state.factor.precision_diagonal)
    mean = state.cells - state.factor.precision_times(posterior.residuals(state)) / precision
    lower, upper = posterior.limits
    beyond = log_ndtr(np.minimum(upper - mean, mean - lower) * np.sqrt(precision))
    density = (np.log(precision / (2 * np.pi)) - precision * (state.cells - mean) ** 2) / 2
    return np.where(posterior.censored, beyond, density)


def record(posterior: Posterior, state: State, rng: np.random.Generator) -> Arrays:
    present, residuals, mean = ~posterior.empty, posterior.residuals(state), state.curve.values
    kept: Arrays = {}
    if posterior.study.discrepancy.enabled:
        kept["discrepancy"] = posterior.errors.discrepancy_given(state.factor, residuals, rng)
        mean = mean + kept["discrepancy"]
    replicate = mean[posterior.layout.row_point] + posterior.errors.noise(state.prior.covariances, rng)
    return kept | {
        "position": state.position,
        "variables": state.prior.variables,
        "covariances": state.prior.covariances.to_vector(),
        "log_prior": state.prior.terms,
        "censored": state.cells[posterior.censored],
        "log_likelihood": pointwise_log_likelihood(posterior, state)[present].astype(np.float32),
        "replicate": replicate[present].astype(np.float32),
        "stats/lp": posterior.log_density(state),
        "stats/measured_log_likelihood": state.factor.log_density(residuals, dropping=Cell.TIGHT),
    }
