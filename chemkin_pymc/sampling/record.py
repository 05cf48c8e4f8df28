"""What is kept of each draw: the variables, an exact draw of the discrepancy, and what ArviZ needs of each cell."""

import numpy as np
from scipy.special import log_ndtr

from chemkin_pymc.arrays import Arrays, Floats, stack
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.posterior import Posterior, State


def pointwise_log_likelihood(posterior: Posterior, cells: Floats, weighted: Floats, precision: Floats) -> Floats:
    """log p(cell | every other cell), from Q r and the diagonal of Q, each of shape (..., row, response).

    It is what leaving out one cell needs when cells are correlated (Buerkner, Gabry and Vehtari 2021). For a censored
    cell it is the probability beyond its limit.
    """
    precision, censored = np.where(posterior.empty, 1.0, precision), posterior.censored
    found = (np.log(precision / (2 * np.pi)) - weighted**2 / precision) / 2
    mean, (lower, upper) = cells - weighted / precision, posterior.limits
    found[..., censored] = log_ndtr((np.minimum(upper - mean, mean - lower) * np.sqrt(precision))[..., censored])
    return found


def record(posterior: Posterior, state: State, rng: np.random.Generator) -> Arrays:
    """All that needs the state's factorisation. The rest is quicker for many draws at once, in `finish_records`."""
    residuals, factor = posterior.residuals(state), state.factor
    kept = {
        "position": state.position,
        "variables": state.prior.variables,
        "covariances": state.prior.covariances.to_vector(),
        "log_prior": state.prior.terms,
        "cells": state.cells,
        "curve": state.curve.values,
        "stats/lp": posterior.log_density(state),
        "stats/measured_log_likelihood": posterior.log_likelihood(state, dropping=Cell.IMPUTED),
        "weighted": factor.precision_times(residuals),
        "precision": factor.precision_diagonal,
    }
    if posterior.study.discrepancy.enabled:
        kept["discrepancy"] = posterior.errors.discrepancy_given(factor, residuals, rng)
    return kept


def finish_records(posterior: Posterior, records: list[Arrays], rng: np.random.Generator) -> Arrays:
    if not (draws := stack(records)):
        return {}
    cells, curve, weighted, precision = (draws.pop(name) for name in ("cells", "curve", "weighted", "precision"))
    present, responses = ~posterior.empty, cells.shape[2]
    noise = [posterior.errors.noise(Covariances.from_vector(each, responses), rng) for each in draws["covariances"]]
    replicates = (curve + draws.get("discrepancy", 0.0))[:, posterior.layout.row_point] + noise
    log_likelihood = pointwise_log_likelihood(posterior, cells, weighted, precision)
    return draws | {
        "censored": cells[:, posterior.censored],
        "log_likelihood": log_likelihood[:, present].astype(np.float32),
        "replicate": replicates[:, present].astype(np.float32),
    }
