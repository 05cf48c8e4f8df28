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
from chemkin_pymc.sampling.hierarchical.coordinates import NoiseCoordinates
from chemkin_pymc.sampling.posterior.base import BasePosterior
from chemkin_pymc.sampling.posterior.curves import SOLVER_TOLERANCE
from chemkin_pymc.sampling.posterior.priors import FUSED, PriorValue

LARGE_BLOCK = 800
"""In cells. Past this, factorising the covariance costs far more than all else."""


class NamedPacking:
    fused: tuple[str, ...] = (*FUSED, "variation_score", "outlier", "outlier_share")

    def __init__(self, terms: Terms) -> None:
        self._places, self.size = {}, 0
        for name in terms.statistical_parameters:
            shape = terms.shape(name)
            self._places[name] = slice(self.size, self.size + math.prod(shape)), shape
            self.size += math.prod(shape)

    def pack(self, named: Arrays) -> Any:
        return pt.concatenate([pt.flatten(named[name]) for name in self._places])

    def flatten(self, unpacked: Arrays) -> Floats:
        vector = np.empty(self.size)
        for name, (place, shape) in self._places.items():
            vector[place] = unpacked[name].ravel() if shape else unpacked[name]
        return vector

    def unpack(self, vector: Floats) -> Arrays:
        places = self._places.items()
        return {name: vector[at].reshape(shape) if shape else vector[at.start] for name, (at, shape) in places}

    def by_name(self, vectors: Floats) -> Arrays:
        places = self._places.items()
        return {name: vectors[..., at].reshape(*vectors.shape[:-1], *shape) for name, (at, shape) in places}


@dataclass(frozen=True)
class HierarchicalState:
    mean: Floats
    """The mean parameters: the kinetic parameters' unconstrained values, and then each run's effects."""
    covariance: Floats
    """The covariance parameters, with the s.d.s between runs, in `NoiseCoordinates`."""
    cells: Floats
    """(row, response): measured values, and the current values of the censored cells."""
    flags: Mask
    """(row, response): the gross errors."""
    prior: PriorValue[Arrays]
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


class HierarchicalPosterior(BasePosterior[Arrays]):
    def __init__(self, terms: Terms, model: pm.Model, engine: str | None = None, seed: int = 0) -> None:
        self.packing = NamedPacking(terms)
        super().__init__(terms, model, self.packing, seed)
        self.simulator = Simulator(terms.scheme, engine=engine, rtol=SOLVER_TOLERANCE, explicit=True)
        self.likelihood, self.coordinates = Likelihood(terms, self.simulator), NoiseCoordinates(terms, self.priors)
        self.effects_shape = (
            terms.shape("variation") if terms.variation else (len(self.study.observations.run_names), 0)
        )
        self.mean_size = self.priors.kinetic_count + math.prod(self.effects_shape)

    @property
    def is_large(self) -> bool:
        return self.likelihood.covariance.largest_block > LARGE_BLOCK

    def without_run(self, run: int) -> "HierarchicalPosterior":
        other = copy.copy(self)
        other.terms = self.terms.with_cells(self.terms.cells.without_run(run))
        other.likelihood = Likelihood(other.terms, self.simulator)
        return other

    def effects(self, mean: Floats) -> Floats:
        return mean[self.priors.kinetic_count :].reshape(self.effects_shape)

    def position(self, mean: Floats, covariance: Floats) -> Floats:
        return np.concatenate([mean[self.kinetic], self.coordinates.unconstrained(covariance)])

    def mean_prior(self, mean: Floats, covariance: Floats) -> tuple[float, Floats, Floats]:
        """The log prior, its gradient in the mean parameters, and roughly its curvature in each."""
        return self.mean_prior_at(mean, self.priors.evaluate(self.position(mean, covariance)))

    def mean_prior_at(self, mean: Floats, prior: PriorValue[Arrays]) -> tuple[float, Floats, Floats]:
        slopes, curvatures = prior.gradient[self.kinetic], self.kinetic_prior_precision.diagonal()
        if self.terms.variation is None:
            return prior.log_density, slopes, curvatures
        sd, effects = prior.covariances["variation_sd"], self.effects(mean)
        precisions = np.broadcast_to(sd**-2, effects.shape).ravel()
        log_density = prior.log_density + self.terms.variation.log_density(sd, effects).sum()
        return log_density, np.append(slopes, -effects.ravel() * precisions), np.append(curvatures, precisions)

    def solve(self, mean: Floats, prior: PriorValue[Arrays]) -> Floats | None:
        return self.likelihood.curves.solve(prior.parameters, {"variation": self.effects(mean)})

    def linearise(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats] | None:
        """The curve, and its Jacobian (n, K, p + q): in the kinetic parameters and its run's effects."""
        prior = self.priors.evaluate(position := self.position(mean, covariance))
        if not np.isfinite(prior.log_density):
            return None
        if (found := self.likelihood.curves.linearise(prior.parameters, {"variation": self.effects(mean)})) is None:
            return None
        jacobian = np.concatenate([found[1] * self.priors.parameter_slopes(position, prior), found[2]], axis=2)
        return (found[0], jacobian) if np.isfinite(jacobian).all() else None

    def spread_jacobian(self, jacobian: Floats, cells: np.ndarray) -> Floats:
        """From `linearise`'s form to (cell, mean parameter)."""
        count, width = self.priors.kinetic_count, self.effects_shape[1]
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
        if (factor := self.likelihood.factor(prior.covariances, curve, order)) is None:
            return None
        log_prior = self.mean_prior_at(mean, prior)[0]
        return HierarchicalState(mean, covariance, cells, flags, prior, curve, factor, log_prior, **others)
