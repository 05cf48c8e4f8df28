"""The passes over all pairs of cells, compiled.

A covariance is block diagonal, and its blocks lie one after another in a flat array, each as `lapack` holds a matrix.
`structures` has a row for each term: its scales, the covariance between responses, and its kernel.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats, Integers, Mask
from chemkin_pymc.model import layout
from chemkin_pymc.model.layout import NEGLIGIBLE_EXPONENT
from chemkin_pymc.numba_cache import cached_njit, digest_of, inner

_compiled = cached_njit(digest_of(lapack, layout), error_model="numpy", no_cfunc_wrapper=True)


class PairTable(NamedTuple):
    """Many pairs of rows are the same distance apart, so each distinct distance is listed once for each term."""

    distances: Floats
    """(entry, 1 + rate): whether the rows coincide, and their squared distances."""
    terms: Integers
    """Whose each entry is."""
    entries: Any
    """(term, pair of rows)"""


class CellOrder(NamedTuple):
    """Block after block, and within each by rank, so that one factor serves every leading set of ranks."""

    cells: Integers
    ranks: Integers
    edges: Integers
    """Of the blocks."""
    first_pairs: Integers
    places: Integers
    """The pair of the rows of cells a and b is number first_pairs[a] + places[b]."""
    projections: Floats
    """(response, cell): how the errors of a cell's row add up in the cell."""

    @property
    def blocks(self) -> list[slice]:
        return list(map(slice, self.edges[:-1], self.edges[1:]))


@inner
def _block(flat: Floats, edges: Integers, index: int, start: int) -> Floats:
    size = edges[index + 1] - edges[index]
    return flat[start : start + size * size].reshape(size, size)


@inner
def _correlate(table: PairTable, structures: Floats, found: Floats, decays: Floats) -> None:
    """`Kernel.correlation` for each entry, and the exponential in it."""
    first = structures.shape[1] - table.distances.shape[1] - 1
    for entry in range(len(found)):
        term, exponent = table.terms[entry], 0.0
        for rate in range(1, table.distances.shape[1]):
            exponent += structures[term, first + 1 + rate] * table.distances[entry, rate]
        decays[entry] = 0.0 if exponent >= NEGLIGIBLE_EXPONENT else math.exp(-exponent)
        found[entry] = structures[term, first] * decays[entry] + structures[term, first + 1] * table.distances[entry, 0]


