"""Approximate coordinate exchange (Overstall and Woods), with every start advancing in step."""

import numpy as np
from scipy.special import stdtr

from chemkin_pymc.design_space.predictive.mixture import Predictive
from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.search.default import fine_objective, probit_score
from chemkin_pymc.design_space.space.space import Array, Space
from chemkin_pymc.emulator import KroneckerGP

STARTS, PASSES = 100, 10
THRIFTY_STARTS, THRIFTY_PASSES = 16, 4
DESIGN_POINTS, REFINING_POINTS = 20, 10
PROPOSAL_DRAWS, COMPARISON_DRAWS = 24, 128
CANDIDATES = 1000


def coordinate_exchange(task: Task, space: Space) -> Array:
    """The best end point, in the unit cube, of cyclic ascents from starts drawn uniformly over the factors' ranges."""
    starts, passes = (THRIFTY_STARTS, THRIFTY_PASSES) if task.is_costly(space) else (STARTS, PASSES)
    rng = task.predictor.rng("ace")
    current = space.from_shares(rng.random((starts, len(space.free))))
    for _ in range(passes):
        rough, careful = task.searching(PROPOSAL_DRAWS, rng), task.searching(COMPARISON_DRAWS, rng)
        for axis in range(len(space.free)):
            proposed = _propose(rough, space, current, axis, np.zeros(starts), 1.0, DESIGN_POINTS, rng)
            # A window can be narrower than the design's spacing, so a second design looks closer.
            width = 3 / DESIGN_POINTS
            low = np.clip(proposed[:, axis] - width / 2, 0, 1 - width)
            proposed = _propose(rough, space, current, axis, low, width, REFINING_POINTS, rng)
            accepted = rng.random(starts) < _chance_of_improvement(careful, space, current, proposed)
            current[accepted] = proposed[accepted]
    return current[fine_objective(task, space)(current).argmax()]


def _propose(
    predictive: Predictive,
    space: Space,
    current: Array,
    axis: int,
    low: Array,
    width: float,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Emulate each start's objective along one axis, from `low` over `width`, and move to the emulator's maximum."""
    design = coordinate_design(count, rng)
    points = np.repeat(current[:, None], count, axis=1)
    points[:, :, axis] = low[:, None] + width * design
    scores = probit_score(predictive.log_probability(space.to_points(points.reshape(-1, current.shape[1]))))
    proposed = current.copy()
    proposed[:, axis] = np.minimum(low + width * emulated_maxima(design, scores.reshape(-1, count).T), 1.0)
    return proposed


def coordinate_design(count: int, rng: np.random.Generator) -> Array:
    """A one-dimensional Latin hypercube that takes in 0 and 1."""
    design = (np.arange(count) + rng.random(count)) / count
    design[[0, -1]] = 0.0, 1.0
    return design


def emulated_maxima(design: Array, scores: Array) -> Array:
    """Where, from 0 to 1, a Gaussian process through each column of `scores` (design point, start) is highest."""
    # Only the neighbourhood of the maximum matters, and a cliff far below it would make the emulator ring.
    scores = np.maximum(scores, np.quantile(scores, 0.25, axis=0))
    candidates = np.linspace(0, 1, CANDIDATES)[:, None]
    emulated = KroneckerGP.fit([design[:, None]], scores).predict([candidates])[0]
    return candidates[emulated.argmax(axis=0), 0]


def _chance_of_improvement(predictive: Predictive, space: Space, current: Array, proposed: Array) -> Array:
    """The posterior probability that the proposal is better, from a t-test on the paired draws."""
    terms = np.maximum(predictive.log_terms(space.to_points(np.vstack([current, proposed]))), -1e30)
    terms = terms.reshape(len(terms), 2, -1)
    before, after = np.exp(terms - terms.max(axis=(0, 1))).transpose(1, 0, 2)
    gains = after - before
    freedom = max(len(gains) - 1, 1)
    return stdtr(freedom, gains.mean(axis=0) * np.sqrt(freedom) / np.maximum(gains.std(axis=0), 1e-100))
