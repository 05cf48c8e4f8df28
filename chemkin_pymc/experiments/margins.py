"""How far each draw puts a new batch inside its limits, over the settings that may be chosen."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp
from scipy.stats import qmc

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.predictive.curves import ExactCurves
from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.space.space import Space, factor_sds
from chemkin_pymc.experiments.ensemble import EFFECT_STEP, Ensemble
from chemkin_pymc.model.sites import Sites, at_own_times

SETTINGS, POINTS = 64, 3072
NEARBY = 0.15
"""Half the width, in the unit cube, of the box about the optimum in which points are denser."""
CENTRES = 8
FAR = 6.0
"""In standard deviations. Beyond this, the nearest limit alone decides."""
FAILED = -1e30


class Margins(NamedTuple):
    """For B draws, N points and the K responses that have limits."""

    probit: Floats
    """(B, N): the normal quantile of the probability of passing, were the draw the truth."""
    weights: Floats
    """(B, N, K): the squared slope of that in each response, per standard deviation of a batch."""
    mean: Floats
    """(B, N, K)"""
    batches: Floats
    """(B, N, K): the variance between batches, with that from factors held imperfectly."""
    noise: Floats
    """(B, N, K): the variance of a measurement."""


def margins(ensemble: Ensemble, task: Task, points: Floats, count: int) -> Margins:
    """Run effects are linearised, and the responses are taken as independent given the draw."""
    curves, specification = task.curves, task.specification
    assert isinstance(curves, ExactCurves)
    curve, mean, covariance = ensemble.truth(curves, points, ensemble.median_run(count), task.noise)
    loadings = ensemble.effect_loadings(curves, points, curve, CENTRES)
    batches = np.tensordot(ensemble.effect_sizes[:count] ** 2, np.mean(loadings**2, axis=0), ([1], [2]))
    for shift in np.diag(EFFECT_STEP * factor_sds(ensemble.fit.study)):
        if shift.any():
            moved = curves.at(Sites.of(points + shift))(ensemble.median_run(CENTRES))[0][..., : curve.shape[2]]
            batches += np.mean(np.nan_to_num(moved - curve[:CENTRES]) ** 2, axis=0) / EFFECT_STEP**2
    noise = np.diagonal(covariance, axis1=2, axis2=3)
    sides = np.array([mean - specification.lower, specification.upper - mean]) / np.sqrt(batches + noise)
    return Margins(*_joint(np.nan_to_num(sides, nan=FAILED, posinf=-FAILED)), mean, batches, noise)


def _joint(scores: Floats) -> tuple[Floats, Floats]:
    """From the distances (2, B, N, K) inside the lower and upper limits: the `probit` and the `weights`."""
    scores = np.array([scores.min(axis=0), scores.max(axis=0)])
    nearest = scores[0].min(axis=-1, keepdims=True)
    shown = np.clip(nearest, -FAR, FAR)
    shifted = np.minimum(scores - nearest + shown, 2 * FAR)
    within = log_ndtr(shifted[0])
    each = within + np.log1p(-np.minimum(ndtr(-shifted[1]) * np.exp(-within), 1 - 1e-12))
    both = np.minimum(each.sum(axis=-1, keepdims=True), -1e-300)
    joint = ndtri_exp(both)
    squared_slopes = np.exp(np.minimum(joint**2 - shifted**2 + 2 * (both - each), 0.0))
    return (joint + (nearest - shown))[..., 0], squared_slopes.sum(axis=0)


def reference_points(space: Space, optimum: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Points, and the share of the space that each stands for.

    They are denser about the `optimum` and at early times, so that a small design space is not missed. The optimum's
    own settings are among them, with no share.
    """
    centre, width = space.to_unit(optimum[None])[0], len(space.free) - space.time_is_free
    low, high = np.maximum(centre - NEARBY, 0.0), np.minimum(centre + NEARBY, 1.0)
    unit, density = np.zeros((1, len(centre))), np.ones(1)
    if width:
        count = SETTINGS if space.time_is_free else 8 * SETTINGS
        even, near = np.split(qmc.Sobol(len(centre), rng=rng).random(count), 2)
        unit = np.vstack([even, low + near * (high - low)])
        is_near = ((low <= unit) & (unit <= high))[:, :width].all(axis=1)
        density = (1 + is_near / np.prod((high - low)[:width])) / 2
    settings = np.vstack([space.to_points(unit), optimum])[:, :-1]
    times, stretch = np.full((len(settings), 1), space.low[-1]), np.ones((len(settings), 1))
    if space.time_is_free:
        times, stretch = _times(space, len(settings), low[-1], high[-1], rng)
    shares = (np.append(1 / density, 0.0)[:, None] * stretch).ravel()
    return at_own_times(settings, times), shares / shares.sum()


def _times(space: Space, rows: int, low: float, high: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Rows of times, a third even, a third even in the logarithm and a third from `low` to `high` in that; and the
    stretch of time that each stands for."""
    count, start, span = POINTS // (3 * max(rows - 1, 2)), space.low[-1], space.high[-1] - space.low[-1]
    even, logarithmic, near = (np.arange(count) + rng.random((3, rows, 1))) / count
    unit = np.hstack([logarithmic, low + near * (high - low)])
    times = space.to_points(np.repeat(unit.reshape(-1, 1), len(space.free), axis=1))[:, -1].reshape(unit.shape)
    times = np.hstack([start + span * even, times])
    unit, step = space.unit_time(times), 1e-6 * (times + space.shortest_time)
    slope = (space.unit_time(times + step) - unit) / step
    return times, 1 / (1 / span + slope * (1 + ((low <= unit) & (unit <= high)) / (high - low)))
