"""The scheme's curves at the study's rows, on the modelled scale."""

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.base import Values
from chemkin_pymc.study.responses import ModelScale


class StudyCurves:
    """With variation between runs each run is solved with its own effects, which `values` holds."""

    def __init__(self, terms: Terms, simulator: Simulator) -> None:
        """`simulator` is of either of the terms' schemes."""
        if simulator.scheme.parameters != terms.run_scheme.parameters:
            simulator = Simulator(terms.run_scheme, simulator.engine, simulator.rtol, explicit=simulator.explicit)
        self.terms, self.simulator, observations = terms, simulator, terms.study.observations
        self.scale, self.run = ModelScale(terms.study.responses), observations.run
        self.schedule = simulator.schedule(
            observations.settings, observations.time, self.run if terms.variation else None
        )

    def solve(self, parameters: Floats, values: Values) -> Floats | None:
        """(row, response), for one draw. None if the solve fails."""
        return self.solve_runs(self.terms.run_parameters(parameters, values))

    def solve_runs(self, by_run: Floats) -> Floats | None:
        """The same from `Terms.run_parameters`."""
        natural = self.simulator.values(by_run, self.schedule)
        return None if natural is None else self.scale.apply(natural)

    def solve_draws(self, parameters: Floats, values: Values) -> Floats:
        """For draws along the first axis. NaN where a solve fails."""
        by_run = self.terms.run_parameters(parameters, values)
        return self.scale.apply(self.simulator.values_for_draws(by_run, self.schedule))

    def linearise(self, parameters: Floats, values: Values) -> tuple[Floats, Floats, Floats] | None:
        """The curve, and its Jacobians in the parameters and biases (n, K, p) and in its run's effects (n, K, q)."""
        by_run, variation = self.terms.run_parameters(parameters, values), self.terms.variation
        if not by_run.size:
            curve, none = self.solve(parameters, values), np.zeros((*self.terms.cells.present.shape, 0))
            return None if curve is None else (curve, none, none)
        if (solved := self.simulator.sensitivities(by_run, self.schedule, rough=True)) is None:
            return None
        curve, jacobian = self.scale.apply(solved[0]), solved[1] * self.scale.slope(solved[0])[..., None]
        if variation is None:
            return curve, jacobian, jacobian[..., :0]
        return curve, *variation.jacobians(parameters, by_run, self.run, jacobian)
