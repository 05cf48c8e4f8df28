"""The ODE solution on the modelled scale, solved or emulated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from chemkin_pymc.arrays import namespace
from chemkin_pymc.design_space.space.space import Array, Space
from chemkin_pymc.emulator import Core, KroneckerGP, ParameterScale
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.process import ProcessBatch
from chemkin_pymc.model.sites import Sites

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

type Evaluate = Callable[[Array], tuple[Array, Array]]
"""From parameters (B, P) to the curves (B, N, K) and the multiple (B, N) of `covariance` that is their error's."""


class ExactCurves:
    """Where a solve fails, every response is NaN."""

    def __init__(self, batch: ProcessBatch, simulator: Simulator) -> None:
        self.batch, self._simulator = batch, simulator
        self.covariance = np.zeros((len(batch.columns),) * 2)
        self.solves_each_time = bool(simulator.scheme.tanks)
        """In stirred tanks. Elsewhere one solve gives every time."""

    def at(self, sites: Sites) -> Evaluate:
        points = sites.points
        schedule = self._simulator.schedule(points[:, :-1], points[:, -1])
        solve = partial(self.batch.curves, self._simulator, schedule)
        only = None if self._simulator.scheme.parameters else solve(np.empty((1, 0)))

        def evaluate(parameters: Array) -> tuple[Array, Array]:
            values = solve(parameters) if only is None else np.repeat(only, len(parameters), axis=0)
            return values, np.zeros(values.shape[:2])

        return evaluate

    def moved(self, sites: Sites, parameters: Array, offsets: Array) -> tuple[Array, Array]:
        """As `at`, with each draw's points moved by its own row of `offsets`."""
        runs = np.add.outer(len(sites.settings) * np.arange(len(offsets)), sites.setting_index).ravel()
        schedule, by_run = (
            self._simulator.schedule(*sites.rows(offsets), runs),
            parameters.repeat(len(sites.settings), 0),
        )
        values = self.batch.curves(self._simulator, schedule, by_run[None]).reshape(len(offsets), len(sites), -1)
        return values, np.zeros(values.shape[:2])


@dataclass(frozen=True, eq=False)
class EmulatedCurves:
    """A Kronecker GP in parameters, settings and log time. Times before its first are solved exactly."""

    gp: KroneckerGP
    core: Core
    scale: ParameterScale
    box: Space
    covariance: Array
    exact: ExactCurves

    @property
    def batch(self) -> ProcessBatch:
        return self.exact.batch

    def at(self, sites: Sites) -> Evaluate:
        first = max(self.box.low[-1], self.box.shortest_time)
        settings, times = self.box.offsets(sites.settings), np.log(np.maximum(sites.times, first))[:, None]
        early = (sites.times < first)[sites.time_index]
        solve = self.exact.at(Sites.of(sites.points[early])) if early.any() else None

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

    def moved(self, sites: Sites, parameters: Array, offsets: Array) -> tuple[Array, Array]:
        """As `at`, with each draw's points moved by its own row of `offsets`. Neighbours often have the same."""
        starts = np.flatnonzero(np.append(True, np.diff(offsets, axis=0).any(axis=1)))
        parts = [
            self.at(replace(sites, settings=settings, times=times))(parameters[start:stop])
            for settings, times, (start, stop) in zip(
                *sites.moved(offsets[starts]), pairwise([*starts, len(offsets)]), strict=True
            )
        ]
        return np.concatenate([mean for mean, _ in parts]), np.concatenate([share for _, share in parts])

    def symbolic(self, parameters: Any, settings: Any, time: Any) -> "TensorVariable":
        """The same mean at one point inside the box, through the emulator's op, for use in a PyTensor graph."""
        from chemkin_pymc.emulator.op import emulate

        return emulate(self.gp, self.scale(parameters), self.box.offsets(settings), namespace(time).log(time))


type Curves = ExactCurves | EmulatedCurves
