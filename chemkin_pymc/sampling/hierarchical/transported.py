"""The exact density in coordinates that have no funnel, for transport map HMC (Osmundsen, Kleppe and Liesenfeld 2021).

A position is the covariance parameters, and then the mean parameters' scores under a normal conditional. That
conditional follows the s.d.s between runs. It keeps the errors' covariance at its centre, so that a gradient needs
only the exact density's own factorisation.
"""

import math
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.hierarchical.doubtful_cells import DoubtfulCells
from chemkin_pymc.sampling.hierarchical.linear_model import pull_through_regression, regress
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.surrogate import Conditional, Linearisation
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required


class Transported(NamedTuple):
    mean: Floats
    log_densities: Floats
    """Of the state, as `HierarchicalState` counts it, under each pattern of the doubtful cells' flags."""
    shares: Floats
    """Of those patterns."""


class TransportedDensity:
    def __init__(
        self,
        posterior: HierarchicalPosterior,
        about: Linearisation,
        centre: Floats,
        cells: Floats,
        doubtful: DoubtfulCells,
    ) -> None:
        """`centre` is that of the covariance parameters."""
        self._posterior, self._size, self.doubtful, order = posterior, len(centre), doubtful, doubtful.order
        self._data = cells.take(order.cells)
        # A Box-Cox transform would put a wall across the end of a long tail.
        self._about = about._replace(powers=np.zeros(len(about.mean)))
        prior = posterior.priors.evaluate(posterior.position(about.mean, centre))
        self._factor = required(posterior.factor(prior.covariances, about.curve, order))
        whitened = self._factor.whiten(about.columns(posterior, cells, order))
        self._gram, self._kinetic_slopes = whitened.T @ whitened, prior.gradient[posterior.kinetic]

    def _conditional(self, covariance: Floats) -> tuple[Conditional, Floats]:
        """With the precisions of the random effects' prior, through which alone it depends on `covariance`."""
        _, slopes, curvatures = self._posterior.mean_prior(self._about.mean, covariance)
        slopes[self._posterior.kinetic] = self._kinetic_slopes
        _, centre, chol = regress(self._gram, slopes, curvatures)
        return Conditional(self._about, centre, chol.T, self._factor), curvatures[self._posterior.random]

    def position(self, mean: Floats, covariance: Floats) -> Floats:
        return np.append(covariance, self._conditional(covariance)[0].standardise(mean))

    def __call__(self, position: Floats) -> Evaluation[Transported] | None:
        posterior, order, cells = self._posterior, self.doubtful.order, self.doubtful.order.cells
        covariance, scores = position[: self._size], position[self._size :]
        conditional, precisions = self._conditional(covariance)
        if not np.isfinite(mean := conditional.place(scores)).all():
            return None
        prior = posterior.priors.evaluate(unconstrained := posterior.position(mean, covariance))
        if (solved := posterior.linearise_at(mean, unconstrained, prior)) is None:
            return None
        (curve, jacobian), values = solved, prior.covariances
        if (factor := posterior.factor(values, curve, order)) is None:
            return None
        whitened = factor.whiten(self._data - curve.take(cells))
        log_density, in_mean, _ = posterior.mean_prior_at(mean, prior)
        if not math.isfinite(log_density := log_density + factor.log_densities(whitened).sum()):
            return None

        summed = self.doubtful.summed_out(factor, whitened)
        in_values, in_curve = posterior.pull(values, curve, factor.marginal_gradient(summed.residuals))
        in_curve = in_curve[cells] + factor.whiten(summed.residuals[:, 0], transposed=True)
        in_mean += in_curve @ posterior.spread_jacobian(jacobian, cells)
        in_scores, in_precisions = pull_through_regression(
            conditional.chol.T, self._about.mean + conditional.centre, scores, in_mean
        )
        # To the s.d.s, the transport counts as a change in the effects' squares.
        squares = (mean**2 - 2 * in_precisions)[posterior.random]
        in_covariance = posterior.covariance_gradient(unconstrained, covariance, in_values, squares, precisions)
        return Evaluation(
            position,
            log_density + summed.log_density + conditional.log_volume(mean),
            Transported(mean, log_density + summed.gains, summed.shares),
            np.append(in_covariance, in_scores),
        )
