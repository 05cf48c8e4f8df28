"""Gibbs sampling of a multivariate normal truncated to a box (Geweke 1991)."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from chemkin_pymc.sampling.arrays import Floats


class Limits(NamedTuple):
    lower: Floats
    upper: Floats

    def at(self, cells: NDArray[Any]) -> "Limits":
        return Limits(self.lower.take(cells), self.upper.take(cells))

    def crossed_by(self, values: Floats) -> NDArray[np.bool_]:
        return (values < self.lower) | (values > self.upper)


@numba.njit(cache=True)
def truncated_standard_normal(low: float, high: float, rng: np.random.Generator) -> float:
    """By rejection (Robert 1995), which stays exact and prompt however far into a tail the interval lies."""
    sign = 1.0
    if high <= 0.0:
        sign, low, high = -1.0, -high, -low
    if not low < high:
        return sign * low
    nearest = max(low, 0.0)
    rate = (nearest + np.hypot(nearest, 2.0)) / 2
    while True:
        if (high - low) * rate < 2.0:
            value = low + (high - low) * rng.random()
            accepted = rng.standard_exponential() >= (value - nearest) * (value + nearest) / 2
        elif low < 0.0:
            value = rng.standard_normal()
            accepted = low <= value <= high
        else:
            value = low + rng.standard_exponential() / rate
            accepted = value <= high and rng.standard_exponential() >= (value - rate) ** 2 / 2
        if accepted:
            return sign * value


@numba.njit(cache=True)
def _sweep(
    values: Floats, whitened: Floats, root: Floats, inverse: Floats, lower: Floats, upper: Floats, rng: Any
) -> None:
    size = len(values)
    for axis in range(size):
        low, high = -np.inf, np.inf
        for cell in range(axis + 1):
            slope = inverse[axis, cell]
            if slope != 0.0:
                to_lower, to_upper = (lower[cell] - values[cell]) / slope, (upper[cell] - values[cell]) / slope
                low, high = max(low, min(to_lower, to_upper)), min(high, max(to_lower, to_upper))
        here = whitened[axis]
        whitened[axis] = truncated_standard_normal(here + low, here + high, rng)
        for cell in range(axis + 1):
            moved = values[cell] + (whitened[axis] - here) * inverse[axis, cell]
            values[cell] = min(max(moved, lower[cell]), upper[cell])
    for cell in range(size):
        precision = pull = 0.0
        for axis in range(cell + 1):
            precision += root[cell, axis] ** 2
            pull += root[cell, axis] * whitened[axis]
        sd, mean = precision**-0.5, values[cell] - pull / precision
        drawn = mean + sd * truncated_standard_normal((lower[cell] - mean) / sd, (upper[cell] - mean) / sd, rng)
        drawn = min(max(drawn, lower[cell]), upper[cell])
        for axis in range(cell + 1):
            whitened[axis] += (drawn - values[cell]) * root[cell, axis]
        values[cell] = drawn


@numba.njit(cache=True)
def _sweeps(
    values: Floats, whitened: Floats, root: Floats, inverse: Floats, lower: Floats, upper: Floats, rng: Any, count: int
) -> None:
    for copy in range(len(values)):
        for _ in range(count):
            _sweep(values[copy], whitened[copy], root, inverse, lower[copy], upper[copy], rng)


def truncated_gibbs(
    values: Floats, whitened: Floats, root: Floats, limits: Limits, rng: np.random.Generator, sweeps: int = 3
) -> Floats:
    """Updates independent columns of `values`, whose precision is root root' and `whitened` is root' (value - mean).

    Each sweep goes along the whitened axes, which suits strong correlation, and then along the cells themselves,
    which suits limits that bind.
    """
    if not np.isfinite(whitened).all():
        return values
    arrays = (values.T, whitened.T, root, lapack.dtrtri(root, lower=True)[0], limits.lower.T, limits.upper.T)
    updated, *others = (np.array(array, order="C") for array in arrays)
    _sweeps(updated, *others, rng, sweeps)
    return updated.T
