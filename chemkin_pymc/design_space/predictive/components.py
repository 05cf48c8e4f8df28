"""The components of the predictive mixture: one distribution for each draw and point."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import elementwise
from scipy.special import ndtr, ndtri

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.rectangle import log_rectangle, rectangle

SMOOTHING = 0.2
LEAST_PROBABILITY = 1e-12
"""Below this a difference of distribution functions has no digits left, and a normal's tail guides the search."""


@dataclass(frozen=True, eq=False)
class Normals:
    """For some draws and points, the mean (B, N, K) and covariance (B, N, K, K) on the modelled scale."""

    rows: slice
    mean: Floats
    covariance: Floats

    @staticmethod
    def join[Kind: Normals](parts: Iterable[Kind]) -> Kind:
        every = list(parts)
        means, covariances = (
            np.concatenate([each.mean for each in every]),
            np.concatenate([each.covariance for each in every]),
        )
        return replace(every[0], rows=slice(0, len(means)), mean=means, covariance=covariances)

    def probabilities(self, lower: Floats, upper: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """Of all limits (B, N) and of each (K, B, N). Where a solve failed they are 0."""
        return rectangle(self.mean, self.covariance, lower, upper, uniforms[self.rows])

    def log_probability(self, lower: Floats, upper: Floats, uniforms: Floats) -> Floats:
        return log_rectangle(self.mean, self.covariance, lower, upper, uniforms[self.rows])

    def smoothed(self, floor: Floats) -> Self:
        """Moves a little of the spread between draws into each normal, keeping the mixture's mean and covariance.

        Without it, narrow normals make the probability a staircase, on which a gradient is no guide.
        """
        solved = ~np.isnan(self.mean)
        count = np.maximum(solved.sum(axis=0), 1)
        centre = np.nansum(self.mean, axis=0) / count
        gaps = np.where(solved, self.mean - centre, 0.0).transpose(1, 0, 2)
        between = gaps.mT @ gaps / count[..., None]
        mean = centre + np.sqrt(1 - SMOOTHING**2) * (self.mean - centre)
        return replace(self, mean=mean, covariance=self.covariance + SMOOTHING**2 * between + floor)

    def _cdf(self, column: int, points: np.ndarray, values: Floats) -> Floats:
        """(B, point) for one response."""
        return ndtr((values - self.mean[:, points, column]) / np.sqrt(self.covariance[:, points, column, column]))

    def _bracket(self, column: int, points: np.ndarray, levels: Floats) -> tuple[Floats, Floats]:
        sd = np.sqrt(self.covariance[:, points, column, column])
        own = self.mean[:, points, column] + ndtri(levels) * sd
        margin = 1e-3 * np.nanmax(sd, axis=0) + 1e-12 * np.nanmax(np.abs(own), axis=0)
        return np.nanmin(own, axis=0) - margin, np.nanmax(own, axis=0) + margin

    def _excess(self, column: int, points: np.ndarray, values: Floats, levels: Floats) -> Floats:
        return np.nanmean(self._cdf(column, points.astype(np.intp), values), axis=0) - levels

    def quantiles(self, levels: list[float]) -> Floats:
        """(level, N, K), over the draws whose solve succeeded; NaN if none did."""
        result = np.full((len(levels), *self.mean.shape[1:]), np.nan)
        for column in range(result.shape[2]):
            if len(solved := np.flatnonzero(~np.isnan(self.mean[..., column]).all(axis=0))):
                points, wanted = np.tile(solved, len(levels)), np.repeat(levels, len(solved))
                result[:, solved, column] = elementwise.find_root(
                    lambda values, at, level, column=column: self._excess(column, at, values, level),
                    self._bracket(column, points, wanted),
                    args=(points, wanted),
                    tolerances={"fatol": 1e-6, "xrtol": 1e-10},
                ).x.reshape(len(levels), -1)
        return result


@dataclass(frozen=True, eq=False)
class CustomMeasurements(Normals):
    """A user's noise about true values, which are the `mean`. The `covariance` is only that noise's typical size."""

    noise: CustomNoise
    values: Arrays
    """The noise's parameters, for all the draws that `rows` counts."""
    columns: list[int]

    def _cdf(self, column: int, points: np.ndarray, values: Floats) -> Floats:
        own = {name: self.values[name][self.rows] for name in self.noise.parameters}
        return self.noise.cdf(own, self.mean[:, points, column, None], values[:, None], [self.columns[column]])[..., 0]

    def probabilities(self, lower: Floats, upper: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        points = np.arange(self.mean.shape[1])

        def below(column: int, limit: float) -> Floats:
            if np.isinf(limit):
                return np.where(np.isnan(self.mean[..., column]), np.nan, limit > 0)
            return self._cdf(column, points, np.full(len(points), limit))

        each = np.nan_to_num([below(k, upper[k]) - below(k, lower[k]) for k in range(len(lower))])
        return each.prod(axis=0), each

    def log_probability(self, lower: Floats, upper: Floats, uniforms: Floats) -> Floats:
        joint = self.probabilities(lower, upper, uniforms)[0]
        tail = np.log(LEAST_PROBABILITY) + super().log_probability(lower, upper, uniforms)
        return np.where(joint > LEAST_PROBABILITY, np.log(np.maximum(joint, LEAST_PROBABILITY)), tail)

    def smoothed(self, floor: Floats) -> Self:
        return self

    def _bracket(self, column: int, points: np.ndarray, levels: Floats) -> tuple[Floats, Floats]:
        def excess(values: Floats, at: np.ndarray, level: Floats) -> Floats:
            return self._excess(column, at, values, level)

        return elementwise.bracket_root(
            excess, *super()._bracket(column, points, levels), args=(points, levels)
        ).bracket
