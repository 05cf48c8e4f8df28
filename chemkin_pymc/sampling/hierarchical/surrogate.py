"""The posterior with the curve linearised, in which the mean parameters can be integrated out."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.normal.covariance import CellFactor, CellOrder
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.posterior.cholesky import solve_lower


class Linearisation(NamedTuple):
    mean: Floats
    curve: Floats
    jacobian: Floats
    """As from `HierarchicalPosterior.linearise`."""

    @classmethod
    def at(cls, posterior: HierarchicalPosterior, mean: Floats, covariance: Floats) -> Self | None:
        found = posterior.linearise(mean, covariance)
        return None if found is None else cls(mean, *found)


@dataclass(frozen=True)
class Conditional:
    """The normal distribution of the free mean parameters, given the covariance parameters."""

    centre: Floats
    """Of all the mean parameters."""
    free: slice
    chol: Floats
    """Of the precision."""
    factor: CellFactor

    @property
    def log_volume(self) -> float:
        return -float(np.log(self.chol.diagonal()).sum())

    def standardise(self, mean: Floats) -> Floats:
        return (mean - self.centre)[self.free] @ self.chol

    def place(self, scores: Floats) -> Floats:
        """Undoes `standardise`."""
        mean = self.centre.copy()
        mean[self.free] += solve_lower(self.chol, scores, transposed=True)
        return mean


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
        self._free, self._is_free = slice(first_free, None), first_free < posterior.mean_size
        residuals = (cells - about.curve).take(order.cells)
        jacobian = posterior.spread_jacobian(about.jacobian, order.cells)[:, self._free]
        self._columns = np.asfortranarray(np.column_stack([residuals, jacobian]))

    def __call__(self, covariance: Floats, with_gradient: bool = True) -> Evaluation[Conditional] | None:
        posterior, about, variation = self._posterior, self._about, self._posterior.terms.variation
        prior = posterior.priors.evaluate(position := posterior.position(about.mean, covariance))
        values, (log_density, slopes, curvatures) = prior.covariances, posterior.mean_prior_at(about.mean, prior)
        if not np.isfinite(log_density):
            return None
        if (factor := posterior.likelihood.factor(values, about.curve, self._order)) is None:
            return None
        whitened = factor.whiten(self._columns)
        residuals, jacobian = whitened[:, 0], whitened[:, 1:]
        precision = jacobian.T @ jacobian
        precision.flat[:: len(precision) + 1] += curvatures[self._free]
        chol, failed = lapack.dpotrf(precision.T, lower=True, overwrite_a=True) if self._is_free else (precision, 0)
        if failed:
            return None
        scores = solve_lower(chol, residuals @ jacobian + slopes[self._free])
        centre = about.mean.copy()
        centre[self._free] += (step := solve_lower(chol, scores, transposed=True))
        conditional = Conditional(centre, self._free, chol, factor)
        log_density += factor.log_densities(residuals).sum() + float(scores @ scores) / 2 + conditional.log_volume
        if not np.isfinite(log_density):
            return None
        if not with_gradient:
            return Evaluation(covariance, log_density, conditional)

        # By Fisher's identity, the gradient is that of the joint density, averaged over the conditional.
        inverse = lapack.dtrtri(chol, lower=True)[0] if self._is_free else chol
        whitened[:, 0] -= jacobian @ step
        whitened[:, 1:] = jacobian @ inverse.T
        gradient: Arrays = {}
        for term, slope in zip(posterior.likelihood.covariance.parts, factor.marginal_gradient(whitened), strict=True):
            gradient |= term.gradient(values, about.curve, slope)
        if variation:
            squares = posterior.effects(centre) ** 2
            if self._is_free:
                squares += np.einsum("ij,ij->j", inverse, inverse)[-squares.size :].reshape(squares.shape)
            gradient["variation_sd"] = variation.log_density_slope(values["variation_sd"], squares)
        pulled = posterior.priors.gradient_with(position, posterior.packing.flatten(gradient))
        return Evaluation(
            covariance,
            log_density,
            conditional,
            posterior.coordinates.gradient(covariance, pulled[posterior.covariance]),
        )
