"""The posterior predictive distribution of a new batch: a mixture of one normal for each draw."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np
from scipy.optimize import elementwise
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import qmc

from chemkin_pymc.design_space.predictive.curves import Curves
from chemkin_pymc.design_space.predictive.discrepancy import ConditionalDiscrepancy
from chemkin_pymc.design_space.predictive.monte_carlo import standard_error
from chemkin_pymc.design_space.space.sites import Sites
from chemkin_pymc.design_space.space.space import MAX_DEVIATIONS, Array, factor_sds
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.rectangle import lattice, log_rectangle, rectangle
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.study import Study

WORKING_NUMBERS = 500_000
SMOOTHING = 0.2
# Shares of the noise covariance that stand in for none, so that a normal is never quite a point.
VANISHING_NOISE, SMOOTHING_NOISE = 1e-18, 1e-4


@runtime_checkable
class Fitted(Protocol):
    """What prediction needs of a `Fit`."""

    @property
    def study(self) -> Study: ...
    @property
    def layout(self) -> Layout: ...
    @property
    def simulator(self) -> Simulator: ...
    @property
    def seed(self) -> int: ...
    @property
    def converged(self) -> bool: ...
    def draws(self) -> Draws: ...


@dataclass(frozen=True, eq=False)
class Normals:
    """For some draws and points, the mean (B, N, K) and covariance (B, N, K, K) on the modelled scale."""

    rows: slice
    mean: Array
    covariance: Array

    @classmethod
    def join(cls, parts: Iterable[Self]) -> Self:
        means, covariances = zip(*((part.mean, part.covariance) for part in parts), strict=True)
        return cls(slice(0, sum(map(len, means))), np.concatenate(means), np.concatenate(covariances))

    def smoothed(self, floor: Array) -> Self:
        """Moves a little of the spread between draws into each normal, keeping the mixture's mean and covariance.

        Without it, narrow normals make the probability a staircase, on which a gradient is no guide.
        """
        solved = ~np.isnan(self.mean)
        count = np.maximum(solved.sum(axis=0), 1)
        centre = np.nansum(self.mean, axis=0) / count
        gaps = np.where(solved, self.mean - centre, 0.0).transpose(1, 0, 2)
        between = gaps.mT @ gaps / count[..., None]
        mean = centre + np.sqrt(1 - SMOOTHING**2) * (self.mean - centre)
        return type(self)(self.rows, mean, self.covariance + SMOOTHING**2 * between + floor)

    def quantile(self, level: float) -> Array:
        """(N, K), over the draws whose solve succeeded; NaN if none did."""
        mean = self.mean.reshape(len(self.mean), -1).T
        sd = np.sqrt(np.einsum("bnkk->nkb", self.covariance)).reshape(mean.shape)
        solved = np.count_nonzero(~np.isnan(mean), axis=1)
        cells, result = np.flatnonzero(solved), np.full(len(mean), np.nan)

        def excess(value: Array, cell: Array) -> Array:
            rows = cell.astype(np.intp)
            return np.nansum(ndtr((value[:, None] - mean[rows]) / sd[rows]), axis=1) / solved[rows] - level

        if len(cells):
            own = (mean + ndtri(level) * sd)[cells]
            margin = 1e-3 * sd[cells].max(axis=1) + 1e-12 * np.nanmax(np.abs(own), axis=1)
            bracket = np.nanmin(own, axis=1) - margin, np.nanmax(own, axis=1) + margin
            tolerances = {"fatol": 1e-6, "xrtol": 1e-10}
            result[cells] = elementwise.find_root(excess, bracket, args=(cells,), tolerances=tolerances).x
        return result.reshape(self.mean.shape[1:])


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
    """Given a draw, a batch is Normal(curve + discrepancy, its share of Sigma + Omega + the emulator's error).

    If factors are held imperfectly, the draws fall into `strays` groups, each displaced by its own quasi-random
    amount; 0 holds the factors exactly. `nodes` sets the precision of each draw's rectangle probability. All random
    numbers are fixed here, so every result is a smooth function of the points.
    """

    def __init__(
        self,
        fit: Fitted,
        draws: Draws,
        curves: Curves,
        specification: Specification,
        *,
        noise: bool,
        strays: int,
        nodes: int,
        rng: np.random.Generator,
    ) -> None:
        self.draws, self.curves, self.specification = draws, curves, specification
        columns, study = specification.columns, fit.study
        self._discrepancy = ConditionalDiscrepancy(fit.layout, draws, columns) if study.discrepancy.enabled else None
        omega, sigma = (
            matrices[:, columns][:, :, columns] for matrices in (draws.noise_covariance, draws.discrepancy_covariance)
        )
        terms = [omega if noise else VANISHING_NOISE * omega, sigma, np.broadcast_to(curves.covariance, omega.shape)]
        self._terms = np.stack(terms, axis=1).reshape(len(draws), len(terms), -1)
        self._uniforms = lattice(len(draws), nodes, len(columns) - 1, rng)
        self._offsets = _offsets(factor_sds(study), min(strays, len(draws)), rng)
        self._smoothing_floor = SMOOTHING_NOISE * omega.mean(axis=0)
        # Without noise every draw may pass outright, which says only that failures are rarer than one a sample.
        self._least_error = 0.0 if noise else 1 / len(draws)
        self._is_rough = not noise or len(self._offsets) > 1

    def using(self, curves: Curves) -> Self:
        """With other curves, but the same draws and random numbers."""
        other = copy.copy(self)
        other.curves, other._terms = curves, self._terms.copy()
        other._terms[:, -1] = curves.covariance.ravel()
        return other

    def normals(self, points: Array) -> Iterator[Normals]:
        """A few draws at a time, so that memory stays bounded."""
        nominal, width = Sites.of(points), len(self.specification.columns)
        step = max(1, WORKING_NUMBERS // (len(points) * width * max(width, 2)))
        edges = np.linspace(0, len(self.draws), len(self._offsets) + 1).round().astype(int)
        for offset, first, last in zip(self._offsets, edges[:-1], edges[1:], strict=True):
            sites = nominal.shifted(offset)
            curves, discrepancy = self.curves.at(sites), self._discrepancy and self._discrepancy.at(sites)
            for start in range(first, last, step):
                rows = slice(start, min(start + step, last))
                mean, emulator_share = curves(self.draws.parameters[rows])
                shares = np.zeros((*emulator_share.shape, 3))
                shares[..., 0], shares[..., 2] = 1.0, emulator_share
                if discrepancy:
                    shift, shares[..., 1] = discrepancy(rows)
                    mean = mean + shift
                yield Normals(rows, mean, (shares @ self._terms[rows]).reshape(*mean.shape, width))

    def smoothed(self, normals: Normals) -> Normals:
        return normals.smoothed(self._smoothing_floor) if self._is_rough else normals

    def probability(self, points: Array) -> Probability:
        return self.summarize(self.normals(points))

    def summarize(self, parts: Iterable[Normals]) -> Probability:
        joints, each, failed = [], np.zeros(()), np.zeros(())
        bounds = self.specification.lower, self.specification.upper
        for part in parts:
            joint, by_limit = rectangle(part.mean, part.covariance, *bounds, self._uniforms[part.rows])
            joints.append(joint)
            each = each + by_limit.sum(axis=1) / len(self.draws)
            failed = failed + np.isnan(part.mean[..., 0]).sum(axis=0)
        by_draw, each = np.concatenate(joints), np.minimum(each, 1.0)
        # Sampling error alone could take the joint probability past the bounds that the separate ones set.
        joint = np.clip(by_draw.mean(axis=0), 1 - (1 - each).sum(axis=0), each.min(axis=0))
        return Probability(
            joint, np.maximum(standard_error(by_draw), self._least_error), each, failed / len(self.draws)
        )

    def log_terms(self, points: Array, specification: Specification | None = None) -> Array:
        """Each draw's log probability (B, N), for searching: smooth, and informative far into the tails."""
        step = max(1, 4 * WORKING_NUMBERS // (len(self.draws) * len(self.specification.columns) ** 2))
        pieces = (points[start : start + step] for start in range(0, len(points), step))
        parts = (self.smoothed(Normals.join(self.normals(piece))) for piece in pieces)
        limits = specification or self.specification
        return np.hstack(
            [log_rectangle(part.mean, part.covariance, limits.lower, limits.upper, self._uniforms) for part in parts]
        )

    def log_probability(self, points: Array, specification: Specification | None = None) -> Array:
        terms = self.log_terms(points, specification)
        # Near 1, the chance of failing keeps its digits, and so a plateau still has a slope.
        failing = -np.expm1(terms).mean(axis=0)
        small = np.maximum(logsumexp(terms, axis=0) - np.log(len(terms)), -1e30)
        return np.where(failing < 0.5, np.log1p(-np.clip(failing, 0.0, 0.5)), small)


def _offsets(sds: Array, count: int, rng: np.random.Generator) -> Array:
    loose = np.flatnonzero(sds)
    if not count or not len(loose):
        return np.zeros((1, len(sds)))
    # Shuffled, so that the error estimated as if they were independent is on the safe side.
    shares = rng.permutation(qmc.Sobol(len(loose), rng=rng).random_base2((count - 1).bit_length())[:count])
    offsets = np.zeros((count, len(sds)))
    offsets[:, loose] = sds[loose] * np.clip(ndtri(shares), -MAX_DEVIATIONS, MAX_DEVIATIONS)
    return offsets
