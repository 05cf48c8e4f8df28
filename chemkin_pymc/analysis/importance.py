"""Pareto-smoothed importance sampling (Vehtari and others 2024), by ArviZ."""

from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.predictive.monte_carlo import standard_error

LEAST_DRAWS = 50


class Weights(NamedTuple):
    values: Floats
    """With mean 1."""
    pareto_k: float

    @property
    def reliable(self) -> bool:
        return bool(self.pareto_k <= min(1 - 1 / np.log10(max(len(self.values), 2)), 0.7))


def smoothed_weights(log_ratios: Floats) -> Weights:
    """Where no tail can be fitted, the weights are left as they are and k is infinite."""
    from arviz_stats.base import array_stats

    if np.ptp(log_ratios) < 1e-9:
        return Weights(np.ones(len(log_ratios)), 0.0)
    pareto_k = np.inf
    if len(log_ratios) >= LEAST_DRAWS and np.ptp(np.sort(log_ratios)[-10:]) > 0:
        with np.errstate(all="ignore"):
            # ArviZ takes log likelihoods, which are the log ratios of leaving out with their sign changed.
            smoothed, fitted = array_stats.psislw(-log_ratios)
        if np.isfinite(smoothed).all() and np.isfinite(fitted):
            log_ratios, pareto_k = smoothed, float(fitted)
    values = np.exp(log_ratios - log_ratios.max())
    return Weights(values / values.mean(), pareto_k)


def weighted_mean(values: Floats, weights: Floats) -> tuple[float, float]:
    """With its Monte Carlo error, for draws in sampling order."""
    mean = float(np.average(values, weights=weights))
    return mean, float(standard_error((weights * (values - mean) / weights.mean())[:, None])[0])
