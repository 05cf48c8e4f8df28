"""One factor of the Kronecker product: a design and its correlation function."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, lapack
from scipy.spatial.distance import cdist

type Array = NDArray[np.float64]


def correlation(first: Array, second: Array, rates: Array) -> Array:
    """exp(-sum_u rates_u (first_u - second_u)^2), for each pair of rows."""
    inverse_lengths = np.sqrt(rates)
    return np.exp(-cdist(first * inverse_lengths, second * inverse_lengths, "sqeuclidean"))


def inverse_factor(matrix: Array, nugget: float) -> Array:
    """L^-1, where L L' = matrix + nugget I."""
    factor = cholesky(matrix + nugget * np.eye(len(matrix)), lower=True, check_finite=False)
    return np.ascontiguousarray(lapack.dtrtri(factor, lower=1)[0])


def multiply_axis(matrix: Array, tensor: Array, axis: int) -> Array:
    """Apply `matrix` along one axis of `tensor`."""
    before, after = tensor.shape[:axis], tensor.shape[axis + 1 :]
    product = matrix @ tensor.reshape(int(np.prod(before)), tensor.shape[axis], -1)
    return product.reshape(*before, len(matrix), *after)


def whiten(whiteners: Sequence[Array], outputs: Array) -> tuple[Array, Array]:
    """beta = 1'P^-1 Z / 1'P^-1 1 and W = L^-1 (Z - 1 beta'), where L^-1 is the Kronecker product of `whiteners`.

    With several blocks, a beta outside the outputs' range gives way to their plain average. The blocks' condition
    numbers multiply, which can take beta so far out that the nuggets' slight smoothing of it swamps every other error.
    """
    values = outputs.reshape(-1, outputs.shape[-1])
    average = values.mean(axis=0)
    residuals, ones = outputs - average, np.ones(1)
    for axis, whitener in enumerate(whiteners):
        residuals = multiply_axis(whitener, residuals, axis)
        ones = np.outer(ones, whitener.sum(axis=1)).ravel()
    flat = residuals.reshape(len(ones), -1)
    shift = ones @ flat / (ones @ ones)
    if len(whiteners) > 1:
        shift[(average + shift < values.min(axis=0)) | (average + shift > values.max(axis=0))] = 0.0
    return average + shift, (flat - np.outer(ones, shift)).reshape(outputs.shape)


@dataclass(frozen=True, eq=False)
class DesignBlock:
    """P_i = correlation(points, points) + nugget I = L L'."""

    points: Array
    rates: Array
    nugget: float
    whitener: Array
    """L^-1"""

    @classmethod
    def build(cls, points: Array, rates: Array, nugget: float) -> Self:
        return cls(points, rates, nugget, inverse_factor(correlation(points, points, rates), nugget))

    def basis(self, inputs: Array) -> Array:
        """L^-1 p for each row of `inputs`, where p holds its correlations with the design."""
        return correlation(inputs, self.points, self.rates) @ self.whitener.T
