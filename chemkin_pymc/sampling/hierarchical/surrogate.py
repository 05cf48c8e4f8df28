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

    def columns(self, posterior: HierarchicalPosterior, cells: Floats, order: CellOrder) -> Floats:
        """The residuals, and then the Jacobian in every mean parameter."""
        residuals = (cells - self.curve).take(order.cells)
        return np.column_stack([residuals, posterior.spread_jacobian(self.jacobian, order.cells)])

    def shifts(self, mean: Floats) -> Floats:
        """From this linearisation's mean, transformed."""
        return box_cox(mean - self.mean, self.powers)

    def shifted(self, shifts: Floats) -> Floats:
        """Undoes `shifts`. It is NaN beyond their range."""
        bent = self.powers * shifts
        return self.mean + np.divide(np.log1p(bent), self.powers, out=shifts.copy(), where=bent != 0)


@dataclass(frozen=True)
class Conditional:
    """The normal distribution of the mean parameters' shifts, given the covariance parameters."""

    about: Linearisation
    centre: Floats
    chol: Floats
    """Of the precision."""
    factor: CellFactor

    def log_volume(self, mean: Floats) -> float:
        """Of the mean parameters over that of their scores."""
        return -float(np.log(self.chol.diagonal()).sum() + self.about.powers @ (mean - self.about.mean))

    def log_density(self, mean: Floats) -> float:
        """Without the powers of 2 pi, which the surrogate's marginal density leaves out too."""
        scores = self.standardise(mean)
        return -float(scores @ scores) / 2 - self.log_volume(mean)

    def axes(self, some: slice) -> Floats:
        """(score, parameter): how some of the mean parameters depend on the scores."""
        return solve_lower(self.chol, np.eye(len(self.chol))[:, some])

    def standardise(self, mean: Floats) -> Floats:
        return (self.about.shifts(mean) - self.centre) @ self.chol

    def place(self, scores: Floats) -> Floats:
        """Undoes `standardise`."""
        return self.about.shifted(self.centre + solve_lower(self.chol, scores, transposed=True))


class Surrogate:
    """A function of the covariance parameters.

    The covariance keeps the linearisation's curve, and the kinetic parameters' prior is taken to be normal.
    """

    def __init__(self, posterior: HierarchicalPosterior, about: Linearisation, cells: Floats, order: CellOrder) -> None:
        self._posterior, self._about, self._order = posterior, about, order
        self._columns = about.columns(posterior, cells, order)

    def __call__(self, covariance: Floats, with_gradient: bool = True) -> Evaluation[Conditional] | None:
        posterior, about = self._posterior, self._about
        prior = posterior.priors.evaluate(position := posterior.position(about.mean, covariance))
        values, (log_density, slopes, curvatures) = prior.covariances, posterior.mean_prior_at(about.mean, prior)
        if not math.isfinite(log_density) or (factor := posterior.factor(values, about.curve, self._order)) is None:
            return None
        whitened = factor.whiten(self._columns)
        log_integral, centre, chol = regress(whitened.T @ whitened, slopes - about.powers, curvatures)
        if not math.isfinite(log_density := log_density + factor.log_normaliser + log_integral):
            return None
        conditional = Conditional(about, centre, chol.T, factor)
        if not with_gradient:
            return Evaluation(covariance, log_density, conditional)

        # By Fisher's identity, the gradient is that of the joint density, averaged over the conditional.
        residuals, variances = expected_residuals(whitened, centre, chol)
        in_values = posterior.pull(values, about.curve, factor.marginal_gradient(residuals))[0]
        squares = ((about.mean + centre) ** 2 + variances)[posterior.random]
        gradient = posterior.covariance_gradient(position, covariance, in_values, squares, curvatures[posterior.random])
        return Evaluation(covariance, log_density, conditional, gradient)
