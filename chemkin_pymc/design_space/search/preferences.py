"""Among settings that are equally likely to pass: those that the runs cover, amid their plateau, in round numbers."""

import numpy as np

from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.search.default import (
    SCREENING_DRAWS,
    Objective,
    climb,
    log_probability,
    screen,
    spread_best,
)
from chemkin_pymc.design_space.search.plateau import PLATEAU_DEPTH, PLATEAU_LOSS, centre_on_plateau
from chemkin_pymc.design_space.space.coverage import UNTRIED, Coverage
from chemkin_pymc.design_space.space.digits import round_neighbours
from chemkin_pymc.design_space.space.space import Array, Space

EQUALLY_GOOD = 0.002
"""The share of the probability that may be given up to stay among the runs."""
HULL_PENALTY = 30.0
"""In the log probability, for the square of the distance beyond the runs' hull."""
ROUNDING_ROOM = 4
"""A move this many times as large as the rounding must stay on the plateau, so that rounding uses up little margin."""


def preferred_point(task: Task, space: Space, found: Array) -> tuple[Array, list[int]]:
    """From the unit point `found` by a search. Also the coordinates along which the probability is flat."""
    draws = 48 if task.is_costly(space) else 256
    coverage, point = Coverage(task.predictor.fit.study), space.to_points(found[None])[0]
    judge = task.searching(draws).log_probability
    region, objective = space, log_probability(task, space, draws)
    least = judge(point[None])[0] - EQUALLY_GOOD
    inner = coverage.within_spans(space)
    centred, flat = _centred(objective, region, point)
    for keeps_to_hull in (False, True):
        is_outside = coverage.untried(centred[None]) if keeps_to_hull else coverage.beyond_spans(centred[None])
        if not is_outside.any() or (not keeps_to_hull and not _is_beyond(inner, centred)):
            continue
        rough, fine = (log_probability(task, inner, count) for count in (SCREENING_DRAWS, draws))
        if keeps_to_hull:
            rough, fine = (_penalised(each, inner, coverage) for each in (rough, fine))
        other = _best(task, inner, rough, fine, centred)
        if judge(other[None])[0] < least or (keeps_to_hull and coverage.untried(other[None]).any()):
            break
        centred, flat = _centred(fine, inner, other)
    for axis in space.free:
        centred = _rounded(judge, inner if not _is_beyond(inner, centred) else space, centred, axis)
    return centred, flat


def _is_beyond(space: Space, point: Array) -> bool:
    return bool(((point < space.low) | (point > space.high)).any())


def _penalised(objective: Objective, space: Space, coverage: Coverage) -> Objective:
    def penalised(unit: Array) -> Array:
        distances = np.linalg.norm(coverage.gaps(space.to_points(unit)), axis=1)
        return objective(unit) - HULL_PENALTY * np.maximum(distances - UNTRIED / 2, 0.0) ** 2

    return penalised


def _best(task: Task, space: Space, rough: Objective, fine: Objective, near: Array) -> Array:
    if not len(space.free):
        return space.low
    starts = np.vstack([spread_best(*screen(task, space, rough), 2, apart=0.1), space.to_unit(near[None])])
    ends = climb(rough, starts, 20)[0]
    return space.to_points(climb(fine, ends[[fine(ends).argmax()]], 20)[0])[0]


def _centred(objective: Objective, space: Space, point: Array) -> tuple[Array, list[int]]:
    if not len(space.free):
        return point, []
    unit, flat = centre_on_plateau(objective, space, space.to_unit(point[None])[0])
    return space.to_points(unit[None])[0], space.free[flat].tolist()


def _rounded(judge: Objective, space: Space, point: Array, axis: int) -> Array:
    pairs = round_neighbours(space, point, axis)
    nearer = pairs[np.arange(len(pairs)), np.abs(pairs[..., axis] - point[axis]).argmin(axis=1)]
    candidates = np.vstack([nearer, point])
    further = np.clip(point + ROUNDING_ROOM * (candidates - point), space.low, space.high)
    values, beyond = judge(np.vstack([candidates, further])).reshape(2, -1)
    is_harmless = (values >= values[-1] - PLATEAU_LOSS) & (beyond >= values[-1] - PLATEAU_DEPTH)
    return candidates[np.argmax(np.append(is_harmless[:-1], True))]
