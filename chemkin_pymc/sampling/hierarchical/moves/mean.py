"""Moves of the mean parameters, given the gross errors and the imputed cells, and the exact test of every move."""

import math
from dataclasses import replace

import numpy as np

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.surrogate import Conditional, Surrogate
from chemkin_pymc.sampling.hierarchical.transported import TransportedDensity
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, acceptance_probability
from chemkin_pymc.sampling.kernels.mixture import WALK_LOG_RANGE
from chemkin_pymc.sampling.kernels.randomize_then_optimize import Linearised, RandomizeThenOptimize
from chemkin_pymc.sampling.posterior.cholesky import solve_lower


class MeanMoves:
    """Each returns the next state and the probability with which it accepted."""

    def __init__(
        self,
        posterior: HierarchicalPosterior,
        tuning: HierarchicalTuning,
        state: HierarchicalState,
        earlier: "MeanMoves | None" = None,
    ) -> None:
        """The moves serve any state with the flags and the imputed cells of `state`, as `earlier` ones may have."""
        self._posterior, self._tuning, self._cells = posterior, tuning, state.cells
        self._order = posterior.likelihood.order(state.flags, tuning.marginalised, last=Rank.IMPUTED)
        self._surrogates: dict[int, Surrogate] = {}
        self._transports: dict[int, TransportedDensity] = {}
        self._known: tuple[int, Evaluation[Conditional]] | None = None
        self.held = held_inputs(posterior, tuning, state)
        if earlier is not None and (earlier.held == self.held).all():
            self._surrogates, self._transports, self._known = earlier._surrogates, earlier._transports, earlier._known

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
        return None if (found := self._marginal(mode, covariance)) is None else found.payload

    def refresh_mean(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """Preconditioned Crank-Nicolson about the surrogate's conditional; at a right angle, a fresh draw from it."""
        if (conditional := self.conditional(state.mode, state.covariance)) is None:
            return state, 0.0
        mean, correction = transport(state.mean, conditional, conditional, self._tuning.angle, rng)
        return self._decide(state, mean, state.covariance, state.mode, correction, rng)

    def walk_kinetic(self, state: HierarchicalState, rng: np.random.Generator) -> tuple[HierarchicalState, float]:
        """A random walk in the kinetic parameters, which the run effects follow.

        It has no centre and no Box-Cox transform, which would squeeze a long tail to nothing, and so it suits tails.
        """
        if (conditional := self.conditional(state.mode, state.covariance)) is None:
            return state, 0.0
        axes = np.linalg.qr(conditional.axes(self._posterior.kinetic))[0]
        step = self._tuning.walk_step * np.exp(rng.uniform(*WALK_LOG_RANGE)) * axes @ rng.standard_normal(axes.shape[1])
        mean = state.mean + solve_lower(conditional.chol, step, transposed=True)
        return self._decide(state, mean, state.covariance, state.mode, 0.0, rng)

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
        mean, correction = transport(state.mean, before, after, 0.0, rng)
        return self._decide(state, mean, covariance, other, correction, rng)

    def _decide(
        self,
        state: HierarchicalState,
        mean: Floats,
        covariance: Floats,
        mode: int,
        log_correction: float,
        rng: np.random.Generator,
        flags: Mask | None = None,
    ) -> tuple[HierarchicalState, float]:
        """Metropolis-Hastings. Marginalised cells are proposed from their conditional, so only their limits count."""
        if not math.isfinite(log_correction + mean.sum()):
            return state, 0.0
        flags, modes = state.flags if flags is None else flags, self._tuning.modes
        order = self._posterior.likelihood.order(flags, self._tuning.marginalised)
        curve = state.curve if np.array_equal(mean, state.mean) else None
        others = {"outlier_share": state.outlier_share, "mode": mode}
        proposed = self._posterior.state(mean, covariance, state.cells, flags, order, curve, **others)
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


def transport(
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
