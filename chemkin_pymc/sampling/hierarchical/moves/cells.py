"""Gibbs updates of the censored values and of the gross errors."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, log_ndtr, ndtri_exp

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.model.likelihood import Rank, cell_log_likelihood
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.kernels.truncated import TruncationLimits, truncated_gibbs
from chemkin_pymc.sampling.posterior.cholesky import solve_lower


def update_censored(
    posterior: HierarchicalPosterior, state: HierarchicalState, rng: np.random.Generator
) -> HierarchicalState:
    """Every censored cell that is no gross error, from its truncated normal."""
    order, table, cells = state.factor.order, state.cells.copy(), posterior.terms.cells
    censored, limits = (
        (order.ranks > Rank.MEASURED) & (order.ranks < Rank.GROSS_ERROR),
        TruncationLimits(cells.lower, cells.upper),
    )
    for own, factor in state.factor.blocks():
        if len(places := np.flatnonzero(censored[own])):
            part = slice(places[0], places[-1] + 1)
            # In reverse order, the inverse of a lower factor of the covariance is a lower factor of the precision.
            chol = solve_lower(np.asfortranarray(factor[part, part]), np.eye(len(places))).T[::-1, ::-1]
            index, whitened = order.cells[own][part][::-1, None], state.whitened[own][part][::-1, None]
            table.put(index, truncated_gibbs(table.take(index), whitened, chol, limits.at(index), rng))
    return replace(state, cells=table) if censored.any() else state


def gross_error_log_odds(posterior: HierarchicalPosterior, state: HierarchicalState) -> tuple[Floats, Floats, Floats]:
    """For each cell given all the others: the log likelihood ratio for a gross error, and its normal mean and s.d."""
    terms = posterior.terms
    assert terms.gross_errors is not None
    mean, sd = posterior.likelihood.given_others(state.factor, state.cells, state.curve)
    return terms.gross_errors.log_likelihood - cell_log_likelihood(terms.cells, mean, sd), mean, sd


def update_gross_errors(
    posterior: HierarchicalPosterior, state: HierarchicalState, marginalised: Mask, rng: np.random.Generator
) -> HierarchicalState:
    """Each cell's flag in turn, with their share integrated out, and then that share.

    Flags seldom change, so the scan skips to the next that does.
    """
    cells, gross_errors = posterior.terms.cells, posterior.terms.gross_errors
    assert gross_errors is not None
    uniforms, waiting = rng.random(cells.present.shape), cells.present.copy()
    while True:
        log_odds, mean, sd = gross_error_log_odds(posterior, state)
        drawn = uniforms < expit(log_odds + gross_errors.log_odds_given_others(state.flags))
        if not len(changing := np.flatnonzero(waiting & (drawn != state.flags))):
            return replace(state, outlier_share=gross_errors.draw_share(state.flags, rng))
        cell, flags, table = changing[0], state.flags.copy(), state.cells.copy()
        flags.flat[cell], waiting.flat[: cell + 1] = drawn.flat[cell], False
        if cells.censored.flat[cell] and not flags.flat[cell]:
            log_share = log_ndtr(cells.room(mean).flat[cell] / sd.flat[cell]) - rng.standard_exponential()
            table.flat[cell] = mean.flat[cell] - cells.side.flat[cell] * sd.flat[cell] * ndtri_exp(log_share)
        order = posterior.likelihood.order(flags, marginalised)
        if (factor := posterior.factor(state.prior.covariances, state.curve, order)) is not None:
            state = replace(state, cells=table, flags=flags, factor=factor)
