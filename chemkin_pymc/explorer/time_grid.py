"""The times at which batches are tabulated, and interpolation between them.

A curve has a corner or a jump where a feed starts or ends, at a time that may be a setting. So time is cut into
segments there, and the grid is fixed in each segment's own coordinate. The corner then keeps its place in the table.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.design_space.space.breaks import MULTIPLES, Breaks
from chemkin_pymc.design_space.space.space import Space

FINE_NODES, FIRST_NODES = 257, 9
STENCIL = 4
"""Interpolation is by a cubic through the nearest nodes."""
STRETCH_AFTER_A_BREAK = 1000.0
BESIDE_A_BREAK = 1e-7
"""How far, relatively, a segment's end nodes stay from a break, so that each is on its own side of a jump."""


@dataclass(frozen=True, eq=False)
class TimeGrid:
    start: float
    end: float
    breaks: Floats
    """(1 + setting, break): each break's time as an affine function of the settings."""
    stretch: float
    """A position p in [0, 1] lies a share expm1(p log1p(stretch)) / stretch of the way through its segment."""
    segments: Integers
    positions: Floats
    """With `segments`, each node, in order of time."""

    @classmethod
    def fine(cls, space: Space, breaks: Breaks, settings: Floats) -> Self:
        """A dense grid, from which `refined` chooses. `settings` are spread over the space."""
        start, end = float(space.low[-1]), float(space.high[-1])
        about = breaks.times(settings, -np.inf, np.inf).reshape(len(settings), -1, len(MULTIPLES))
        times = about[..., :2].mean(axis=-1)
        inside = ((start < times) & (times <= end)).any(axis=0) & np.isfinite(times).all(axis=0) & (start < end)
        times = times[:, inside]
        stretch = max((end - start) / (start + space.shortest_time), 1.0) if end > start else 1.0
        if times.size:
            # The grid takes in a break that leaves the range, since clipping it would make a corner in the settings.
            start, end = start if times.min() > start else 0.0, max(end, 1.1 * times.max())
            stretch = max(stretch, STRETCH_AFTER_A_BREAK)
        count, affine = times.shape[1] + 1, np.linalg.lstsq(_with_ones(settings), times)[0]
        positions = np.tile(np.linspace(0, 1, FINE_NODES), count)
        if start == 0:
            # No node comes before the space's shortest time, where the solver would have to follow a very fast step.
            positions[1:FINE_NODES] = np.linspace(np.log(2) / np.log1p(max(stretch, 100)), 1, FINE_NODES - 1)
        return cls(start, end, affine, stretch, np.repeat(np.arange(count), FINE_NODES), positions)

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, nodes: Integers) -> Self:
        return replace(self, segments=self.segments[nodes], positions=self.positions[nodes])

    def edges(self, settings: Floats) -> Floats:
        """(row, segment + 1)"""
        inner = np.sort(np.clip(_with_ones(settings) @ self.breaks, self.start, self.end), axis=1)
        return np.column_stack([np.full(len(settings), self.start), inner, np.full(len(settings), self.end)])

    def times(self, settings: Floats) -> Floats:
        """(row, node)"""
        edges = self.edges(settings)
        opens, closes = edges[:, :-1].copy(), edges[:, 1:].copy()
        opens[:, 1:] *= 1 + BESIDE_A_BREAK
        closes[:, :-1] *= 1 - BESIDE_A_BREAK
        shares = np.expm1(self.positions * np.log1p(self.stretch)) / self.stretch
        return opens[:, self.segments] + shares * (closes - opens)[:, self.segments]

    def locate(self, point: Floats) -> tuple[int, float]:
        """The segment and the position in it. A sample at the instant of a break comes after it."""
        edges, time = self.edges(point[None, :-1])[0], point[-1]
        segment = int(np.count_nonzero(edges[1:-1] <= time * (1 + BESIDE_A_BREAK / 2)))
        length = edges[segment + 1] - edges[segment]
        share = np.clip((time - edges[segment]) / length, 0, 1) if length > 0 else 0.0
        return segment, float(np.log1p(share * self.stretch) / np.log1p(self.stretch))

    def weights(self, segment: int, positions: Floats) -> tuple[Floats, Integers]:
        """Lagrange's weights (position, node), and for each position the node that opens its interval."""
        own = np.flatnonzero(self.segments == segment)
        before = np.clip(np.searchsorted(self.positions[own], positions, side="right") - 1, 0, len(own) - 2)
        stencil = own[np.clip(before - 1, 0, len(own) - STENCIL)[:, None] + np.arange(STENCIL)]
        at, others = self.positions[stencil], ~np.eye(STENCIL, dtype=bool)
        above = np.where(others, (positions[:, None] - at)[:, None, :], 1.0).prod(axis=-1)
        below = np.where(others, at[:, :, None] - at[:, None, :], 1.0).prod(axis=-1)
        weights = np.zeros((len(positions), len(self)))
        np.put_along_axis(weights, stencil, above / below, axis=1)
        return weights, own[before]

    def refined(self, curves: Floats, scales: Floats, tolerance: float, most: int) -> tuple[Self, Floats]:
        """The few nodes from which `curves` (case, node, response) interpolate, found by halving the worst interval.

        Also gives the worst error that is left in the interval after each, (node, response), in units of `scales`.
        """
        chosen = np.flatnonzero(np.arange(len(self)) % FINE_NODES % (FINE_NODES // (FIRST_NODES - 1)) == 0)
        chosen = np.union1d(chosen, [1]) if self.start == 0 else chosen
        while True:
            grid, left = self.take(chosen), np.zeros((len(chosen), curves.shape[-1]))
            for segment in np.unique(self.segments):
                own = self.segments == segment
                weights, interval = grid.weights(segment, self.positions[own])
                errors = np.abs(weights @ curves[:, chosen] - curves[:, own]) / scales[:, own]
                np.maximum.at(left, interval, errors.max(axis=0))
            if self.start == 0:  # Nothing is known between the first two nodes but that the curve joins them.
                left[0] = (np.abs(curves[:, 1] - curves[:, 0]) / scales[:, :2].min(axis=1)).max(axis=0)
            # An interval with no node left inside it shows no error, so the finest that are made keep one.
            worst = np.where(np.diff(chosen) > 2, left[:-1].max(axis=1), 0.0)
            if worst.max() <= tolerance or len(chosen) >= most:
                return grid, left
            split = int(worst.argmax())
            chosen = np.insert(chosen, split + 1, (chosen[split] + chosen[split + 1]) // 2)


def _with_ones(settings: Floats) -> Floats:
    return np.column_stack([np.ones(len(settings)), settings])
