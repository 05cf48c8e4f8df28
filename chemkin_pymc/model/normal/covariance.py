"""The covariance of the cells, block by block, and its Cholesky factor.

A cell is a flat index into the (row, response) table. Vectors over cells follow a `CellOrder`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import blas, lapack

from chemkin_pymc.arrays import Floats, Integers, Mask
from chemkin_pymc.model.layout import independent_row_groups
from chemkin_pymc.model.normal.loops import add_term, pull_term
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import NormalTerm, Structure, Values

ABSENT = -1
SMALLEST_BLOCK = 48
"""In cells. Smaller independent groups share a block, since each call of LAPACK has a cost of its own."""


class _PairTable(NamedTuple):
    """A term's distinct distances, and for each block the one that each pair of its rows has."""

    distances: list[Floats]
    pairs: list[np.ndarray]

    @classmethod
    def of(cls, term: NormalTerm, blocks: list[Integers]) -> "_PairTable":
        features = [
            np.concatenate([m.ravel() for m in each]) for each in zip(*map(term.distances, blocks), strict=True)
        ]
        codes = np.zeros(len(features[0]), dtype=np.int64)
        for feature in features:
            own, distinct = pd.factorize(feature)
            codes = pd.factorize(codes * len(distinct) + own)[0]
        example = np.empty(codes.max() + 1, dtype=np.int64)
        example[codes] = np.arange(len(codes))
        pieces = np.split(codes.astype(np.int32), np.cumsum([len(rows) ** 2 for rows in blocks])[:-1])
        pairs = [piece.reshape(len(rows), -1) for piece, rows in zip(pieces, blocks, strict=True)]
        return cls([feature[example] for feature in features], pairs)


class CellOrder(NamedTuple):
    """Block after block, and within each by rank, so that one factor serves every leading set of ranks."""

    cells: Integers
    ranks: Integers
    rows: Integers
    """Each cell's row, counted within its block."""
    blocks: list[tuple[int, slice]]


