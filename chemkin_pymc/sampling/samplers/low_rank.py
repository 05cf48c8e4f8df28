"""A cheap stand-in for the density and its gradient in the discrepancy's parameters, where the discrepancy is smooth.

D is taken to be U Z, an interpolation between its values Z at a few anchor points, and the noise is held at a typical
value. The data then come down to an estimate of Z with error covariance V, whose density is N(0, Sigma (x) S + V).
"""

from typing import Self

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import JITTER, decay
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.factorization import Factorization
from chemkin_pymc.sampling.posterior.posterior import Posterior

MOST_ANCHOR_CELLS = 360


def choose_anchors(correlation: Floats, most: int) -> tuple[np.ndarray, Floats]:
    """Each the point that those before it predict worst, until only the jitter is left; and the weights U."""
    _, order, rank, _ = lapack.dpstrf(correlation, tol=4 * JITTER)
    anchors = order[: min(rank, most)] - 1
    return anchors, np.linalg.solve(correlation[np.ix_(anchors, anchors)], correlation[anchors]).T


class LowRankDiscrepancy:
    """`typical` gives the noise, and the roughest discrepancy that is to be interpolated. Loose cells are left out."""

    def __init__(self, posterior: Posterior, loose: np.ndarray, typical: Covariances) -> None:
        layout, responses = posterior.layout, len(typical.noise)
        correlation = layout.discrepancy_correlation(typical.psi_factors, typical.psi_time)
        anchors, weights = choose_anchors(correlation, max(MOST_ANCHOR_CELLS // responses, 1))
        self._distances = [each[np.ix_(anchors, anchors)] for each in layout.point_distances()]
        self._weights, self._left_out = weights[layout.row_point], posterior.empty.copy()
        self._left_out[posterior.censored] = loose
        kinds = np.where(self._left_out, Cell.EMPTY, Cell.MEASURED)
        self._noise = Factorization(posterior.blocks_of(kinds, discrepancy=False), typical)
        columns = np.einsum("ab,rz->rabz", np.eye(responses), self._weights).reshape(*kinds.shape, -1)
        information = self._noise.gram(columns)
        # A response that is censored or empty around an anchor says nothing of it.
        information[np.diag_indices_from(information)] += 1e-9 * information.diagonal().max()
        self._error = np.linalg.inv(information)

    @classmethod
    def about(cls, posterior: Posterior, loose: np.ndarray, centre: Floats, root: Floats) -> Self:
        """For a mode with this centre and this root of its covariance."""
        rough = centre + np.linalg.norm(root, axis=1) * posterior.priors.coordinates_of("psi_")
        return cls(posterior, loose, posterior.priors.evaluate(rough).covariances)

    def estimate(self, residuals: Floats) -> Floats:
        """Of Z, response by response."""
        weighted = self._noise.precision_times(np.where(self._left_out, 0.0, residuals))
        return self._error @ (weighted.T @ self._weights).ravel()

    def _factor(self, at: Covariances) -> tuple[Floats, Floats, Floats | None]:
        """S without and with its jitter, and the root of the estimate's covariance if there is one."""
        smooth = decay(at.psi_factors, self._distances[0]) * decay(at.psi_time, self._distances[1])
        correlation = smooth + JITTER * np.eye(len(smooth))
        root, failed = lapack.dpotrf(np.kron(at.discrepancy, correlation) + self._error, lower=True)
        return smooth, correlation, None if failed else root

    def log_density(self, estimate: Floats, at: Covariances) -> float:
        """Up to a constant."""
        if (root := self._factor(at)[2]) is None:
            return -np.inf
        return float(-np.log(root.diagonal()).sum() - estimate @ lapack.dpotrs(root, estimate, lower=True)[0] / 2)

    def gradient(self, estimate: Floats, at: Covariances) -> Floats:
        """Of the estimate's log density, in the order of `Covariances.to_vector`; NaN if it has none."""
        smooth, correlation, root = self._factor(at)
        if root is None:
            return np.full(len(at.to_vector()), np.nan)
        pulled, lower = lapack.dpotrs(root, estimate, lower=True)[0], lapack.dpotri(root, lower=True)[0]
        slope = np.outer(pulled, pulled) - lower - lower.T + np.diag(lower.diagonal())
        slope = slope.reshape((len(at.discrepancy), len(smooth)) * 2) / 2
        by_smooth = np.einsum("aibj,ab->ij", slope, at.discrepancy) * smooth
        by_psi = [-float(np.vdot(by_smooth, distances)) for distances in self._distances]
        by_sigma = np.einsum("aibj,ij->ab", slope, correlation)
        return Covariances(np.zeros_like(at.noise), by_sigma, 0.0, 0.0, *by_psi).to_vector()
