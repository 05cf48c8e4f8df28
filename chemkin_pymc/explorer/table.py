"""The simulated batches as the page holds them. `templates/table.js` reads them in the same way.

On the table's scale, a batch is the trend, plus a shift, plus its scores times the components. The trend is the mean of
a few draws. It moves by many s.d.s over the space and so needs many nodes, at which it is cheap. The shift and the
components take many draws, but are about one s.d. in size, and need few nodes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.explorer.batches import TableScale
from chemkin_pymc.explorer.interpolation import Interpolant, UnitCube
from chemkin_pymc.explorer.time_grid import TimeGrid

ERROR_MULTIPLE = 2.0
"""The error of interpolation between settings is bounded at this many times the mean left-out error nearby."""


@dataclass(frozen=True, eq=False)
class ResponseTable:
    spread: Interpolant
    """Its fields are the shift and then the components. Every response's has the same nodes."""
    spread_errors: NDArray[np.float32]
    """(node, time): in the mean and the s.d., when the node is left out."""
    scores: NDArray[np.int16]
    """(batch, component), in `score_units`."""
    score_units: Floats
    other_errors: Floats
    """(time,): from interpolating in time and from compression, in the interval after each node. In s.d.s."""
    least_scale: float


class Reading(NamedTuple):
    """The batches at one point."""

    values: Floats
    """(batch, response)"""
    errors: Floats
    """(response,): a bound on the error of interpolation."""
    failed: float

    def probability(self, lower: Floats, upper: Floats) -> tuple[float, float]:
        """Within limits on the table's scale, and how far the errors could move it."""
        margins = (np.minimum(self.values - lower, upper - self.values) / self.errors).min(axis=1)
        return float((margins >= 0).mean() * (1 - self.failed)), float((np.abs(margins) < 1).mean() / 2 + self.failed)


@dataclass(frozen=True, eq=False)
class Table:
    cube: UnitCube
    grid: TimeGrid
    scale: TableScale
    trend: Interpolant
    """Its fields are the responses."""
    trend_errors: NDArray[np.float32]
    """(node, time, response)"""
    responses: tuple[ResponseTable, ...]
    failed: NDArray[np.float32]
    """(node of the spreads, time): the share of batches whose solve failed."""

    def at(self, point: Floats) -> Reading:
        unit, (segment, position) = self.cube.to_unit(point[None, :-1]), self.grid.locate(point)
        (weights,), (before,) = self.grid.weights(segment, np.array([position]))
        interval, values, errors = slice(before, before + 2), [], []
        trends = weights @ self.trend.at(unit)[0]
        near, between = self.trend.nearby(unit)
        in_trends = ERROR_MULTIPLE * between * np.tensordot(near, self.trend_errors[:, interval], 1).max(axis=0)
        near, between = self.responses[0].spread.nearby(unit)
        for each, trend, in_trend in zip(self.responses, trends, in_trends, strict=True):
            shift, *components = weights @ each.spread.at(unit)[0]
            values.append(trend + shift + each.scores @ (each.score_units * components))
            in_spread = ERROR_MULTIPLE * between * (near @ each.spread_errors[:, interval]).max()
            other = each.other_errors[before] * max(float(np.linalg.norm(components)), each.least_scale)
            errors.append(np.linalg.norm([in_trend, in_spread, other]))
        failed = (near @ self.failed[:, interval]).max()
        return Reading(np.column_stack(values), np.array(errors), float(failed))
