"""What the fused posteriors share: the model's compiled priors, and draws from them."""

from abc import ABC, abstractmethod

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile.mode import Mode

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.priors import is_improper
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling.kernels.randomize_then_optimize import NormalPrior
from chemkin_pymc.sampling.posterior.priors import CompiledPriors, Packing, PriorValue

PRIOR_DRAWS = 400
"""Enough to know each prior's centre and scale to a few percent."""


class BasePosterior[Kind](ABC):
    """A position is the kinetic parameters' unconstrained values, and then the covariance parameters'."""

    simulator: Simulator

    def __init__(self, terms: Terms, model: pm.Model, packing: Packing[Kind], seed: int) -> None:
        self.terms, self.model, self.study, self.layout = terms, model, terms.study, terms.layout
        self.priors = CompiledPriors(terms, model, packing)
        self.kinetic = slice(0, self.priors.kinetic_count)
        self.covariance = slice(self.priors.kinetic_count, self.priors.size)
        self.prior_positions = draw_positions(model, self.priors, PRIOR_DRAWS, seed)
        low, self.prior_centre, high = np.quantile(self.prior_positions, [0.16, 0.5, 0.84], axis=0)
        self.prior_scale = (high - low) / 2
        # To first order, these Box-Cox powers put the two quantiles equally far from the median.
        self._powers = (1 / (high - self.prior_centre) - 1 / (self.prior_centre - low))[self.kinetic]
        self.kinetic_prior_precision = np.diag(self.prior_scale[self.kinetic] ** -2)
        self.has_improper_prior = any(is_improper(model[name]) for name in self.priors.names)

    def to_point(self, position: Floats, cells: Floats) -> Arrays:
        """As PyMC's point of the collapsed model, where a censored value is its log distance beyond the limit."""
        point, data = self.priors.to_point(position), self.terms.cells
        if data.censored.any():
            point[self.value_name("censored")] = np.log(np.maximum(np.abs(data.room(cells))[data.censored], 1e-300))
        return point

    def from_point(self, point: Arrays) -> tuple[Floats, Floats]:
        data = self.terms.cells
        cells = data.at_limits * data.present
        if data.censored.any():
            cells[data.censored] += data.side[data.censored] * np.exp(point[self.value_name("censored")])
        return self.priors.from_point(point), cells

    def normal_prior(self, effect_sds: Floats | None = None) -> NormalPrior:
        """Of the kinetic parameters, and then of any random effects, whose steps need no limit."""
        scales, sds = self.prior_scale[self.kinetic], np.zeros(0) if effect_sds is None else effect_sds
        centre, longest = np.append(self.prior_centre[self.kinetic], 0 * sds), np.append(scales, sds + np.inf)
        return NormalPrior(centre, np.append(scales, sds) ** -2, np.append(self._powers, 0 * sds), longest)

    def value_name(self, name: str) -> str:
        return self.model.rvs_to_values[self.model[name]].name

    @property
    @abstractmethod
    def is_large(self) -> bool:
        """Whether factorising the covariance costs far more than all else."""

    @abstractmethod
    def median_curve(self, position: Floats, prior: PriorValue, order: int) -> tuple[Floats, Floats | None] | None:
        """At the rows, with no run effects, and at `order` 1 its Jacobian in the position. None if the solve fails."""


def draw_positions(model: pm.Model, priors: CompiledPriors, count: int, seed: int) -> Floats:
    """An improper prior has no draws, so its coordinates are scattered about a point of its support."""
    rng = np.random.default_rng(seed)
    positions = priors.start + rng.standard_normal((count, priors.size))
    proper = [model[name] for name in priors.names if not is_improper(model[name])]
    if not proper:
        return positions
    # A prior that depends on no other is drawn all at once.
    size = 1 if priors.coupled else count
    unconstrained = []
    for variable in proper:
        drawn = variable[None] if priors.coupled else change_dist_size(variable, size, expand=True)
        transform = model.rvs_to_transforms[variable]
        unconstrained.append(drawn if transform is None else transform.forward(drawn, *variable.owner.inputs))
    # Interpreted as it stands, as rewriting or compiling would take longer than these few draws.
    draw = pm.compile([], unconstrained, mode=Mode("py", None), random_seed=seed)
    with np.errstate(all="ignore"):
        for batch in positions.reshape(-1, size, priors.size):
            for variable, values in zip(proper, draw(), strict=True):
                # A very vague prior's draw can round to the edge of its support.
                is_inside = np.isfinite(values := values.reshape(size, -1)).all(axis=1)
                batch[is_inside, priors.slices[variable.name]] = values[is_inside]
    return positions
