"""One block's covariance, C = Sigma (x) A + Omega (x) T with A = G S G', in factorised form.

With V' Omega V = I and V' Sigma V = diag(lambda), the precision is Q = (V (x) I) diag(B_c^-1) (V' (x) I), where
B_c = lambda_c A + T. So K systems of size n stand in for one of size K n.

Latent cells are integrated out through M, the Cholesky factor of their own precision. With z = M^-1 (Q r)[latent],
dropping the first j of them takes z_1^2 + ... + z_j^2 from r' Q r, and adds 2 log(M_11 ... M_jj) to log |C|.

A hot chain's density is p(measured)^power p(kept latent cells | measured). Its normal form has the same parts,
with each latent cell's part weighted by `power` if it is dropped and by `power - 1` if it is kept.

Arrays over a block's cells have shape (c, row, column), with a column for each copy of the block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.lapack import PLAIN, TRANSPOSED
from chemkin_pymc.numba_cache import inner
from chemkin_pymc.sampling.native.compiling import TOP, compiled
from chemkin_pymc.sampling.native.correlations import RowDistances, discrepancy_correlation, noise_correlation
from chemkin_pymc.sampling.posterior.covariances import Covariances


class BlockCholesky(NamedTuple):
    rows: NDArray[np.int64]
    """The data's row, by (row of the block, copy)."""
    latent: NDArray[np.int64]
    """The row of the block and the response, for each latent cell."""
    corner: int
    """No row before this holds a latent cell."""
    vectors: Floats
    """V'"""
    values: Floats
    chols: Floats
    """The Cholesky factor of each B_c. With no discrepancy they are alike, and there is one."""
    latent_chol: Floats
    log_det: float


@compiled
def find_basis(noise: Floats, discrepancy: Floats) -> tuple[Floats, Floats, float]:
    """V', lambda and log |Omega|, which is NaN on failure."""
    vectors, chol, values = discrepancy.copy(), noise.copy(), np.empty(len(noise))
    log_det = 0.0 if lapack.diagonalise_together(vectors, chol, values) else np.nan
    for index in range(len(values)):
        log_det += 2 * np.log(chol[index, index]) if np.isfinite(values[index]) else np.nan
        values[index] = max(values[index], 0.0)
    return vectors, values, log_det


@compiled
def factorise(
    distances: RowDistances, latent: NDArray[np.int64], corner: int, vectors: Floats, values: Floats,
    at: Covariances,
) -> tuple[Floats, Floats, float]:  # fmt: skip
    """The Cholesky factors of the B_c and of the latent cells, and the sum of log |B_c|: not finite on failure."""
    size, count = len(distances.run), len(latent)
    noise = noise_correlation(distances, at, TOP, size)
    discrepancy = discrepancy_correlation(distances, at)
    chols = np.empty((len(values) if len(discrepancy) else 1, size, size))
    latent_chol, log_det = np.zeros((count, count)), 0.0
    for index in range(len(chols)):
        chol, value = chols[index], values[index]
        for row in range(size):
            line, of_noise = chol[row, row:], noise[row, row:]
            for other in range(len(line)):
                line[other] = of_noise[other]
            if len(discrepancy):
                of_discrepancy = discrepancy[row, row:]
                for other in range(len(line)):
                    line[other] += value * of_discrepancy[other]
        if not lapack.factorise(chol):
            return chols, latent_chol, np.nan
        for row in range(size):
            log_det += 2 * np.log(chol[row, row]) * len(values) / len(chols)
        # A trailing corner of an inverse needs only the same corner of the Cholesky factor.
        inverse = lapack.inverse(chol[corner:, corner:])
        for system in range(index, len(values), len(chols)):
            _add_latent_precision(latent, corner, vectors[system], inverse, latent_chol)
    if not lapack.factorise(latent_chol):
        return chols, latent_chol, np.nan
    for cell in range(count):
        if not np.isfinite(latent_chol[cell, cell]):
            return chols, latent_chol, np.nan
    return chols, latent_chol, log_det


@inner
def _add_latent_precision(
    latent: NDArray[np.int64], corner: int, loadings: Floats, inverse: Floats, precision: Floats
) -> None:
    for cell in range(len(latent)):
        row, loading = latent[cell, 0] - corner, loadings[latent[cell, 1]]
        for other in range(cell, len(latent)):
            other_row = latent[other, 0] - corner
            entry = inverse[max(row, other_row), min(row, other_row)]
            precision[cell, other] += loading * loadings[latent[other, 1]] * entry


