"""HMC in all the parameters at once, on the exact gradient. It asks least of the linearisation, and costs most."""

import math

import numpy as np

from chemkin_pymc.sampling.hierarchical.moves.covariance import CovarianceMoves
from chemkin_pymc.sampling.hierarchical.moves.rescue import varied_trajectory
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalState
from chemkin_pymc.sampling.hierarchical.transported import TransportedDensity
from chemkin_pymc.sampling.kernels.evaluation import Recorded
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian

MOST_STEPS = 24
"""Of a trajectory. It bounds an iteration's cost where warm-up finds only tiny steps."""


class ParameterMoves(CovarianceMoves):
    """Every move of the mean and the covariance parameters."""

    def _transported(self, mode: int) -> TransportedDensity:
        if mode not in self._transports:
            about, centre = self._tuning.modes.linearisation(mode), self._tuning.modes.covariances[mode]
            self._transports[mode] = TransportedDensity(self._posterior, about, centre, self._cells, self._order)
        return self._transports[mode]

    def surrogate_error(self, state: HierarchicalState) -> float:
        """The exact log density less the surrogate's."""
        if (marginal := self._marginal(state.mode, state.covariance)) is None:
            return math.inf
        return state.log_density - marginal.log_density - marginal.payload.log_density(state.mean)

    def move_jointly(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """Its solves are rough and it ignores the marginalised cells' limits, so the exact test follows its own."""
        density, tuning = self._transported(state.mode), self._tuning
        if (start := density(density.position(state.mean, state.covariance))) is None:
            return state, 0.0
        step, steps, is_short = varied_trajectory(tuning.joint_step, MOST_STEPS, tuning.joint_share, rng)
        target = Recorded(density)
        end, acceptance = hamiltonian(start, target, tuning.modes.joint_chols[state.mode], step, steps, rng)
        if not is_short:
            self.stats["joint_step_acceptance"] = acceptance
        if end is start:
            return state, acceptance
        self.joint_path = target.visited
        (mean, log_density), covariance = end.payload, end.position[: len(state.covariance)]
        return self._decide(state, mean, covariance, state.mode, start.payload[1] - log_density, rng)[0], acceptance
