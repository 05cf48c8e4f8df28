"""The best value of an objective, among the settings that pass with a stated probability."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from chemkin_pymc.design_space.predictive.components import Normals
from chemkin_pymc.design_space.predictive.mixture import Predictive
from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.search.box import SLACK
from chemkin_pymc.design_space.search.calibration import CalibratedScore, margin_for, score_of
from chemkin_pymc.design_space.search.default import (
    SCREENING_DRAWS,
    log_probability,
    screening_grid,
    spread_best,
    with_gradients,
)
from chemkin_pymc.design_space.search.default import Objective as UnitFunction
from chemkin_pymc.design_space.space.digits import round_neighbours
from chemkin_pymc.design_space.space.space import Array, Space, point_names
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Objective
from chemkin_pymc.study.responses import ModelScale

STARTS, ADJUSTMENTS, ITERATIONS = 3, 8, 30
VALUE_DRAWS = 32
ROUNDING_LOSS = 0.01
"""The share of the objective that may be given up for round settings."""
STEP = 0.05
"""SLSQP's first step is about one of its own units, which must be a small part of the cube."""


class Values:
    """The objective at points, with each response at the centre of its prediction for a new batch."""

    def __init__(self, task: Task, objective: Objective) -> None:
        study, self.objective = task.predictor.fit.study, objective
        self._names = point_names(study)
        responses = [each for each in study.outcomes if each.name in objective.names]
        self.responses, self._scale = [each.name for each in responses], ModelScale(responses)
        self._task = task.predictor.exact_task(Specification.of(study, self.responses), task.noise)

    def searching(self, points: Array) -> Array:
        return self._at(points, self._task.searching(VALUE_DRAWS) if self.responses else None)

    def checked(self, point: Array) -> float:
        return float(self._at(point[None], self._task.checking() if self.responses else None)[0])

    def _at(self, points: Array, predictive: Predictive | None) -> Array:
        known = dict(zip(self._names, points.T, strict=True))
        if predictive is not None:
            means = np.ma.masked_invalid(Normals.join(predictive.normals(points)).mean).mean(axis=0).filled(np.nan)
            known |= dict(zip(self.responses, self._scale.undo(means).T, strict=True))
        return self.objective.evaluate(known)

    def gains(self, points: Array) -> Array:
        """Higher is better. Where the objective is undefined or infinite, it is NaN."""
        values = self.searching(points)
        return np.where(np.isfinite(values), values if self.objective.maximize else -values, np.nan)


def best_passing_point(task: Task, space: Space, values: Values, safest: Array, check: Predictive) -> Array:
    """`safest` is a point that `check` passes. So does the result, since it is adjusted until it does."""
    target, draws = values.objective.probability, 128 if task.is_costly(space) else 256
    score, margin = CalibratedScore(log_probability(task, space, draws)), margin_for(target, check.resolution)
    aim, anchor = min(target + margin / 2, (1 + target) / 2), space.to_unit(safest[None])
    level = float(score_of(aim))
    score.match(anchor, check.probability(safest[None]).joint, level)

    def gains(unit: Array) -> Array:
        return values.gains(space.to_points(unit))

    starts, spread = _starts(task, space, gains, anchor, target)
    best, best_gain = safest, np.nan_to_num(gains(anchor)[0], nan=-np.inf)
    for _ in range(ADJUSTMENTS):
        ends = np.array([_climb(gains, spread, score, level, start, anchor[0]) for start in starts])
        starts = ends[[np.nan_to_num(gains(ends), nan=-np.inf).argmax()]]
        point = space.to_points(starts)
        probability, gain = check.probability(point).joint, gains(starts)[0]
        if probability[0] >= target:
            has_stalled = abs(gain - best_gain) < 1e-4 * spread
            if gain > best_gain:
                best, best_gain = point[0], gain
            if has_stalled or probability[0] <= target + margin:
                break
        score.match(starts, probability, level)
    return _rounded(space, values, score, best, check)


