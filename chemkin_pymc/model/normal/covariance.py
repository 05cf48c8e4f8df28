"""The covariance of the cells, block by block, and its Cholesky factor.

A cell is a flat index into the (row, response) table. Vectors over cells follow a `CellOrder`.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack

from chemkin_pymc.arrays import Floats, Integers, Mask, namespace
from chemkin_pymc.model.layout import independent_row_groups
from chemkin_pymc.model.normal import loops
from chemkin_pymc.model.normal.loops import CellOrder, PairTable
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import NormalTerm, Values

ABSENT = -1
SMALLEST_BLOCK = 24
"""In cells. Smaller independent groups share a block, since each call of LAPACK has a cost of its own."""


class CellCovariance:
    """The sum of some normal terms' covariances."""

    def __init__(self, terms: Terms, parts: Sequence[NormalTerm], groups: list[Integers] | None = None) -> None:
        """`groups` of rows are independent of one another. By default they are the smallest that are."""
        self.parts, self.shape = list(parts), terms.cells.present.shape
        self.identity = f"{terms.study.fingerprint} {[term.name for term in parts]}"
        closure, responses = terms.cells.closure, self.shape[1]
        projections = np.tile(np.eye(responses), (self.shape[0], 1)) if closure is None else closure.projections
        self._projections = projections.reshape(-1, responses).T
        self._rates = max(len(term.distances(np.arange(1))) for term in parts) - 1
        self._blocks: list[Integers] = []
        for rows in groups or independent_row_groups(terms.study, terms.discrepancy in parts):
            if self._blocks and (len(self._blocks[-1]) + len(rows)) * responses <= SMALLEST_BLOCK:
                rows = np.append(self._blocks.pop(), rows)
            self._blocks.append(rows)
        (self._block_of_row, self._place_of_row, self._first_pair), pairs = np.empty((3, self.shape[0]), np.int64), 0
        for index, rows in enumerate(self._blocks):
            self._block_of_row[rows], self._place_of_row[rows] = index, np.arange(len(rows))
            self._first_pair[rows], pairs = pairs + len(rows) * np.arange(len(rows)), pairs + len(rows) ** 2

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "table"}

    @cached_property
    def table(self) -> PairTable:
        distances, entries = list[Floats](), []
        for term in self.parts:
            by_feature = zip(*map(term.distances, self._blocks), strict=True)
            distinct, codes = _distinct([np.concatenate([m.ravel() for m in each]) for each in by_feature])
            entries.append((codes + sum(map(len, distances))).astype(np.uint32))
            distances.append(np.pad(distinct, [(0, 0), (0, 1 + self._rates - distinct.shape[1])]))
        terms = np.repeat(np.arange(len(distances)), list(map(len, distances)))
        return PairTable(np.concatenate(distances), terms, np.array(entries))

    @property
    def largest_block(self) -> int:
        return max(map(len, self._blocks)) * self.shape[1]

    def order(self, ranks: Integers) -> CellOrder:
        """`ranks` (row, response) is ABSENT for the cells that are integrated out."""
        flat = ranks.ravel()
        cells = np.flatnonzero(flat != ABSENT)
        cells = cells[np.lexsort((flat[cells], self._block_of_row[cells // self.shape[1]]))]
        rows = cells // self.shape[1]
        edges = np.unique(np.searchsorted(self._block_of_row[rows], np.arange(len(self._blocks) + 1)))
        projections = np.ascontiguousarray(self._projections[:, cells])
        return CellOrder(cells, flat[cells], edges, self._first_pair[rows], self._place_of_row[rows], projections)

    def structures(self, values: Values, curve: Any) -> Any:
        """The terms' `Structure`s as one vector, in NumPy or in PyTensor."""
        parts = []
        for scales, between, (smooth, nugget, rates) in (term.structure(values, curve) for term in self.parts):
            parts += [scales, between, smooth, nugget, *rates, np.zeros(self._rates - len(rates))]
        xp = namespace(*parts)
        return xp.concatenate([(np.float64(each) if isinstance(each, float) else each).ravel() for each in parts])

    def factorise(self, structures: Floats, order: CellOrder, jitter: float = 0.0) -> "CellFactor | None":
        """None where the covariance is singular to rounding. `jitter` is a share of each variance."""
        factor = CellFactor(self.table, structures.reshape(len(self.parts), -1), order, jitter)
        return factor if math.isfinite(factor.log_normaliser) else None


def _distinct(features: list[Floats]) -> tuple[Floats, Integers]:
    """The distinct rows of these columns, and which each row is. Hashing is far quicker than NumPy's sort."""
    codes = np.zeros(len(features[0]), dtype=np.int64)
    for feature in features:
        own, distinct = pd.factorize(feature)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    example = np.empty(codes.max() + 1, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    return np.column_stack([feature[example] for feature in features]), codes


class CellFactor:
    """C = L L'. A cell's whitened value depends only on the cells before it."""

    def __init__(self, table: PairTable, structures: Floats, order: CellOrder, jitter: float) -> None:
        self.order, self._table, self._structures = order, table, structures
        sizes = order.edges[1:] - order.edges[:-1]
        self.flat = np.zeros(sizes @ sizes)
        """Each block's L', one after another."""
        self._kernels = np.empty((2, len(table.terms)))
        pivots = loops.factorise(table, order, structures, jitter, self._kernels, self.flat)
        self._log_heights = -np.log(pivots * math.sqrt(math.tau))
        self.log_normaliser = float(self._log_heights.sum())

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Each block's place in the order, and its factor."""
        start = 0
        for own in self.order.blocks:
            size = own.stop - own.start
            yield own, self.flat[start : (start := start + size**2)].reshape(size, size).T

    def whiten(self, right: Floats, transposed: bool = False) -> Floats:
        """L^-1 right, or L'^-1 right."""
        found = np.array(right, dtype=float, order="C")
        loops.whiten(self.order.edges, self.flat, found[:, None] if found.ndim == 1 else found, transposed)
        return found

    def colour(self, whitened: Floats) -> Floats:
        """L whitened"""
        return np.concatenate([whitened[:0], *(factor @ whitened[own] for own, factor in self.blocks())])

    def log_densities(self, whitened: Floats) -> Floats:
        """Of each cell given those before it."""
        return self._log_heights - whitened**2 / 2

    @cached_property
    def inverses(self) -> list[Floats]:
        """L^-1, by block."""
        return [lapack.dtrtri(factor, lower=True)[0] for _, factor in self.blocks()]

    def given_others(self, residuals: Floats, leading: Mask) -> tuple[Floats, Floats]:
        """Each cell's mean and s.d. given all the other `leading` cells."""
        return loops.given_others(self.order.edges, self.flat, residuals, leading)

    def marginal_gradient(self, whitened: Floats) -> Floats:
        """In the structures, of log N(r; 0, C) averaged over residuals with E[L^-1 r r' L'^-1] = whitened whitened'."""
        return self._pull(loops.marginal_slopes(self.order.edges, self.flat, whitened.copy()))

    def gradient(self, whitened: Floats, weights: Floats) -> Floats:
        """In the structures, of weights @ log_densities."""
        if len(weights) and not np.ptp(weights):
            return weights[0] * self.marginal_gradient(whitened[:, None])
        slopes = [np.zeros(0)]
        for own, inverse in zip(self.order.blocks, self.inverses, strict=True):
            inner = np.tril(np.outer(weights[own] * whitened[own], whitened[own]), -1)
            inner += inner.T + np.diag(weights[own] * (whitened[own] ** 2 - 1))
            slopes.append(np.ravel(inverse.T @ inner @ inverse / 2))
        return self._pull(np.concatenate(slopes))

    def _pull(self, slopes: Floats) -> Floats:
        return loops.pull(self._table, self.order, self._structures, self._kernels, slopes).ravel()
