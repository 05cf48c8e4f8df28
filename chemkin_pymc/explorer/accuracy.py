"""The table's check against exact solves, at points that it was not built on and with limits that are hard for it."""

from dataclasses import dataclass

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.predictive.components import Normals
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.explorer.batches import at_points
from chemkin_pymc.explorer.table import Reading, Table
from chemkin_pymc.rectangle import lattice

TOLERANCE = 0.02
"""The page says so wherever its probability may be further than this from `predict`'s."""
SETTINGS, TIMES, LIMIT_SETS = 6, 5, 3
LEAST_GENERAL_ERROR = 0.01
"""About twice the s.d. that comes of counting a finite number of batches."""
MOST_LIMITED = 3
WIDENINGS = (1.0, 1.5, 2.0, 3.0)


@dataclass(frozen=True)
class Accuracy:
    """How the page's probabilities compared with exact ones.

    Attributes:
        comparisons: How many were made, each at one point with one set of limits.
        largest_difference: Over all of them.
        doubted_share: The share at which the page would have said that it may be out by more than 0.02.
        general_error: What is added, in quadrature, to each point's own bound, so that every comparison is covered.
        widening: What that bound is first multiplied by.
    """

    comparisons: int
    largest_difference: float
    doubted_share: float
    general_error: float
    widening: float = 1.0


def points_to_check(space: Space, start: Floats, rng: np.random.Generator) -> Floats:
    """The page's starting point, and random settings, each at times spread evenly and logarithmically."""
    settings = np.vstack([start[:-1], rng.uniform(space.low[:-1], space.high[:-1], (SETTINGS - 1, len(start) - 1))])
    points = np.repeat(np.column_stack([settings, np.zeros(SETTINGS)]), TIMES, axis=0)
    even = rng.uniform(space.low[-1], space.high[-1], len(points))
    early = space.to_points(rng.random((len(points), len(space.free))))[:, -1]
    points[:, -1] = np.where(np.arange(len(points)) % 2, early, even).clip(min(space.shortest_time, space.high[-1]))
    points[0] = start
    return points


def check(table: Table, points: Floats, exact: Normals, own: Floats, rng: np.random.Generator) -> Accuracy:
    """`exact` is the distribution at `points`, and `own` (side, response) the study's limits on the modelled scale."""
    uniforms, rows = lattice(len(exact.mean), 2, own.shape[1] - 1, rng), []
    for index, point in enumerate(points):
        reading, normals = table.at(point), at_points(exact, slice(index, index + 1))
        for limits in (own, *(_limits_through(reading, table, rng) for _ in range(LIMIT_SETS))):
            if np.isfinite(limits).any():
                shown, bound = reading.probability(*np.where(np.isinf(limits), limits, table.scale.apply(limits)))
                rows.append((abs(shown - normals.probabilities(limits[0], limits[1], uniforms)[0].mean()), bound))
    if not rows:
        return Accuracy(0, 0.0, 0.0, LEAST_GENERAL_ERROR)
    differences, bounds = np.array(rows).T

    def covering(widening: float) -> Accuracy:
        general = float(np.sqrt(max((differences**2 - (widening * bounds) ** 2).max(), LEAST_GENERAL_ERROR**2)))
        doubted = float((np.hypot(general, widening * bounds) > TOLERANCE).mean())
        return Accuracy(len(rows), float(differences.max()), doubted, general, widening)

    # A miss at a point that was known to be hard is no reason to doubt the rest.
    return min(map(covering, WIDENINGS), key=lambda each: each.doubted_share)


def _limits_through(reading: Reading, table: Table, rng: np.random.Generator) -> Floats:
    """Limits (side, response) on the modelled scale that cut through the batches, where any error shows most."""
    floors = table.scale.log_floors
    limits = np.array([[-np.inf], [np.inf]]).repeat(len(floors), axis=1)
    columns = rng.permutation(len(floors))[: rng.integers(1, MOST_LIMITED + 1)]
    for column in columns:
        side, passing = rng.integers(2), rng.uniform(0.3, 0.95) ** (1 / len(columns))
        value = np.quantile(reading.values[:, column], passing if side else 1 - passing)
        # Nobody sets a limit ten times below anything measured.
        if value > floors[column] + np.log(2):
            limits[side, column] = value + np.log1p(-np.exp(floors[column] - value))
    return limits
