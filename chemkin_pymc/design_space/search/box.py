"""The largest box in the unit cube on which a score stays above a level. A box is its two corners, (2, d)."""

import itertools

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from chemkin_pymc.design_space.search.default import Objective, descend, reach, spread_best, with_gradients
from chemkin_pymc.design_space.space.breaks import Breaks
from chemkin_pymc.design_space.space.space import Array, Space
from chemkin_pymc.model.sites import at_own_times, cross

MAX_CORNERS = 64
TIMES, LEAST_SUSPECTS = 17, 64
STEPS = 80
MAX_MOVE = 0.4
"""Of a face, as a share of the width. Under a half, so that a box cannot collapse."""
SETTLED = 5e-4
PENALTY = 100.0
SLACK = 2e-3
"""In the score: about 0.0005 in a probability near 0.9."""
MIN_WIDTH = 1e-6
REFINEMENTS = 5
"""Of how far each face may go, each to a quarter. Time is on a log scale, where a coarse step is months."""


def inside(box: Array, positions: Array) -> Array:
    """Points from their positions in a box, 0 at its low faces and 1 at its high ones."""
    return (1 - positions) * box[0] + positions * box[1]


def corner_positions(width: int, rng: np.random.Generator) -> Array:
    """All of a box's corners, or a sample if they are many."""
    if 2**width <= MAX_CORNERS:
        return np.array(list(itertools.product((0.0, 1.0), repeat=width)))
    return rng.integers(2, size=(MAX_CORNERS, width)).astype(float)


