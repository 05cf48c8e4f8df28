"""The posterior predictive distribution of a new batch: a mixture with one component for each draw."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from chemkin_pymc.arrays import Mask
from chemkin_pymc.design_space.predictive.components import CustomMeasurements, Normals
from chemkin_pymc.design_space.predictive.curves import Curves
from chemkin_pymc.design_space.predictive.monte_carlo import standard_error
from chemkin_pymc.design_space.space.space import MAX_DEVIATIONS, Array, factor_sds
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.new_batch import VANISHING_NOISE
from chemkin_pymc.model.sites import Sites
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import matrix_root
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.rectangle import lattice
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.study import Study

WORKING_NUMBERS = 200_000
COARSE_STEP = 0.25
"""For the discrepancy alone, a factor's error is rounded to this share of its s.d., since each distinct one costs a
solve. That adds 0.5% to the small variance that the factor causes through the discrepancy."""
SMOOTHING_NOISE = 1e-4
"""The share of the noise's variance that a smoothed normal has at the least."""


class Fitted(Protocol):
    """What prediction needs of a `Fit`."""

    @property
    def study(self) -> Study: ...
    @property
    def terms(self) -> Terms: ...
    @property
    def simulator(self) -> Simulator: ...
    @property
    def seed(self) -> int: ...
    @property
    def converged(self) -> bool: ...
    def draws(self) -> Draws: ...


@dataclass(frozen=True, eq=False)
class Probability:
    """Of meeting the specification, at each point."""

    joint: Array
    se: Array
    each: Array
    """(response, point)"""
    failed: Array
    """The share of draws whose solve failed."""


