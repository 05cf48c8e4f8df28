"""The Gibbs sweep's update of Omega or Sigma, given the scatter of E or D."""

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.covariance_priors import InverseWishartRV
from chemkin_pymc.sampling.kernels.conjugate import inverse_wishart_update
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.posterior import Posterior

STEPS, STEP_JITTER = 4, (0.5, 1.2)
"""Given E or D the density is near to normal, so a few steps cross it. The jitter keeps paths aperiodic."""


class CovarianceUpdate:
    """Conjugate under an inverse-Wishart prior. Under any other it is Hamiltonian, which is just as exact."""

    def __init__(self, posterior: Posterior, part: str) -> None:
        self.posterior, self.part = posterior, part
        self.coordinates = np.flatnonzero(posterior.priors.coordinates_of(f"{part}_"))
        variable = posterior.model[f"{part}_covariance"]
        node, self._transform = variable.owner, posterior.model.rvs_to_transforms.get(variable)
        self._conjugate: tuple[float, Floats] | None = None
        if isinstance(node.op, InverseWishartRV):
            nu, chol = (each.data for each in node.inputs[-2:])
            self._conjugate = float(nu), chol @ chol.T

    def __call__(
        self, position: Floats, rows: float, scatter: Floats, step_size: float, rng: np.random.Generator
    ) -> tuple[Floats, float]:
        """The new position and its acceptance, for the likelihood |X|^(-rows/2) exp(-tr(X^-1 scatter)/2)."""
        priors = self.posterior.priors

        def placed(values: Floats) -> Floats:
            moved = position.copy()
            moved[self.coordinates] = values
            return moved

        if self._conjugate is not None:
            return placed(
                self._transform.coordinates(inverse_wishart_update(*self._conjugate, rows, scatter, rng))
            ), 1.0

        def evaluate(values: Floats) -> Evaluation[Floats] | None:
            moved = placed(values)
            prior = priors.evaluate(moved)
            try:
                chol = np.linalg.cholesky(getattr(prior.covariances, self.part))
                inverse = np.linalg.inv(chol @ chol.T)
            except np.linalg.LinAlgError:
                return None
            log_likelihood = -rows * np.log(chol.diagonal()).sum() - np.vdot(inverse, scatter) / 2
            slope, flat = (inverse @ scatter @ inverse - rows * inverse) / 2, np.zeros_like(chol)
            noise, discrepancy = (slope, flat) if self.part == "noise" else (flat, slope)
            cotangent = Covariances(noise, discrepancy)
            gradient = priors.gradient_with(moved, cotangent.to_vector())[self.coordinates]
            return Evaluation(values, prior.log_density + log_likelihood, moved, gradient)

        if (current := evaluate(position[self.coordinates])) is None:
            return position, 0.0
        spread = np.diag((2 * rows + self.posterior.prior_scale[self.coordinates] ** -2) ** -0.5)
        move = hamiltonian(current, evaluate, spread, step_size * rng.uniform(*STEP_JITTER), STEPS, rng)
        return move.end.payload, move.acceptance
