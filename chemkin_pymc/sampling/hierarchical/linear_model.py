"""The normal linear model at the heart of the surrogate, compiled."""

import math

import numpy as np

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.numba_cache import cached_njit, digest_of

_compiled = cached_njit(digest_of(lapack), error_model="numpy", no_cfunc_wrapper=True)


@_compiled
def normal_effects(mean: Floats, sds: Floats, slopes: Floats, curvatures: Floats) -> tuple[float, Floats, Floats]:
    """The log prior of the random effects, which end `mean`. Their slopes and curvatures join those given."""
    log_density, all_slopes, all_curvatures = 0.0, np.empty(len(mean)), np.empty(len(mean))
    for index in range(len(curvatures)):
        all_slopes[index], all_curvatures[index] = slopes[index], curvatures[index]
    for index in range(len(curvatures), len(mean)):
        precision = sds[index - len(curvatures)] ** -2.0
        all_slopes[index], all_curvatures[index] = -precision * mean[index], precision
        log_density += (math.log(precision / math.tau) - precision * mean[index] ** 2) / 2
    return log_density, all_slopes, all_curvatures


@_compiled
def regress(gram: Floats, slopes: Floats, curvatures: Floats) -> tuple[float, Floats, Floats]:
    """Of the first column on the others, with unit noise and a prior that has these slopes and curvatures at 0.

    `gram` has the columns' inner products. Returns the log of the integral over the coefficients, up to a constant;
    their mean; and the transpose of their precision's Cholesky factor.
    """
    size = len(slopes)
    chol, mean, log_integral = np.zeros((size, size)), np.empty((size, 1)), -gram[0, 0] / 2
    for row in range(size):
        for column in range(row, size):
            chol[row, column] = gram[row + 1, column + 1]
        chol[row, row] += curvatures[row]
        mean[row, 0] = gram[0, row + 1] + slopes[row]
    if not lapack.factorise(chol):
        log_integral = math.nan
    lapack.solve(chol, mean, lapack.PLAIN)
    for row in range(size):
        log_integral += mean[row, 0] ** 2 / 2 - math.log(chol[row, row])
    lapack.solve(chol, mean, lapack.TRANSPOSED)
    return log_integral, mean.reshape(size), chol


@_compiled
def expected_residuals(whitened: Floats, mean: Floats, chol: Floats) -> tuple[Floats, Floats]:
    """After `regress`: W such that W W' is the residuals' expected outer product, and the coefficients' variances."""
    inverse, size = lapack.inverse_factor(chol), len(mean)
    mixing, variances = np.zeros((size + 1, size + 1)), np.zeros(size)
    mixing[0, 0] = 1.0
    for row in range(size):
        mixing[0, row + 1] = -mean[row]
        for column in range(row + 1):
            mixing[row + 1, column + 1] = inverse[row, column]
            variances[column] += inverse[row, column] ** 2
    return lapack.product(whitened, mixing, lapack.PLAIN, lapack.TRANSPOSED), variances


@_compiled
def pull_through_regression(chol: Floats, centre: Floats, scores: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """From the slopes of a log density at x = centre + L'^-1 scores, to those in the scores and the prior's precisions.

    The prior is centred on 0, and the log volume, -log det L, is counted. A precision moves L by L times the lower
    triangle of a a' with half its diagonal, where a is its column of L^-1 (Murray 2016).
    """
    inverse, size = lapack.inverse_factor(chol), len(scores)
    in_scores, in_precisions, sums = np.zeros(size), np.zeros(size), np.zeros(size)
    for row in range(size):
        for column in range(row + 1):
            in_scores[row] += inverse[row, column] * slopes[column]
        for column in range(row + 1):
            entry = inverse[row, column]
            term = entry * in_scores[row]
            in_precisions[column] -= term * centre[column] + entry * (
                scores[row] * (sums[column] + term / 2) + entry / 2
            )
            sums[column] += term
    return in_scores, in_precisions