class Predictive:
    """Given a draw, a batch has the terms' moments, with the emulator's error added.

    `draws` hold a new batch's own parameters. If factors are held imperfectly, the draws fall into `perturbations`
    groups, each displaced by its own quasi-random amount; 0 holds the factors exactly. `nodes` sets the precision of
    each draw's rectangle probability. All random numbers are fixed here, so every result is a smooth function of the
    points.
    """

    def __init__(
        self,
        draws: Draws,
        curves: Curves,
        specification: Specification,
        *,
        noise: bool,
        perturbations: int,
        nodes: int,
        rng: np.random.Generator,
    ) -> None:
        self.draws, self.curves, self.specification, self._noise = draws, curves, specification, noise
        columns, terms = specification.columns, curves.batch.terms
        self._discrepancy = curves.batch.discrepancy(draws.values, draws.index)
        self._uniforms = lattice(len(draws), nodes, len(columns) - 1, rng)
        sds = factor_sds(terms.study)
        errors = _factor_errors(sds > 0, min(perturbations, len(draws)), len(draws), rng)
        self._offsets = None if errors is None else sds * errors
        self._coarse_offsets = None if errors is None else sds * COARSE_STEP * np.round(errors / COARSE_STEP)
        self._variances = np.diag(curves.batch.typical_sd(draws.values)[: len(columns)] ** 2)
        self._custom = terms.noise if isinstance(terms.noise, CustomNoise) else None
        self._scores = ndtri(lattice(len(draws), 1, len(columns), rng)) if self._custom else np.zeros(0)
        self.resolution = 0.0 if noise and terms.variation is None and curves.batch.is_measured else 1 / len(draws)
        """Where every draw may pass outright, that says only that failures are rarer than this."""
        self._is_rough = self.resolution > 0 or self._offsets is not None

    def using(self, curves: Curves) -> Self:
        """With other curves, but the same draws and random numbers."""
        other = copy.copy(self)
        other.curves = curves
        return other

    def normals(self, points: Array) -> Iterator[Normals]:
        """A few draws at a time, so that memory stays bounded."""
        sites, batch, width, offsets = Sites.of(points), self.curves.batch, len(self.curves.batch.solved), self._offsets
        step = max(1, WORKING_NUMBERS // (len(points) * width * max(width, 2)))
        if offsets is None:
            curves = self.curves.at(sites)
        discrepancy = self._discrepancy and self._discrepancy.at(sites, self._coarse_offsets)
        for start in range(0, len(self.draws), step):
            rows = slice(start, min(start + step, len(self.draws)))
            parameters = self.draws.parameters[rows]
            if offsets is None:
                curve, emulator_share = curves(parameters)
            else:
                curve, emulator_share = self.curves.moved(sites, parameters, offsets[rows])
            values = {name: self.draws[name][rows] for name in batch.terms.statistical_parameters}
            mean, covariance = batch.moments(values, curve, discrepancy(rows) if discrepancy else None, self._noise)
            if self.curves.covariance.any():
                covariance = covariance + emulator_share[..., None, None] * self.curves.covariance
            yield self._measured(Normals(rows, mean, covariance))

    def _measured(self, normals: Normals) -> Normals:
        """A user's noise has no closed form with a normal, so it is put on one true value for each draw."""
        if self._custom is None:
            return normals
        rows, true = normals.rows, replace(normals, covariance=normals.covariance + VANISHING_NOISE * self._variances)
        if not self._noise:
            return true
        roots = matrix_root(np.nan_to_num(true.covariance))
        drawn = true.mean + (roots @ self._scores[rows, :, :, None])[..., 0]
        typical = np.broadcast_to(self._variances, true.covariance.shape)
        return CustomMeasurements(rows, drawn, typical, self._custom, self.draws.values, self.specification.columns)

    def by_draw(self, points: Array) -> Array:
        """Each draw's probability (B, N) of meeting the specification."""
        bounds = self.specification.lower, self.specification.upper
        return np.concatenate([part.probabilities(*bounds, self._uniforms)[0] for part in self.normals(points)])

    def smoothed(self, normals: Normals) -> Normals:
        return normals.smoothed(SMOOTHING_NOISE * self._variances) if self._is_rough else normals

    def probability(self, points: Array) -> Probability:
        return self.summarize(self.normals(points))

    def summarize(self, parts: Iterable[Normals]) -> Probability:
        joints, each, failed = [], np.zeros(()), np.zeros(())
        bounds = self.specification.lower, self.specification.upper
        for part in parts:
            joint, by_limit = part.probabilities(*bounds, self._uniforms)
            joints.append(joint)
            each = each + by_limit.sum(axis=1) / len(self.draws)
            failed = failed + np.isnan(part.mean[..., 0]).sum(axis=0)
        by_draw, each = np.concatenate(joints), np.minimum(each, 1.0)
        # Sampling error alone could take the joint probability past the bounds that the separate ones set.
        joint = np.clip(by_draw.mean(axis=0), 1 - (1 - each).sum(axis=0), each.min(axis=0))
        return Probability(joint, np.maximum(standard_error(by_draw), self.resolution), each, failed / len(self.draws))

    def log_terms(self, points: Array, specification: Specification | None = None) -> Array:
        """Each draw's log probability (B, N), for searching: smooth, and informative far into the tails."""
        step = max(1, 2 * WORKING_NUMBERS // (len(self.draws) * len(self.specification.columns) ** 2))
        pieces = (points[start : start + step] for start in range(0, len(points), step))
        parts = (self.smoothed(Normals.join(self.normals(piece))) for piece in pieces)
        limits = specification or self.specification
        return np.hstack([part.log_probability(limits.lower, limits.upper, self._uniforms) for part in parts])

    def log_probability(self, points: Array, specification: Specification | None = None) -> Array:
        terms = self.log_terms(points, specification)
        # Near 1, the chance of failing keeps its digits, and so a plateau still has a slope.
        failing = -np.expm1(terms).mean(axis=0)
        small = np.maximum(logsumexp(terms, axis=0) - np.log(len(terms)), -1e30)
        return np.where(failing < 0.5, np.log1p(-np.clip(failing, 0.0, 0.5)), small)


def _factor_errors(varies: Mask, count: int, draws: int, rng: np.random.Generator) -> Array | None:
    """For each draw, one of `count` errors of the factors, in their s.d.s."""
    if not count or not varies.any():
        return None
    # Shuffled, so that the error estimated as if they were independent is on the safe side.
    shares = rng.permutation(qmc.Sobol(int(varies.sum()), rng=rng).random_base2((count - 1).bit_length())[:count])
    errors = np.zeros((count, len(varies)))
    errors[:, varies] = np.clip(ndtri(shares), -MAX_DEVIATIONS, MAX_DEVIATIONS)
    return errors[np.arange(draws) * count // draws]