@inner
def rotate(factors: BlockCholesky, columns: Floats) -> Floats:
    """X V for this block's cells of X (data row, response, column); each copy's columns lie side by side."""
    (size, copies), (_, responses, width) = factors.rows.shape, columns.shape
    rotated = np.zeros((responses, size, copies * width))
    for system in range(responses):
        for row in range(size):
            for copy in range(copies):
                source, first = factors.rows[row, copy], np.uint64(copy * width)
                for response in range(responses):
                    loading = factors.vectors[system, response]
                    for column in range(np.uint64(width)):
                        rotated[system, row, first + column] += loading * columns[source, response, column]
    return rotated


@inner
def solve_systems(factors: BlockCholesky, cells: Floats, first: int, transposed: bool) -> None:
    """Multiplies each system's cells, which start at row `first`, by that corner of L_c^-1 or of its transpose."""
    for system in range(len(cells)):
        lapack.solve(factors.chols[system % len(factors.chols), first:, first:], cells[system], transposed)


@inner
def whiten(factors: BlockCholesky, columns: Floats) -> Floats:
    whitened = rotate(factors, columns)
    solve_systems(factors, whitened, TOP, PLAIN)
    return whitened


@inner
def whiten_latent(factors: BlockCholesky, whitened: Floats, count: int) -> Floats:
    """The first `count` of z."""
    found = np.zeros((count, whitened.shape[2]))
    if count:
        weighted = whitened[:, factors.corner :].copy()
        solve_systems(factors, weighted, factors.corner, TRANSPOSED)
        for cell in range(count):
            row, response = factors.latent[cell, 0] - factors.corner, factors.latent[cell, 1]
            for system in range(len(whitened)):
                for column in range(found.shape[1]):
                    found[cell, column] += factors.vectors[system, response] * weighted[system, row, column]
        lapack.solve(factors.latent_chol[:count, :count], found, PLAIN)
    return found


@inner
def shift_latent(factors: BlockCholesky, changes: Floats, rotated: Floats) -> None:
    """Moves the leading latent cells so that their z falls by `changes`, which is overwritten."""
    count = len(changes)
    lapack.solve(factors.latent_chol[:count, :count], changes, TRANSPOSED)
    for cell in range(count):
        row, response = factors.latent[cell, 0], factors.latent[cell, 1]
        for system in range(len(rotated)):
            for column in range(changes.shape[1]):
                rotated[system, row, column] -= factors.vectors[system, response] * changes[cell, column]


@inner
def latent_weights(factors: BlockCholesky, power: float, dropped: int) -> Floats:
    weights = np.empty(dropped if power == 1 else len(factors.latent))
    for cell in range(len(weights)):
        weights[cell] = power if cell < dropped else power - 1
    return weights


@compiled
def log_densities(
    factors: BlockCholesky, residuals: Floats, power: float, dropped: tuple[int, ...]
) -> tuple[float, float, float]:
    """For each of three numbers of dropped cells."""
    (size, copies), whitened = factors.rows.shape, whiten(factors, residuals.reshape((*residuals.shape, 1)))
    scores = whiten_latent(factors, whitened, len(factors.latent))
    whole = copies * (factors.log_det + size * len(whitened) * np.log(2 * np.pi))
    for value in whitened.ravel():
        whole += value**2
    # Twice the negative log density of each leading set of latent cells, given all the others.
    leading = np.zeros(len(scores) + 1)
    for cell in range(len(scores)):
        leading[cell + 1] = leading[cell] - copies * np.log(factors.latent_chol[cell, cell] ** 2 / (2 * np.pi))
        for copy in range(copies):
            leading[cell + 1] += scores[cell, copy] ** 2
    common = power * (whole - leading[-1]) + leading[-1]
    return (leading[dropped[0]] - common) / 2, (leading[dropped[1]] - common) / 2, (leading[dropped[2]] - common) / 2


@compiled
def gram(factors: BlockCholesky, columns: Floats, power: float, dropped: int) -> Floats:
    """X' P X, for X of shape (data row, response, column) and P the density's precision."""
    (size, copies), width = factors.rows.shape, columns.shape[2]
    weights, whitened = latent_weights(factors, power, dropped), whiten(factors, columns)
    latent = whiten_latent(factors, whitened, len(weights))
    weighted = latent.copy()
    for cell in range(len(weights)):
        for column in range(copies * width):
            weighted[cell, column] *= weights[cell]
    cells, shape = whitened.reshape((len(whitened) * size * copies, width)), (len(weights) * copies, width)
    found = lapack.product(cells, cells, TRANSPOSED, PLAIN)
    of_latent = lapack.product(weighted.reshape(shape), latent.reshape(shape), TRANSPOSED, PLAIN)
    for first in range(width):
        for second in range(width):
            found[first, second] = power * found[first, second] - of_latent[first, second]
    return found
