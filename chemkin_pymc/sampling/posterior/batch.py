"""The posterior at many positions at once, with no Python between their solves.

Each position comes with a draw of the censored cells: one cell after another, from its truncated normal conditional.
The density of the pair, over that of the draw, is then the GHK estimate of the position's own. It is exact where the
censored cells are independent of one another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.native.batch_density import densities
from chemkin_pymc.sampling.posterior.blocks import Cell, RowBlock
from chemkin_pymc.sampling.posterior.covariances import SCALARS
from chemkin_pymc.sampling.posterior.posterior import Posterior, State


class Batch(NamedTuple):
    """Along the first axis of each."""

    positions: Floats
    curves: Floats
    cells: Floats
    log_densities: Floats
    """Minus infinity where a prior, a solve or a factorisation fails."""


def evaluate_batch(posterior: Posterior, positions: Floats, rng: np.random.Generator) -> Batch:
    log_priors, _, parameters, covariances, _, _ = posterior.priors.evaluate_many(positions)
    is_possible = np.isfinite(log_priors)
    curves = np.full((len(positions), len(posterior.layout.point_time), len(posterior.study.responses)), np.nan)
    curves[is_possible] = posterior.exact.of_many(parameters[is_possible])
    cells = np.repeat(posterior.cells_at_limits()[None], len(positions), axis=0)
    total = log_priors + _log_likelihoods(posterior, covariances, curves, cells, rng)
    return Batch(positions, curves, cells, np.where(np.isfinite(total), total, -np.inf))


def log_density_as_in_batch(posterior: Posterior, state: State) -> float:
    """What `evaluate_batch` gives when it happens to draw this state's cells."""
    if not posterior.censored.any():
        return posterior.log_density(state)
    arguments = state.prior.covariances.to_vector()[None], state.curve.values[None], state.cells[None]
    return float(state.prior.log_density + _log_likelihoods(posterior, *arguments, None)[0])


def microseconds_a_position(posterior: Posterior, position: Floats) -> float:
    """About what `evaluate_batch` takes near here. Counts decide, never a timing, so that a seeded fit repeats."""
    responses, total = len(posterior.study.responses), 10.0
    for block in posterior.blocks():
        systems = responses if posterior.study.discrepancy.enabled else 1
        total += 4 + systems * block.size**2 * (0.005 + block.size / 60_000) + 0.01 * len(block.latent) ** 2
        total += 0.03 * block.rows.size * responses + 0.15 * block.censored.size
    return total + posterior.exact.microseconds(posterior.priors.evaluate(position))


def likelihoods_and_precisions(
    posterior: Posterior, covariances: Floats, curves: Floats, cells: Floats
) -> tuple[Floats, Floats]:
    """By draw: the log likelihoods of the measured cells and of all; and Q r and the diagonal of Q, as tables."""
    precisions = np.empty((len(cells), 2, *cells.shape[1:]))
    by_block = [found for _, found, _, _ in _by_block(posterior, covariances, curves, cells, precisions)]
    return np.sum(by_block, axis=0), precisions


def _by_block(
    posterior: Posterior, covariances: Floats, curves: Floats, cells: Floats, precisions: Floats
) -> Iterator[tuple[RowBlock, Floats, Floats, Floats]]:
    count, _, responses = cells.shape
    residuals = (cells - curves.take(posterior.layout.row_point, axis=1)) * ~posterior.empty
    matrices = covariances[:, : -len(SCALARS)].reshape(count, 2, responses, responses).copy()
    scalars = covariances[:, -len(SCALARS) :].copy()
    for block in posterior.blocks():
        shape = block.distances, block.rows, block.latent, block.corner, block.dropped[Cell.EMPTY]
        yield block, *densities(*shape, matrices, scalars, residuals, precisions)


def _log_likelihoods(
    posterior: Posterior, covariances: Floats, curves: Floats, cells: Floats, rng: np.random.Generator | None
) -> Floats:
    """With `rng` the censored `cells` are drawn afresh, in place."""
    total = np.zeros(len(cells))
    for block, found, scores, chols in _by_block(posterior, covariances, curves, cells, np.zeros((0, 0, 0, 0))):
        total += found[:, 0]
        if len(block.censored):
            censored, by_cell = slice(block.dropped[Cell.EMPTY], None), cells.reshape(len(cells), -1)
            total += _within_limits(posterior, block, scores[:, censored], chols[:, censored, censored], by_cell, rng)
    return total


def _within_limits(
    posterior: Posterior, block: RowBlock, scores: Floats, chols: Floats, cells: Floats, rng: np.random.Generator | None
) -> Floats:
    """The log probability that each censored cell lies beyond its limit, given those after it, summed."""
    limits, sides = posterior.terms.cells.at_limits.take(block.censored), posterior.censored_sides.take(block.censored)
    total = np.zeros(len(cells))
    for cell in reversed(range(len(limits))):
        places, slope = block.censored[cell], chols[:, cell, cell, None]
        at_limit = scores[:, cell] + slope * (limits[cell] - cells[:, places])
        log_chance = log_ndtr(-sides[cell] * at_limit)
        total += log_chance.sum(axis=1)
        if rng is not None:
            depth = -ndtri_exp(log_chance - rng.standard_exponential(log_chance.shape)) - sides[cell] * at_limit
            drawn = limits[cell] + sides[cell] * np.maximum(depth, 0.0) / slope
            scores[:, :cell] += chols[:, :cell, cell, None] * (drawn - cells[:, places])[:, None]
            cells[:, places] = drawn
    return total
