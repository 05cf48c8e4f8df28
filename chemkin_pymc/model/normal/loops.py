"""The two passes over all pairs of cells. Matrices are Fortran-ordered, and only their lower triangles are used."""

from typing import Any

from chemkin_pymc.numba_cache import cached_njit


@cached_njit(fastmath={"reassoc", "contract"})
def add_term(matrix: Any, pair: Any, correlation: Any, rows: Any, loadings: Any, weighted: Any) -> None:
    """matrix[a, b] += correlation[pair[rows[a], rows[b]]] * (weighted[a] @ loadings[b])"""
    for b in range(len(rows)):
        pairs = pair[rows[b]]
        for a in range(b, len(rows)):
            between_rows = correlation[pairs[rows[a]]]
            if between_rows != 0.0:
                product = 0.0
                for k in range(loadings.shape[1]):
                    product += weighted[a, k] * loadings[b, k]
                matrix[a, b] += between_rows * product


@cached_njit(fastmath={"reassoc", "contract"})
def pull_term(
    slopes: Any, pair: Any, correlation: Any, rows: Any, loadings: Any, weighted: Any, in_correlation: Any, pulled: Any
) -> None:
    """For the symmetric gradient `slopes` in the matrix, adds that in `correlation`, and (slopes * T) @ loadings."""
    for b in range(len(rows)):
        pairs = pair[rows[b]]
        for a in range(b, len(rows)):
            between_rows = correlation[pairs[rows[a]]]
            if between_rows != 0.0:
                slope = slopes[a, b] if a > b else slopes[a, b] / 2
                product, weight = 0.0, slope * between_rows
                for k in range(loadings.shape[1]):
                    product += weighted[a, k] * loadings[b, k]
                    pulled[a, k] += weight * loadings[b, k]
                    pulled[b, k] += weight * loadings[a, k]
                in_correlation[pairs[rows[a]]] += 2 * slope * product