class BoxSearch:
    """An exchange method: move the faces by steps to gain volume, subject to the score at the corners; then find the
    worst position in the whole box, add it to those, and go on.
    """

    def __init__(
        self,
        score: Objective,
        space: Space,
        interior: int,
        rng: np.random.Generator,
        breaks: Breaks | None = None,
        rough: Objective | None = None,
    ) -> None:
        """`rough` is a quicker score, which picks the positions that are worth the `score` itself."""
        self._score, self._rough, self._space, self._breaks = score, rough or score, space, breaks
        self._grid = _grid(space, interior, rng)
        self._corners = self._grid[np.isin(self._grid, (0, 1)).all(axis=1)]
        self._binding = np.empty((0, len(space.free)))

    def log_volume(self, box: Array) -> float:
        """In the factors' own units, so that time counts linearly."""
        low, high = self._space.to_points(box)[:, self._space.free]
        return float(np.log(np.maximum(high - low, 1e-300)).sum())

    def worst(self, box: Array, count: int) -> tuple[Array, Array]:
        """The lowest distinct positions and their scores: corners, faces and interior, the lowest few refined."""
        grid = self._positions(box)
        suspects = grid[np.argsort(self._rough(inside(box, grid)))[: max(LEAST_SUSPECTS, len(grid) // 8)]]
        positions = np.unique(np.vstack([suspects, self._corners, self._binding]), axis=0)
        values = self._score(inside(box, positions))
        starts = inside(box, spread_best(positions, -values, 3, apart=0.3))
        ends, depths = zip(*(descend(self._score, start, box[0], box[1], 12) for start in starts), strict=True)
        refined = np.clip((np.array(ends) - box[0]) / np.maximum(box[1] - box[0], 1e-300), 0, 1)
        lowest = spread_best(np.vstack([refined, positions]), -np.append(depths, values), count, apart=0.1)
        return lowest, self._score(inside(box, lowest))

    def largest(self, anchor: Array, level: float, previous: Array | None = None) -> Array:
        """A locally largest box, found from an `anchor` that scores above `level`, or from a `previous` box."""
        box = anchor + (self._limits(anchor, level) - anchor) / len(anchor) if previous is None else previous
        box = np.clip(box + np.array([[-MIN_WIDTH], [MIN_WIDTH]]), 0, 1)
        allowed, last = np.full(box.shape, MAX_MOVE if previous is None else MAX_MOVE / 8), np.zeros(box.shape)
        for _ in range(STEPS):
            positions = np.unique(np.vstack([self._corners, self._binding]), axis=0)
            values = self._score(inside(box, positions))
            moves = self._best_moves(box, positions[np.argsort(values)[: 2 * len(anchor) + 4]], level, allowed)
            moved = np.clip(box + moves * (box[1] - box[0]), 0, 1)
            if abs(self.log_volume(moved) - self.log_volume(box)) < SETTLED and values.min() >= level - SLACK:
                positions, values = self.worst(box, 3)
                if values[0] >= level - SLACK:
                    return box
                if self._is_worst_at_a_break(box):
                    break
                self._binding = np.vstack([self._binding, positions[values < level - SLACK]])
                allowed, last = np.maximum(allowed, MAX_MOVE / 8), np.zeros(box.shape)
                continue
            # A face that turns back has overshot, and one that keeps going may go faster.
            allowed = np.minimum(allowed * np.where(moves * last < 0, 0.4, 1.2), MAX_MOVE)
            box, last = np.where(np.abs(moved - moved.round()) < 1e-9, moved.round(), moved), moves
        return self._grow(anchor, self._limits(anchor, level), level)

    def _limits(self, anchor: Array, level: float) -> Array:
        return np.array([reach(self._score, anchor, axis, level, REFINEMENTS) for axis in range(len(anchor))]).T

    def _positions(self, box: Array) -> Array:
        """The grid, and each of its settings at the times about the breaks that lie in this box."""
        if self._breaks is None or not self._space.time_is_free:
            return self._grid
        first, (low, high) = self._grid[self._grid[:, -1] == 0], box[:, -1]
        times = self._breaks.unit_times(self._space, inside(box, first))
        times = np.where((low < times) & (times < high), times, np.nan)
        return np.vstack([self._grid, at_own_times(first[:, :-1], (times - low) / (high - low))])

    def _is_worst_at_a_break(self, box: Array) -> bool:
        """A spike stays where it is as the faces move, so no position in the box can stand for it."""
        positions = self._positions(box)
        return len(positions) > len(self._grid) and int(self._score(inside(box, positions)).argmin()) >= len(self._grid)

    def _best_moves(self, box: Array, positions: Array, level: float, allowed: Array) -> Array:
        """The faces' moves, as shares of the widths, that gain most volume with the score at `positions` linearised.

        The last variable is a shortfall in the score, which is penalised, so that there is always a solution.
        """
        widths = np.maximum(box[1] - box[0], MIN_WIDTH**2)
        values, gradients = with_gradients(self._score, inside(box, positions))
        slopes = np.hstack([gradients * widths * (1 - positions), gradients * widths * positions])
        size = max(np.abs(slopes).max(), 1e-3)
        slopes, excess = np.column_stack([slopes / size, np.ones(len(slopes))]), (values - level) / size
        least = np.maximum(-allowed, -box / widths).ravel()
        most = np.minimum(allowed, (1 - box) / widths).ravel()

        def cost(moves: Array) -> float:
            return PENALTY * moves[-1] - self.log_volume(box + moves[:-1].reshape(box.shape) * widths)

        result = minimize(
            cost,
            np.append(np.zeros(box.size), max(0.0, -excess.min())),
            method="SLSQP",
            bounds=[*zip(least, most, strict=True), (0, None)],
            constraints={"type": "ineq", "fun": lambda moves: excess + slopes @ moves, "jac": lambda _: slopes},
        )
        return np.clip(result.x[:-1], least, most).reshape(box.shape)

    def _grow(self, anchor: Array, limits: Array, level: float) -> Array:
        """Push each face out in turn until none will move. Slower and less exact, but no hole or cliff misleads it."""
        box, steps = np.array([anchor, anchor]), (limits - anchor) / (4 * len(anchor))
        least = np.abs(steps) / 64
        while (moving := np.argwhere(np.abs(steps) > least)).size:
            for side, axis in moving:
                trial = box.copy()
                trial[side, axis] = np.clip(box[side, axis] + steps[side, axis], *limits[:, axis])
                if trial[side, axis] == box[side, axis]:
                    steps[side, axis] = 0
                elif self._score(inside(trial, self._positions(trial))).min() >= level:
                    box = trial
                else:
                    steps[side, axis] /= 2
        return box


def _grid(space: Space, interior: int, rng: np.random.Generator) -> Array:
    """Corners, face centres and interior points of the settings, each at many times."""
    width = len(space.free) - space.time_is_free
    settings = np.empty((1, 0))
    if width:
        corners = corner_positions(width, rng)
        faces = 0.5 + 0.5 * np.vstack([np.eye(width), -np.eye(width)])
        settings = np.unique(np.vstack([corners, faces, qmc.Sobol(width, rng=rng).random(interior)]), axis=0)
    return cross(settings, np.linspace(0, 1, TIMES if width else TIMES**2)) if space.time_is_free else settings
