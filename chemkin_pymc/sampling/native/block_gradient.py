"""The gradient of a block's log density in the covariance parameters. The notation is that of `block_density`.

It is <W, dC> / 2 with W = sum_j w_j x_j x_j' - power Q. The x_j are Q times the residuals, with the dropped cells at
their conditional means, and Q times the directions that change one z each.
"""

import numpy as np

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.lapack import PLAIN, TRANSPOSED
from chemkin_pymc.numba_cache import inner
from chemkin_pymc.sampling.native.block_conditionals import latent_scores
from chemkin_pymc.sampling.native.block_density import (
    BlockCholesky,
    latent_weights,
    rotate,
    shift_latent,
    solve_systems,
)
from chemkin_pymc.sampling.native.compiling import TOP, compiled
from chemkin_pymc.sampling.native.correlations import (
    RowDistances,
    add_scalar_gradients,
    discrepancy_correlation,
    smooth_noise_correlation,
)
from chemkin_pymc.sampling.posterior.covariances import SCALARS, Covariances


@inner
def _columns(factors: BlockCholesky, residuals: Floats, power: float, dropped: int) -> tuple[Floats, Floats, int]:
    """What Q multiplies to give each x_j, rotated; the w_j; and how many of them, from the first, are directions."""
    size, copies = factors.rows.shape
    of_latent = latent_weights(factors, power, dropped)
    count = len(of_latent)
    weights = np.empty(count + copies * (1 if power == 1 else 2))
    right, changes = np.zeros((len(factors.values), size, len(weights))), np.zeros((count, len(weights)))
    rotated = rotate(factors, residuals.reshape((*residuals.shape, 1)))
    scores = latent_scores(factors, residuals, count)
    for cell in range(count):
        weights[cell], changes[cell, cell] = copies * of_latent[cell], 1.0
    for column in range(count, len(weights)):
        # A hot density has p(measured)^(power - 1) as well, for which every latent cell is dropped.
        copy, is_hot = (column - count) % copies, column >= count + copies
        weights[column] = power - 1 if is_hot else 1.0
        for cell in range(count if is_hot else dropped):
            changes[cell, column] = scores[cell, copy]
        for system in range(len(right)):
            for row in range(size):
                right[system, row, column] = rotated[system, row, copy]
    shift_latent(factors, changes, right)
    return right, weights, count


@inner
def _subtract_inverse(scatter: Floats, inverse: Floats, scale: float, discrepancy: Floats) -> float:
    """Turns the scatter's upper triangle, off its diagonal, into one system's W. Returns tr(B^-1 A)."""
    trace = 0.0
    for row in range(len(scatter)):
        if len(discrepancy):
            trace += inverse[row, row] * discrepancy[row, row]
        for other in range(np.uint64(row + 1), np.uint64(len(scatter))):
            scatter[row, other] -= scale * inverse[other, row]
            if len(discrepancy):
                trace += 2 * inverse[other, row] * discrepancy[row, other]
    return trace


@inner
def _write_unrotated(vectors: Floats, rotated: Floats, out: Floats) -> None:
    count = len(vectors)
    matrix = lapack.product(lapack.product(vectors, rotated, TRANSPOSED, PLAIN), vectors, PLAIN, PLAIN)
    for first in range(count):
        for second in range(count):
            out[first * count + second] = (matrix[first, second] + matrix[second, first]) / 4


@compiled
def gradient(
    factors: BlockCholesky,
    distances: RowDistances,
    at: Covariances,
    residuals: Floats,
    power: float,
    dropped: int,
) -> Floats:
    """In the order of `Covariances.to_vector`."""
    (size, copies), count = factors.rows.shape, len(factors.values)
    right, weights, directions = _columns(factors, residuals, power, dropped)
    solved, scale = right.copy(), power * copies
    for system in range(count):
        chol, corner = factors.chols[system % len(factors.chols)], factors.corner
        lapack.solve(chol[corner:, corner:], solved[system, corner:, :directions], PLAIN)
        lapack.solve(chol, solved[system, :, directions:], PLAIN)
    solve_systems(factors, solved, TOP, TRANSPOSED)
    weighted, spread = np.empty(solved.shape), np.zeros(solved.shape)
    smooth = smooth_noise_correlation(distances, at, TOP, size)
    discrepancy = discrepancy_correlation(distances, at)
    sums, traces, inverse = np.zeros(len(SCALARS)), np.zeros(count), smooth
    for system in range(count):
        for row in range(size):
            for column in range(len(weights)):
                weighted[system, row, column] = weights[column] * solved[system, row, column]
        if system < len(factors.chols):
            inverse = lapack.inverse(factors.chols[system])
        scatter = lapack.product(weighted[system], solved[system], PLAIN, TRANSPOSED)
        traces[system] = _subtract_inverse(scatter, inverse, scale, discrepancy)
        add_scalar_gradients(distances, at, smooth, discrepancy, factors.values[system], scatter, sums)
        if len(discrepancy):
            lapack.symmetric_product(discrepancy, solved[system], spread[system])

    flat = (count, size * len(weights))
    of_noise = lapack.product(weighted.reshape(flat), right.reshape(flat), PLAIN, TRANSPOSED)
    of_discrepancy = lapack.product(weighted.reshape(flat), spread.reshape(flat), PLAIN, TRANSPOSED)
    for system in range(count):
        of_noise[system, system] -= scale * size
        of_discrepancy[system, system] -= scale * traces[system]
        for other in range(count):
            # T = B_c - lambda_c A saves a product.
            of_noise[system, other] -= of_discrepancy[system, other] * factors.values[other]
    found = np.empty(2 * count**2 + len(sums))
    _write_unrotated(factors.vectors, of_noise, found[: count**2])
    _write_unrotated(factors.vectors, of_discrepancy, found[count**2 :])
    for index in range(len(sums)):
        found[2 * count**2 + index] = sums[index] / 2
    return found
