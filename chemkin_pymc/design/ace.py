"""Approximate coordinate exchange (Overstall and Woods), with every start advancing in step."""

import numpy as np
from scipy.special import stdtr

from chemkin_pymc.design.predictive import Predictive
from chemkin_pymc.design.predictor import Task
from chemkin_pymc.design.search import fine_objective, probit_score
from chemkin_pymc.design.space import Array, Space
from chemkin_pymc.emulator import KroneckerGP

STARTS, PASSES = 100, 20
THRIFTY_STARTS, THRIFTY_PASSES = 16, 6
DESIGN_POINTS = 20
PROPOSAL_DRAWS, COMPARISON_DRAWS = 24, 128
CANDIDATES = 2000


def coordinate_exchange(task: Task, space: Space) -> Array:
    """The best end point, in the unit cube, of cyclic ascents from starts drawn uniformly over the factors' ranges."""
    starts, passes = (THRIFTY_STARTS, THRIFTY_PASSES) if task.solves_each_setting(space) else (STARTS, PASSES)
    rng = task.predictor.rng("ace")
    current = space.from_shares(rng.random((starts, len(space.free))))
    for _ in range(passes):
        rough, careful = task.searching(PROPOSAL_DRAWS, rng), task.searching(COMPARISON_DRAWS, rng)
        for axis in range(len(space.free)):
            proposed = _propose(rough, space, current, axis, rng)
            accepted = rng.random(starts) < _chance_of_improvement(careful, space, current, proposed)
            current[accepted] = proposed[accepted]
    return current[fine_objective(task, space)(current).argmax()]


def _propose(predictive: Predictive, space: Space, current: Array, axis: int, rng: np.random.Generator) -> Array:
    """Emulate each start's objective along one axis, and move to the emulator's maximum."""
    design = (np.arange(DESIGN_POINTS) + rng.random(DESIGN_POINTS)) / DESIGN_POINTS
    design[[0, -1]] = 0.0, 1.0
    points = np.repeat(current[:, None], DESIGN_POINTS, axis=1)
    points[:, :, axis] = design
    scores = probit_score(predictive.log_probability(space.to_points(points.reshape(-1, current.shape[1]))))
    scores = scores.reshape(len(current), DESIGN_POINTS).T
    # Only the neighbourhood of the maximum matters, and a cliff far below it would make the emulator ring.
    scores = np.maximum(scores, np.quantile(scores, 0.25, axis=0))
    candidates = np.linspace(0, 1, CANDIDATES)[:, None]
    emulated = KroneckerGP.fit([design[:, None]], scores).predict([candidates])[0]
    proposed = current.copy()
    proposed[:, axis] = candidates[emulated.argmax(axis=0), 0]
    return proposed


def _chance_of_improvement(predictive: Predictive, space: Space, current: Array, proposed: Array) -> Array:
    """The posterior probability that the proposal is better, from a t-test on the paired draws."""
    terms = np.maximum(predictive.log_terms(space.to_points(np.vstack([current, proposed]))), -1e30)
    terms = terms.reshape(len(terms), 2, -1)
    before, after = np.exp(terms - terms.max(axis=(0, 1))).transpose(1, 0, 2)
    gains = after - before
    freedom = max(len(gains) - 1, 1)
    return stdtr(freedom, gains.mean(axis=0) * np.sqrt(freedom) / np.maximum(gains.std(axis=0), 1e-100))
