"""Leapfrog paths on the surrogate gradients. Each moves a position and its standard normal momentum in place."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.numba_cache import inner
from chemkin_pymc.sampling.native.compiling import compiled

BOUND = 4.0
"""A polynomial gradient's products level off at this many standard deviations, so that far out it points home."""


@numba.njit(inline="always")
def leapfrog(
    find_gradient: Callable[..., None], terms: Any, chol: Floats, step_size: float, steps: int, position: Floats,
    momentum: Floats,
) -> None:  # fmt: skip
    size = len(position)
    gradient = np.empty(size)
    for step in range(steps + 1):
        find_gradient(terms, position, gradient)
        kick = step_size if 0 < step < steps else step_size / 2
        for row in range(size):
            for axis in range(size):
                momentum[axis] += kick * gradient[row] * chol[row, axis]
        for row in range(size if step < steps else 0):
            for axis in range(size):
                position[row] += step_size * chol[row, axis] * momentum[axis]


@inner
def _append_products(values: Floats, out: Floats) -> None:
    """In the order of `np.tril_indices`."""
    index = 0
    for first in range(len(values)):
        for second in range(first + 1):
            out[index] = values[first] * values[second]
            index += 1


@inner
def _polynomial_gradient(terms: Any, position: Floats, gradient: Floats) -> None:
    others, centre, whitening, weights, features, bounded = terms
    size, first = len(centre), len(others)
    for row in range(size):
        total = 0.0
        for axis in range(row + 1):
            total += whitening[row, axis] * ((others[axis] if axis < first else position[axis - first]) - centre[axis])
        features[1 + row] = total
    for index in range(len(bounded)):
        bounded[index] = BOUND * np.tanh(features[1 + size - len(bounded) + index] / BOUND)
    _append_products(bounded, features[1 + size :])
    lapack.combine_rows(weights, features, gradient)


@compiled
def polynomial_path(
    others: Floats, centre: Floats, whitening: Floats, weights: Floats, quadratic: int, chol: Floats,
    step_size: float, steps: int, position: Floats, momentum: Floats,
) -> None:  # fmt: skip
    """The gradient is (1, z, products of z's last `quadratic`) `weights`; z is (others, position), whitened."""
    terms = others, centre, whitening, weights, np.ones(len(weights)), np.empty(quadratic)
    leapfrog(_polynomial_gradient, terms, chol, step_size, steps, position, momentum)


@inner
def _quartic_gradient(terms: Any, position: Floats, gradient: Floats) -> None:
    centre, gram, spacing, prior_slopes, features, weighted = terms
    size, knots = prior_slopes.shape
    shift = features[1 : size + 1]
    for index in range(size):
        shift[index] = position[index] - centre[index]
    _append_products(shift, features[size + 1 :])
    lapack.combine_rows(gram, features, weighted)
    pair = size + 1
    for first in range(size):
        place = shift[first] / spacing[first] + (knots - 1) / 2
        knot = int(min(place, knots - 2.0)) if place > 0 else 0
        low, high = prior_slopes[first, knot], prior_slopes[first, knot + 1]
        gradient[first] = low + (place - knot) * (high - low) - weighted[1 + first]
        for second in range(first + 1):
            gradient[first] -= weighted[pair] * shift[second]
            gradient[second] -= weighted[pair] * shift[first]
            pair += 1


@compiled
def quartic_path(
    centre: Floats, gram: Floats, spacing: Floats, prior_slopes: Floats, prior_precision: Floats, step_size: float,
    steps: int, position: Floats, momentum: Floats,
) -> None:  # fmt: skip
    """The log density is -f' gram f / 2 plus the prior's, with f = (1, x, products of x) and x = position - centre.

    The prior's slopes are interpolated between knots about the centre. The mass is the precision there.
    """
    size = len(centre)
    mass = np.empty((size, size))
    for row in range(size):
        for axis in range(size):
            mass[row, axis] = gram[1 + row, 1 + axis] + prior_precision[row, axis]
    if not lapack.factorise(mass):
        position[0] = np.nan
        return
    terms = centre, gram, spacing, prior_slopes, np.ones(len(gram)), np.empty(len(gram))
    leapfrog(_quartic_gradient, terms, lapack.inverse_factor(mass).T, step_size, steps, position, momentum)
