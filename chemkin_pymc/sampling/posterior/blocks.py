"""Splits the data into independent blocks of rows."""

from collections import defaultdict
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.model.layout import Layout, independent_row_groups, squared_time_distances
from chemkin_pymc.sampling.native.correlations import RowDistances
from chemkin_pymc.study import Study


class Cell(IntEnum):
    """A density "dropping" one kind of cell integrates out that kind and every later one."""

    MEASURED = 0
    IMPUTED = 1
    """Censored, and near enough to its limit that the limit matters."""
    MARGINALISED = 2
    """Censored, but so far beyond its limit that a free draw seldom crosses it."""
    EMPTY = 3


def distances_of(study: Study, layout: Layout, rows: NDArray[Any], discrepancy: bool) -> RowDistances:
    times, time_index = np.unique(study.observations.time[rows], return_inverse=True)
    unused, correlated = np.zeros((0, 0)), study.noise.times == "correlated"
    return RowDistances(
        study.observations.run[rows].astype(np.int64),
        time_index.astype(np.int64),
        layout.point_treatment[layout.row_point[rows]],
        squared_time_distances(times, times, study.noise.time_scale) if correlated else unused,
        squared_time_distances(times, times, layout.time_scale) if discrepancy else unused,
        layout.factor_distances(layout.treatments) if discrepancy else unused,
    )


def distances_of_points(study: Study, layout: Layout, points: Any = slice(None)) -> RowDistances:
    """With one row for each of these points, so that the discrepancy's correlation is S itself."""
    a_row_at_each_point = np.unique(layout.row_point, return_index=True)[1]
    return distances_of(study, layout, a_row_at_each_point[points], study.discrepancy.enabled)


class RowBlock:
    """Independent copies of one group of rows: they share their correlations and their pattern of cells.

    Rows that hold a latent (censored or empty) cell come last, and latent cells are ordered empty, marginalised,
    imputed. One Cholesky factor of their precision then integrates out any leading set of them.
    """

    def __init__(self, study: Study, layout: Layout, rows: NDArray[Any], kinds: NDArray[Any], discrepancy: bool):
        order = np.argsort(kinds[rows[0]].any(axis=1), kind="stable")
        self.rows = np.ascontiguousarray(rows[:, order].T, dtype=np.int64)
        self.size = len(self.rows)
        self.distances = distances_of(study, layout, self.rows[:, 0], discrepancy)
        pattern = kinds[self.rows[:, 0]]
        order = np.argsort(-pattern[pattern > Cell.MEASURED], kind="stable")
        self.latent = np.ascontiguousarray(np.argwhere(pattern)[order], dtype=np.int64)
        self.corner = int(self.latent[:, 0].min(initial=self.size))
        self.dropped = tuple(int((pattern >= kind).sum()) for kind in Cell)
        """How many cells are of each kind or a later one."""
        self.censored = (self.rows[self.latent[:, 0]] * kinds.shape[1] + self.latent[:, 1:])[self.dropped[Cell.EMPTY] :]
        """Flat indices into the (row, response) table, by (cell, copy)."""
        self.marginalised = self.dropped[Cell.MARGINALISED] - self.dropped[Cell.EMPTY]


def split_into_blocks(study: Study, layout: Layout, kinds: NDArray[Any], discrepancy: bool) -> list[RowBlock]:
    """`kinds` holds the `Cell` of each row and response."""
    alike = defaultdict(list)
    for rows in independent_row_groups(study, discrepancy):
        times = study.observations.time[rows].tobytes() if len(rows) > 1 else b""
        alike[kinds[rows].tobytes(), times].append(rows)
    return [RowBlock(study, layout, np.array(copies), kinds, discrepancy) for copies in alike.values()]
