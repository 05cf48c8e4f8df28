"""The density that the default sweep's moves aim at: the posterior without its marginalised censored cells.

Censored values would pin the parameters. So a move is made without the marginalised ones, which are then drawn afresh
without their limits, and it is undone if any crosses its limit. A reversible move for a density, rejected whenever
it leaves a region, is reversible for that density restricted to the region.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Transition, required
from chemkin_pymc.sampling.kernels.hamiltonian import Path, surrogate_hamiltonian
from chemkin_pymc.sampling.kernels.mixture import Mixture, independence
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.curves import Curves
from chemkin_pymc.sampling.posterior.posterior import Posterior, State

type Placing = Callable[[State, Floats], State | None]
"""Gives a state other values in one block of its position."""


@dataclass(frozen=True)
class Marginal:
    posterior: Posterior
    curves: Curves
    power: float
    dropping: Cell = Cell.MARGINALISED

    @cached_property
    def imputing_all(self) -> "Marginal":
        """Where the marginalised cells would nearly always cross their limits, only moves that hold them succeed."""
        return replace(self, dropping=Cell.EMPTY)

    def at(self, state: State | None, coordinates: slice | np.ndarray) -> Evaluation[State] | None:
        if state is None:
            return None
        log_density = self.posterior.log_density(state, self.power, self.dropping)
        return Evaluation(state.position[coordinates], log_density, state)

    def surrogate_hmc(
        self, state: State, block: slice, place: Placing, path: Path, rng: np.random.Generator
    ) -> tuple[State, float]:
        """Follows a surrogate's `path` in one block, and accepts on one exact evaluation at its end."""
        current = required(self.at(state, block))
        transition = surrogate_hamiltonian(current, lambda values: self.at(place(state, values), block), path, rng)
        return self.settle(state, transition, rng)

    def independence(
        self, state: State, moving: slice | np.ndarray, place: Placing, proposal: Mixture, rng: np.random.Generator
    ) -> tuple[State, float]:
        """Proposes the `moving` covariance coordinates afresh, and holds all others."""

        def target(values: Floats) -> Evaluation[State] | None:
            position = state.position.copy()
            position[moving] = values
            return self.at(place(state, position[self.posterior.covariance]), moving)

        return self.settle(state, independence(required(self.at(state, moving)), target, proposal, rng), rng)

    def settle(self, state: State, transition: Transition[State], rng: np.random.Generator) -> tuple[State, float]:
        """Completes a transition from `state`. The acceptance probability is passed on for tuning."""
        moved, acceptance = transition.end.payload, transition.acceptance
        if moved is state or self.dropping is Cell.EMPTY or not any(each.marginalised for each in moved.factor.blocks):
            return moved, acceptance
        cells = moved.factor.redraw_marginalised(moved.cells, self.posterior.residuals(moved), rng)
        if self.posterior.limits.crossed_by(cells).any():
            return state, acceptance
        settled = moved.but(cells=cells)
        settled.known[self.power] = {self.dropping: self.posterior.log_likelihood(moved, self.power, self.dropping)}
        return settled, acceptance
