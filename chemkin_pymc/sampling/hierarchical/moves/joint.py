"""HMC in all the parameters at once, on the exact gradient. It asks least of the linearisation, and costs most."""

import numpy as np

from chemkin_pymc.sampling.hierarchical.moves.covariance import SHORT_STEP, CovarianceMoves
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalState
from chemkin_pymc.sampling.hierarchical.transported import TransportedDensity
from chemkin_pymc.sampling.hierarchical.tuning import SHORT_STEP_SHARE
from chemkin_pymc.sampling.kernels.evaluation import Recorded
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.moves.adaptation import trajectory

MOST_STEPS = 24
"""Of a trajectory. It bounds an iteration's cost where warm-up finds only tiny steps."""


class ParameterMoves(CovarianceMoves):
    """Every move of the mean and the covariance parameters."""

    def _transported(self, mode: int) -> TransportedDensity:
        if mode not in self._transports:
            about, centre = self._tuning.modes.linearisation(mode), self._tuning.modes.covariances[mode]
            self._transports[mode] = TransportedDensity(self._posterior, about, centre, self._cells, self._order)
        return self._transports[mode]

    def move_jointly(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """Its solves are rough and it ignores the marginalised cells' limits, so the exact test follows its own."""
        density, tuning = self._transported(state.mode), self._tuning
        if (start := density(density.position(state.mean, state.covariance))) is None:
            return state, 0.0
        is_short, target = rng.random() < SHORT_STEP_SHARE, Recorded(density)
        step, steps = trajectory(tuning.joint_step * (SHORT_STEP if is_short else 1.0), MOST_STEPS, rng)
        end, acceptance = hamiltonian(start, target, tuning.modes.joint_chols[state.mode], step, steps, rng)
        if not is_short:
            self.stats["joint_step_acceptance"] = acceptance
        if end is start:
            return state, acceptance
        self.joint_path = target.visited
        (mean, log_density), covariance = end.payload, end.position[: len(state.covariance)]
        return self._decide(state, mean, covariance, state.mode, start.payload[1] - log_density, rng)[0], acceptance
