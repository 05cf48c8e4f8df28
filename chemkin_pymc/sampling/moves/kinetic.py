"""The default sweep's moves of the kinetic parameters."""

from dataclasses import dataclass, replace

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, decide, required
from chemkin_pymc.sampling.kernels.mixture import independence, random_walk
from chemkin_pymc.sampling.kernels.rmlmh import rmlmh
from chemkin_pymc.sampling.moves.adaptation import (
    LONGEST_NUTS_STEP,
    NUTS_ACCEPTANCE,
    SETTLING,
    SMALL_STEP_SHARE,
    WarmUpHistory,
    mean_of_tried,
)
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.conditionals import of_kinetic
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import State
from chemkin_pymc.sampling.surrogates.quadratic_curve import QuadraticCurve

LANGEVIN_ACCEPTANCE = 0.55
"""Near the 0.574 that is best for Langevin proposals."""
LONGEST_LANGEVIN_STEP = 3.0
"""An exponential step of this size is already an all but independent draw."""
SMALL_STEP_LOG_RANGE = 2.5
"""A small step is log-uniform down to a twelfth of the tuned one, as the narrowest place has no known width."""
INDEPENDENCE_SHARE = 0.7
"""Of the proposals without derivatives. The others are random walks, which work where the modes are mapped badly."""
SURROGATE_STEPS, LEAST_SURROGATE_STEP, SURROGATE_STEP_WIDTH = 12, 0.09, 0.11
"""Paths of 1.1 to 2.4 standard deviations, about a quarter turn, in steps short enough to follow a bent ridge."""

REFITS = (0.4, 0.8)
"""The shares of warm-up at which the surrogate is fitted again, to draws that cover more of the posterior."""
USELESS_RATE, POOR_RATE, GOOD_RATE, AMPLE_RATE, PERFECT_RATE = 0.05, 0.4, 0.8, 0.9, 0.97
"""Of surrogate HMC's acceptance. It is dropped below the first, and RMLMH runs in every sweep below the second. Above
the third warm-up can be short, above the fourth one proposal a sweep is enough, and above the last a refit gains
nothing."""
EXACT_SHARE_GAIN = 40.0
"""RMLMH runs in this times (1 - rate)^2 of the sweeps, so in all below 0.84: a surrogate fails in the tails first."""
RIDGE_RATE, NUTS_MOVES = 0.7, 2
"""Below this acceptance of surrogate HMC the posterior bends too much for it, and NUTS takes over."""
CHEAP_SENSITIVITIES = 10
"""Past this many parameters RMLMH runs less often, in proportion to what their sensitivities cost."""
LEAST_EXACT_SHARE, WARM_UP_EXACT_SHARE, UNTRIED_EXACT_SHARE = 0.02, 0.1, 0.3
"""Enough to reach tails that the surrogate misses; to tune the step size; and to get on if a new surrogate is poor."""


@dataclass(frozen=True)
class KineticTuning(ArrayRecord):
    langevin_step: float = 1.5
    exact_share: float = 1.0
    """Of the sweeps, those that run RMLMH and a proposal without derivatives."""
    surrogate_moves: int = 0
    """In each sweep."""
    surrogate: QuadraticCurve | None = None
    nuts_moves: int = 0
    """In each sweep, in place of the other moves that follow a gradient."""
    nuts_step: float = 0.2


