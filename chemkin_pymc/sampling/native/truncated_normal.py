"""The sweeps of `kernels.truncated`."""

import numpy as np

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.numba_cache import inner
from chemkin_pymc.sampling.native.compiling import compiled


@compiled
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


@inner
def _along_axes(
    values: Floats, whitened: Floats, inverse: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> None:
    for axis in range(len(values)):
        low, high, slopes = -np.inf, np.inf, inverse[axis, : axis + 1]
        for cell in range(len(slopes)):
            if slopes[cell] != 0.0:
                reach = 1 / slopes[cell]
                to_lower, to_upper = (lower[cell] - values[cell]) * reach, (upper[cell] - values[cell]) * reach
                low, high = max(low, min(to_lower, to_upper)), min(high, max(to_lower, to_upper))
        here = whitened[axis]
        whitened[axis] = truncated_standard_normal(here + low, here + high, rng)
        change = whitened[axis] - here
        for cell in range(len(slopes)):
            values[cell] = min(max(values[cell] + change * slopes[cell], lower[cell]), upper[cell])


@inner
def _along_cells(
    values: Floats, whitened: Floats, chol: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> None:
    for cell in range(len(values)):
        precision = slope = 0.0
        for axis in range(cell + 1):
            precision += chol[axis, cell] ** 2
            slope += chol[axis, cell] * whitened[axis]
        sd, mean = 1 / np.sqrt(precision), values[cell] - slope / precision
        drawn = mean + sd * truncated_standard_normal((lower[cell] - mean) / sd, (upper[cell] - mean) / sd, rng)
        drawn = min(max(drawn, lower[cell]), upper[cell])
        change, values[cell] = drawn - values[cell], drawn
        for axis in range(cell + 1):
            whitened[axis] += change * chol[axis, cell]


@compiled
def sweep(
    values: Floats, whitened: Floats, chol: Floats, lower: Floats, upper: Floats, rng: np.random.Generator, count: int
) -> None:
    """Updates each row of `values` in place. The precision is chol' chol."""
    inverse = lapack.inverse_factor(chol)
    for copy in range(len(values)):
        for _ in range(count):
            _along_axes(values[copy], whitened[copy], inverse, lower[copy], upper[copy], rng)
            _along_cells(values[copy], whitened[copy], chol, lower[copy], upper[copy], rng)
