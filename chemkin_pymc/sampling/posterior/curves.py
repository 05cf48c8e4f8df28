"""M, the scheme's responses at the study's points, from the solver or from the emulator."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.emulator import KroneckerGP
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.simulator import microseconds_a_solve
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.sampling.posterior.priors import CompiledPriors, PriorValue
from chemkin_pymc.study import Study
from chemkin_pymc.study.responses import ModelScale

SOLVER_TOLERANCE = 1e-7
"""Relative. The solver's error must be far below any noise, as it enters the density."""


class Curve(NamedTuple):
    """On the modelled scale, with derivatives in the unconstrained kinetic parameters along the last axes."""

    values: Floats
    jacobian: Floats | None = None
    hessian: Floats | None = None

    def at(self, points: Any) -> "Curve":
        return Curve(self.values[points], *(None if each is None else each[points] for each in self[1:]))


class Curves(Protocol):
    def __call__(self, position: Floats, prior: PriorValue, order: int = 0) -> Curve | None:
        """The curve and its derivatives up to `order`, or None if the solve fails."""


class CurvesFromSolver:
    def __init__(self, study: Study, layout: Layout, priors: CompiledPriors, engine: str | None) -> None:
        self._priors = priors
        self.simulator = Simulator(study, engine=engine, rtol=SOLVER_TOLERANCE, explicit=True)
        self._schedule = self.simulator.schedule(layout.treatments[layout.point_treatment], layout.point_time)
        self._scale = ModelScale(study.responses)

    def __call__(self, position: Floats, prior: PriorValue, order: int = 0) -> Curve | None:
        if order == 0 or not len(prior.parameters):
            values = self.simulator.values(prior.parameters, self._schedule)
            if values is None:
                return None
            return Curve(self._scale.apply(values), np.zeros((*values.shape, 0)) if order else None)
        solved = self.simulator.sensitivities(prior.parameters, self._schedule, rough=True)
        if solved is None:
            return None
        values, slopes = self._scale.apply(solved[0]), self._scale.slope(solved[0])
        jacobian = solved[1] * slopes[:, :, None] * self._priors.parameter_slopes(position, prior)
        if order == 1:
            return Curve(values, jacobian)
        hessian = self._hessian(position, jacobian)
        return None if hessian is None else Curve(values, jacobian, hessian)

    def of_many(self, parameters: Floats) -> Floats:
        """The values, for (draw, parameter) on the natural scale. A solve that fails leaves NaN."""
        return self._scale.apply(self.simulator.values_for_draws(parameters, self._schedule))

    def microseconds(self, prior: PriorValue) -> float:
        return microseconds_a_solve(self.simulator, prior.parameters, self._schedule)

    def _hessian(self, position: Floats, jacobian: Floats) -> Floats | None:
        """By differences of sensitivities, with steps that move the curve by about a thousandth of its size."""
        columns = []
        for index in range(jacobian.shape[2]):
            moved = position.copy()
            step = 1e-3 * max(min(abs(position[index]), 1.0), 1e-2)
            moved[index] += step
            curve = self(moved, self._priors.evaluate(moved), 1)
            if curve is None or curve.jacobian is None:
                return None
            columns.append((curve.jacobian - jacobian) / step)
        hessian = np.stack(columns, axis=-1)
        return (hessian + hessian.mT) / 2


class CurvesFromEmulator:
    def __init__(self, emulator: KroneckerGP, parameters: int, responses: int) -> None:
        self._emulator, self._parameters, self._responses = emulator, parameters, responses

    def __call__(self, position: Floats, prior: PriorValue, order: int = 0) -> Curve:
        inputs = position[: self._parameters]
        parts = self._emulator.derivatives(inputs, order) if order else [self._emulator.mean(inputs)]
        return Curve(*(each.reshape(-1, self._responses, *each.shape[1:]) for each in parts))
