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

MOST_INDUCING_CELLS = 360


def choose_inducing_points(correlation: Floats, most: int) -> tuple[np.ndarray, Floats]:
    """Each the point that those before it predict worst, until only the jitter is left; and the weights U."""
    _, order, rank, _ = lapack.dpstrf(correlation, tol=4 * JITTER)
    inducing = order[: min(rank, most)] - 1
    return inducing, np.linalg.solve(correlation[np.ix_(inducing, inducing)], correlation[inducing]).T


class LowRankDiscrepancy:
    """`typical` gives the noise, and the roughest discrepancy that is to be interpolated. Loose cells are left out."""

    def __init__(self, posterior: Posterior, marginalised: np.ndarray, typical: Covariances) -> None:
        layout, responses = posterior.layout, len(typical.noise)
        correlation = layout.discrepancy_correlation(typical.psi_factors, typical.psi_time)
        inducing, weights = choose_inducing_points(correlation, max(MOST_INDUCING_CELLS // responses, 1))
        self._distances = [each[np.ix_(inducing, inducing)] for each in layout.point_distances()]
        self._weights, self._left_out = weights[layout.row_point], posterior.empty.copy()
        self._left_out[posterior.censored] = marginalised
        kinds = np.where(self._left_out, Cell.EMPTY, Cell.MEASURED)
        self._noise = Factorization(posterior.blocks_of(kinds, discrepancy=False), typical)
        columns = np.einsum("ab,rz->rabz", np.eye(responses), self._weights).reshape(*kinds.shape, -1)
        information = self._noise.gram(columns)
        # A response that is censored or empty around an anchor says nothing of it.
        information[np.diag_indices_from(information)] += 1e-9 * information.diagonal().max()
        self._error = np.linalg.inv(information)

    @classmethod
    def about(cls, posterior: Posterior, marginalised: np.ndarray, centre: Floats, chol: Floats) -> Self:
        """For a mode with this centre and this root of its covariance."""
        rough = centre + np.linalg.norm(chol, axis=1) * posterior.priors.coordinates_of("psi_")
        return cls(posterior, marginalised, posterior.priors.evaluate(rough).covariances)

    def estimate(self, residuals: Floats) -> Floats:
        """Of Z, response by response."""
        weighted = self._noise.precision_times(np.where(self._left_out, 0.0, residuals))
        return self._error @ (weighted.T @ self._weights).ravel()

    def _factor(self, at: Covariances) -> tuple[Floats, Floats, Floats | None]:
        """S without and with its jitter, and the root of the estimate's covariance if there is one."""
        smooth = decay(at.psi_factors, self._distances[0]) * decay(at.psi_time, self._distances[1])
        correlation = smooth + JITTER * np.eye(len(smooth))
        chol, failed = lapack.dpotrf(np.kron(at.discrepancy, correlation) + self._error, lower=True)
        return smooth, correlation, None if failed else chol

    def log_density(self, estimate: Floats, at: Covariances) -> float:
        """Up to a constant."""
        if (chol := self._factor(at)[2]) is None:
            return -np.inf
        return float(-np.log(chol.diagonal()).sum() - estimate @ lapack.dpotrs(chol, estimate, lower=True)[0] / 2)

    def gradient(self, estimate: Floats, at: Covariances) -> Floats:
        """Of the estimate's log density, in the order of `Covariances.to_vector`; NaN if it has none."""
        smooth, correlation, chol = self._factor(at)
        if chol is None:
            return np.full(len(at.to_vector()), np.nan)
        weighted, lower = lapack.dpotrs(chol, estimate, lower=True)[0], lapack.dpotri(chol, lower=True)[0]
        slope = np.outer(weighted, weighted) - lower - lower.T + np.diag(lower.diagonal())
        slope = slope.reshape((len(at.discrepancy), len(smooth)) * 2) / 2
        by_smooth = np.einsum("aibj,ab->ij", slope, at.discrepancy) * smooth
        by_psi = [-float(np.vdot(by_smooth, distances)) for distances in self._distances]
        by_sigma = np.einsum("aibj,ij->ab", slope, correlation)
        return Covariances(np.zeros_like(at.noise), by_sigma, 0.0, 0.0, *by_psi).to_vector()
