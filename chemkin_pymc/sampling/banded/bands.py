"""Symmetric band matrices and their Cholesky factors. `band[i, k]` is the entry in row i + k and column i."""

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Floats
from chemkin_pymc.numba_cache import cached_njit

_compiled = cached_njit(error_model="numpy", no_cfunc_wrapper=True)


def cholesky(band: Floats) -> Floats:
    chol, failed = lapack.dpbtrf(band.T, lower=True)
    if failed or not np.isfinite(chol[0]).all():
        raise np.linalg.LinAlgError("not positive definite")
    return np.ascontiguousarray(chol.T)


def solve(chol: Floats, right: Floats, transposed: bool = False) -> Floats:
    """L^-1 right, or the same with L'. LAPACK would take the columns one by one, at a fifth of the speed."""
    solved = np.array(right, order="C")
    _solve_in_place(chol, solved, transposed)
    return solved


@_compiled
def _solve_in_place(chol: Floats, solved: Floats, transposed: bool) -> None:
    size, width = chol.shape
    for step in range(size):
        row = size - 1 - step if transposed else step
        line = solved[row]
        for lag in range(1, min(width, step + 1)):
            other = row + lag if transposed else row - lag
            entry, known = chol[min(row, other), lag], solved[other]
            if entry != 0:
                for column in range(len(line)):
                    line[column] -= entry * known[column]
        scale = 1 / chol[row, 0]
        for column in range(len(line)):
            line[column] *= scale


@_compiled
def times(chol: Floats, right: Floats) -> Floats:
    """L right"""
    product = np.zeros(right.shape)
    for row in range(len(chol)):
        for lag in range(min(chol.shape[1], len(chol) - row)):
            for column in range(right.shape[1]):
                product[row + lag, column] += chol[row, lag] * right[row, column]
    return product


@_compiled
def of_inverse(chol: Floats) -> Floats:
    """The band of (L L')^-1, which needs none of its other entries (Takahashi, Fagan and Chen 1973)."""
    size, width = chol.shape
    inverse = np.zeros((size, width))
    for row in range(size - 1, -1, -1):
        reach, column, found = min(width, size - row), chol[row], inverse[row]
        for lag in range(1, reach):
            own, below, after, total = inverse[row + lag], column[lag:reach], found[lag:reach], 0.0
            for further in range(len(below)):
                total += below[further] * own[further]
            for further in range(1, len(below)):
                after[further] += below[0] * own[further]
            after[0] += total
        found[0] = 1 / column[0] ** 2
        for lag in range(1, reach):
            found[lag] /= -column[0]
            found[0] -= column[lag] * found[lag] / column[0]
    return inverse


def of_product(left: Floats, right: Floats, width: int) -> Floats:
    """The band of left right'."""
    padded = np.pad(left, [(0, width - 1), (0, 0)])
    return (right[:, None] @ np.lib.stride_tricks.sliding_window_view(padded, width, axis=0))[:, 0]


def ahead(values: np.ndarray, width: int, beyond: float) -> np.ndarray:
    """values[i + k], by (i, k), and `beyond` past the end."""
    return np.lib.stride_tricks.sliding_window_view(np.append(values, np.full(width - 1, beyond)), width)
