"""A block's correlation parameters, at their marginal posterior mode.

Each block is estimated alone, taking the lines of outputs along its axis as independent. The joint likelihood of a
product design is ruled by its tens of thousands of directions of almost no variance; its mode emulates poorly.
"""

import numpy as np
from scipy.optimize import minimize

from chemkin_pymc.emulator.block import Array, DesignBlock, correlation, inverse_factor, multiply_axis, whiten

# Rates are for inputs scaled to a range of 1.
LOG_RATE_BOUNDS = (np.log(1e-7), np.log(1e5))
LOG_RATE_PRIOR_SD = 3.0
LOG_NUGGET_BOUNDS = (np.log(1e-10), np.log(1e-1))
# The outputs share their correlation parameters, so a sample of them is enough to estimate those.
MAX_OUTPUTS, MAX_LINES = 96, 1000
MAX_EVALUATIONS = 60


def deviance(values: Array, design: Array, outputs: Array) -> tuple[float, Array]:
    """-2 log marginal posterior of `values`, the log rates and then the log nugget, and its gradient.

    `outputs` is (N, lines, K). With each output's mean and variance phi integrated out under the prior 1 / phi, and
    psi_k its generalised sum of squares, the likelihood's part is
    sum_k [lines log|P| + log(1'P^-1 1) + (N lines - 1) log psi_k]. The prior is Normal(0, 3^2) for each log
    rate, and flat for the log nugget.
    """
    count, lines, width = outputs.shape
    rates, nugget = np.exp(values[:-1]), np.exp(values[-1])
    matrix = correlation(design, design, rates)
    whitener = inverse_factor(matrix, nugget)
    ones, level = whitener.sum(axis=1), whiten([whitener], outputs.mean(axis=1))[0]
    residuals = multiply_axis(whitener, outputs - level, 0)
    squares = (residuals**2).sum(axis=(0, 1))
    value = width * (np.log(ones @ ones) - 2 * lines * np.log(np.diag(whitener)).sum())
    value += (count * lines - 1) * np.log(squares).sum() + (values[:-1] ** 2).sum() / LOG_RATE_PRIOR_SD**2

    solved_ones, solved = whitener.T @ ones, whitener.T @ (residuals / np.sqrt(squares)).reshape(count, -1)
    by_matrix = width * (lines * (whitener.T @ whitener) - np.outer(solved_ones, solved_ones) / (ones @ ones))
    by_matrix -= (count * lines - 1) * (solved @ solved.T)
    weighted = by_matrix * matrix
    by_distance = 2 * (weighted.sum(axis=1) @ design**2 - (design * (weighted @ design)).sum(axis=0))
    by_rates = 2 * values[:-1] / LOG_RATE_PRIOR_SD**2 - rates * by_distance
    return float(value), np.append(by_rates, nugget * np.trace(by_matrix))


def estimate_block(design: Array, outputs: Array, start: DesignBlock | None) -> DesignBlock:
    """The block at the mode for `outputs` (N, lines, K), searched for from the best of a few starts."""
    width = design.shape[1]
    span = np.where(np.ptp(design, axis=0) > 0, np.ptp(design, axis=0), 1.0)
    scaled = (design - design.mean(axis=0)) / span
    bounds: Array = np.array([LOG_RATE_BOUNDS] * width + [LOG_NUGGET_BOUNDS])
    starts = [np.append(np.full(width, rate / width), 1e-7) for rate in (0.3, 3, 30)]
    if start is not None:
        starts.append(np.append(start.rates * span**2, start.nugget))
    starts = [np.clip(np.log(values), *bounds.T) for values in starts]

    rng = np.random.default_rng(0)
    if outputs.shape[1] > MAX_LINES:
        outputs = outputs[:, rng.permutation(outputs.shape[1])[:MAX_LINES]]
    varying = np.flatnonzero(np.ptp(outputs, axis=0).max(axis=0) > 1e-12 * np.abs(outputs).max(axis=(0, 1)))
    best = starts[0]
    if len(varying):
        sample = outputs[..., rng.permutation(varying)[:MAX_OUTPUTS]]
        sample = sample / np.ptp(sample, axis=(0, 1))

        def objective(values: Array) -> tuple[float, Array]:
            value, gradient = deviance(values, scaled, sample)
            return value / sample.size, gradient / sample.size

        first = min(starts, key=lambda values: objective(values)[0])
        options = {"maxfun": MAX_EVALUATIONS, "ftol": 1e-5, "maxls": 8}
        best = minimize(objective, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return DesignBlock.build(design, np.exp(best[:-1]) / span**2, float(np.exp(best[-1])))
