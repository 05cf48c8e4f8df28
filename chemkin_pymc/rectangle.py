"""The probability that a multivariate normal lies in a rectangle."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri_exp

from chemkin_pymc.arrays import Floats

NEGLIGIBLE = 1e-5
PIVOT_FLOOR = 1e-14


def lattice(count: int, nodes: int, dimension: int, rng: np.random.Generator) -> Floats:
    """`count` folded lattices with stratified shifts, (count, nodes, dimension). Two nodes are an antithetic pair."""
    strata = rng.permuted(np.tile(np.arange(count)[:, None, None], dimension), axis=0)
    shifts = (strata + rng.random(strata.shape)) / count
    generator = np.array([pow(7, power, nodes) for power in range(dimension)])
    points = (np.arange(nodes)[:, None] * generator / nodes + shifts) % 1
    return np.clip(np.abs(2 * points - 1), 1e-12, 1 - 1e-12)


def _log_interval(mean: Floats, sd: Floats, lower: float, upper: float) -> Floats:
    """log P(lower < Normal(mean, sd) < upper)"""
    if np.isinf(lower):
        return log_ndtr((upper - mean) / sd)
    if np.isinf(upper):
        return log_ndtr((mean - lower) / sd)
    # Reflected into the lower tail, where the distribution function keeps its digits.
    centre, half = -np.abs((lower + upper) / 2 - mean) / sd, (upper - lower) / 2 / sd
    near, far = log_ndtr(centre + half), log_ndtr(centre - half)
    return near + np.log(-np.expm1(np.minimum(far - near, -1e-300)))


def _truncated_quantile(
    mean: Floats, sd: Floats, lower: float, upper: float, log_mass: Floats, share: Floats
) -> Floats:
    """The standardised value below which lies `share` of the interval's mass."""
    if np.isinf(lower):
        return ndtri_exp(np.log(share) + log_mass)
    if np.isinf(upper):
        return -ndtri_exp(np.log1p(-share) + log_mass)
    reflect = mean < (lower + upper) / 2
    start = np.where(reflect, mean - upper, lower - mean) / sd
    quantile = ndtri_exp(np.logaddexp(log_ndtr(start), np.log(np.where(reflect, 1 - share, share)) + log_mass))
    return np.where(reflect, -quantile, quantile)


def log_ghk(mean: Floats, columns: Iterable[Floats], lower: Floats, upper: Floats, uniforms: Floats) -> Floats:
    """Geweke, Hajivassiliou and Keane's estimate: the product of each coordinate's probability, given draws of the
    earlier ones inside their limits.

    `mean` is (K, case) and `uniforms` (K - 1, node, case). `columns` are those of the covariance's Cholesky factor,
    each from its diagonal down, (K - k, case); the column of a coordinate with no limits may be left out.
    """
    centres, log_weight = mean[:, None], np.zeros(uniforms.shape[1:])
    for column in columns:
        k, centres = len(lower) - len(column), centres[-len(column) :]
        log_mass = _log_interval(centres[0], column[0], lower[k], upper[k])
        log_weight += log_mass
        if len(column) > 1:
            value = _truncated_quantile(centres[0], column[0], lower[k], upper[k], log_mass, uniforms[k])
            centres = centres[1:] + column[1:, None] * value
    peak = log_weight.max(axis=0)
    return peak + np.log(np.exp(log_weight - peak).mean(axis=0))


def _cholesky_columns(remaining: Floats, limited: NDArray[np.bool_]) -> Iterator[Floats]:
    """Of covariances (K, K, case), which are overwritten and may be singular, for the `limited` coordinates."""
    floors = [PIVOT_FLOOR * remaining[k, k] for k in range(len(remaining))]
    for k in np.flatnonzero(limited):
        sd = np.sqrt(np.maximum(remaining[k, k], floors[k]))
        column = remaining[k:, k] / sd
        column[0] = sd
        remaining[k + 1 :, k + 1 :] -= column[1:, None] * column[1:]
        yield column


def _log_ghk(
    mean: Floats, covariance: Floats, lower: Floats, upper: Floats, uniforms: Floats, cases: NDArray[np.bool_]
) -> Floats:
    """`log_ghk` for the chosen `cases` of `rectangle`'s arguments."""
    count, index = len(lower), np.flatnonzero(cases)
    chosen = np.ascontiguousarray(covariance.reshape(-1, count, count).take(index, axis=0).T)
    columns = _cholesky_columns(chosen, np.isfinite(lower) | np.isfinite(upper))
    centres = mean.reshape(-1, count).take(index, axis=0).T
    return log_ghk(centres, columns, lower, upper, uniforms.T.take(index // cases.shape[1], axis=-1))


def rectangle(
    mean: Floats, covariance: Floats, lower: Floats, upper: Floats, uniforms: Floats
) -> tuple[Floats, Floats]:
    """The probability of all limits (B, N) and of each (K, B, N). Where a mean is NaN, they are 0.

    `mean` is (B, N, K), `covariance` (B, N, K, K) and `uniforms` (B, nodes, K - 1). The estimate is unbiased, and
    smooth in its arguments for fixed `uniforms`. Where the separate limits already fix the answer to within NEGLIGIBLE,
    their product is taken.
    """
    each = np.empty((len(lower), *mean.shape[:2]))
    for k in range(len(lower)):
        centre, sd = mean[..., k], np.sqrt(covariance[..., k, k])
        each[k] = _below((centre - lower[k]) / sd if np.isinf(upper[k]) else (upper[k] - centre) / sd)
        if np.isfinite(lower[k]) and np.isfinite(upper[k]):
            each[k] -= _below((lower[k] - centre) / sd)
    joint = each.prod(axis=0)
    open_cases = ((each < 1 - NEGLIGIBLE).sum(axis=0) > 1) & (each.min(axis=0) > NEGLIGIBLE)
    joint[open_cases] = np.exp(_log_ghk(mean, covariance, lower, upper, uniforms, open_cases))
    return joint, each


def log_rectangle(mean: Floats, covariance: Floats, lower: Floats, upper: Floats, uniforms: Floats) -> Floats:
    """The logarithm of `rectangle`'s joint probability, which is slower, but right however small that is."""
    if len(lower) == 1:
        uniforms = uniforms[:, :1]
    solved, joint = ~np.isnan(mean[..., 0]), np.full(mean.shape[:2], -np.inf)
    joint[solved] = _log_ghk(mean, covariance, lower, upper, uniforms, solved)
    return joint


def _below(scores: Floats) -> Floats:
    """The normal distribution function, evaluated only where it is neither 0 nor 1 to nine places."""
    result, near = (scores > 0).astype(float), np.abs(scores) < 6.2
    result[near] = ndtr(scores[near])
    return result
