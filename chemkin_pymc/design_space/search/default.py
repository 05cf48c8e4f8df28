"""The default search for the most probable settings. It works on the unit cube of a `Space`."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri_exp
from scipy.stats import qmc

from chemkin_pymc.design_space.predictive.curves import ExactCurves
from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.space.space import Array, Space, sampled_points
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.model.sites import at_own_times, cross

type Objective = Callable[[Array], Array]
"""A value for each row of points in the unit cube."""

DIFFERENCE_STEP = 1e-5
SCREENING_DRAWS = 24
"""Enough to tell where to look more closely."""


def log_probability(task: Task, space: Space, draws: int, limits: Specification | None = None) -> Objective:
    predictive = task.searching(draws)
    return lambda unit: predictive.log_probability(space.to_points(unit), limits)


def probit_score(log_probabilities: Array) -> Array:
    """Rises with the probability; nearly linear in the distance to a limit, and tame far from one."""
    return np.arcsinh(ndtri_exp(np.minimum(log_probabilities, -1e-300)))


def with_gradients(objective: Objective, unit: Array) -> tuple[Array, Array]:
    """Values (N,) and gradients (N, d), by differences that stay in the cube, from one call."""
    steps = np.where(unit + DIFFERENCE_STEP > 1, -DIFFERENCE_STEP, DIFFERENCE_STEP)
    moved = unit[:, None] + steps[:, None] * np.eye(unit.shape[1] + 1, unit.shape[1], k=-1)
    values = objective(moved.reshape(-1, unit.shape[1])).reshape(len(unit), -1)
    return values[:, 0], (values[:, 1:] - values[:, :1]) / steps


def descend(objective: Objective, start: Array, low: Array, high: Array, evaluations: int) -> tuple[Array, float]:
    """A local minimum between `low` and `high`, never worse than `start`."""
    # In these units L-BFGS-B's first step is a small part of the box, and stays in the start's basin.
    unit = np.maximum(high - low, 1e-12) / 20
    best = [(start, np.inf)]

    def evaluate(position: Array) -> tuple[float, Array]:
        point = np.clip(low + position * unit, low, high)
        point = np.where(position >= 20, high, point)
        value, gradient = with_gradients(objective, point[None])
        if value[0] < best[0][1]:
            best[0] = (point, float(value[0]))
        return 100 * value[0], 100 * gradient[0] * unit

    options = {"maxfun": evaluations, "ftol": 1e-5, "gtol": 1e-4}
    minimize(evaluate, (start - low) / unit, jac=True, method="L-BFGS-B", bounds=[(0, 20)] * len(low), options=options)
    return best[0]


def spread_best(points: Array, values: Array, count: int, apart: float) -> Array:
    """The highest points, skipping any within `apart` of a higher one in every coordinate."""
    chosen: list[Array] = []
    remaining = points[np.argsort(-values, kind="stable")]
    while len(remaining) and len(chosen) < count:
        chosen.append(remaining[0])
        remaining = remaining[np.abs(remaining - remaining[0]).max(axis=1) > apart]
    return np.array(chosen)


def screening_grid(task: Task, space: Space) -> tuple[Array, int]:
    """Space-filling settings and the runs' own, each at many times; and how many times that is."""
    width, rng = len(space.free) - space.time_is_free, task.predictor.rng("screen")
    settings = np.empty((1, 0))
    if width:
        power = (5 if width == 1 else 6) + (0 if space.time_is_free else 2 if task.is_costly(space) else 3)
        runs = np.unique(space.to_unit(sampled_points(task.predictor.fit.study))[:, :width], axis=0)
        settings = np.vstack([qmc.Sobol(width, rng=rng).random_base2(power), rng.permutation(runs)[:32]])
    if not space.time_is_free:
        return settings, 1
    solves_each_time = isinstance(task.curves, ExactCurves) and task.curves.solves_each_time
    even = np.linspace(0, 1, (40 if width else 400) // (8 if solves_each_time else 1))
    times = np.union1d(even, space.from_shares(np.tile(even[:, None], len(space.free)))[:, -1])
    if task.emulator.used:
        # Earlier times would need exact solves, and the climb reaches them if they are better.
        times = np.unique(
            np.maximum(times, space.to_unit(np.append(space.low[:-1], 1.01 * space.shortest_time)[None])[0, -1])
        )
    return cross(settings, times), len(times)


def screen(task: Task, space: Space, objective: Objective) -> tuple[Array, Array]:
    """The likely starts and their values: the screening grid's peaks along time, and the times about each break."""
    points, times = screening_grid(task, space)
    if not space.time_is_free:
        return points, objective(points)
    values, firsts = objective(points).reshape(-1, times), points[::times]
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = ((values > padded[:, :-2]) & (values >= padded[:, 2:])).ravel()
    starts, heights = points[peaks], values.ravel()[peaks]
    if len(sudden := at_own_times(firsts[:, :-1], task.predictor.breaks.unit_times(space, firsts))):
        return np.vstack([starts, sudden]), np.append(heights, objective(sudden))
    return starts, heights


def first_screen(task: Task, space: Space) -> tuple[Array, Array]:
    """`screen` for the probability itself. The optimum and the ranges share it."""
    key = (*space.low, *space.high, task.noise, task.emulator.used)
    if key not in task.predictor.screens:
        task.predictor.screens[key] = screen(task, space, log_probability(task, space, SCREENING_DRAWS))
    return task.predictor.screens[key]


def climb(objective: Objective, starts: Array, evaluations: int) -> tuple[Array, Array]:
    """The local maxima of a log probability, and its values there."""
    low, high = np.zeros(starts.shape[1]), np.ones(starts.shape[1])
    ends = [descend(lambda unit: np.log1p(-objective(unit)), start, low, high, evaluations) for start in starts]
    return np.array([end for end, _ in ends]), -np.expm1([value for _, value in ends])


def gradient_search(task: Task, space: Space) -> Array:
    """Screen widely on a few draws, climb from many peaks, then climb again from the best on more draws."""
    thrifty = task.is_costly(space)
    rough, fine = log_probability(task, space, SCREENING_DRAWS), fine_objective(task, space)
    starts = spread_best(*first_screen(task, space), 6 if thrifty else 12, apart=0.02)
    ends = spread_best(*climb(rough, starts, 40), 4, apart=0.1)
    ends, values = climb(fine, spread_best(ends, fine(ends), 2, apart=0.1), 30 if thrifty else 60)
    return ends[values.argmax()]


def fine_objective(task: Task, space: Space) -> Objective:
    return log_probability(task, space, 128 if task.is_costly(space) else 256)


def reach(objective: Objective, point: Array, axis: int, level: float, refinements: int = 2) -> tuple[float, float]:
    """How far the objective stays at or above `level`, each way along one axis from `point`."""
    inner, outer = np.full(2, point[axis]), np.array([0.0, 1.0])
    for shares in (
        np.array([1 / 1024, 1 / 64, 1 / 16, 0.25, 0.5, 0.75, 1]),
        *[np.array([0.25, 0.5, 0.75])] * refinements,
    ):
        if (inner == outer).all():
            break
        tried = inner[:, None] + shares * (outer - inner)[:, None]
        points = np.tile(point, (tried.size, 1))
        points[:, axis] = tried.ravel()
        passed = np.logical_and.accumulate(objective(points).reshape(tried.shape) >= level, axis=1).sum(axis=1)
        ends = np.column_stack([inner, tried, outer])
        inner, outer = ends[[0, 1], passed], ends[[0, 1], passed + 1]
    return float(inner[0]), float(inner[1])
