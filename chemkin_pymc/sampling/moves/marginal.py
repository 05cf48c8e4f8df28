"""The density that the default sweep's moves aim at: the posterior with the loose censored cells integrated out.

Censored values would pin the parameters. So a move is made without the loose ones, which are then drawn afresh
without their limits, and it is undone if any crosses its limit. A reversible move for a density, rejected whenever
it leaves a region, is reversible for that density restricted to the region.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Transition, required
from chemkin_pymc.sampling.kernels.mixture import Mixture, independence
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.curves import Curves
from chemkin_pymc.sampling.posterior.posterior import Posterior, State


@dataclass(frozen=True)
class Marginal:
    posterior: Posterior
    curves: Curves
    power: float
    dropping: Cell = Cell.MARGINALISED

    @cached_property
    def holding_marginalised_cells(self) -> "Marginal":
        """Where the loose cells would nearly always cross their limits, only moves on this density get anywhere."""
        return replace(self, dropping=Cell.EMPTY)

    def at(self, state: State | None, coordinates: slice | np.ndarray) -> Evaluation[State] | None:
        if state is None:
            return None
        log_density = self.posterior.log_density(state, self.power, self.dropping)
        return Evaluation(state.position[coordinates], log_density, state)

    def leap(
        self, state: State, moving: slice | np.ndarray, proposal: Mixture,
        with_covariance: Callable[[State, Floats], State | None], rng: np.random.Generator,
    ) -> tuple[State, float]:  # fmt: skip
        """Proposes the `moving` covariance coordinates afresh, and holds all others."""

        def target(values: Floats) -> Evaluation[State] | None:
            position = state.position.copy()
            position[moving] = values
            return self.at(with_covariance(state, position[self.posterior.covariance]), moving)

        return self.settle(state, independence(required(self.at(state, moving)), target, proposal, rng), rng)

    def settle(self, state: State, move: Transition[State], rng: np.random.Generator) -> tuple[State, float]:
        """Completes a move from `state`. The acceptance probability is passed on for tuning."""
        moved = move.end.payload
        if (
            moved is state
            or self.dropping is Cell.EMPTY
            or not any(block.marginalised for block in moved.factor.blocks)
        ):
            return moved, move.acceptance
        cells = moved.factor.redraw_marginalised(moved.cells, self.posterior.residuals(moved), rng)
        if self.posterior.limits.crossed_by(cells).any():
            return state, move.acceptance
        settled = moved.but(cells=cells)
        settled.known[self.power] = {
            Cell.MARGINALISED: self.posterior.log_likelihood(moved, self.power, Cell.MARGINALISED)
        }
        return settled, move.acceptance
