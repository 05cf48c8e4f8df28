"""The discrepancy: the smooth, repeatable part of the data that the scheme misses."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, Integers, namespace
from chemkin_pymc.model.defaults import (
    TYPICAL_SHARES,
    VAGUE,
    Choice,
    given_or,
    log_normal,
    response_scales,
    squared_span,
    typical_sd,
)
from chemkin_pymc.model.layout import JITTER, Layout, decay
from chemkin_pymc.model.terms.base import NormalTerm, Solution, Values, matrix_root
from chemkin_pymc.model.terms.rounding import natural_values
from chemkin_pymc.study import Study
from chemkin_pymc.study.responses import ModelScale

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer

SHRUNK = 1.0
"""The s.d. of the logarithms of its size and of psi_factors, where it grows. Under vaguer priors it can stand in for
the kinetics, or for the variation between runs."""
LEAST_AMPLITUDE = 1e-6
"""Keeps the amplitude's gradient finite at time 0."""


class Discrepancy(NormalTerm):
    """amplitude * D, where D ~ MatrixNormal(0, S, Sigma) at the study's points.

    S = exp(-psi_factors * squared distance in the settings - psi_time * squared distance in time) + JITTER * I.
    """

    name = "discrepancy"
    kernel_names = ("psi_factors", "psi_time")
    latents: ClassVar = {"discrepancy": ("point", "response")}

    def __init__(self, study: Study, layout: Layout) -> None:
        keys, self._scale, self._ranges = study.discrepancy, ModelScale(study.responses), _ranges(study)
        self.layout, self.grows, medians = layout, keys.scale == "extent", typical_sd(study)
        if self.grows:  # The scheme can be wrong only about what changes.
            medians = np.where(self._scale.logged, medians, TYPICAL_SHARES["linear"] * self._ranges)
        sds = [
            given_or(keys.sd, each.name, log_normal(sd, SHRUNK if self.grows else VAGUE))
            for each, sd in zip(study.responses, medians, strict=True)
        ]
        super().__init__(study, keys.covariance, sds, is_correlated=True)

    def _kernel_priors(self) -> dict[str, Choice]:
        """By default the correlation falls to 1/e across the whole design, and across half the span of the times."""
        keys, layout = self.study.discrepancy, self.layout
        squared_diameter = max(float(layout.factor_distances(layout.treatments).max()), 1.0)
        defaults = (
            log_normal(1 / squared_diameter, SHRUNK if self.grows else 2.0),
            log_normal(4 / squared_span(self.study, keys.time_scale)),
        )
        return {
            name: given_or(getattr(keys, name), name, default)
            for name, default in zip(self.kernel_names, defaults, strict=True)
        }

    def priors(self) -> dict[str, object]:
        return super().priors() | self._kernel_priors()

    def declare(self, declarer: "Declarer") -> Arrays:
        kernel = {name: declarer.scalar(name, choice) for name, choice in self._kernel_priors().items()}
        return kernel | self._declare_covariance(declarer)

    def declare_latent(self, values: Values, centred: bool) -> Any:
        """D as a variable of the current model. NUTS needs it not centred, since S is nearly singular."""
        import pymc as pm
        import pytensor.tensor as pt

        rows, columns, dims = self.point_correlation(values), values[self.covariance_name], self.latents[self.name]
        if centred:
            shape = len(self.layout.point_time), len(self.study.responses)
            return pm.MatrixNormal(self.name, mu=np.zeros(shape), rowcov=rows, colcov=columns, dims=dims)
        scores = pm.Normal("discrepancy_score", dims=dims)
        return pm.Deterministic(self.name, pt.linalg.cholesky(rows) @ scores @ pt.linalg.cholesky(columns).T, dims=dims)

    def explain(self) -> str:
        return "The discrepancy changes faster with time and settings the larger psi_time and psi_factors are."

    def amplitude(self, curve: Any, start: Any) -> Any:
        """How far the curves (..., K) have moved from their values at time 0, where the state is known.

        For a linear response it is the root mean square of all responses' changes, each over its range in the data,
        since a wrong step shows in every response. For a log response it is the relative change, at most 1.
        """
        xp = namespace(curve)
        changes = (self._scale.undo(curve) - self._scale.undo(start)) / self._ranges
        extent = xp.mean(changes**2, axis=-1, keepdims=True)
        return xp.sqrt(xp.where(self._scale.logged, xp.tanh((curve - start) / 2) ** 2, extent) + LEAST_AMPLITUDE**2)

    def scales(self, values: Values, solution: Solution) -> Any:
        return np.ones(self.study.observations.values.shape) if solution.amplitude is None else solution.amplitude

    def distances(self, rows: Integers) -> Sequence[Floats]:
        return self._between_points(self.layout.row_point[rows])

    def _between_points(self, points: Integers) -> Sequence[Floats]:
        return *self.layout.point_distances(points), np.equal.outer(points, points).astype(float)

    def correlation(self, kernel: Any, distances: Sequence[Floats]) -> Any:
        in_factors, in_time, same_point = distances
        return decay(1.0, kernel[0] * in_factors + kernel[1] * in_time) + JITTER * same_point

    def correlation_gradient(self, kernel: Any, distances: Sequence[Floats], weights: Floats) -> list[float]:
        weighted = weights * self.correlation(kernel, distances)
        return [-weighted @ distances[0], -weighted @ distances[1]]

    @cached_property
    def _point_distances(self) -> Sequence[Floats]:
        return self._between_points(np.arange(len(self.layout.point_time)))

    def point_correlation(self, values: Values) -> Any:
        """S"""
        return self.correlation([values[name] for name in self.kernel_names], self._point_distances)

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        """D from its prior."""
        normals = rng.standard_normal((len(self.layout.point_time), len(self.study.responses)))
        return matrix_root(self.point_correlation(values)) @ normals @ matrix_root(values[self.covariance_name]).T

    def covariance_times(self, values: Values, weights: Floats) -> Floats:
        """cov(D, D at the rows) times `weights` (..., row, response)."""
        return self.point_correlation(values)[:, self.layout.row_point] @ weights @ values[self.covariance_name]


def _ranges(study: Study) -> Floats:
    """How far each response moves in the data, in its own units. A slipped digit must not decide it."""
    natural, sizes = natural_values(study), response_scales(study)
    spans = np.array(
        [np.ptp(np.nanquantile(each, [0.05, 0.95])) if np.isfinite(each).any() else 0 for each in natural.T]
    )
    return np.where(spans > 0, spans, np.where([response.log for response in study.responses], np.inf, sizes))
