"""Moves of the continuous parameters, given the gross errors and the imputed cells."""

import math
from dataclasses import replace

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.surrogate import Conditional, Linearisation, Surrogate
from chemkin_pymc.sampling.hierarchical.tuning import SHORT_STEP_SHARE, Held, HierarchicalTuning
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, acceptance_probability, decide, required
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.kernels.mixture import WALK_LOG_RANGE
from chemkin_pymc.sampling.kernels.randomize_then_optimize import Linearised, RandomizeThenOptimize
from chemkin_pymc.sampling.moves.adaptation import trajectory

MOST_COVARIANCE_STEPS = 16
"""Of a trajectory. It bounds an iteration's cost where warm-up finds only tiny steps."""
SHORT_STEP = 0.3
"""As a share of the tuned size. Such steps lead out of places too narrow for that."""
RHO_PROPOSALS, RHO_WIDENING = 2, 1.2
"""In an iteration, from a normal this much wider than the prior."""
MOST_TRAJECTORIES = 12
"""In one proposal. After so many trajectories a proposal has forgotten where it began."""
NETWORK_STEP, MOST_NETWORK_STEPS = 0.35, 32
"""As a share of the surrogate's own step. Such steps are nearly free, so they are short enough to add little error."""
UNLIKELY = 12.0
"""In nats below a move's start. A gradient from further down teaches nothing of use."""
PROBED_SCORES = (2.5, 8.0)


