"""Pareto-smoothed importance sampling (Vehtari and others 2024).

It gives ArviZ's figures, and is tested against them. Importing ArviZ would take a tenth of all that follows a fit.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel, softmax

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
    if np.ptp(log_ratios) < 1e-9:
        return Weights(np.ones(len(log_ratios)), 0.0)
    values, pareto_k = np.exp(log_ratios - log_ratios.max()), np.inf
    if len(values) >= LEAST_DRAWS:
        count = int(min(len(values) / 5, 3 * np.sqrt(len(values))))
        below, *tail = np.argsort(log_ratios)[-count - 1 :]
        with np.errstate(all="ignore"):
            shape, scale = _generalised_pareto(values[tail] - values[below])
        if np.isfinite(shape) and np.isfinite(scale):
            exponential = -np.log1p(-(np.arange(count) + 0.5) / count)
            quantiles = values[below] + scale * exponential * exprel(shape * exponential)
            values[tail], pareto_k = np.minimum(quantiles, 1.0), shape
    return Weights(values / values.mean(), pareto_k)


def _generalised_pareto(excesses: Floats) -> tuple[float, float]:
    """Zhang and Stephens's (2009) shape and scale, for sorted values. Ten more values' worth draw the shape to 0.5."""
    count, nodes = len(excesses), 30 + int(np.sqrt(len(excesses)))
    if (quartile := excesses[int(count / 4 - 0.5)]) <= excesses[0]:
        return np.nan, np.nan
    ratios = (np.sqrt(nodes / (np.arange(nodes) + 0.5)) - 1) / (3 * quartile) - 1 / excesses[-1]  # Of shape to scale.
    shapes = np.log1p(np.outer(ratios, excesses)).mean(axis=1)
    ratio = softmax(count * (np.log(ratios / shapes) - shapes)) @ ratios
    shape = np.log1p(ratio * excesses).mean()
    return float((count * shape + 5) / (count + 10)), float(shape / ratio)


def weighted_mean(values: Floats, weights: Floats) -> tuple[float, float]:
    """With its Monte Carlo error, for draws in sampling order."""
    mean = float(np.average(values, weights=weights))
    return mean, float(standard_error((weights * (values - mean) / weights.mean())[:, None])[0])