def _starts(task: Task, space: Space, gains: UnitFunction, anchor: Array, target: float) -> tuple[Array, float]:
    """The best passing points of a grid, and how much the objective varies over the passing ones."""
    grid = screening_grid(task, space)[0]
    passing = np.vstack([grid[log_probability(task, space, SCREENING_DRAWS)(grid) >= np.log(target)], anchor])
    found = gains(passing)
    if not (defined := ~np.isnan(found)).any():
        raise InputError("The objective has no finite value at any passing settings. Look for a division by 0.")
    spread = np.ptp(np.quantile(found[defined], [0.05, 0.95])) or 0.1 * np.abs(found[defined]).max() or 1.0
    return spread_best(passing[defined], found[defined], STARTS, apart=0.15), float(spread)


def _climb(gains: UnitFunction, spread: float, score: UnitFunction, level: float, start: Array, anchor: Array) -> Array:
    """A local optimum with the score at `level` or more. Failing that, the nearest such point towards `anchor`."""
    known: dict[bytes, Array] = {}

    def at(position: Array) -> Array:
        """Rows for the cost and the constraint: the value, and then the gradient."""
        if (key := position.tobytes()) not in known:
            unit = np.clip(position * STEP, 0, 1)[None]
            (gain, gain_slope), (height, slope) = with_gradients(gains, unit), with_gradients(score, unit)
            cost = np.append(-gain, -gain_slope * STEP) / (spread * STEP)
            known[key] = np.nan_to_num([cost, np.append(height - level, slope * STEP)], nan=1e6)
        return known[key]

    result = minimize(
        lambda position: at(position)[0, 0],
        start / STEP,
        jac=lambda position: at(position)[0, 1:].copy(),
        method="SLSQP",
        bounds=[(0, 1 / STEP)] * len(start),
        constraints={"type": "ineq", "fun": lambda x: at(x)[1, 0], "jac": lambda x: at(x)[1, 1:].copy()},
        options={"maxiter": ITERATIONS, "ftol": 1e-4},
    )
    end = np.clip(result.x * STEP, 0, 1)
    end = np.where(np.abs(end - end.round()) < 1e-7, end.round(), end)
    candidates = np.array([_drawn_back(score, level - SLACK, each, anchor) for each in (end, start)])
    best = candidates[np.nan_to_num(gains(candidates), nan=-np.inf).argmax()]
    # SLSQP can stall where the score is steep, so the objective's gradient is also followed as far as passes.
    uphill = np.nan_to_num(with_gradients(gains, best[None])[1][0], posinf=0.0, neginf=0.0)
    far = np.clip(best + uphill / max(np.abs(uphill).max(), 1e-300), 0, 1)
    candidates = np.array([best, _drawn_back(score, level, far, best)])
    return candidates[np.nan_to_num(gains(candidates), nan=-np.inf).argmax()]


def _drawn_back(score: UnitFunction, level: float, point: Array, anchor: Array) -> Array:
    if score(point[None])[0] >= level:
        return point
    for _ in range(4):
        line = np.linspace(point, anchor, 9)
        first = int(np.append(score(line[1:-1]) >= level, True).argmax()) + 1
        point, anchor = line[first - 1], line[first]
    return anchor


def _rounded(space: Space, values: Values, score: UnitFunction, point: Array, check: Predictive) -> Array:
    """Each coordinate goes to its safer side. It takes more digits until the point passes and is nearly as good."""
    gain = values.gains(point[None])[0]
    for precision in range(4):
        rounded = point
        for axis in space.free:
            pair = round_neighbours(space, rounded, axis)[precision]
            rounded = pair[score(space.to_unit(pair)).argmax()]
        is_as_good = values.gains(rounded[None])[0] >= gain - ROUNDING_LOSS * abs(gain)
        if is_as_good and check.probability(rounded[None]).joint[0] >= values.objective.probability:
            return rounded
    return point


def with_objective_held(space: Space, values: Values, point: Array) -> Space:
    """The settings that leave the objective as it is at `point`."""
    is_held = np.array([bool(values.responses) or name in values.objective.names for name in space.names])
    return replace(space, low=np.where(is_held, point, space.low), high=np.where(is_held, point, space.high))
