"""A surrogate of the density and its gradient in the discrepancy's parameters, where the discrepancy is smooth.

D is taken to be U Z, an interpolation between its values Z at a few inducing points, and the noise is held at a
typical value. The data then come down to an estimate of Z with error covariance V, and density N(0, Sigma (x) S + V).
"""

from typing import Self

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import JITTER
from chemkin_pymc.sampling.native.correlations import discrepancy_matrix, discrepancy_scalar_gradients
from chemkin_pymc.sampling.posterior.blocks import Cell, distances_of_points
from chemkin_pymc.sampling.posterior.covariances import SCALARS, SCALARS_OF, Covariances
from chemkin_pymc.sampling.posterior.factorization import Factorization
from chemkin_pymc.sampling.posterior.posterior import Posterior

MOST_INDUCING_CELLS = 360
"""Inducing points times responses. A whole path then costs less than one exact factorisation of 1,000 rows."""


def choose_inducing_points(correlation: Floats, most: int) -> tuple[np.ndarray, Floats]:
    """Each the point that those before it predict worst, until only the jitter is left; and the weights U."""
    _, order, rank, _ = lapack.dpstrf(correlation, tol=4 * JITTER)
    inducing = order[: min(rank, most)] - 1
    return inducing, np.linalg.solve(correlation[np.ix_(inducing, inducing)], correlation[inducing]).T


class LowRankDiscrepancy:
    """`typical` gives the noise, and the roughest discrepancy to interpolate. Marginalised cells are left out."""

    def __init__(self, posterior: Posterior, marginalised: np.ndarray, typical: Covariances) -> None:
        self._priors = posterior.priors
        study, layout, responses = posterior.study, posterior.layout, len(typical.noise)
        correlation = discrepancy_matrix(distances_of_points(study, layout), typical)
        inducing, weights = choose_inducing_points(correlation, max(MOST_INDUCING_CELLS // responses, 1))
        self._distances = distances_of_points(study, layout, inducing)
        self._weights, self._left_out = weights[layout.row_point], posterior.empty.copy()
        self._left_out[posterior.censored] = marginalised
        kinds = np.where(self._left_out, Cell.EMPTY, Cell.MEASURED)
        self._noise = Factorization(posterior.blocks_of(kinds, discrepancy=False), typical)
        columns = np.einsum("ab,rz->rabz", np.eye(responses), self._weights).reshape(*kinds.shape, -1)
        information = self._noise.gram(columns)
        # A response that is censored or empty around an inducing point says nothing of it.
        information[np.diag_indices_from(information)] += 1e-9 * information.diagonal().max()
        self._error = np.linalg.inv(information)

    @classmethod
    def about(cls, posterior: Posterior, marginalised: np.ndarray, centre: Floats, chol: Floats) -> Self:
        """For a mode with this centre and this Cholesky factor of its covariance."""
        rough = centre + np.linalg.norm(chol, axis=1) * posterior.priors.coordinates_of(*SCALARS_OF["discrepancy"])
        return cls(posterior, marginalised, posterior.priors.evaluate(rough).covariances)

    def estimate(self, residuals: Floats) -> Floats:
        """Of Z, response by response."""
        weighted = self._noise.precision_times(np.where(self._left_out, 0.0, residuals))
        return self._error @ (weighted.T @ self._weights).ravel()

    def _factor(self, at: Covariances) -> tuple[Floats, Floats | None]:
        """S, and the Cholesky factor of the estimate's covariance if there is one."""
        correlation = discrepancy_matrix(self._distances, at)
        chol, failed = lapack.dpotrf(np.kron(at.discrepancy, correlation) + self._error, lower=True)
        return correlation, None if failed else chol

    def log_density(self, estimate: Floats, at: Covariances) -> float:
        """Up to a constant."""
        if (chol := self._factor(at)[1]) is None:
            return -np.inf
        return float(-np.log(chol.diagonal()).sum() - estimate @ lapack.dpotrs(chol, estimate, lower=True)[0] / 2)

    def gradient(self, estimate: Floats, at: Covariances) -> Floats:
        """Of the estimate's log density, in the order of `Covariances.to_vector`; NaN if it has none."""
        correlation, chol = self._factor(at)
        if chol is None:
            return np.full(len(at.to_vector()), np.nan)
        weighted, lower = lapack.dpotrs(chol, estimate, lower=True)[0], lapack.dpotri(chol, lower=True)[0]
        slope = np.outer(weighted, weighted) - lower - lower.T + np.diag(lower.diagonal())
        slope = slope.reshape((len(at.discrepancy), len(correlation)) * 2) / 2
        by_correlation = np.einsum("aibj,ab->ij", slope, at.discrepancy, order="C")
        scalars = discrepancy_scalar_gradients(self._distances, at, correlation, by_correlation)
        by_sigma = np.einsum("aibj,ij->ab", slope, correlation)
        return Covariances(np.zeros_like(at.noise), by_sigma, **dict(zip(SCALARS, scalars, strict=True))).to_vector()

    def posterior_gradient(self, estimate: Floats, position: Floats) -> Floats:
        """In the position, prior included."""
        natural = self.gradient(estimate, self._priors.evaluate(position).covariances)
        return self._priors.gradient_with(position, natural)
