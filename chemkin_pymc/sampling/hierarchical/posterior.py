"""The exact density, with the discrepancy integrated out."""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from chemkin_pymc.arrays import Arrays, Floats, Mask
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.likelihood import Likelihood, Rank
from chemkin_pymc.model.normal.covariance import CellFactor, CellOrder
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling.banded.likelihood import BandedLikelihood, quickest_likelihood
from chemkin_pymc.sampling.hierarchical.coordinates import NoiseCoordinates
from chemkin_pymc.sampling.hierarchical.linear_model import normal_effects
from chemkin_pymc.sampling.hierarchical.packing import NamedPacking, Packed
from chemkin_pymc.sampling.posterior.base import BasePosterior
from chemkin_pymc.sampling.posterior.curves import SOLVER_TOLERANCE
from chemkin_pymc.sampling.posterior.priors import PriorValue
from chemkin_pymc.sampling.tape.machine import Tape
from chemkin_pymc.sampling.tape.translation import translate

LARGE_BLOCK = 800
"""In cells. Past this, factorising the covariance costs far more than all else."""


@dataclass(frozen=True)
class HierarchicalState:
    mean: Floats
    """The mean parameters: the kinetic parameters' unconstrained values, and then the random effects."""
    covariance: Floats
    """The covariance parameters, with the s.d.s between runs, in `NoiseCoordinates`."""
    cells: Floats
    """(row, response): measured values, and the current values of the censored cells."""
    flags: Mask
    """(row, response): the gross errors."""
    prior: PriorValue[Packed]
    curve: Floats
    factor: CellFactor
    log_prior: float
    """With that of the run effects."""
    outlier_share: float = 0.0
    mode: int = 0
    """Whose linearisation makes the proposals."""

    @cached_property
    def whitened(self) -> Floats:
        return self.factor.whiten((self.cells - self.curve).take(self.factor.order.cells))

    @cached_property
    def log_density(self) -> float:
        """Given the flags, and with the marginalised cells integrated out as if they had no limits."""
        return self.log_prior + self.factor.log_densities(self.whitened)[self.factor.order.ranks <= Rank.IMPUTED].sum()


