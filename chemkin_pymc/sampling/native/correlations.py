"""The correlations between rows, and their derivatives. No other part of the fused sampler knows these formulas.

    T = (1 - white_share) exp(-rho noise gap) + white_share I, within a run
    S = exp(-psi_factors factor gap - psi_time time gap) + JITTER I

Compiled callers get the upper triangle alone.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import JITTER, NEGLIGIBLE_EXPONENT
from chemkin_pymc.numba_cache import inner
from chemkin_pymc.sampling.native.compiling import TOP, compiled
from chemkin_pymc.sampling.posterior.covariances import SCALARS, Covariances

_RHO, _WHITE_SHARE, _PSI_FACTORS, _PSI_TIME = map(SCALARS.index, ("rho", "white_share", "psi_factors", "psi_time"))


class RowDistances(NamedTuple):
    """Where some rows lie. Each table of squared distances is empty if the model has no use for it."""

    run: NDArray[np.int64]
    time: NDArray[np.int64]
    """Indexes `noise_gaps` and `time_gaps`."""
    treatment: NDArray[np.int64]
    """Indexes `factor_gaps`."""
    noise_gaps: Floats
    time_gaps: Floats
    factor_gaps: Floats


@inner
def _decay(exponent: float) -> float:
    return np.exp(-exponent) if not exponent >= NEGLIGIBLE_EXPONENT else 0.0


@inner
def _decay_table(rate: float, gaps: Floats) -> Floats:
    table = np.empty(gaps.shape)
    for first in range(len(gaps)):
        for second in range(first + 1):
            table[first, second] = table[second, first] = _decay(rate * gaps[first, second])
    return table


@inner
def smooth_noise_correlation(distances: RowDistances, at: Covariances, first: int, last: int) -> Floats:
    """T without its white share, for the rows from `first` up to `last`."""
    run, time = distances.run[first:last], distances.time[first:last]
    correlation = np.zeros((len(run), len(run)))
    if len(distances.noise_gaps):
        for row in range(len(run)):
            for other in range(row, len(run)):
                if run[other] == run[row]:
                    correlation[row, other] = _decay(at.rho * distances.noise_gaps[time[row], time[other]])
    return correlation


@inner
def noise_correlation(distances: RowDistances, at: Covariances, first: int, last: int) -> Floats:
    """T, for the rows from `first` up to `last`."""
    correlation = smooth_noise_correlation(distances, at, first, last)
    for row in range(len(correlation)):
        line = correlation[row, row:]
        for other in range(len(line)):
            line[other] *= 1 - at.white_share
        line[0] = 1.0
    return correlation


@inner
def discrepancy_correlation(distances: RowDistances, at: Covariances) -> Floats:
    """G S G', or nothing if there is no discrepancy."""
    size = len(distances.time) if len(distances.time_gaps) else 0
    in_factors, in_time = (
        _decay_table(at.psi_factors, distances.factor_gaps),
        _decay_table(at.psi_time, distances.time_gaps),
    )
    correlation = np.zeros((size, size))
    # Unsigned indices spare numba its test for negative ones.
    times, treatments = distances.time.view(np.uint64), distances.treatment.view(np.uint64)
    for row in range(size):
        time, treatment = times[row], treatments[row]
        for other in range(np.uint64(row), np.uint64(size)):
            correlation[row, other] = in_factors[treatment, treatments[other]] * in_time[time, times[other]]
            if times[other] == time and treatments[other] == treatment:
                correlation[row, other] += JITTER
    return correlation


@inner
def add_scalar_gradients(
    distances: RowDistances, at: Covariances, smooth: Floats, discrepancy: Floats, weight: float, cotangent: Floats,
    gradients: Floats,
) -> None:  # fmt: skip
    """Adds <cotangent, d(T + weight G S G')> for each of SCALARS, from the upper triangles. No diagonal changes."""
    by_rho = by_white_share = by_factors = by_time = 0.0
    for row in range(len(smooth)):
        time, treatment = distances.time[row], distances.treatment[row]
        for other in range(np.uint64(row + 1), np.uint64(len(smooth))):
            if smooth[row, other] != 0:
                of_noise = cotangent[row, other] * smooth[row, other]
                by_rho -= of_noise * distances.noise_gaps[time, distances.time[other]]
                by_white_share -= of_noise
            if len(discrepancy):
                of_discrepancy = cotangent[row, other] * discrepancy[row, other]
                by_factors -= of_discrepancy * distances.factor_gaps[treatment, distances.treatment[other]]
                by_time -= of_discrepancy * distances.time_gaps[time, distances.time[other]]
    gradients[_RHO] += 2 * (1 - at.white_share) * by_rho
    gradients[_WHITE_SHARE] += 2 * by_white_share
    gradients[_PSI_FACTORS] += 2 * weight * by_factors
    gradients[_PSI_TIME] += 2 * weight * by_time


@inner
def _mirrored(upper: Floats) -> Floats:
    for row in range(len(upper)):
        for other in range(row):
            upper[row, other] = upper[other, row]
    return upper


@compiled
def discrepancy_matrix(distances: RowDistances, at: Covariances) -> Floats:
    """G S G', in full."""
    return _mirrored(discrepancy_correlation(distances, at))


@compiled
def _noise_matrices(distances: RowDistances, at: Covariances) -> tuple[Floats, Floats]:
    size = len(distances.run)
    smooth = smooth_noise_correlation(distances, at, TOP, size)
    return _mirrored(noise_correlation(distances, at, TOP, size)), _mirrored(smooth)


class CorrelationDerivatives(NamedTuple):
    """Along the leading axes are a part's scalars, in the order of `SCALARS_OF`."""

    matrix: Floats
    first: Floats
    second: Floats


def noise_derivatives(distances: RowDistances, at: Covariances) -> CorrelationDerivatives:
    """Of T, where times are correlated."""
    matrix, smooth = _noise_matrices(distances, at)
    gaps, smooth_share = distances.noise_gaps[np.ix_(distances.time, distances.time)], 1 - at.white_share
    mixed = gaps * smooth
    first = np.array([-smooth_share * mixed, np.eye(len(smooth)) - smooth])
    second = np.array([[smooth_share * gaps * mixed, mixed], [mixed, np.zeros_like(mixed)]])
    return CorrelationDerivatives(matrix, first, second)


def discrepancy_derivatives(distances: RowDistances, at: Covariances) -> CorrelationDerivatives:
    """Of G S G'. The jitter drops out, as it lies where both gaps are 0."""
    matrix, time, treatment = discrepancy_matrix(distances, at), distances.time, distances.treatment
    gaps = np.array([distances.factor_gaps[np.ix_(treatment, treatment)], distances.time_gaps[np.ix_(time, time)]])
    first = -gaps * matrix
    return CorrelationDerivatives(matrix, first, -gaps[:, None] * first)


@compiled
def discrepancy_scalar_gradients(distances: RowDistances, at: Covariances, matrix: Floats, cotangent: Floats) -> Floats:
    """<cotangent, d matrix> for each of SCALARS, where `matrix` is G S G' and the cotangent is symmetric."""
    gradients = np.zeros(len(SCALARS))
    add_scalar_gradients(distances, at, np.zeros(matrix.shape), matrix, 1.0, cotangent, gradients)
    return gradients
