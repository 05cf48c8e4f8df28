"""The discrepancy: the smooth, repeatable part of the data that the scheme misses."""

from collections.abc import Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, Integers, namespace
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.defaults import (
    Choice,
    Default,
    given_or,
    log_normal,
    response_scales,
    squared_span,
    typical_sd,
)
from chemkin_pymc.model.layout import JITTER, Layout
from chemkin_pymc.model.rounding import natural_values
from chemkin_pymc.model.terms.base import Kernel, NormalTerm, Values, matrix_root
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.model.terms.reference_fit import reference_parameters
from chemkin_pymc.study import Study
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate
from chemkin_pymc.study.chemistry.reachability import known_settings
from chemkin_pymc.study.responses import ModelScale

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer

GROWN_SIZE = 0.05
"""The scale of the half-normal prior on a discrepancy that grows: a share of the response's range, or in log units.

The scheme can be wrong only about what changes. Under a heavier tail the discrepancy replaces the kinetics.
"""
GROWTH, GROWTH_SPREAD = "discrepancy_growth", 0.5
"""A missing side reaction errs more and more, as a power above 1; an induction period errs at once, as one near 0."""
AMPLITUDE_TOLERANCE = 1e-6


class Discrepancy(NormalTerm):
    """amplitude * D, where D ~ MatrixNormal(0, S, Sigma) at the study's points.

    S = exp(-psi_factors * squared distance in the settings - psi_time * squared distance in time) + JITTER * I.
    """

    name = "discrepancy"
    kernel_names = ("psi_factors", "psi_time")
    latents = MappingProxyType({"discrepancy": ("point", "response")})

    def __init__(self, cells: Cells, layout: Layout, reference: Sequence[float] | None = None) -> None:
        """`reference` restores the `reference` of a saved fit."""
        study, self._cells, self._reference = cells.study, cells, reference
        keys, self._scale, self._ranges = study.discrepancy, ModelScale(study.responses), _ranges(study)
        self._layout, self.grows = layout, keys.scale == "extent"
        defaults = [log_normal(median) for median in typical_sd(study)]
        if self.grows:
            sizes = GROWN_SIZE * np.where(self._scale.logged, 1.0, self._ranges)
            defaults = [Default("HalfNormal", {"sigma": float(size)}) for size in sizes]
        sds = [given_or(keys.sd, each.name, default) for each, default in zip(study.responses, defaults, strict=True)]
        super().__init__(study, keys.covariance, sds, is_correlated=True)
        if self.grows and not self._scale.logged.all():
            self.parameters, self.once_fixed = {**self.parameters, GROWTH: ()}, {GROWTH: 1.0}

    def _scalar_priors(self) -> dict[str, Choice]:
        """By default the correlation falls to 1/e across the whole design, and across half the span of the times."""
        keys, layout = self.study.discrepancy, self._layout
        squared_diameter = max(float(layout.factor_distances(layout.treatments).max()), 1.0)
        defaults = (
            log_normal(1 / squared_diameter, 1.0 if self.grows else 2.0),
            log_normal(4 / squared_span(self.study, keys.time_scale)),
        )
        found = {
            name: given_or(getattr(keys, name), name, default)
            for name, default in zip(self.kernel_names, defaults, strict=True)
        }
        growth = given_or(keys.growth, GROWTH, log_normal(1.0, GROWTH_SPREAD))
        return found | ({GROWTH: growth} if GROWTH in self.parameters else {})

    def priors(self) -> dict[str, object]:
        return super().priors() | self._scalar_priors()

    def declare(self, declarer: "Declarer") -> Arrays:
        scalars = {name: declarer.scalar(name, choice) for name, choice in self._scalar_priors().items()}
        return scalars | self._declare_covariance(declarer)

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
        text = "The discrepancy changes faster with time and settings the larger psi_time and psi_factors are."
        return text + (GROWTH in self.parameters) * f" It grows as the extent of reaction to the power {GROWTH}."

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.study, rtol=AMPLITUDE_TOLERANCE, explicit=True)

    @property
    def reference(self) -> list[float]:
        """The parameters at which the amplitude is worked out.

        They are set once from the data, as default priors are. Were they the model's own, a slower reaction would buy a
        smaller variance, and the discrepancy would bend the kinetics.
        """
        if self._reference is None:
            self._reference = reference_parameters(self._cells, self._simulator).tolist()
        return list(self._reference)

    @cached_property
    def layout(self) -> Layout:
        """Where the study's points lie for the correlation.

        Where it grows, a hot run is taken for a cold one played faster. By the clock, short hot runs and long cold
        ones would be unrelated, and the discrepancy could take over the temperature dependence.
        """
        return self._layout.rescaled(self.speeds(self._layout.treatments)) if self.grows else self._layout

    def speeds(self, settings: Floats) -> Floats:
        """The geometric mean of the steps' Arrhenius factors, over that at the runs' mean temperature."""
        scheme = self.study.scheme
        energies = [step.activation_temperature for step in scheme.steps if step.activation_temperature != 0]
        if not (self.grows and energies):
            return np.ones(len(settings))
        every = np.vstack([settings, self._layout.treatments])
        known = known_settings(scheme, every) | dict(
            zip(map(symbols.parameter, scheme.parameters), map(np.asarray, self.reference), strict=True)
        )
        energy, kelvin = (
            np.mean([evaluate(each, known, len(every)) for each in expressions], axis=0)
            for expressions in (energies, [knot for _, knot in scheme.temperature])
        )
        return np.exp(-energy * (1 / kelvin - np.mean(1 / kelvin[len(settings) :])))[: len(settings)]

    def extent(self, settings: Floats, times: Floats) -> Floats:
        """(point, response): how far the curves have moved from time 0, where the state is known.

        For a linear response it is the root mean square of all responses' changes, each over its range in the data,
        since a wrong step shows in every response. For a log response it is the relative change, at most 1.
        """
        if not self.grows:
            return np.ones((len(times), len(self.study.responses)))
        schedule = self._simulator.schedule(np.vstack([settings, settings]), np.append(times, np.zeros(len(times))))
        natural = self._simulator.values_for_draws([self.reference], schedule).reshape(2, len(times), -1)
        extent = np.sqrt(np.mean(((natural[0] - natural[1]) / self._ranges) ** 2, axis=-1, keepdims=True))
        relative = np.abs(np.tanh(np.subtract(*self._scale.apply(natural)) / 2))
        # A response can be undefined at the start, as a selectivity is.
        return np.nan_to_num(np.where(self._scale.logged, relative, extent), nan=1.0)

    @cached_property
    def row_extents(self) -> Floats:
        return self.extent(self.study.observations.settings, self.study.observations.time)

    def amplitudes(self, values: Values, extents: Floats) -> Any:
        """(..., point, response), for one draw or for many.

        A linear response's is a power of the extent, up to the largest extent in the runs. There it equals the extent,
        and so it does beyond, where the runs do not show how it grows.
        """
        if GROWTH not in self.parameters:
            return extents
        is_bent = ~self._scale.logged & (extents > 0) & (extents < (largest := self.row_extents.max(axis=0)))
        log_shares = np.log(np.divide(extents, largest, out=np.ones(extents.shape), where=is_bent))
        xp = namespace(values[GROWTH])
        return extents * xp.exp(xp.expand_dims(values[GROWTH] - 1, (-2, -1)) * log_shares)

    def scales(self, values: Values, curve: Any = None) -> Any:
        return self.amplitudes(values, self.row_extents)

    def distances(self, rows: Integers) -> Sequence[Floats]:
        return self._between_points(self.layout.row_point[rows])

    def _between_points(self, points: Integers) -> Sequence[Floats]:
        return np.equal.outer(points, points).astype(float), *self.layout.point_distances(points)

    def kernel(self, values: Values) -> Kernel:
        return Kernel(1.0, JITTER, tuple(values[name] for name in self.kernel_names))

    @cached_property
    def _point_distances(self) -> Sequence[Floats]:
        return self._between_points(np.arange(len(self.layout.point_time)))

    def point_correlation(self, values: Values) -> Any:
        """S"""
        return self.kernel(values).correlation(*self._point_distances)

    def draw(self, values: Values, rng: np.random.Generator, correlation: Floats | None = None) -> Floats:
        """D from its prior. `correlation` is S, if that is known."""
        normals = rng.standard_normal((len(self.layout.point_time), len(self.study.responses)))
        correlation = self.point_correlation(values) if correlation is None else correlation
        return matrix_root(correlation) @ normals @ matrix_root(values[self.covariance_name]).T


def _ranges(study: Study) -> Floats:
    """How far each response moves in the data, in its own units. A slipped digit must not decide it."""
    natural, sizes = natural_values(study), response_scales(study)
    spans = np.array(
        [np.ptp(np.nanquantile(each, [0.05, 0.95])) if np.isfinite(each).any() else 0 for each in natural.T]
    )
    return np.where(spans > 0, spans, np.where([response.log for response in study.responses], np.inf, sizes))
