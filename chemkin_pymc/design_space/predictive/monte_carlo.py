"""The Monte Carlo error of a mean over correlated draws."""

import numpy as np

from chemkin_pymc.design_space.space.space import Array

BATCHES = 128


def standard_error(values: Array) -> Array:
    """The standard error of each column's mean, for draws in sampling order, chain after chain.

    The draws are averaged in short consecutive batches, and Geyer's initial monotone sequence sums the batches'
    autocovariances. These are taken about the overall mean, so chains that disagree raise the error.
    """
    count = min(len(values), BATCHES)
    if count < 2:
        return np.full(values.shape[1], 0.5)
    edges = np.linspace(0, len(values), count + 1).round().astype(int)
    means = np.add.reduceat(values, edges[:-1], axis=0) / np.diff(edges)[:, None]
    spectrum = np.fft.rfft(means - means.mean(axis=0), 2 * count, axis=0)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count - count % 2] / (count - 1)
    pairs = np.maximum(np.minimum.accumulate(autocovariance[::2] + autocovariance[1::2]), 0.0)
    return np.sqrt(np.maximum(2 * pairs.sum(axis=0) - autocovariance[0], autocovariance[0]) / count)
