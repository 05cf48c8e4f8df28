"""From a few batches known everywhere, and many known at a few points, to the many everywhere, in little space.

Solving every draw at every node would take minutes. But a batch is all but fixed by its values at a few pilot points,
so each of the many is taken as one of the few, plus a regression on how the two differ at the pilot points. This is the
regression adjustment of approximate Bayesian computation: what the regression misses keeps its spread. Principal
components then reduce each batch to a few dozen scores.
"""

from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats

RIDGE = 0.015
"""Differences at the pilot points below this many s.d.s are not relied on."""
LOST_VARIANCE, SITES_HELD = 0.01, 0.97
"""Components are kept until no more than that share of the variance is lost at this share of the sites."""
LEAST_SCALE = 0.2
"""Where a response hardly varies, errors are measured against this share of its usual s.d."""


class Components(NamedTuple):
    """Of one response: batch j is `centre + scores[j] @ components`. The scores are uncorrelated, with variance 1."""

    centre: Floats
    """(site,)"""
    components: Floats
    """(component, site)"""
    scores: Floats
    """(batch, component)"""
    error: Floats
    """(site,): of the centre, for want of more batches, and of the s.d., for want of more components."""


def least_scales(values: Floats) -> Floats:
    """For each response of `values` (batch, ..., response). It is positive even if nothing is uncertain."""
    flat = values.reshape(len(values), -1, values.shape[-1])
    usual = LEAST_SCALE * np.median(flat.std(axis=0), axis=0)
    return np.maximum(usual, 1e-4 * np.abs(flat).mean(axis=(0, 1))) + np.finfo(np.float32).tiny


def compress(few: Floats, few_at_pilots: Floats, many_at_pilots: Floats, least_scale: float, most: int) -> Components:
    """`few` is (batch, site) and the others are (batch, pilot point). At `most` components are kept."""
    mixing, hat = _mixing(few_at_pilots, many_at_pilots, least_scale)
    average = mixing.mean(axis=0)
    centre, mixing = average @ few, mixing - average
    variances, axes = np.linalg.eigh(mixing.T @ mixing / len(mixing))
    kept = variances > 1e-10 * variances.max()
    axes, sds = axes[:, kept], np.sqrt(variances[kept])
    components = (axes * sds).T @ (few - centre)
    variance = (components**2).sum(axis=0)
    scale = np.maximum(np.sqrt(variance), least_scale)

    standard = components / scale
    rotation = np.linalg.eigh(standard @ standard.T)[1][:, ::-1][:, :most]
    components = rotation.T @ components
    lost = variance - np.cumsum(components**2, axis=0)
    is_enough = (lost <= LOST_VARIANCE * scale**2).mean(axis=1) >= SITES_HELD
    count = int(is_enough.argmax()) + 1 if is_enough.any() else len(components)
    shortfall = np.sqrt(variance) - np.sqrt(np.maximum(variance - lost[count - 1], 0.0))
    # Twice the standard error of the residuals' mean. A draw's two batches count as one.
    residuals = (few - hat @ few).reshape(len(few) // 2, 2, -1).mean(axis=1)
    unsure = 2 * residuals.std(axis=0) * np.sqrt(len(residuals)) / max(len(residuals) - np.trace(hat) / 2, 1.0)
    scores = mixing @ (axes / sds @ rotation[:, :count])
    return Components(centre, components[:count], scores, np.hypot(shortfall, unsure))


def _mixing(few: Floats, many: Floats, least_scale: float) -> tuple[Floats, Floats]:
    """Each of the many as a weighted sum of the few, (many, few), and the regression's hat matrix."""
    level, scale = few.mean(axis=0), np.maximum(many.std(axis=0), least_scale)
    few, many = (few - level) / scale, (many - level) / scale
    regression = np.linalg.solve(few.T @ few + len(few) * RIDGE**2 * np.eye(few.shape[1]), few.T)
    partners = np.arange(len(many)) % len(few)
    mixing = (many - few[partners]) @ regression
    mixing[np.arange(len(many)), partners] += 1
    return mixing, few @ regression
