"""Moves of the covariance parameters, which carry the mean parameters along."""

import math
from collections.abc import Sequence

import numpy as np

from chemkin_pymc.sampling.hierarchical.moves.mean import MeanMoves, transport
from chemkin_pymc.sampling.hierarchical.moves.rescue import varied_trajectory
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.surrogate import Conditional, Surrogate
from chemkin_pymc.sampling.hierarchical.transported import Transported
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Recorded, decide, required
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.moves.adaptation import trajectory

MOST_COVARIANCE_STEPS = 16
"""Of a trajectory, before `varied_trajectory` lengthens it. It bounds the cost where warm-up finds tiny steps."""
RHO_PROPOSALS, RHO_WIDENING = 2, 1.2
"""In an iteration, from a normal this much wider than the prior."""
MOST_TRAJECTORIES = 12
"""In one proposal. After so many trajectories a proposal has forgotten where it began."""
NETWORK_STEP, MOST_NETWORK_STEPS = 0.35, 32
"""As a share of the surrogate's own step. Such steps are nearly free, so they are short enough to add little error."""
UNLIKELY = 12.0
"""In nats below a move's start. A gradient from further down teaches nothing of use."""
PROBED_SCORES = (2.5, 8.0)
"""How many s.d.s out a tail is probed."""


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

    def probe_tail(self, state: HierarchicalState, rng: np.random.Generator) -> None:
        """Finds the gradient far out along one axis, where a chain is too seldom for the network to learn it."""
        modes, position, axis = self._tuning.modes, state.covariance.copy(), rng.integers(len(state.covariance))
        shift = rng.choice([-1, 1]) * rng.uniform(*PROBED_SCORES) * np.linalg.norm(modes.chols[state.mode, axis])
        position[axis] = modes.covariances[state.mode, axis] + shift
        if start := self._marginal(state.mode, state.covariance):
            self._keep_gradients(start, [self._surrogate(state.mode)(position)], is_accepted=False)

    def network_error(self, state: HierarchicalState) -> float:
        """The surrogate's log density less the network's. That has learnt only gradients, so the centre sets its 0."""
        mode, network = state.mode, self._tuning.network
        if network is None or (marginal := self._marginal(mode, state.covariance)) is None:
            return 0.0
        if mode not in self._network_offsets:
            if (centre := self._surrogate(mode)(self._tuning.modes.covariances[mode], with_gradient=False)) is None:
                return 0.0  # A user's potential can rule the centre out.
            self._network_offsets[mode] = centre.log_density - network.log_density(centre.position, self.held)
        offset = self._network_offsets[mode] + self._tuning.usual_network_error
        return marginal.log_density - network.log_density(state.covariance, self.held) - offset

    def move_covariance(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """HMC on the surrogate, which carries the mean parameters along at fixed scores."""
        surrogate, tuning = self._surrogate(state.mode), self._tuning
        if (start := surrogate(state.covariance)) is None:
            return state, 0.0
        # Two reversible updates make one if their order is left to chance.
        first, is_rho_first, target = start, rng.random() < 0.5, Recorded(surrogate)
        if is_rho_first and (moved := self._redraw_rho(surrogate, start, rng)) is not start:
            first = required(surrogate(moved.position))
        step, steps, is_short = varied_trajectory(
            tuning.covariance_step, MOST_COVARIANCE_STEPS, tuning.gradient_share, rng
        )
        end, acceptance = hamiltonian(first, target, tuning.modes.chols[state.mode], step, steps, rng)
        if not is_short:
            self.stats["surrogate_acceptance"] = acceptance
        self._keep_gradients(first, target.visited, end is not first)
        return self._carry(state, start, end if is_rho_first else self._redraw_rho(surrogate, end, rng), 0.0, rng)

    def _redraw_rho(
        self, surrogate: Surrogate, current: Evaluation[Conditional], rng: np.random.Generator
    ) -> Evaluation[Conditional]:
        """From about its prior. Noise with a short memory and with a long one can both fit, with a valley between."""
        posterior = self._posterior
        if (place := posterior.priors.slices.get("rho")) is None or place.start < posterior.kinetic.stop:
            return current
        axis, centre = place.start - posterior.kinetic.stop, posterior.prior_centre[place.start]
        scale = RHO_WIDENING * posterior.prior_scale[place.start]
        for _ in range(RHO_PROPOSALS):
            position, score = current.position.copy(), rng.standard_normal()
            position[axis] = centre + scale * score
            correction = (score**2 - ((current.position[axis] - centre) / scale) ** 2) / 2
            current = decide(current, surrogate(position, with_gradient=False), correction, rng).end
        return current

    def move_covariance_cheaply(
        self, state: HierarchicalState, warming: bool, angle: float, rng: np.random.Generator
    ) -> tuple[HierarchicalState, float]:
        """The same on the network's gradient. Each proposal costs one factorisation.

        The scores turn by `angle` as in `refresh_mean`, under the same exact test.
        """
        surrogate, tuning = self._surrogate(state.mode), self._tuning
        if (start := self._marginal(state.mode, state.covariance)) is None:
            return state, 0.0
        end, chol, self.stats["network_acceptance"] = start, tuning.modes.chols[state.mode], 0.0
        for _ in range(tuning.network_proposals):
            step, steps = trajectory(NETWORK_STEP * tuning.covariance_step, MOST_NETWORK_STEPS, rng)
            momenta = rng.standard_normal((1 + int(MOST_TRAJECTORIES * rng.random()), len(chol)))
            position, correction = required(tuning.network).propose(end.position, self.held, chol, step, steps, momenta)
            end, acceptance = decide(end, proposed := surrogate(position, with_gradient=warming), correction, rng)
            self.stats["network_acceptance"] += acceptance / tuning.network_proposals
            if warming:
                self._keep_gradients(start, [proposed], end is proposed)
        return self._carry(state, start, end, angle, rng)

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
