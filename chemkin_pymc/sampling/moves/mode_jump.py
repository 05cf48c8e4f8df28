"""The default sweep's move from one mode to another."""

from dataclasses import dataclass

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.mixture import mode_jump
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import State


@dataclass(frozen=True)
class ModeJump:
    marginal: Marginal
    modes: Modes

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        marginal, everything = self.marginal, slice(None)

        def target(position: Floats) -> Evaluation[State] | None:
            moved = marginal.posterior.state(position, state.cells, state.factor.blocks, marginal.curves)
            return marginal.at(moved, everything)

        transition = mode_jump(required(marginal.at(state, everything)), target, self.modes.mixture, rng)
        moved, acceptance = marginal.settle(state, transition, rng)
        return moved, {"jump_acceptance": acceptance}
