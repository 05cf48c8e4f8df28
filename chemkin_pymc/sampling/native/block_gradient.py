"""The gradient of a block's log density in the covariance parameters. The notation is that of `block_density`.

It is <W, dC> / 2 with W = sum_j w_j x_j x_j' - power Q. The x_j are Q times the residuals, with the dropped cells at
their conditional means, and Q times the directions that change one z each.
"""

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.native import lapack
from chemkin_pymc.sampling.native.block_conditionals import latent_scores
from chemkin_pymc.sampling.native.block_density import (
    BlockCholesky,
    latent_weights,
    rotate,
    shift_latent,
    solve_systems,
)
from chemkin_pymc.sampling.native.compiling import PLAIN, TOP, TRANSPOSED, compiled, inner
from chemkin_pymc.sampling.native.correlations import RowDistances, discrepancy_correlation, smooth_noise_correlation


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
def _add_scalars(
    distances: RowDistances,
    smooth: Floats,
    discrepancy: Floats,
    scatter: Floats,
    inverse: Floats,
    scale: float,
    value: float,
    sums: Floats,
) -> float:
    """Adds one system's <W, dC> for rho (short of its factor 1 - w), w and both psi. Returns tr(B^-1 A)."""
    trace = by_rho = by_white_share = by_factors = by_time = 0.0
    for row in range(len(smooth)):
        time, treatment = distances.time[row], distances.treatment[row]
        if len(discrepancy):
            trace += inverse[row, row] * discrepancy[row, row]
        for other in range(np.uint64(row + 1), np.uint64(len(smooth))):
            cotangent = 2 * (scatter[row, other] - scale * inverse[other, row])
            if smooth[row, other] != 0:
                by_rho -= cotangent * smooth[row, other] * distances.noise_gaps[time, distances.time[other]]
                by_white_share -= cotangent * smooth[row, other]
            if len(discrepancy):
                trace += 2 * inverse[other, row] * discrepancy[row, other]
                by_factors -= (
                    cotangent * discrepancy[row, other] * distances.factor_gaps[treatment, distances.treatment[other]]
                )
                by_time -= cotangent * discrepancy[row, other] * distances.time_gaps[time, distances.time[other]]
    sums[0] += by_rho
    sums[1] += by_white_share
    sums[2] += value * by_factors
    sums[3] += value * by_time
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
    scalars: tuple[float, float, float, float],
    residuals: Floats,
    power: float,
    dropped: int,
) -> Floats:
    """In the order of `Covariances.to_vector`."""
    rho, white_share, psi_factors, psi_time = scalars
    (size, copies), count = factors.rows.shape, len(factors.values)
    right, weights, directions = _columns(factors, residuals, power, dropped)
    solved, scale = right.copy(), power * copies
    for system in range(count):
        chol, corner = factors.chols[system % len(factors.chols)], factors.corner
        lapack.solve(chol[corner:, corner:], solved[system, corner:, :directions], PLAIN)
        lapack.solve(chol, solved[system, :, directions:], PLAIN)
    solve_systems(factors, solved, TOP, TRANSPOSED)
    weighted, spread = np.empty(solved.shape), np.zeros(solved.shape)
    smooth = smooth_noise_correlation(distances, rho, TOP, size)
    discrepancy = discrepancy_correlation(distances, psi_factors, psi_time)
    sums, traces, inverse = np.zeros(4), np.zeros(count), smooth
    for system in range(count):
        for row in range(size):
            for column in range(len(weights)):
                weighted[system, row, column] = weights[column] * solved[system, row, column]
        if system < len(factors.chols):
            inverse = lapack.inverse(factors.chols[system])
        scatter = lapack.product(weighted[system], solved[system], PLAIN, TRANSPOSED)
        traces[system] = _add_scalars(
            distances, smooth, discrepancy, scatter, inverse, scale, factors.values[system], sums
        )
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
    sums[0] *= 1 - white_share
    for index in range(len(sums)):
        found[2 * count**2 + index] = sums[index] / 2
    return found
