"""Draws of the noise E and of the discrepancy D, and the density of D."""

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.sampling.native import matrix_normal
from chemkin_pymc.sampling.native.correlations import discrepancy_matrix
from chemkin_pymc.sampling.posterior.blocks import distances_of, distances_of_points
from chemkin_pymc.sampling.posterior.cholesky import MatrixNormal, cholesky
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.factorization import Factorization
from chemkin_pymc.study import Study


class ErrorDraws:
    def __init__(self, study: Study, layout: Layout) -> None:
        self._row_point, self._responses = layout.row_point.astype(np.int64), len(study.responses)
        self._by_run = np.argsort(study.observations.run, kind="stable").astype(np.int64)
        self._rows = distances_of(study, layout, self._by_run, discrepancy=False)
        self._run_edges = np.append(np.unique(self._rows.run, return_index=True)[1], len(self._by_run))
        self._points = distances_of_points(study, layout)

    def noise(self, at: Covariances, rng: np.random.Generator) -> Floats:
        """E, matrix normal with row correlation T and column covariance Omega."""
        normals = rng.standard_normal((len(self._by_run), self._responses))
        return matrix_normal.noise(self._rows, self._by_run, self._run_edges, at, normals)

    def discrepancy(self, at: Covariances, rng: np.random.Generator) -> Floats:
        """D, matrix normal with row correlation S and column covariance Sigma."""
        return self._discrepancy_and_correlation(at, rng)[0]

    def discrepancy_given(self, factor: Factorization, residuals: Floats, rng: np.random.Generator) -> Floats:
        """D given Y - G M, exactly and with no inverse of S.

        By Matheron's rule it is D0 + S G' [Q (Y - G M - G D0 - E0)] Sigma, where D0 and E0 are draws from the prior.
        """
        at = factor.covariances
        free, correlation = self._discrepancy_and_correlation(at, rng)
        weights = factor.precision_times(residuals - free.take(self._row_point, axis=0) - self.noise(at, rng))
        return free + matrix_normal.spread_to_points(correlation, self._row_point, weights) @ at.discrepancy

    def discrepancy_density(self, at: Covariances) -> MatrixNormal:
        """Of D. Raises `LinAlgError` where it is singular."""
        return MatrixNormal(cholesky(discrepancy_matrix(self._points, at)), cholesky(at.discrepancy.copy()))

    def _discrepancy_and_correlation(self, at: Covariances, rng: np.random.Generator) -> tuple[Floats, Floats]:
        normals = rng.standard_normal((len(self._points.time), self._responses))
        return matrix_normal.discrepancy(self._points, at, normals)
