"""The scheme's solution at the study's rows."""

from typing import Any

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import Solution, Values
from chemkin_pymc.study.responses import ModelScale


class StudyCurves:
    """Solves at each row, and also at each run's time 0 if the discrepancy grows from there."""

    def __init__(self, terms: Terms, simulator: Simulator) -> None:
        """`simulator` is of `terms.scheme`."""
        self.terms, self.simulator, observations = terms, simulator, terms.study.observations
        self._scale, self._rows, self._run = ModelScale(terms.study.responses), len(observations.run), observations.run
        starts = np.unique(observations.run, return_index=True)[1] if terms.grows else np.zeros(0, dtype=int)
        rows, times = np.append(np.arange(self._rows), starts), np.append(observations.time, np.zeros(len(starts)))
        self.point_run = observations.run[rows]
        self.schedule = simulator.schedule(
            observations.settings[rows], times, self.point_run if terms.variation else None
        )

    def solution(self, natural: Any) -> Solution:
        """From the responses (..., point, K) on `schedule`."""
        modelled = self._scale.apply(natural)
        if self.terms.discrepancy is None or not self.terms.grows:
            return Solution(modelled)
        curve, start = modelled[..., : self._rows, :], modelled[..., self._rows + self._run, :]
        return Solution(curve, self.terms.discrepancy.amplitude(curve, start))

    def solve(self, parameters: Floats, values: Values) -> Solution | None:
        """For one draw. None if the solve fails."""
        natural = self.simulator.values(self.terms.run_parameters(parameters, values), self.schedule)
        return None if natural is None else self.solution(natural)

    def solve_draws(self, parameters: Floats, values: Values) -> Solution:
        """For draws along the first axis. NaN where a solve fails."""
        by_run = self.terms.run_parameters(parameters, values)
        return self.solution(self.simulator.values_for_draws(by_run, self.schedule))

    def linearise(self, parameters: Floats, values: Values) -> tuple[Solution, Floats, Floats] | None:
        """The solution, and its curve's Jacobians in the parameters (n, K, p) and in its run's effects (n, K, q)."""
        by_run, variation = self.terms.run_parameters(parameters, values), self.terms.variation
        if not by_run.size:
            solution = self.solve(parameters, values)
            none = np.zeros((*self.terms.cells.present.shape, 0))
            return None if solution is None else (solution, none, none)
        if (solved := self.simulator.sensitivities(by_run, self.schedule, rough=True)) is None:
            return None
        jacobian = solved[1][: self._rows] * self._scale.slope(solved[0][: self._rows])[..., None]
        if variation is None:
            return self.solution(solved[0]), jacobian, jacobian[..., :0]
        in_parameters, in_effects = (each[self._run, None] for each in variation.slopes(parameters, by_run))
        jacobians = jacobian[..., : len(parameters)] * in_parameters, jacobian[..., variation.columns] * in_effects
        return self.solution(solved[0]), *jacobians
