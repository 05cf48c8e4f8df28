"""The correlations between rows, of the noise and of the discrepancy, each held in an upper triangle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import JITTER, NEGLIGIBLE_EXPONENT
from chemkin_pymc.sampling.native.compiling import inner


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
def smooth_noise_correlation(distances: RowDistances, rho: float, first: int, last: int) -> Floats:
    """T without its white share, for the rows from `first` up to `last`."""
    run, time = distances.run[first:last], distances.time[first:last]
    correlation = np.zeros((len(run), len(run)))
    if len(distances.noise_gaps):
        for row in range(len(run)):
            for other in range(row, len(run)):
                if run[other] == run[row]:
                    correlation[row, other] = _decay(rho * distances.noise_gaps[time[row], time[other]])
    return correlation


@inner
def discrepancy_correlation(distances: RowDistances, psi_factors: float, psi_time: float) -> Floats:
    """G S G', or nothing if there is no discrepancy."""
    size = len(distances.time) if len(distances.time_gaps) else 0
    in_factors, in_time = _decay_table(psi_factors, distances.factor_gaps), _decay_table(psi_time, distances.time_gaps)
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