@inner
def _loadings(order: CellOrder, structure: Floats, between: int) -> tuple[Floats, Floats]:
    """(response, cell): the projections times the scales, and those times the covariance that starts at `between`."""
    responses, size = order.projections.shape
    loadings, weighted = np.empty((responses, size)), np.zeros((responses, size))
    for cell in range(size):
        for own in range(responses):
            loading = order.projections[own, cell] * structure[order.cells[cell] // responses * responses + own]
            loadings[own, cell] = loading
            for other in range(responses):
                weighted[other, cell] += structure[between + other * responses + own] * loading
    return loadings, weighted


@_compiled
def factorise(
    table: PairTable, order: CellOrder, structures: Floats, jitter: float, kernels: Floats, factors: Floats
) -> Floats:
    """Fills `kernels` (2, entry) and the zeros `factors`. Returns the pivots, NaN if the matrix is singular."""
    responses, size = order.projections.shape
    correlations, pivots = kernels[0], np.empty(size)
    _correlate(table, structures, correlations, kernels[1])
    for term in range(len(structures)):
        between = structures.shape[1] - table.distances.shape[1] - 1 - responses**2
        (loadings, weighted), start = _loadings(order, structures[term], between), 0
        for block in range(len(order.edges) - 1):
            stop = order.edges[block + 1]
            for cell in range(order.edges[block], stop):
                start += cell - order.edges[block]
                row, places = factors[start : start + stop - cell], order.places[cell:stop]
                entries, start = table.entries[term, order.first_pairs[cell] :], start + stop - cell
                for response in range(responses):
                    loading, others = loadings[response, cell], weighted[response, cell:stop]
                    for other in range(len(row) if loading != 0 else 0):
                        row[other] += correlations[entries[np.uint64(places[other])]] * others[other] * loading
    start = 0
    for block in range(len(order.edges) - 1):
        matrix = _block(factors, order.edges, block, start)
        for cell in range(len(matrix)):
            matrix[cell, cell] *= 1 + jitter
        is_definite, start = lapack.factorise(matrix), start + matrix.size
        for cell in range(len(matrix)):
            pivots[order.edges[block] + cell] = matrix[cell, cell] if is_definite else np.nan
    return pivots


@_compiled
def whiten(edges: Integers, factors: Floats, right: Floats, transposed: bool) -> None:
    """Multiplies `right` (cell, column) by L^-1, or by its transpose."""
    start = 0
    for block in range(len(edges) - 1):
        chol = _block(factors, edges, block, start)
        lapack.solve(chol, right[edges[block] : edges[block + 1]], transposed)
        start += chol.size


@_compiled
def given_others(edges: Integers, factors: Floats, residuals: Floats, leading: Mask) -> tuple[Floats, Floats]:
    """Each cell's mean and s.d. given all the other `leading` cells."""
    means, sds, start = np.zeros(len(residuals)), np.zeros(len(residuals)), 0
    for block in range(len(edges) - 1):
        chol, own = _block(factors, edges, block, start), slice(edges[block], edges[block + 1])
        mean, sd, residual, start, count = means[own], sds[own], residuals[own], start + chol.size, 0
        for is_leading in leading[own]:
            count += is_leading
        inverse = lapack.inverse_factor(chol[:count, :count])
        for row in range(count):
            whitened = 0.0
            for cell in range(row + 1):
                whitened += inverse[row, cell] * residual[cell]
            for cell in range(row + 1):
                mean[cell] += inverse[row, cell] * whitened
                sd[cell] += inverse[row, cell] ** 2
            for cell in range(count, len(chol)):
                mean[cell] += chol[row, cell] * whitened
        for cell in range(count):
            mean[cell], sd[cell] = residual[cell] - mean[cell] / sd[cell], sd[cell] ** -0.5
        for cell in range(count, len(chol)):
            for row in range(count, cell + 1):
                sd[cell] += chol[row, cell] ** 2
            sd[cell] **= 0.5
    return means, sds


@_compiled
def marginal_slopes(edges: Integers, factors: Floats, whitened: Floats) -> Floats:
    """The lower triangles of (C^-1 r r' C^-1 - C^-1) / 2, for r = L whitened. `whitened` is overwritten."""
    slopes, start = np.empty(len(factors)), 0
    for block in range(len(edges) - 1):
        chol, columns = _block(factors, edges, block, start), whitened[edges[block] : edges[block + 1]]
        lapack.solve(chol, columns, lapack.TRANSPOSED)
        lower = lapack.inverse(chol)
        lapack.add_outer_product(lower, -0.5, columns, 0.5)
        for slope in lower.flat:
            slopes[start], start = slope, start + 1
    return slopes


@_compiled
def pull(table: PairTable, order: CellOrder, structures: Floats, kernels: Floats, slopes: Floats) -> Floats:
    """From the gradient in the covariance, of which `slopes` has the lower triangles, to that in `structures`."""
    (responses, size), kernel = order.projections.shape, structures.shape[1] - table.distances.shape[1] - 1
    correlations, decays, between = kernels[0], kernels[1], kernel - responses**2
    found, in_correlations = np.zeros(structures.shape), np.zeros(len(correlations))
    for term in range(len(structures)):
        (loadings, weighted), start = _loadings(order, structures[term], between), 0
        in_loadings, in_weighted = np.zeros((responses, size)), np.zeros((responses, size))
        for block in range(len(order.edges) - 1):
            first, stop = order.edges[block], order.edges[block + 1]
            for cell in range(first, stop):
                row, places = slopes[start : start + cell - first + 1], order.places[first:stop]
                entries, start = table.entries[term, order.first_pairs[cell] :], start + stop - first
                for response in range(responses):
                    loading, total = loadings[response, cell], 0.0
                    others, in_others = weighted[response, first:stop], in_weighted[response, first:stop]
                    for other in range(len(row) if order.projections[response, cell] != 0 else 0):
                        entry = entries[np.uint64(places[other])]
                        if correlations[entry] != 0:
                            slope = row[other] if other == len(row) - 1 else 2 * row[other]
                            total += slope * correlations[entry] * others[other]
                            in_others[other] += slope * correlations[entry] * loading
                            in_correlations[entry] += slope * others[other] * loading
                    in_loadings[response, cell] = total
        for cell in range(size):
            for own in range(responses):
                total = in_loadings[own, cell]
                for other in range(responses):
                    total += in_weighted[other, cell] * structures[term, between + other * responses + own]
                    found[term, between + other * responses + own] += in_weighted[other, cell] * loadings[own, cell]
                found[term, order.cells[cell] // responses * responses + own] += total * order.projections[own, cell]
    for entry in range(len(correlations)):
        term, in_decay = table.terms[entry], in_correlations[entry] * decays[entry]
        found[term, kernel] += in_decay
        found[term, kernel + 1] += in_correlations[entry] * table.distances[entry, 0]
        for rate in range(1, table.distances.shape[1]):
            found[term, kernel + 1 + rate] -= in_decay * structures[term, kernel] * table.distances[entry, rate]
    return found