class CellCovariance:
    """The sum of some normal terms' covariances."""

    def __init__(self, terms: Terms, parts: Sequence[NormalTerm]) -> None:
        self.parts, self.shape = list(parts), terms.cells.present.shape
        self.identity = f"{terms.study.fingerprint} {[term.name for term in parts]}"
        closure, responses = terms.cells.closure, self.shape[1]
        self.projections = np.tile(np.eye(responses), (self.shape[0], 1)) if closure is None else closure.projections
        self.projections = self.projections.reshape(-1, responses)
        self._blocks: list[Integers] = []
        for rows in independent_row_groups(terms.study, terms.discrepancy in parts):
            if self._blocks and (len(self._blocks[-1]) + len(rows)) * responses <= SMALLEST_BLOCK:
                rows = np.append(self._blocks.pop(), rows)
            self._blocks.append(rows)
        self._block_of_row, self._place_of_row = np.empty((2, self.shape[0]), dtype=np.int64)
        for index, rows in enumerate(self._blocks):
            self._block_of_row[rows], self._place_of_row[rows] = index, np.arange(len(rows))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "tables"}

    @cached_property
    def tables(self) -> list[_PairTable]:
        return [_PairTable.of(term, self._blocks) for term in self.parts]

    @property
    def largest_block(self) -> int:
        return max(map(len, self._blocks)) * self.shape[1]

    def order(self, ranks: Integers) -> CellOrder:
        """`ranks` (row, response) is ABSENT for the cells that are integrated out."""
        flat = ranks.ravel()
        cells = np.flatnonzero(flat != ABSENT)
        cells = cells[np.lexsort((flat[cells], self._block_of_row[cells // self.shape[1]]))]
        rows = cells // self.shape[1]
        edges = np.searchsorted(self._block_of_row[rows], np.arange(len(self._blocks) + 1))
        blocks = [(int(index), slice(*edges[index : index + 2])) for index in np.flatnonzero(np.diff(edges))]
        return CellOrder(cells, flat[cells], self._place_of_row[rows], blocks)

    def structures(self, values: Values, curve: Floats) -> list[Structure]:
        return [term.structure(values, curve) for term in self.parts]

    def factorise(self, structures: Sequence[Structure], order: CellOrder, jitter: float = 0.0) -> "CellFactor | None":
        """None where the covariance is singular to rounding. `jitter` is a share of each variance."""
        try:
            return CellFactor(self, structures, order, jitter)
        except np.linalg.LinAlgError:
            return None


class CellFactor:
    """C = L L'. A cell's whitened value depends only on the cells before it."""

    def __init__(
        self, covariance: CellCovariance, structures: Sequence[Structure], order: CellOrder, jitter: float
    ) -> None:
        self.order, self._covariance, self._structures = order, covariance, structures
        self._rows, self._projections = order.cells // covariance.shape[1], covariance.projections[order.cells]
        self._parts = []
        for term, table, (scales, between, kernel) in zip(covariance.parts, covariance.tables, structures, strict=True):
            loadings = self._projections * scales.take(self._rows, axis=0)
            self._parts.append((table.pairs, term.correlation(kernel, table.distances), loadings, loadings @ between))
        self._factors: list[Floats] = []
        self.pivots = np.empty(len(order.cells))
        """Each cell's s.d. given those before it."""
        for index, own in order.blocks:
            matrix = np.zeros((own.stop - own.start,) * 2, order="F")
            for pairs, correlation, loadings, weighted in self._parts:
                add_term(matrix, pairs[index], correlation, order.rows[own], loadings[own], weighted[own])
            if jitter:
                np.fill_diagonal(matrix, matrix.diagonal() * (1 + jitter))
            factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
            self.pivots[own] = factor.diagonal()
            if failed or not np.isfinite(self.pivots[own].sum()):
                raise np.linalg.LinAlgError("not positive definite")
            self._factors.append(factor)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Each block's place in the order, and its factor."""
        return zip((own for _, own in self.order.blocks), self._factors, strict=True)

    def whiten(self, right: Floats, transposed: bool = False) -> Floats:
        """L^-1 right, or L'^-1 right."""
        found = np.empty(right.shape, order="F")
        for own, factor in self.blocks():
            found[own] = lapack.dtrtrs(factor, right[own], lower=True, trans=transposed)[0]
        return found

    def colour(self, whitened: Floats) -> Floats:
        """L whitened"""
        return np.concatenate([np.zeros(0), *(factor @ whitened[own] for own, factor in self.blocks())])

    def log_densities(self, whitened: Floats) -> Floats:
        """Of each cell given those before it."""
        return -(whitened**2) / 2 - np.log(self.pivots * np.sqrt(2 * np.pi))

    @cached_property
    def inverses(self) -> list[Floats]:
        """L^-1, by block."""
        return [lapack.dtrtri(factor, lower=True)[0] for factor in self._factors]

    def given_others(self, residuals: Floats, leading: Mask) -> tuple[Floats, Floats]:
        """Each cell's mean and s.d. given all the other `leading` cells."""
        whitened = np.where(leading, self.whiten(residuals), 0.0)
        mean, variance = self.colour(whitened), np.empty(len(residuals))
        for (own, factor), inverse in zip(self.blocks(), self.inverses, strict=True):
            count = int(leading[own].sum())
            first, head = slice(own.start, own.start + count), inverse[:count, :count]
            variance[first] = 1 / np.einsum("ij,ij->j", head, head)
            mean[first] = residuals[first] - variance[first] * (whitened[first] @ head)
            variance[first.stop : own.stop] = np.sum(factor[count:, count:] ** 2, axis=1)
        return mean, np.sqrt(variance)

    def marginal_gradient(self, whitened: Floats) -> list[Structure]:
        """Of log N(r; 0, C) averaged over residuals with E[L^-1 r r' L'^-1] = whitened whitened'."""
        columns, slopes = self.whiten(whitened, transposed=True), []
        for own, factor in self.blocks():
            precision = lapack.dpotri(factor, lower=True)[0]
            slopes.append(blas.dsyrk(0.5, columns[own], beta=-0.5, c=precision, lower=True, overwrite_c=True))
        return self._pull(slopes)

    def gradient(self, whitened: Floats, weights: Floats) -> list[Structure]:
        """Of weights @ log_densities."""
        if len(weights) and not np.ptp(weights):
            found = self.marginal_gradient(whitened[:, None])
            return [Structure(*(weights[0] * np.asarray(part) for part in each)) for each in found]
        slopes = []
        for (own, _), inverse in zip(self.blocks(), self.inverses, strict=True):
            inner = np.tril(np.outer(weights[own] * whitened[own], whitened[own]), -1)
            inner += inner.T + np.diag(weights[own] * (whitened[own] ** 2 - 1))
            slopes.append(np.asfortranarray(inverse.T @ inner @ inverse / 2))
        return self._pull(slopes)

    def _pull(self, slopes: list[Floats]) -> list[Structure]:
        """From the gradient in each block's covariance to that in each term's structure."""
        covariance, order, found = self._covariance, self.order, []
        for term, table, structure, (pairs, correlation, loadings, weighted) in zip(
            covariance.parts, covariance.tables, self._structures, self._parts, strict=True
        ):
            in_correlation, pulled = np.zeros(len(correlation)), np.zeros(loadings.shape)
            for (index, own), slope in zip(order.blocks, slopes, strict=True):
                arguments = order.rows[own], loadings[own], weighted[own], in_correlation, pulled[own]
                pull_term(slope, pairs[index], correlation, *arguments)
            by_cell = np.zeros((len(covariance.projections), covariance.shape[1]))
            by_cell[order.cells] = 2 * self._projections * (pulled @ structure.between)
            in_kernel = term.correlation_gradient(structure.kernel, table.distances, in_correlation)
            found.append(Structure(by_cell.reshape(*covariance.shape, -1).sum(axis=1), loadings.T @ pulled, in_kernel))
        return found
