"""Splits the data into independent blocks of rows, and builds each block's correlation matrices."""

from collections import defaultdict
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.model.layout import JITTER, Layout, decay, expand, independent_row_groups, squared_time_distances
from chemkin_pymc.sampling.arrays import Floats
from chemkin_pymc.sampling.target.covariances import Covariances
from chemkin_pymc.study import Study


class Cell(IntEnum):
    """A density "dropping" one kind of cell integrates out that kind and every later one."""

    MEASURED = 0
    TIGHT = 1
    """Censored, and near enough to its limit that the limit matters."""
    LOOSE = 2
    """Censored, but so far beyond its limit that a free draw seldom crosses it."""
    EMPTY = 3


class Block:
    """Independent copies of one group of rows: they share their correlations and their pattern of cells.

    Rows that hold a latent (censored or empty) cell come last, and latent cells are ordered empty, loose, tight.
    One Cholesky factor of their precision then serves to integrate out any leading set of them.
    """

    def __init__(self, study: Study, layout: Layout, rows: NDArray[Any], kinds: NDArray[Any], discrepancy: bool):
        order = np.argsort(kinds[rows[0]].any(axis=1), kind="stable")
        self.rows = np.ascontiguousarray(rows[:, order].T)
        self.size, self.copies = self.rows.shape
        first = self.rows[:, 0]
        pattern = kinds[first]
        latent_rows, latent_responses = np.nonzero(pattern)
        order = np.argsort(-pattern[latent_rows, latent_responses], kind="stable")
        self.latent_rows, self.latent_responses = latent_rows[order], latent_responses[order]
        self.first_latent_row = int(latent_rows.min(initial=self.size))
        within = self.latent_rows - self.first_latent_row
        width = self.size - self.first_latent_row
        self.corner_entries = np.minimum.outer(within, within) * width + np.maximum.outer(within, within)
        """Where each pair of latent cells lies in the upper triangle of the corner that their rows span."""
        self.dropped = [int((pattern >= kind).sum()) for kind in Cell]
        """How many cells are of each kind or a later one."""

        self.correlated = study.noise.times == "correlated"
        self.has_discrepancy = discrepancy
        times, self._time_index = np.unique(study.observations.time[first], return_inverse=True)
        if self.correlated:
            self._same_run = np.equal.outer(study.observations.run[first], study.observations.run[first])
            self._noise_gaps = squared_time_distances(times, times, study.noise.time_scale)
            self.noise_distances = expand(self._noise_gaps, self._time_index)
        if discrepancy:
            points = layout.row_point[first]
            self._same_point = np.flatnonzero(np.equal.outer(points, points))
            self._treatment_index = layout.point_treatment[points]
            self._factor_gaps = layout.factor_distances(layout.treatments)
            self._time_gaps = squared_time_distances(times, times, layout.time_scale)
            self.factor_distances = expand(self._factor_gaps, self._treatment_index)
            self.time_distances = expand(self._time_gaps, self._time_index)

    def smooth_noise_correlation(self, rho: float) -> Floats:
        """T without its white share."""
        return expand(decay(rho, self._noise_gaps), self._time_index) * self._same_run

    def noise_correlation(self, covariances: Covariances) -> Floats:
        """T"""
        if not self.correlated:
            return np.eye(self.size)
        correlation = self.smooth_noise_correlation(covariances.rho)
        correlation *= 1 - covariances.white_share
        correlation.flat[:: self.size + 1] = 1.0
        return correlation

    def discrepancy_correlation(self, covariances: Covariances) -> Floats:
        """G S G'"""
        correlation = expand(decay(covariances.psi_factors, self._factor_gaps), self._treatment_index)
        correlation *= expand(decay(covariances.psi_time, self._time_gaps), self._time_index)
        correlation.flat[self._same_point] += JITTER
        return correlation


def split_into_blocks(study: Study, layout: Layout, kinds: NDArray[Any], discrepancy: bool) -> list[Block]:
    """`kinds` holds the `Cell` of each row and response."""
    alike = defaultdict(list)
    for rows in independent_row_groups(study, discrepancy):
        times = study.observations.time[rows].tobytes() if len(rows) > 1 else b""
        alike[kinds[rows].tobytes(), times].append(rows)
    return [Block(study, layout, np.array(copies), kinds, discrepancy) for copies in alike.values()]
