"""Moves of the covariance parameters, which carry the mean parameters along."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from chemkin_pymc.sampling.hierarchical.moves.mean import MeanMoves, transport
from chemkin_pymc.sampling.hierarchical.moves.rescue import varied_trajectory
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.surrogate import Conditional
from chemkin_pymc.sampling.hierarchical.transported import Transported
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Recorded, decide, required
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.moves.adaptation import trajectory

MOST_COVARIANCE_STEPS = 16
"""Of a trajectory. It bounds the cost where warm-up finds tiny steps."""
TRAJECTORIES_A_CELL, MOST_TRAJECTORIES = 0.18, (10, 32)
"""In one proposal, and its bounds. The dearer the factorisation that tests a proposal, the further that may go."""
NETWORK_STEP, MOST_NETWORK_STEPS = 0.35, 32
"""As a share of the surrogate's own step. Such steps are nearly free, so they are short enough to add little error."""
UNLIKELY = 12.0
"""In nats below a move's start. A gradient from further down teaches nothing of use."""
JUMP_TRIES = 3
"""In an iteration. Most cost nothing."""


class CovarianceMoves(MeanMoves):
    def __init__(
        self,
        posterior: HierarchicalPosterior,
        tuning: HierarchicalTuning,
        state: HierarchicalState,
        earlier: MeanMoves | None = None,
    ) -> None:
        super().__init__(posterior, tuning, state, earlier)
        self.stats = {f"{name}_acceptance": math.nan for name in ("surrogate", "network", "joint_step")}
        """Of the tests before the exact one."""
        self.gradients: list[tuple[Evaluation[Conditional], bool]] = []
        """The surrogate, wherever these moves found its gradient, and whether they accepted."""
        self.joint_path: list[Evaluation[Transported]] = []
        """The transported density along a trajectory that was accepted."""

    def _keep_gradients(
        self, start: Evaluation[Conditional], visited: Sequence[Evaluation[Conditional] | None], is_accepted: bool
    ) -> None:
        self.gradients += [(at, is_accepted) for at in visited if at and at.log_density > start.log_density - UNLIKELY]

    def move_covariance(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """HMC on the surrogate, which carries the mean parameters along at fixed scores."""
        surrogate, tuning = self._surrogate(state.mode), self._tuning
        if (start := surrogate(state.covariance)) is None:
            return state, 0.0
        step, steps, is_short = varied_trajectory(
            tuning.covariance_step, MOST_COVARIANCE_STEPS, tuning.gradient_share, rng
        )
        target = Recorded(surrogate)
        end, acceptance = hamiltonian(start, target, tuning.modes.chols[state.mode], step, steps, rng)
        if not is_short:
            self.stats["surrogate_acceptance"] = acceptance
        self._keep_gradients(start, target.visited, end is not start)
        return self._carry(state, start, end, 0.0, rng)

    def move_covariance_cheaply(
        self, state: HierarchicalState, warming: bool, angle: float, rng: np.random.Generator
    ) -> tuple[HierarchicalState, float]:
        """The same on the network's gradient, and by jumps. Each proposal costs one factorisation.

        The scores turn by `angle` as in `refresh_mean`, under the same exact test.
        """
        if (start := self._marginal(state.mode, state.covariance)) is None:
            return state, 0.0
        values = partial(self._surrogate(state.mode), with_gradient=False)
        # Two reversible updates make one if their order is left to chance.
        if rng.random() < 0.5:
            end = self._follow_network(state.mode, self._tuning.jump(start, values, JUMP_TRIES, rng), warming, rng)
        else:
            end = self._tuning.jump(self._follow_network(state.mode, start, warming, rng), values, JUMP_TRIES, rng)
        return self._carry(state, start, end, angle, rng)

    def _follow_network(
        self, mode: int, start: Evaluation[Conditional], warming: bool, rng: np.random.Generator
    ) -> Evaluation[Conditional]:
        surrogate, tuning = self._surrogate(mode), self._tuning
        end, chol, self.stats["network_acceptance"] = start, tuning.modes.chols[mode], 0.0
        most = min(max(TRAJECTORIES_A_CELL * len(self._order.cells), MOST_TRAJECTORIES[0]), MOST_TRAJECTORIES[1])
        for _ in range(tuning.network_proposals):
            step, steps = trajectory(NETWORK_STEP * tuning.covariance_step, MOST_NETWORK_STEPS, rng)
            momenta = rng.standard_normal((1 + int(most * rng.random()), len(chol)))
            position, correction = required(tuning.network).propose(end.position, self.held, chol, step, steps, momenta)
            end, acceptance = decide(end, proposed := surrogate(position, with_gradient=warming), correction, rng)
            self.stats["network_acceptance"] += acceptance / tuning.network_proposals
            if warming:
                self._keep_gradients(start, [proposed], end is proposed)
        return end

    def _carry(
        self,
        state: HierarchicalState,
        start: Evaluation[Conditional],
        end: Evaluation[Conditional],
        angle: float,
        rng: np.random.Generator,
    ) -> tuple[HierarchicalState, float]:
        """The surrogate's test came first, so only its errors are left for the exact one (Christen and Fox 2005)."""
        acceptance = math.nan
        if end is not start or angle:
            mean, correction = transport(state.mean, start.payload, end.payload, angle, rng)
            correction += start.log_density - end.log_density
            state, acceptance = self._decide(state, mean, end.position, state.mode, correction, rng)
        self._known = state.mode, end if state.covariance is end.position else start
        return state, acceptance
