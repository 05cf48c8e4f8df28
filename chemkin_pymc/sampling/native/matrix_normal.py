"""Turns standard normals into draws of the noise E and of the discrepancy D."""

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.lapack import PLAIN, TRANSPOSED
from chemkin_pymc.numba_cache import inner
from chemkin_pymc.sampling.native.compiling import compiled
from chemkin_pymc.sampling.native.correlations import RowDistances, discrepancy_correlation, noise_correlation
from chemkin_pymc.sampling.posterior.covariances import Covariances


@inner
def _chol(matrix: Floats) -> Floats:
    """Of a matrix that may be singular to rounding, whose diagonal is then raised by as little as will do."""
    rounding = 0.0
    while True:
        chol = np.zeros(matrix.shape)
        for row in range(len(chol)):
            line, source = chol[row, row:], matrix[row, row:]
            for other in range(len(line)):
                line[other] = source[other]
            line[0] += rounding * max(line[0], 1e-280)
        if lapack.factorise(chol):
            return chol
        if rounding > 1e-9:
            return np.full(matrix.shape, np.nan)
        rounding = max(10 * rounding, 1e-15)


@inner
def _mix_responses(normals: Floats, covariance: Floats) -> Floats:
    return lapack.product(normals, _chol(covariance), PLAIN, PLAIN)


@compiled
def noise(
    distances: RowDistances, rows: NDArray[np.int64], starts: NDArray[np.int64], at: Covariances, normals: Floats
) -> Floats:
    """`distances` are those of `rows`, which are sorted by run, and `starts` holds the edges of the runs."""
    mixed = _mix_responses(normals, at.noise)
    if not len(distances.noise_gaps):
        return mixed
    drawn = np.empty(mixed.shape)
    for run in range(len(starts) - 1):
        first, last = starts[run], starts[run + 1]
        correlation = noise_correlation(distances, at, first, last)
        of_run = lapack.product(_chol(correlation), mixed[first:last], TRANSPOSED, PLAIN)
        for row in range(last - first):
            for response in range(len(at.noise)):
                drawn[rows[first + row], response] = of_run[row, response]
    return drawn


@compiled
def discrepancy(points: RowDistances, at: Covariances, normals: Floats) -> tuple[Floats, Floats]:
    """The draw, and S."""
    correlation = discrepancy_correlation(points, at)
    return lapack.product(_chol(correlation), _mix_responses(normals, at.discrepancy), TRANSPOSED, PLAIN), correlation


@compiled
def spread_to_points(correlation: Floats, row_point: NDArray[np.int64], weights: Floats) -> Floats:
    """S G' weights"""
    at_points, spread = np.zeros((len(correlation), weights.shape[1])), np.empty((len(correlation), weights.shape[1]))
    for row in range(len(weights)):
        for response in range(weights.shape[1]):
            at_points[row_point[row], response] += weights[row, response]
    lapack.symmetric_product(correlation, at_points, spread)
    return spread
