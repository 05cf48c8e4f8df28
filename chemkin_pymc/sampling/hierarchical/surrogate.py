"""The posterior with the curve linearised, in which the mean parameters can be integrated out."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.normal.covariance import CellFactor, CellOrder
from chemkin_pymc.sampling.hierarchical.linear_model import expected_residuals, regress
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.kernels.randomize_then_optimize import box_cox
from chemkin_pymc.sampling.posterior.cholesky import solve_lower


class Linearisation(NamedTuple):
    mean: Floats
    curve: Floats
    jacobian: Floats
    """As from `HierarchicalPosterior.linearise`."""
    powers: Floats
    """Of the Box-Cox transforms about `mean` in which the curve is taken to be linear.

    A rate's logarithm is linear in an activation energy, and not in the logarithm that the sampler holds.
    """

    @classmethod
    def at(cls, posterior: HierarchicalPosterior, mean: Floats, covariance: Floats) -> Self | None:
        found = posterior.linearise(mean, covariance)
        return None if found is None else cls(mean, *found, np.zeros(len(mean)))

    def shifts(self, mean: Floats) -> Floats:
        """From this linearisation's mean, transformed."""
        return box_cox(mean - self.mean, self.powers)

    def shifted(self, shifts: Floats) -> Floats:
        """Undoes `shifts`. It is NaN beyond their range."""
        bent = self.powers * shifts
        return self.mean + np.divide(np.log1p(bent), self.powers, out=shifts.copy(), where=bent != 0)


@dataclass(frozen=True)
class Conditional:
    """The normal distribution of the free mean parameters' shifts, given the covariance parameters."""

    about: Linearisation
    centre: Floats
    """Of the shifts of all the mean parameters."""
    free: slice
    chol: Floats
    """Of the precision."""
    factor: CellFactor

    def log_volume(self, mean: Floats) -> float:
        """Of the mean parameters over that of their scores."""
        return -float(np.log(self.chol.diagonal()).sum() + self.about.powers @ (mean - self.about.mean))

    def axes(self, some: slice) -> Floats:
        """(score, parameter): how some of the free parameters depend on the scores."""
        return solve_lower(self.chol, np.eye(len(self.chol))[:, some])

    def standardise(self, mean: Floats) -> Floats:
        return (self.about.shifts(mean) - self.centre)[self.free] @ self.chol

    def place(self, scores: Floats) -> Floats:
        """Undoes `standardise`."""
        shifts = self.centre.copy()
        shifts[self.free] += solve_lower(self.chol, scores, transposed=True)
        return self.about.shifted(shifts)


class Surrogate:
    """A function of the covariance parameters. The mean parameters before `first_free` are held at the linearisation.

    The covariance keeps the linearisation's curve, and the kinetic parameters' prior is taken to be normal.
    """

    def __init__(
        self,
        posterior: HierarchicalPosterior,
        about: Linearisation,
        cells: Floats,
        order: CellOrder,
        first_free: int = 0,
    ) -> None:
        self._posterior, self._about, self._order = posterior, about, order
        self._free = slice(first_free, None)
        residuals = (cells - about.curve).take(order.cells)
        jacobian = posterior.spread_jacobian(about.jacobian, order.cells)[:, self._free]
        self._columns = np.column_stack([residuals, jacobian])

    def __call__(self, covariance: Floats, with_gradient: bool = True) -> Evaluation[Conditional] | None:
        posterior, about, free = self._posterior, self._about, self._free
        prior = posterior.priors.evaluate(position := posterior.position(about.mean, covariance))
        values, (log_density, slopes, curvatures) = prior.covariances, posterior.mean_prior_at(about.mean, prior)
        if not math.isfinite(log_density) or (factor := posterior.factor(values, about.curve, self._order)) is None:
            return None
        whitened = factor.whiten(self._columns)
        log_integral, step, chol = regress(whitened, (slopes - about.powers)[free], curvatures[free])
        if not math.isfinite(log_density := log_density + factor.log_normaliser + log_integral):
            return None
        centre, variances = np.zeros((2, len(about.mean)))
        centre[free] = step
        conditional = Conditional(about, centre, free, chol.T, factor)
        if not with_gradient:
            return Evaluation(covariance, log_density, conditional)

        # By Fisher's identity, the gradient is that of the joint density, averaged over the conditional.
        residuals, variances[free] = expected_residuals(whitened, step, chol)
        gradient = posterior.pull(values, about.curve, factor.marginal_gradient(residuals))
        in_sds = ((((about.mean + centre) ** 2 + variances) * curvatures - 1) * np.sqrt(curvatures))[posterior.random]
        gradient += np.bincount(posterior.sd_places, in_sds, len(gradient))
        pulled = posterior.priors.gradient_with(position, gradient)[posterior.covariance]
        return Evaluation(covariance, log_density, conditional, posterior.coordinates.gradient(covariance, pulled))
