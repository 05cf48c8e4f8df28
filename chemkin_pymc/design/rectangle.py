"""The probability that a multivariate normal lies in a rectangle, in logarithms so that it never underflows."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from chemkin_pymc.design.space import Array

NEGLIGIBLE = 1e-7
PIVOT_FLOOR = 1e-14


def lattice(count: int, nodes: int, dimension: int, rng: np.random.Generator) -> Array:
    """`count` randomly shifted and folded lattices, (count, nodes, dimension). Two nodes are an antithetic pair."""
    generator = np.array([pow(7, power, nodes) for power in range(dimension)])
    points = (np.arange(nodes)[:, None] * generator / nodes + rng.random((count, 1, dimension))) % 1
    return np.clip(np.abs(2 * points - 1), 1e-12, 1 - 1e-12)


def log_interval(mean: Array, sd: Array, lower: float, upper: float) -> Array:
    """log P(lower < Normal(mean, sd) < upper)"""
    if np.isinf(lower):
        return log_ndtr((upper - mean) / sd)
    if np.isinf(upper):
        return log_ndtr((mean - lower) / sd)
    # Reflected into the lower tail, where the distribution function keeps its digits.
    centre, half = -np.abs((lower + upper) / 2 - mean) / sd, (upper - lower) / 2 / sd
    near, far = log_ndtr(centre + half), log_ndtr(centre - half)
    return near + np.log(-np.expm1(np.minimum(far - near, -1e-300)))


def _truncated_quantile(mean: Array, sd: Array, lower: float, upper: float, log_mass: Array, share: Array) -> Array:
    """The standardised value below which lies `share` of the interval's mass."""
    if np.isinf(lower):
        return ndtri_exp(np.log(share) + log_mass)
    if np.isinf(upper):
        return -ndtri_exp(np.log1p(-share) + log_mass)
    reflect = mean < (lower + upper) / 2
    start = np.where(reflect, mean - upper, lower - mean) / sd
    quantile = ndtri_exp(np.logaddexp(log_ndtr(start), np.log(np.where(reflect, 1 - share, share)) + log_mass))
    return np.where(reflect, -quantile, quantile)


def _log_ghk(mean: Array, covariance: Array, lower: Array, upper: Array, uniforms: Array) -> Array:
    """Geweke, Hajivassiliou and Keane's estimate: the product of each coordinate's probability, given draws of the
    earlier ones inside their limits. Cases lie along the last axis of every array.
    """
    centres = list(mean)
    remaining = covariance.copy()
    log_weight = np.zeros(uniforms.shape[1:])
    for k in range(len(mean)):
        if np.isinf(lower[k]) and np.isinf(upper[k]):
            continue
        sd = np.sqrt(np.maximum(remaining[k, k], PIVOT_FLOOR * covariance[k, k]))
        log_mass = log_interval(centres[k], sd, lower[k], upper[k])
        log_weight += log_mass
        if k + 1 < len(mean):
            value = _truncated_quantile(centres[k], sd, lower[k], upper[k], log_mass, uniforms[k])
            loadings = remaining[k + 1 :, k] / sd
            remaining[k + 1 :, k + 1 :] -= loadings[:, None] * loadings
            centres[k + 1 :] = [centre + by * value for centre, by in zip(centres[k + 1 :], loadings, strict=True)]
    peak = log_weight.max(axis=0)
    return peak + np.log(np.exp(log_weight - peak).mean(axis=0))


def log_rectangle(
    mean: Array, covariance: Array, lower: Array, upper: Array, uniforms: Array, tails: bool
) -> tuple[Array, Array]:
    """The log probability of all limits (B, N) and of each (K, B, N). Where a mean is NaN, they are -inf.

    `mean` is (B, N, K), `covariance` (B, N, K, K) and `uniforms` (B, nodes, K - 1). The estimate is unbiased, and
    smooth in its arguments for fixed `uniforms`. Where the separate limits already fix the answer to within NEGLIGIBLE,
    their product is taken; with `tails`, that tolerance is relative, so that tiny probabilities are right too.
    """
    each = np.stack(
        [log_interval(mean[..., k], np.sqrt(covariance[..., k, k]), lower[k], upper[k]) for k in range(len(lower))]
    )
    each[np.isnan(each)] = -np.inf
    joint, least = each.sum(axis=0), each.min(axis=0)
    open_cases = (each < -NEGLIGIBLE).sum(axis=0) > 1
    if tails:
        # Given that one response is far out, a limit on another can matter that otherwise would not.
        open_cases |= (least < -1) & (len(each) > 1)
    open_cases &= least > (-np.inf if tails else np.log(NEGLIGIBLE))
    if open_cases.any():
        joint[open_cases] = _log_ghk(
            np.ascontiguousarray(mean[open_cases].T),
            np.ascontiguousarray(covariance[open_cases].T),
            lower,
            upper,
            np.ascontiguousarray(uniforms[np.nonzero(open_cases)[0]].T),
        )
    return joint, each
