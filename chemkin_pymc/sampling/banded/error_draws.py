"""Draws of the noise and of the discrepancy at many rows."""

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import JITTER, Layout
from chemkin_pymc.model.likelihood import Spreading
from chemkin_pymc.sampling.banded import bands
from chemkin_pymc.sampling.banded.rows import BandedRows
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.error_draws import ErrorDraws
from chemkin_pymc.study import Study

ROUNDING = 1e-12
"""Added to T's diagonal, for a draw of the white share that is all but 0."""


class BandedErrorDraws(ErrorDraws):
    def __init__(self, study: Study, layout: Layout, kept: BandedRows) -> None:
        """`kept` serves if it has every row, and then shares its U with the factorisations."""
        super().__init__(study, layout)
        every = np.arange(len(layout.row_point))
        self._banded = kept if kept.size == kept.rows_in_all else BandedRows(study, layout, every)

    def noise(self, at: Covariances, rng: np.random.Generator) -> Floats:
        band = self._banded.noise_bands(at).correlation(at)
        band[:, 0] += ROUNDING
        drawn = np.empty((len(band), self._responses))
        drawn[self._banded.rows] = bands.times(bands.cholesky(band), self._mixed(len(band), at.noise, rng))
        return drawn

    def discrepancy(self, at: Covariances, rng: np.random.Generator) -> Floats:
        basis = self._banded.basis(at)
        smooth, jitter = (self._mixed(count, at.discrepancy, rng) for count in basis.shape[::-1])
        return basis @ smooth + np.sqrt(JITTER) * jitter

    def with_spreading(self, at: Covariances, rng: np.random.Generator) -> tuple[Floats, Spreading]:
        basis = self._banded.basis(at)

        def spread(weights: Floats) -> Floats:
            at_points = np.array([np.bincount(self._row_point, each) for each in weights.T]).T
            return basis @ (basis.T @ at_points) + JITTER * at_points

        return self.discrepancy(at, rng), spread

    def _mixed(self, count: int, covariance: Floats, rng: np.random.Generator) -> Floats:
        return rng.multivariate_normal(np.zeros(self._responses), covariance, count, "ignore", method="eigh")