class HierarchicalPosterior(BasePosterior[Packed]):
    def __init__(self, terms: Terms, model: pm.Model, engine: str | None = None, seed: int = 0) -> None:
        self.packing = NamedPacking(terms)
        super().__init__(terms, model, self.packing, seed)
        self.simulator = Simulator(terms.run_scheme, engine=engine, rtol=SOLVER_TOLERANCE, explicit=True)
        self.likelihood, self.coordinates = self._likelihood_of(terms), NoiseCoordinates(terms, self.priors)
        runs, self._effects_a_run = terms.variation.shape if terms.variation else (0, 0)
        self._shared_count = self.priors.kinetic_count + (len(terms.variation.biases) if terms.variation else 0)
        self.mean_size = self._shared_count + runs * self._effects_a_run
        self.random = slice(self.priors.kinetic_count, self.mean_size)
        self._kinetic_curvatures = self.kinetic_prior_precision.diagonal().copy()
        self.sd_places = np.zeros(0, dtype=int)
        """Where each random effect's s.d. is in a `Packed` vector."""
        if variation := terms.variation:
            places = self.packing.unpack(np.arange(self.packing.size))
            self.sd_places = variation.join(variation.sds(places)).astype(int)
        self._by_run, self._structures = self._run_parameter_tape(), self._structure_tape()

    def _likelihood_of(self, terms: Terms) -> Likelihood:
        return quickest_likelihood(terms, self.simulator, self.priors.evaluate(self.prior_centre).covariances)

    def _run_parameter_tape(self) -> Tape:
        """From the kinetic parameters' natural values and the random effects to each run's parameters."""
        terms, inputs = self.terms, pt.dvector(shape=(self.mean_size,))
        shared = terms.shared_parameters(inputs[self.kinetic], latents := self.latents(inputs))
        return translate(inputs, terms.run_parameters(shared, latents).ravel())

    def _structure_tape(self) -> Tape:
        """From the packed parameters and the curve to a leading 0 and the terms' structures."""
        size, shape = self.packing.size, self.terms.cells.present.shape
        inputs = pt.dvector(shape=(size + math.prod(shape),))
        found = self.likelihood.covariance.structures(self.packing.unpack(inputs[:size]), inputs[size:].reshape(shape))
        return translate(inputs, pt.concatenate([np.zeros(1), found]))

    def factor(self, values: Packed, curve: Floats, order: CellOrder) -> CellFactor | None:
        structures = self._structures.values(np.concatenate([values.vector, curve.ravel()]))[1:]
        return self.likelihood.covariance.factorise(structures, order)

    def pull(self, values: Packed, curve: Floats, in_structures: Floats) -> tuple[Floats, Floats]:
        """From a gradient in the terms' structures to those in the packed parameters and in the curve's cells."""
        found = self._structures(np.concatenate([values.vector, curve.ravel()]), in_structures)[
            1 + len(in_structures) :
        ]
        return found[: self.packing.size], found[self.packing.size :]

    def covariance_gradient(
        self, position: Floats, covariance: Floats, in_values: Floats, squares: Floats, precisions: Floats
    ) -> Floats:
        """From that in the packed parameters. It adds the priors', with random effects that have these `squares`."""
        in_sds = np.bincount(self.sd_places, (squares * precisions - 1) * np.sqrt(precisions), len(in_values))
        pulled = self.priors.gradient_with(position, in_values + in_sds)
        return self.coordinates.gradient(covariance, pulled[self.covariance])

    @property
    def is_large(self) -> bool:
        return self.likelihood.covariance.largest_block > LARGE_BLOCK and not isinstance(
            self.likelihood, BandedLikelihood
        )

    def without_run(self, run: int) -> "HierarchicalPosterior":
        other = copy.copy(self)
        other.terms = self.terms.with_cells(self.terms.cells.without_run(run))
        other.likelihood = self._likelihood_of(other.terms)
        return other

    def latents(self, mean: Floats) -> Arrays:
        """The random effects, by name."""
        return self.terms.variation.split(mean[self.random]) if self.terms.variation else {}

    def position(self, mean: Floats, covariance: Floats) -> Floats:
        return np.concatenate([mean[self.kinetic], self.coordinates.unconstrained(covariance)])

    def mean_prior(self, mean: Floats, covariance: Floats) -> tuple[float, Floats, Floats]:
        """The log prior, its gradient in the mean parameters, and roughly its curvature in each."""
        return self.mean_prior_at(mean, self.priors.evaluate(self.position(mean, covariance)))

    def mean_prior_at(self, mean: Floats, prior: PriorValue[Packed]) -> tuple[float, Floats, Floats]:
        sds = prior.covariances.vector[self.sd_places]
        log_density, slopes, curvatures = normal_effects(mean, sds, prior.gradient, self._kinetic_curvatures)
        return prior.log_density + log_density, slopes, curvatures

    def solve(self, mean: Floats, prior: PriorValue[Packed]) -> Floats | None:
        by_run = self._by_run.values(np.concatenate([prior.parameters, mean[self.random]]))
        shape = (self.terms.variation.shape[0], -1) if self.terms.variation else -1
        return self.likelihood.curves.solve_runs(by_run.reshape(shape))

    def linearise(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats] | None:
        """The curve, and its Jacobian (n, K, p + q): in the shared parameters and its run's effects."""
        position = self.position(mean, covariance)
        return self.linearise_at(mean, position, self.priors.evaluate(position))

    def linearise_at(self, mean: Floats, position: Floats, prior: PriorValue[Packed]) -> tuple[Floats, Floats] | None:
        if not np.isfinite(prior.log_density):
            return None
        latents = self.latents(mean)
        found = self.likelihood.curves.linearise(self.terms.shared_parameters(prior.parameters, latents), latents)
        if found is None:
            return None
        jacobian = np.concatenate(found[1:], axis=2)
        jacobian[..., self.kinetic] *= self.priors.parameter_slopes(position, prior)
        return (found[0], jacobian) if np.isfinite(jacobian).all() else None

    def spread_jacobian(self, jacobian: Floats, cells: np.ndarray) -> Floats:
        """From `linearise`'s form to (cell, mean parameter)."""
        count, width = self._shared_count, self._effects_a_run
        own, full = (
            jacobian.reshape(jacobian.shape[0] * jacobian.shape[1], -1)[cells],
            np.zeros((len(cells), self.mean_size)),
        )
        first = count + width * self.study.observations.run[cells // jacobian.shape[1]]
        full[:, :count] = own[:, :count]
        full[np.arange(len(cells))[:, None], first[:, None] + np.arange(width)] = own[:, count:]
        return full

    def median_curve(self, position: Floats, prior: PriorValue, order: int) -> tuple[Floats, Floats | None] | None:
        mean = np.zeros(self.mean_size)
        mean[self.kinetic] = position[self.kinetic]
        if order == 0:
            curve = self.solve(mean, prior)
            return None if curve is None else (curve, None)
        found = self.linearise(mean, self.coordinates.of(position[self.covariance]))
        return found and (found[0], found[1][..., self.kinetic])

    def state(
        self,
        mean: Floats,
        covariance: Floats,
        cells: Floats,
        flags: Mask,
        order: CellOrder,
        curve: Floats | None = None,
        **others: Any,
    ) -> HierarchicalState | None:
        """None where the density is zero. `curve` is that at `mean`, if it is known."""
        prior = self.priors.evaluate(self.position(mean, covariance))
        if not np.isfinite(prior.log_density):
            return None
        if curve is None and (curve := self.solve(mean, prior)) is None:
            return None
        if (factor := self.factor(prior.covariances, curve, order)) is None:
            return None
        log_prior = self.mean_prior_at(mean, prior)[0]
        return HierarchicalState(mean, covariance, cells, flags, prior, curve, factor, log_prior, **others)
