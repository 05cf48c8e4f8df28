"""Some of a block's cells given the others. The notation is that of `block_density`."""

import numpy as np

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.lapack import PLAIN, TRANSPOSED
from chemkin_pymc.numba_cache import inner
from chemkin_pymc.sampling.native.block_density import (
    BlockCholesky,
    rotate,
    shift_latent,
    solve_systems,
    whiten,
    whiten_latent,
)
from chemkin_pymc.sampling.native.compiling import TOP, compiled


@compiled
def latent_scores(factors: BlockCholesky, residuals: Floats, count: int) -> Floats:
    """The first `count` of z, by (cell, copy)."""
    return whiten_latent(factors, whiten(factors, residuals.reshape((*residuals.shape, 1))), count)


@compiled
def set_latent_scores(factors: BlockCholesky, residuals: Floats, first: int, scores: Floats, cells: Floats) -> None:
    """Moves the latent cells from `first` on, so that their z becomes `scores`; earlier ones are integrated out."""
    last = first + len(scores)
    changes = latent_scores(factors, residuals, last)[first:]
    for cell in range(len(scores)):
        for copy in range(scores.shape[1]):
            changes[cell, copy] -= scores[cell, copy]
    lapack.solve(factors.latent_chol[first:last, first:last], changes, TRANSPOSED)
    for cell in range(len(scores)):
        row, response = factors.latent[first + cell, 0], factors.latent[first + cell, 1]
        for copy in range(scores.shape[1]):
            cells[factors.rows[row, copy], response] -= changes[cell, copy]


@inner
def _finish_precision_times(factors: BlockCholesky, rotated: Floats) -> Floats:
    """Q r by (response, row and column), from r V."""
    solve_systems(factors, rotated, TOP, PLAIN)
    solve_systems(factors, rotated, TOP, TRANSPOSED)
    return lapack.product(factors.vectors, rotated.reshape((len(rotated), rotated[0].size)), TRANSPOSED, PLAIN)


@compiled
def precision_times(factors: BlockCholesky, residuals: Floats, dropped: int, out: Floats) -> None:
    """Writes this block's rows of Q r, with the leading latent cells dropped."""
    (size, copies), rotated = factors.rows.shape, rotate(factors, residuals.reshape((*residuals.shape, 1)))
    if dropped:
        shift_latent(factors, latent_scores(factors, residuals, dropped), rotated)
    found = _finish_precision_times(factors, rotated)
    for row in range(size):
        for copy in range(copies):
            for response in range(len(found)):
                out[factors.rows[row, copy], response] = found[response, row * copies + copy]


@compiled
def precision_diagonal(factors: BlockCholesky, dropped: int, out: Floats) -> None:
    """Writes this block's rows of the diagonal of Q, with the leading latent cells dropped."""
    (size, copies), responses = factors.rows.shape, len(factors.values)
    diagonals = np.zeros((len(factors.chols), size))
    for index in range(len(diagonals)):
        inverse, diagonal = lapack.inverse_factor(factors.chols[index]), diagonals[index]
        for row in range(size):
            line = inverse[row, : row + 1]
            for other in range(len(line)):
                diagonal[other] += line[other] ** 2
    directions, changes = np.zeros((responses, size, dropped)), np.zeros((dropped, dropped))
    for cell in range(dropped):
        changes[cell, cell] = 1.0
    shift_latent(factors, changes, directions)
    lost = _finish_precision_times(factors, directions)
    for row in range(size):
        for response in range(responses):
            total = 0.0
            for system in range(responses):
                total += factors.vectors[system, response] ** 2 * diagonals[system % len(diagonals), row]
            for cell in range(dropped):
                total -= lost[response, row * dropped + cell] ** 2
            for copy in range(copies):
                out[factors.rows[row, copy], response] = total
