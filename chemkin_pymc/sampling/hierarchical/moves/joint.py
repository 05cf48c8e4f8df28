"""HMC in all the parameters at once, on the exact gradient. It asks least of the linearisation, and costs most."""

import math

import numpy as np

from chemkin_pymc.sampling.hierarchical.doubtful_cells import DoubtfulCells
from chemkin_pymc.sampling.hierarchical.moves.covariance import CovarianceMoves
from chemkin_pymc.sampling.hierarchical.moves.rescue import varied_trajectory
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalState
from chemkin_pymc.sampling.hierarchical.transported import TransportedDensity
from chemkin_pymc.sampling.kernels.evaluation import Recorded
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian

MOST_STEPS = 24
"""Of a trajectory. It bounds the cost where warm-up finds tiny steps."""


class ParameterMoves(CovarianceMoves):
    """Every move of the mean and the covariance parameters."""

    def _transported(self, state: HierarchicalState) -> TransportedDensity:
        posterior, tuning, mode = self._posterior, self._tuning, state.mode
        if mode not in self._transports:
            doubtful = DoubtfulCells(posterior.likelihood, tuning.doubtful, state.flags, tuning.marginalised)
            about, centre = tuning.modes.linearisation(mode), tuning.modes.covariances[mode]
            self._transports[mode] = TransportedDensity(posterior, about, centre, state.cells, doubtful)
        return self._transports[mode]

    def surrogate_error(self, state: HierarchicalState) -> float:
        """The exact log density less the surrogate's."""
        if (marginal := self._marginal(state.mode, state.covariance)) is None:
            return math.inf
        return state.log_density - marginal.log_density - marginal.payload.log_density(state.mean)

    def move_jointly(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """Its solves are rough and it ignores the marginalised cells' limits, so the exact test follows its own.

        It draws the flags of the tuning's doubtful cells afresh. If there are any, these moves cannot serve its result.
        """
        density, tuning = self._transported(state), self._tuning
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
        before, after = density.doubtful.pattern(state.flags), rng.choice(len(end.payload.shares), p=end.payload.shares)
        correction = start.payload.log_densities[before] - end.payload.log_densities[after]
        covariance, flags = end.position[: len(state.covariance)], density.doubtful.flags(after)
        return self._decide(state, end.payload.mean, covariance, state.mode, correction, rng, flags)[0], acceptance
