"""The largest box in the unit cube on which a score stays above a level. A box is its two corners, (2, d)."""

import itertools

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from chemkin_pymc.design.search import Objective, descend, reach, spread_best, with_gradients
from chemkin_pymc.design.sites import cross
from chemkin_pymc.design.space import Array, Space

MAX_CORNERS = 64
TIMES = 17
EXCHANGES = 12
SLACK = 2e-3
"""In the score: about 0.0005 in a probability near 0.9."""
MIN_WIDTH = 1e-6


def inside(box: Array, positions: Array) -> Array:
    """Points from their positions in a box, 0 at its low faces and 1 at its high ones."""
    return (1 - positions) * box[0] + positions * box[1]


class BoxSearch:
    """An exchange method: maximise the volume subject to the score at a few positions, find the worst position in the
    resulting box, add it to those, and repeat.
    """

    def __init__(self, score: Objective, space: Space, interior: int, rng: np.random.Generator) -> None:
        self._score, self._space = score, space
        self._grid = _grid(space, interior, rng)
        self._binding = np.empty((0, len(space.free)))

    def log_volume(self, box: Array) -> float:
        """In the factors' own units, so that time counts linearly."""
        low, high = self._space.to_points(box)[:, self._space.free]
        return float(np.log(np.maximum(high - low, 1e-300)).sum())

    def worst(self, box: Array, count: int) -> tuple[Array, Array]:
        """The lowest distinct positions and their scores: corners, faces and interior, the lowest few refined."""
        positions = np.vstack([self._grid, self._binding])
        values = self._score(inside(box, positions))
        starts = inside(box, spread_best(positions, -values, 3, apart=0.3))
        ends, depths = zip(*(descend(self._score, start, box[0], box[1], 12) for start in starts), strict=True)
        refined = np.clip((np.array(ends) - box[0]) / np.maximum(box[1] - box[0], 1e-300), 0, 1)
        lowest = spread_best(np.vstack([refined, positions]), -np.append(depths, values), count, apart=0.1)
        return lowest, self._score(inside(box, lowest))

    def largest(self, anchor: Array, level: float, previous: Array | None = None) -> Array:
        """A locally largest box, found from an `anchor` that scores above `level`, or from a `previous` box."""
        limits = np.array([reach(self._score, anchor, axis, level) for axis in range(len(anchor))]).T
        seed = anchor + (limits - anchor) / (2 * len(anchor))
        seed = np.clip(seed + np.array([[-MIN_WIDTH], [MIN_WIDTH]]), 0, 1)
        box = limits if previous is None else self._solve(previous, level)
        for exchange in range(EXCHANGES):
            positions, values = self.worst(box, 3)
            if values[0] >= level - SLACK and (exchange or previous is not None):
                return box
            self._binding = np.unique(
                np.vstack([self._binding, positions[values < level - SLACK], positions[:1]]), axis=0
            )
            box = self._solve(seed, level)
        return self._grow(anchor, limits, level)

    def _solve(self, start: Array, level: float) -> Array:
        positions, width = self._binding, start.shape[1]
        # In units of the start's widths, so that a narrow window is as well scaled as a wide one.
        unit = np.tile(np.clip(4 * (start[1] - start[0]), 1e-4, 1), 2)

        def to_box(values: Array) -> Array:
            return np.clip(values * unit, 0, 1).reshape(2, width)

        def slopes(values: Array) -> Array:
            gradients = with_gradients(self._score, inside(to_box(values), positions))[1]
            return np.hstack([gradients * (1 - positions), gradients * positions]) * unit

        def cost(values: Array) -> float:
            box = to_box(values)
            return -self.log_volume(np.array([box[0], np.maximum(box[1], box[0] + MIN_WIDTH / 2)]))

        ordering = np.hstack([-np.eye(width), np.eye(width)]) * unit
        constraints = [
            {"type": "ineq", "fun": lambda v: self._score(inside(to_box(v), positions)) - level, "jac": slopes},
            {"type": "ineq", "fun": lambda v: (ordering @ v - MIN_WIDTH) * 100, "jac": lambda _: ordering * 100},
        ]
        bounds = [(0, 1 / size) for size in unit]
        options = {"maxiter": 40, "ftol": 1e-4}
        result = minimize(
            cost, start.ravel() / unit, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        )
        box = np.sort(to_box(result.x), axis=0)
        return np.where(np.abs(box - box.round()) < 1e-9, box.round(), box)

    def _grow(self, anchor: Array, limits: Array, level: float) -> Array:
        """Push each face out in turn until none will move. Slower and less exact, but a hole cannot mislead it."""
        box, steps = np.array([anchor, anchor]), (limits - anchor) / (4 * len(anchor))
        least = np.abs(steps) / 32
        while (moving := np.argwhere(np.abs(steps) > least)).size:
            for side, axis in moving:
                trial = box.copy()
                trial[side, axis] = np.clip(box[side, axis] + steps[side, axis], *limits[:, axis])
                if trial[side, axis] == box[side, axis]:
                    steps[side, axis] = 0
                elif self._score(inside(trial, self._grid)).min() >= level:
                    box = trial
                else:
                    steps[side, axis] /= 2
        return box


def _grid(space: Space, interior: int, rng: np.random.Generator) -> Array:
    """Corners, face centres and interior points of the settings, each at many times."""
    width = len(space.free) - space.time_is_free
    settings = np.empty((1, 0))
    if width:
        corners = (
            np.array(list(itertools.product((0.0, 1.0), repeat=width)))
            if 2**width <= MAX_CORNERS
            else rng.integers(2, size=(MAX_CORNERS, width))
        )
        faces = 0.5 + 0.5 * np.vstack([np.eye(width), -np.eye(width)])
        settings = np.unique(np.vstack([corners, faces, qmc.Sobol(width, rng=rng).random(interior)]), axis=0)
    return cross(settings, np.linspace(0, 1, TIMES if width else TIMES**2)) if space.time_is_free else settings
