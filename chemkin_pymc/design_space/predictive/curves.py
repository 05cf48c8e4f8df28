"""The ODE solution on the modelled scale, solved or emulated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.design_space.space.sites import Sites
from chemkin_pymc.design_space.space.space import Array, Space
from chemkin_pymc.emulator import Core, KroneckerGP
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.study import Study

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

type Evaluate = Callable[[Array], tuple[Array, Array]]
"""From parameters (B, p) to the curves (B, N, K) and the multiple (B, N) of `covariance` that is their error's."""


class ExactCurves:
    """Where a solve fails, every response is NaN."""

    def __init__(self, study: Study, simulator: Simulator, columns: list[int]) -> None:
        self._simulator, self._columns = simulator, columns
        self._responses = [study.responses[column] for column in columns]
        self._has_parameters = bool(study.scheme.parameters)
        self.covariance = np.zeros((len(columns), len(columns)))

    def at(self, sites: Sites, which: NDArray[np.bool_] | slice = slice(None)) -> Evaluate:
        settings, times = sites.settings[sites.setting_index[which]], sites.times[sites.time_index[which]]
        schedule = self._simulator.schedule(settings, times)

        def solve(parameters: Array) -> Array:
            values = self._simulator.values_for_draws(parameters, schedule)[..., self._columns]
            return np.stack([item.to_model_scale(values[..., k]) for k, item in enumerate(self._responses)], axis=-1)

        only = None if self._has_parameters else solve(np.empty((1, 0)))

        def evaluate(parameters: Array) -> tuple[Array, Array]:
            values = solve(parameters) if only is None else np.repeat(only, len(parameters), axis=0)
            return values, np.zeros(values.shape[:2])

        return evaluate


@dataclass(frozen=True, eq=False)
class ParameterScale:
    """The emulator's coordinates: logarithms of the parameters that are positive, then principal components."""

    logged: NDArray[np.bool_]
    centre: Array
    rotation: Array

    @classmethod
    def of(cls, parameters: Array) -> Self:
        logged, width = (parameters > 0).all(axis=0), parameters.shape[1]
        values = cls(logged, np.zeros(width), np.eye(width))(parameters)
        centre, sds = values.mean(axis=0), np.where(values.std(axis=0) > 0, values.std(axis=0), 1.0)
        standard = (values - centre) / sds
        variances, axes = np.linalg.eigh(standard.T @ standard / len(values))
        return cls(logged, centre, axes / np.sqrt(np.maximum(variances, 1e-10)) / sds[:, None])

    def __call__(self, parameters: Any) -> Any:
        """Takes an array or a PyTensor variable."""
        logged = self.logged.astype(float)
        values = np.log(parameters * logged + (1 - logged)) + parameters * (1 - logged)
        return (values - self.centre) @ self.rotation


@dataclass(frozen=True, eq=False)
class EmulatedCurves:
    """A Kronecker GP in parameters, settings and log time. Times before its first are solved exactly."""

    gp: KroneckerGP
    core: Core
    scale: ParameterScale
    box: Space
    covariance: Array
    exact: ExactCurves

    def at(self, sites: Sites) -> Evaluate:
        first = max(self.box.low[-1], self.box.shortest_time)
        settings, times = sites.settings - self.box.low[:-1], np.log(np.maximum(sites.times, first))[:, None]
        early = (sites.times < first)[sites.time_index]
        solve = self.exact.at(sites, early) if early.any() else None

        def evaluate(parameters: Array) -> tuple[Array, Array]:
            if sites.is_grid:
                inputs = [self.scale(parameters), settings, times]
                mean, share = map(sites.from_grid, self.gp.predict(inputs, core=self.core))
            else:
                inputs = [self.scale(parameters), settings[sites.setting_index], times[sites.time_index]]
                mean, share = self.gp.predict(inputs, paired=True, core=self.core)
            if solve is not None:
                mean[:, early], share[:, early] = solve(parameters)
            return mean, share

        return evaluate

    def symbolic(self, parameters: Any, settings: Any, time: Any) -> "TensorVariable":
        """The same mean at one point inside the box, through the emulator's op, for use in a PyTensor graph."""
        from chemkin_pymc.emulator.op import emulate

        return emulate(self.gp, self.scale(parameters), settings - self.box.low[:-1], np.log(time))


type Curves = ExactCurves | EmulatedCurves
