"""The correlation parameters' marginal posterior mode."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from chemkin_pymc.emulator.block import Array, Block, correlation, inverse_factor, whiten

# Rates are for inputs scaled to [0, 1].
LOG_RATE_BOUNDS = (np.log(1e-7), np.log(1e5))
LOG_RATE_PRIOR_SD = 3.0
LOG_NUGGET_BOUNDS = (np.log(1e-10), np.log(1e-1))
# The outputs share their correlation parameters, so a sample of them is enough to estimate those.
MAX_OUTPUTS = 96
MAX_EVALUATIONS = 60


def split(values: Array, designs: Sequence[Array]) -> list[tuple[Array, float]]:
    """Each block's (rates, nugget) from the vector of their logarithms, block after block."""
    parts = np.split(np.exp(values), np.cumsum([design.shape[1] + 1 for design in designs])[:-1])
    return [(part[:-1], float(part[-1])) for part in parts]


def deviance(values: Array, designs: Sequence[Array], outputs: Array) -> tuple[float, Array]:
    """-2 log marginal posterior of the log rates and log nuggets, and its gradient.

    With each output's mean and variance integrated out under p(beta, phi) = 1 / phi, and psi_k its generalised sum of
    squares, the likelihood's part is sum_k [log|P| + log(1'P^-1 1) + (N - 1) log psi_k]. Log rates are Normal(0, 3^2)
    and log nuggets uniform.
    """
    count, width = outputs[..., 0].size, outputs.shape[-1]
    blocks = split(values, designs)
    matrices = [correlation(design, design, rates) for design, (rates, _) in zip(designs, blocks, strict=True)]
    whiteners = [inverse_factor(matrix, nugget) for matrix, (_, nugget) in zip(matrices, blocks, strict=True)]
    residuals = whiten(whiteners, outputs)[1]
    squares = (residuals**2).reshape(count, width).sum(axis=0)
    residuals = residuals / np.sqrt(squares)

    value, gradient = (count - 1) * np.log(squares).sum(), []
    for axis, (design, (rates, nugget)) in enumerate(zip(designs, blocks, strict=True)):
        whitener, copies = whiteners[axis], count / len(design)
        ones, log_rates = whitener.sum(axis=1), np.log(rates)
        value += width * (np.log(ones @ ones) - 2 * copies * np.log(np.diag(whitener)).sum())
        value += (log_rates**2).sum() / LOG_RATE_PRIOR_SD**2

        solved_ones = whitener.T @ ones
        solved = whitener.T @ np.moveaxis(residuals, axis, 0).reshape(len(design), -1)
        by_matrix = width * (copies * (whitener.T @ whitener) - np.outer(solved_ones, solved_ones) / (ones @ ones))
        by_matrix -= (count - 1) * (solved @ solved.T)
        weighted = by_matrix * matrices[axis]
        by_distance = 2 * (weighted.sum(axis=1) @ design**2 - (design * (weighted @ design)).sum(axis=0))
        gradient += [2 * log_rates / LOG_RATE_PRIOR_SD**2 - rates * by_distance, [nugget * np.trace(by_matrix)]]
    return float(value), np.concatenate(gradient)


def estimate_blocks(designs: Sequence[Array], outputs: Array, start: Sequence[Block] | None) -> tuple[Block, ...]:
    """The blocks at the mode, searched for from the best of a few starts."""
    spans = [np.where(np.ptp(design, axis=0) > 0, np.ptp(design, axis=0), 1.0) for design in designs]
    scaled = [(design - design.mean(axis=0)) / span for design, span in zip(designs, spans, strict=True)]
    low, high = np.array([bound for span in spans for bound in [LOG_RATE_BOUNDS] * len(span) + [LOG_NUGGET_BOUNDS]]).T
    starts = [np.concatenate([[rate / len(span)] * len(span) + [1e-7] for span in spans]) for rate in (0.3, 3, 30)]
    if start is not None:
        starts.append(
            np.concatenate([[*(block.rates * span**2), block.nugget] for block, span in zip(start, spans, strict=True)])
        )
    starts = [np.clip(np.log(values), low, high) for values in starts]

    flat = outputs.reshape(-1, outputs.shape[-1])
    varying = np.flatnonzero(np.ptp(flat, axis=0) > 1e-12 * np.abs(flat).max(axis=0))
    best = starts[0]
    if len(varying):
        sample = np.ascontiguousarray(outputs[..., np.random.default_rng(0).permutation(varying)[:MAX_OUTPUTS]])
        sample = sample / np.ptp(sample.reshape(len(flat), -1), axis=0)

        def objective(values: Array) -> tuple[float, Array]:
            value, gradient = deviance(values, scaled, sample)
            return value / sample.size, gradient / sample.size

        best = minimize(
            objective,
            min(starts, key=lambda values: objective(values)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(low, high, strict=True)),
            options={"maxfun": MAX_EVALUATIONS, "ftol": 1e-5, "maxls": 8},
        ).x
    return tuple(
        Block.build(design, rates / span**2, nugget)
        for design, span, (rates, nugget) in zip(designs, spans, split(best, designs), strict=True)
    )