class KineticMoves:
    """RMLMH and independence proposals work anywhere. Surrogate HMC is cheaper, and takes over where it works."""

    def __init__(self, marginal: Marginal, modes: Modes, tuning: KineticTuning) -> None:
        self._marginal, self._modes, self._tuning, self._posterior = marginal, modes, tuning, marginal.posterior
        self._block = marginal.posterior.kinetic
        self._proposal, self._chol = modes.mixture.leading(self._block.stop), modes.typical_chol(self._block)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        if self._tuning.nuts_moves:
            state, acceptance = self.nuts(self.derivative_free(state, rng)[0], rng, self._tuning.nuts_moves)
            unused = {"langevin_acceptance": np.nan, "kinetic_surrogate_acceptance": np.nan}
            return state, unused | {"nuts_acceptance": acceptance} if warming else {"kinetic_acceptance": acceptance}
        langevin = np.nan
        surrogate: list[float] = []
        if self._tuning.surrogate_moves:
            state, surrogate = self.surrogate_hmc(state, rng, self._tuning.surrogate_moves)
        if rng.random() < self._tuning.exact_share:
            state, langevin = self.langevin(self.derivative_free(state, rng)[0], rng)
            if rng.random() < SMALL_STEP_SHARE:
                state, _ = self.small_step_langevin(state, rng)
        if not warming:
            return state, {"kinetic_acceptance": mean_of_tried([langevin, *surrogate])}
        stats = {"langevin_acceptance": langevin, "kinetic_surrogate_acceptance": mean_of_tried(surrogate)}
        return state, stats | {"nuts_acceptance": np.nan}

    def langevin(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """RMLMH, with the metric from forward sensitivities."""
        return self._rmlmh(state, self._marginal, self._tuning.langevin_step, rng)

    def small_step_langevin(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """With every censored cell held, for places where the metric changes fast."""
        step_size = self._tuning.langevin_step * np.exp(-SMALL_STEP_LOG_RANGE * rng.random())
        return self._rmlmh(state, self._marginal.imputing_all, step_size, rng)

    def derivative_free(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """An independence proposal or a random walk, which gets a chain over kinks and out of flat tails."""

        def target(values: Floats) -> Evaluation[State] | None:
            return self._marginal.at(self._solved(state, values), self._block)

        current = required(self._marginal.at(state, self._block))
        if rng.random() < INDEPENDENCE_SHARE:
            return self._marginal.settle(state, independence(current, target, self._proposal, rng), rng)
        return self._marginal.settle(state, random_walk(current, target, self._chol, rng), rng)

    def surrogate_hmc(self, state: State, rng: np.random.Generator, count: int = 1) -> tuple[State, list[float]]:
        """On the quadratic curve's gradient. Each proposal costs one exact solve."""
        marginal, acceptances = self._marginal, []
        # The moves change nothing that the surrogate's density depends on.
        paths = required(self._tuning.surrogate).paths(self._posterior, state, marginal.power, marginal.dropping)
        for _ in range(count):
            path = paths(LEAST_SURROGATE_STEP + SURROGATE_STEP_WIDTH * rng.random(), SURROGATE_STEPS)
            state, acceptance = marginal.surrogate_hmc(state, self._block, self._solved, path, rng)
            acceptances.append(acceptance)
        return state, acceptances

    def nuts(self, state: State, rng: np.random.Generator, count: int = 1) -> tuple[State, float]:
        """On the solver's own sensitivities, so it follows a ridge however that bends."""
        posterior, marginal, likelihood = self._posterior, self._marginal, self._posterior.likelihood
        values = posterior.priors.packing.by_name(state.prior.covariances.to_vector())
        order = likelihood.order(
            marginalised=self._modes.marginalised if posterior.censored.any() else False, last=Rank.IMPUTED
        )
        if (factor := likelihood.factor(values, state.cells, order)) is None:
            return state, 0.0
        density = required(posterior.mean_density).given(
            state.position, np.zeros(0), state.cells, factor, marginal.power
        )
        acceptances = []
        for _ in range(count):
            end = density.no_u_turn(state.position[self._block], self._chol, self._tuning.nuts_step, rng)
            current, proposed = (
                required(marginal.at(state, self._block)),
                marginal.at(self._solved(state, end.mean), self._block),
            )
            state, _ = marginal.settle(state, decide(current, proposed, end.log_correction, rng), rng)
            acceptances.append(end.acceptance)
        return state, mean_of_tried(acceptances)

    def _solved(self, state: State, values: Floats) -> State | None:
        return self._posterior.with_kinetic(state, values, self._marginal.curves, 0)

    def _rmlmh(
        self, state: State, marginal: Marginal, step_size: float, rng: np.random.Generator
    ) -> tuple[State, float]:
        posterior = self._posterior
        if state.curve.jacobian is None:
            if (curve := marginal.curves(state.position, state.prior, 1)) is None:
                return state, 0.0
            state = state.but(curve=Curve(state.curve.values, curve.jacobian))

        def evaluate(at: State | None) -> Evaluation[State] | None:
            return of_kinetic(posterior, at, marginal.power, marginal.dropping)

        def target(values: Floats) -> Evaluation[State] | None:
            return evaluate(posterior.with_kinetic(state, values, marginal.curves, 1))

        return marginal.settle(state, rmlmh(required(evaluate(state)), target, step_size, rng, exponential=True), rng)

    def works_well(self, history: WarmUpHistory) -> bool:
        return (history.rate("kinetic_surrogate_acceptance") or 0.0) > GOOD_RATE

    def retune(self, history: WarmUpHistory) -> KineticTuning:
        if self._tuning.nuts_moves:
            step = history.step_size(self._tuning.nuts_step, "nuts_acceptance", NUTS_ACCEPTANCE, LONGEST_NUTS_STEP)
            return replace(self._tuning, nuts_step=step)
        step = history.step_size(
            self._tuning.langevin_step, "langevin_acceptance", LANGEVIN_ACCEPTANCE, LONGEST_LANGEVIN_STEP
        )
        tuning = replace(self._tuning, langevin_step=step)
        rate = history.rate("kinetic_surrogate_acceptance", 2 if history.is_over else 1)
        if rate is not None and rate < RIDGE_RATE and history.progress < SETTLING and self._can_use_nuts:
            return replace(tuning, nuts_moves=NUTS_MOVES, surrogate=None, surrogate_moves=0)
        is_due = rate is None or (rate < PERFECT_RATE and any(map(history.just_passed, REFITS)))
        if is_due and (surrogate := self._fit_surrogate(history.later("position"))) is not None:
            tuning = replace(tuning, surrogate=surrogate, surrogate_moves=1, exact_share=UNTRIED_EXACT_SHARE)
        if rate is None:
            return tuning
        if not history.is_over:
            return replace(tuning, exact_share=max(self._exact_share(rate), WARM_UP_EXACT_SHARE))
        moves = 0 if rate < USELESS_RATE else 1 if rate > AMPLE_RATE else 2
        return replace(tuning, exact_share=self._exact_share(rate), surrogate_moves=moves)

    @property
    def _can_use_nuts(self) -> bool:
        posterior = self._posterior
        return (
            self._marginal.curves is posterior.exact and not posterior.is_large and posterior.mean_density is not None
        )

    def _fit_surrogate(self, positions: Floats) -> QuadraticCurve | None:
        in_heaviest = positions[self._modes.mixture.nearest(positions) == self._modes.heaviest]
        return QuadraticCurve.fit(self._posterior, self._marginal.curves, in_heaviest) if len(in_heaviest) else None

    def _exact_share(self, rate: float) -> float:
        """From surrogate HMC's acceptance `rate`."""
        if rate < POOR_RATE or not self._modes.one_dominates:
            return 1.0
        share = min(max(EXACT_SHARE_GAIN * (1 - rate) ** 2, LEAST_EXACT_SHARE), 1.0)
        return share * min(1.0, CHEAP_SENSITIVITIES / self._block.stop)