class ParameterMoves:
    """Each returns the next state and the probability with which it accepted."""

    def __init__(
        self,
        posterior: HierarchicalPosterior,
        tuning: HierarchicalTuning,
        state: HierarchicalState,
        earlier: "ParameterMoves | None" = None,
    ) -> None:
        """The moves serve any state with the flags and the imputed cells of `state`, as `earlier` ones may have."""
        self._posterior, self._tuning, self._cells = posterior, tuning, state.cells
        self._order = posterior.likelihood.order(state.flags, tuning.marginalised, last=Rank.IMPUTED)
        self._surrogates: dict[int, Surrogate] = {}
        self._known: tuple[int, Evaluation[Conditional]] | None = None
        self.stats = {f"{name}_acceptance": math.nan for name in ("surrogate", "held_surrogate", "network")}
        """Of the tests on the surrogate."""
        self.gradients: list[tuple[Evaluation[Conditional], bool]] = []
        """The surrogate with nothing held, wherever these moves found its gradient, and whether they accepted."""
        self.held = held_inputs(posterior, tuning, state)
        if earlier is not None and (earlier.held == self.held).all():
            self._surrogates, self._known = earlier._surrogates, earlier._known

    def _keep_gradients(
        self, start: Evaluation[Conditional], visited: list[Evaluation[Conditional] | None], is_accepted: bool
    ) -> None:
        self.gradients += [(at, is_accepted) for at in visited if at and at.log_density > start.log_density - UNLIKELY]

    def _surrogate(self, mode: int) -> Surrogate:
        if mode not in self._surrogates:
            about = self._tuning.modes.linearisation(mode)
            self._surrogates[mode] = Surrogate(self._posterior, about, self._cells, self._order)
        return self._surrogates[mode]

    def _marginal(self, mode: int, covariance: Floats) -> Evaluation[Conditional] | None:
        if self._known is None or self._known[0] != mode or self._known[1].position is not covariance:
            if (found := self._surrogate(mode)(covariance, with_gradient=False)) is None:
                return None
            self._known = mode, found
        return self._known[1]

    def conditional(self, mode: int, covariance: Floats) -> Conditional | None:
        """Of all the mean parameters."""
        return None if (found := self._marginal(mode, covariance)) is None else found.payload

    def probe_tail(self, state: HierarchicalState, rng: np.random.Generator) -> None:
        """Finds the gradient far out along one axis, where a chain is too seldom for the network to learn it."""
        modes, position, axis = self._tuning.modes, state.covariance.copy(), rng.integers(len(state.covariance))
        shift = rng.choice([-1, 1]) * rng.uniform(*PROBED_SCORES) * np.linalg.norm(modes.chols[state.mode, axis])
        position[axis] = modes.covariances[state.mode, axis] + shift
        if start := self._marginal(state.mode, state.covariance):
            self._keep_gradients(start, [self._surrogate(state.mode)(position)], is_accepted=False)

    def kinetic_widening(self, state: HierarchicalState) -> float:
        """The most by which the covariance parameters make a kinetic parameter less sure than it is at the mode."""
        if (conditional := self.conditional(state.mode, state.covariance)) is None:
            return math.inf
        at_mode = np.sum(self._tuning.modes.kinetic_chols[state.mode] ** 2, axis=1)
        return math.sqrt(np.max(np.sum(conditional.axes(self._posterior.kinetic) ** 2, axis=0) / at_mode, initial=0.0))

    def _holding(self, state: HierarchicalState, held: Held) -> Surrogate | None:
        """It depends on the state only through what is held, so that the move that it proposes is reversible."""
        posterior, modes = self._posterior, self._tuning.modes
        if held == Held.NOTHING:
            return self._surrogate(state.mode)
        if held == Held.EVERYTHING or not posterior.terms.variation:
            about = Linearisation(state.mean, state.curve, modes.jacobians[state.mode], np.zeros(len(state.mean)))
            return Surrogate(posterior, about, self._cells, self._order, posterior.mean_size)
        mean = np.concatenate([state.mean[posterior.kinetic], modes.means[state.mode, posterior.kinetic.stop :]])
        moved = Linearisation.at(posterior, mean, modes.covariances[state.mode])
        return moved and Surrogate(posterior, moved, self._cells, self._order, posterior.kinetic.stop)

    def move_covariance(
        self, state: HierarchicalState, held: Held, rng: np.random.Generator
    ) -> tuple[HierarchicalState, float]:
        """HMC on the surrogate, which carries the free mean parameters along at fixed scores.

        With nothing held it runs only by the tuning's `gradient_chance`, for which its test allows.
        """
        if held == Held.NOTHING and rng.random() >= (chance := self._tuning.gradient_chance(state.covariance)):
            return state, math.nan
        if (surrogate := self._holding(state, held)) is None or (start := surrogate(state.covariance)) is None:
            return state, 0.0

        def target(covariance: Floats) -> Evaluation[Conditional] | None:
            visited.append(found := surrogate(covariance))
            return found

        # Two reversible updates make one if their order is left to chance.
        first, is_rho_first = start, rng.random() < 0.5
        if held == Held.NOTHING and is_rho_first and (moved := self._redraw_rho(surrogate, start, rng)) is not start:
            first = required(surrogate(moved.position))
        visited: list[Evaluation[Conditional] | None] = []
        step = self._tuning.covariance_step if held == Held.NOTHING else self._tuning.holding_step
        is_short = rng.random() < (self._tuning.short_step_share if held == Held.NOTHING else SHORT_STEP_SHARE)
        step, steps = trajectory(step * (SHORT_STEP if is_short else 1.0), MOST_COVARIANCE_STEPS, rng)
        end, acceptance = hamiltonian(first, target, self._tuning.modes.chols[state.mode], step, steps, rng)
        if not is_short:
            self.stats["surrogate_acceptance" if held == Held.NOTHING else "held_surrogate_acceptance"] = acceptance
        if held == Held.NOTHING:
            self._keep_gradients(first, visited, end is not first)
            end = end if is_rho_first else self._redraw_rho(surrogate, end, rng)
            if rng.random() * chance >= self._tuning.gradient_chance(end.position):
                end = start
        return self._carry(state, held, start, end, 0.0, rng)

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
        """The same with nothing held, on the network's gradient. Each proposal costs one factorisation.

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
        return self._carry(state, Held.NOTHING, start, end, angle, rng)

    def _carry(
        self,
        state: HierarchicalState,
        held: Held,
        start: Evaluation[Conditional],
        end: Evaluation[Conditional],
        angle: float,
        rng: np.random.Generator,
    ) -> tuple[HierarchicalState, float]:
        """The surrogate's test came first, so only its errors are left for the exact one (Christen and Fox 2005)."""
        acceptance = math.nan
        if end is not start or angle:
            mean, correction = _transport(state.mean, start.payload, end.payload, angle, rng)
            correction += start.log_density - end.log_density
            state, acceptance = self._decide(state, mean, end.position, state.mode, correction, rng)
        if held == Held.NOTHING:
            self._known = state.mode, end if state.covariance is end.position else start
        return state, acceptance

    def refresh_mean(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """Preconditioned Crank-Nicolson about the surrogate's conditional; at a right angle, a fresh draw from it."""
        if (conditional := self.conditional(state.mode, state.covariance)) is None:
            return state, 0.0
        mean, correction = _transport(state.mean, conditional, conditional, self._tuning.angle, rng)
        return self._decide(state, mean, state.covariance, state.mode, correction, rng)

    def walk_kinetic(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """A random walk in the kinetic parameters, which the run effects follow. With no centre, it suits tails."""
        if (conditional := self.conditional(state.mode, state.covariance)) is None:
            return state, 0.0
        axes = np.linalg.qr(conditional.axes(self._posterior.kinetic))[0]
        step = self._tuning.walk_step * np.exp(rng.uniform(*WALK_LOG_RANGE)) * axes @ rng.standard_normal(axes.shape[1])
        mean = conditional.place(conditional.standardise(state.mean) + step)
        correction = conditional.log_volume(mean) - conditional.log_volume(state.mean)
        return self._decide(state, mean, state.covariance, state.mode, correction, rng)

    def move_mean(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """Randomize-then-optimize, with the surrogate's covariance. It follows the curve itself, however that bends."""
        posterior, cells = self._posterior, self._order.cells
        if (conditional := self.conditional(state.mode, state.covariance)) is None:
            return state, 0.0
        data = self._cells.take(cells)

        def linearise(mean: Floats) -> Linearised | None:
            prior = posterior.priors.evaluate(position := posterior.position(mean, state.covariance))
            if (found := posterior.linearise_at(mean, position, prior)) is None:
                return None
            jacobian, log_prior = posterior.spread_jacobian(found[1], cells), posterior.mean_prior_at(mean, prior)[0]
            return Linearised(mean, data - found[0].take(cells), jacobian, log_prior)

        basis = posterior.spread_jacobian(self._tuning.modes.jacobians[state.mode], cells)
        prior = posterior.normal_prior(state.prior.covariances.vector[posterior.sd_places])
        end = RandomizeThenOptimize(linearise, basis, conditional.factor, prior)(
            state.mean, self._tuning.mean_angle, 1, rng
        )
        if end.position is not state.mean:
            state = self._decide(state, end.position, state.covariance, state.mode, end.log_correction, rng)[0]
        return state, end.acceptance

    def jump(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """To the same scores in another mode."""
        modes = self._tuning.modes
        other = (state.mode + int(rng.integers(1, len(modes)))) % len(modes)
        covariance = state.covariance + modes.covariances[other] - modes.covariances[state.mode]
        before, after = self.conditional(state.mode, state.covariance), self.conditional(other, covariance)
        if before is None or after is None:
            return state, 0.0
        mean, correction = _transport(state.mean, before, after, 0.0, rng)
        return self._decide(state, mean, covariance, other, correction, rng)

    def _decide(
        self,
        state: HierarchicalState,
        mean: Floats,
        covariance: Floats,
        mode: int,
        log_correction: float,
        rng: np.random.Generator,
    ) -> tuple[HierarchicalState, float]:
        """Metropolis-Hastings. Marginalised cells are proposed from their conditional, so only their limits count."""
        if not math.isfinite(log_correction + mean.sum()):
            return state, 0.0
        order, modes = state.factor.order, self._tuning.modes
        curve = state.curve if np.array_equal(mean, state.mean) else None
        others = {"outlier_share": state.outlier_share, "mode": mode}
        proposed = self._posterior.state(mean, covariance, state.cells, state.flags, order, curve, **others)
        if proposed is None:
            return state, 0.0
        log_correction += modes.log_responsibilities(mean)[mode] - modes.log_responsibilities(state.mean)[state.mode]
        acceptance = acceptance_probability(proposed.log_density - state.log_density + log_correction)
        if rng.random() >= acceptance:
            return state, acceptance
        if not (redrawn := order.ranks == Rank.MARGINALISED).any():
            return proposed, acceptance
        cells = draw_freely(proposed, redrawn, rng)
        if (self._posterior.terms.cells.room(cells).take(order.cells[redrawn]) < 0).any():
            return state, 0.0
        return replace(proposed, cells=cells), acceptance


def _transport(
    mean: Floats, before: Conditional, after: Conditional, angle: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The mean parameters that keep their scores, but for a Crank-Nicolson step, and the log correction."""
    scores = before.standardise(mean)
    turned = math.cos(angle) * scores + math.sin(angle) * rng.standard_normal(len(scores))
    moved = after.place(turned)
    return moved, float(turned @ turned - scores @ scores) / 2 + after.log_volume(moved) - before.log_volume(mean)


def held_inputs(posterior: HierarchicalPosterior, tuning: HierarchicalTuning, state: HierarchicalState) -> Floats:
    """All else that the surrogate depends on: the imputed cells, the gross errors and the mode."""
    imputed = np.where(tuning.marginalised, 0.0, state.cells[posterior.terms.cells.censored])
    return np.concatenate([imputed, state.flags.ravel(), np.arange(len(tuning.modes)) == state.mode])


def draw_freely(state: HierarchicalState, chosen: np.ndarray, rng: np.random.Generator) -> Floats:
    """The cells, with those `chosen` in the factor's order drawn given the earlier ones, whatever their limits."""
    whitened, cells, places = state.whitened.copy(), state.cells.copy(), state.factor.order.cells[chosen]
    whitened[chosen] = rng.standard_normal(len(places))
    cells.put(places, state.curve.take(places) + state.factor.colour(whitened)[chosen])
    return cells
