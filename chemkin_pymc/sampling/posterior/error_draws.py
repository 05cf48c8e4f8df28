"""Draws of the noise E and of the discrepancy D, and the density of D."""

from functools import cached_property, partial

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.model.likelihood import Spreading
from chemkin_pymc.sampling.native import matrix_normal
from chemkin_pymc.sampling.native.correlations import RowDistances, discrepancy_matrix
from chemkin_pymc.sampling.posterior.blocks import distances_of, distances_of_points
from chemkin_pymc.sampling.posterior.cholesky import MatrixNormal, cholesky
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.factorization import Factorization
from chemkin_pymc.study import Study


class ErrorDraws:
    def __init__(self, study: Study, layout: Layout) -> None:
        self._row_point, self._responses = layout.row_point.astype(np.int64), len(study.responses)
        self._by_run = np.argsort(study.observations.run, kind="stable").astype(np.int64)
        self._run_edges = np.append(0, np.cumsum(np.unique(study.observations.run, return_counts=True)[1]))
        self._study, self._layout = study, layout

    @cached_property
    def _rows(self) -> RowDistances:
        return distances_of(self._study, self._layout, self._by_run, discrepancy=False)

    @cached_property
    def _points(self) -> RowDistances:
        return distances_of_points(self._study, self._layout)

    def noise(self, at: Covariances, rng: np.random.Generator) -> Floats:
        """E, matrix normal with row correlation T and column covariance Omega."""
        normals = rng.standard_normal((len(self._by_run), self._responses))
        return matrix_normal.noise(self._rows, self._by_run, self._run_edges, at, normals)

    def discrepancy(self, at: Covariances, rng: np.random.Generator) -> Floats:
        """D, matrix normal with row correlation S and column covariance Sigma."""
        return self.with_spreading(at, rng)[0]

    def both(self, at: Covariances, rng: np.random.Generator) -> Floats:
        """G D + E"""
        noise = self.noise(at, rng)
        return noise + self.discrepancy(at, rng)[self._row_point] if self._study.discrepancy.enabled else noise

    def discrepancy_given(self, factor: Factorization, residuals: Floats, rng: np.random.Generator) -> Floats:
        """D given Y - G M, exactly and with no inverse of S.

        By Matheron's rule it is D0 + S G' [Q (Y - G M - G D0 - E0)] Sigma, where D0 and E0 are draws from the prior.
        """
        at = factor.covariances
        free, spread = self.with_spreading(at, rng)
        weights = factor.precision_times(residuals - free.take(self._row_point, axis=0) - self.noise(at, rng))
        return free + spread(weights) @ at.discrepancy

    def discrepancy_density(self, at: Covariances) -> MatrixNormal:
        """Of D. Raises `LinAlgError` where it is singular."""
        return MatrixNormal(cholesky(discrepancy_matrix(self._points, at)), cholesky(at.discrepancy.copy()))

    def with_spreading(self, at: Covariances, rng: np.random.Generator) -> tuple[Floats, Spreading]:
        normals = rng.standard_normal((len(self._points.time), self._responses))
        drawn, correlation = matrix_normal.discrepancy(self._points, at, normals)
        return drawn, partial(matrix_normal.spread_to_points, correlation, self._row_point)
