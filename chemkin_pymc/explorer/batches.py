"""Simulated batches: draws from the predictive distribution, each a smooth function of the settings and time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import elementwise
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.predictive.components import CustomMeasurements, Normals
from chemkin_pymc.design_space.predictive.mixture import Fitted, Predictive
from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.results.draws import Draws

BELOW_THE_DATA = 10.0
"""A log response is flattened from this many times below its least value or limit."""
JITTER = 1e-9


@dataclass(frozen=True, eq=False)
class TableScale:
    """The modelled scale, but with log(y + floor) in place of log(y).

    A logarithm plunges at time 0 and is ragged where a species is used up. Neither would interpolate, or matter.
    """

    log_floors: Floats
    """For each response; minus infinity for a linear one, which stays as it is."""

    @classmethod
    def of(cls, fit: Fitted, specification: Specification) -> Self:
        """For a specification that lists every response."""
        cells, floors = fit.terms.cells, []
        seen = np.where(cells.measured | cells.censored, cells.at_limits, np.nan)
        for column, response in enumerate(fit.study.outcomes):
            levels = np.append(seen[:, column : column + 1], [specification.lower[column], specification.upper[column]])
            levels = levels[np.isfinite(levels)]
            least = levels.min() if len(levels) else np.log(response.floor) / 2
            floors.append(least - np.log(BELOW_THE_DATA) if response.log else -np.inf)
        return cls(np.array(floors))

    def apply(self, modelled: Floats) -> Floats:
        logged, result = np.isfinite(self.log_floors), modelled.copy()
        with np.errstate(invalid="ignore"):
            result[..., logged] = np.logaddexp(modelled[..., logged], self.log_floors[logged])
        return result


class Batches:
    """Two for each draw, with opposite errors of measurement. A batch keeps its random numbers at every point."""

    def __init__(self, task: Task, draws: Draws, scale: TableScale, rng: np.random.Generator) -> None:
        self.scale, self.count = scale, len(draws)
        self.predictive = Predictive(
            draws.take(rng.permutation(len(draws))),
            task.curves,
            task.specification,
            noise=task.noise,
            perturbations=len(draws),
            nodes=1,
            rng=rng,
        )
        shares = qmc.Sobol(len(scale.log_floors), rng=rng).random_base2((len(draws) - 1).bit_length())
        self._scores = ndtri(np.clip(shares[: len(draws)], 1e-9, 1 - 1e-9))

    def at(self, settings: Floats, times: Floats) -> Floats:
        """(batch, row, time, response) on the table's scale, for rows of `settings` and each row's own `times`."""
        points = np.column_stack([np.repeat(settings, times.shape[1], axis=0), times.ravel()])
        return self.drawn_from(self.predictive.normals(points)).reshape(2 * self.count, *times.shape, -1)

    def drawn_from(self, parts: Iterable[Normals]) -> Floats:
        """(batch, point, response), with NaN where a solve failed. A draw's two batches are neighbours."""
        drawn = np.concatenate([self.scale.apply(_both_ways(part, self._scores[part.rows])) for part in parts])
        return np.where(np.isfinite(drawn), drawn, np.nan).reshape(2 * self.count, *drawn.shape[2:])


def at_points[Kind: Normals](normals: Kind, points: slice) -> Kind:
    return replace(normals, mean=normals.mean[:, points].copy(), covariance=normals.covariance[:, points].copy())


def _both_ways(normals: Normals, scores: Floats) -> Floats:
    """(draw, 2, point, response): the measurements at these normal scores (draw, response), and at their negatives."""
    if isinstance(normals, CustomMeasurements):
        return np.stack([_quantiles(normals, ndtr(sign * scores)) for sign in (1, -1)], axis=1)
    width = scores.shape[1]
    covariance = np.where(np.isfinite(normals.covariance), normals.covariance, 0.0)
    # Unlike other roots, Cholesky's changes smoothly with the point. The jitter lets a singular matrix have one.
    diagonal = np.arange(width)
    covariance[..., diagonal, diagonal] = covariance[..., diagonal, diagonal] * (1 + JITTER) + np.finfo(float).tiny
    errors = np.einsum("bnkl,bl->bnk", np.linalg.cholesky(covariance), scores)
    return np.stack([normals.mean + errors, normals.mean - errors], axis=1)


def _quantiles(measurements: CustomMeasurements, levels: Floats) -> Floats:
    """Of a user's noise about each true value, at each draw's `levels` (draw, response)."""
    noise, result = measurements.noise, np.full(measurements.mean.shape, np.nan)
    for position, column in enumerate(measurements.columns):
        draws, points = np.nonzero(np.isfinite(measurements.mean[..., position]))
        true = measurements.mean[draws, points, position]
        sd = np.sqrt(measurements.covariance[draws, points, position, position])

        def excess(values: Floats, true: Floats, level: Floats, draws: Floats, column: int = column) -> Floats:
            own = {name: measurements.values[name][measurements.rows][draws.astype(int)] for name in noise.parameters}
            return noise.cdf(own, true[:, None, None], values[:, None, None], [column])[:, 0, 0] - level

        arguments = (true, levels[draws, position], draws)
        bracket = elementwise.bracket_root(excess, true - sd, true + sd, args=arguments, maxiter=40).bracket
        found = elementwise.find_root(excess, bracket, args=arguments, tolerances={"fatol": 1e-5, "xrtol": 1e-7})
        # A noise that is proportional to a true value of 0 has no distribution function.
        result[draws, points, position] = np.where(found.success, found.x, true)
    return result


def filled(values: Floats) -> tuple[Floats, Floats]:
    """`values` (batch, row, time, response) with no NaN, and the share (row, time) of batches that had one.

    A gap takes the mean of the other batches, or if there are none that of the nearest time.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values, np.zeros(values.shape[1:3])
    counts = (~missing).sum(axis=0)
    means = np.where(counts > 0, np.nansum(values, axis=0) / np.maximum(counts, 1), np.nan)
    for times in (means, means[:, ::-1]):
        for later in range(1, times.shape[1]):
            times[:, later] = np.where(np.isnan(times[:, later]), times[:, later - 1], times[:, later])
    means = np.where(np.isnan(means), np.nan_to_num(means).mean(axis=0), means)
    return np.where(missing, means, values), missing.any(axis=-1).mean(axis=0)
