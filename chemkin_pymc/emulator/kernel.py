"""The emulator's mean and its derivatives at one input, compiled. `KroneckerGP` and the PyTensor op both call it."""

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.emulator.block import Array
from chemkin_pymc.numba_cache import cached_njit


@cached_njit()
def mean_terms(
    inputs: Array,
    order: int,
    shapes: NDArray[np.int64],
    points: Array,
    rates: Array,
    whiteners: Array,
    level: Array,
    weights: Array,
) -> Array:
    """One row for the mean, then U for its first derivatives and U^2 for its second, up to `order`.

    With g_u = -2 rate_u (w_u - point_u), a correlation p has dp/dw_u = g_u p and
    d2p/dw_u dw_v = (g_u g_v - 2 rate_u [u = v]) p. `shapes` holds each block's (points, inputs); `points` and
    `whiteners` (L^-T) hold the blocks' arrays flattened, one after another.
    """
    width = len(inputs)
    if width != len(rates):
        raise ValueError("The emulator got the wrong number of inputs.")
    rows = 1 + (width if order > 0 else 0) + (width * width if order > 1 else 0)
    product = np.ones((rows, 1))
    slope = np.empty(width)
    first_input = first_point = first_entry = 0
    for block in range(len(shapes)):
        size, dimension = shapes[block, 0], shapes[block, 1]
        terms = np.empty((rows, size))
        for point in range(size):
            # An input of another block leaves this block's factor as it is.
            slope[:] = 1.0
            exponent = 0.0
            for column in range(dimension):
                u = first_input + column
                gap = inputs[u] - points[first_point + point * dimension + column]
                exponent -= rates[u] * gap * gap
                slope[u] = -2.0 * rates[u] * gap
            value = np.exp(exponent)
            terms[0, point] = value
            for u in range(width if order > 0 else 0):
                terms[1 + u, point] = slope[u] * value
                for v in range(width if order > 1 else 0):
                    curvature = 2.0 * rates[u] if u == v and first_input <= u < first_input + dimension else 0.0
                    terms[1 + width * (1 + u) + v, point] = (slope[u] * slope[v] - curvature) * value
        whitener = np.ascontiguousarray(whiteners[first_entry : first_entry + size * size])
        basis = np.dot(terms, whitener.reshape((size, size)))
        wider = np.empty((rows, product.shape[1] * size))
        for row in range(rows):
            for earlier in range(product.shape[1]):
                for point in range(size):
                    wider[row, earlier * size + point] = product[row, earlier] * basis[row, point]
        product = wider
        first_input += dimension
        first_point += size * dimension
        first_entry += size * size
    result = np.dot(product, np.ascontiguousarray(weights))
    for output in range(len(level)):
        result[0, output] += level[output]
    return result
