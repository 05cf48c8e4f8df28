"""The default sweep's moves of the kinetic parameters."""

from dataclasses import dataclass, replace

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, decide, required
from chemkin_pymc.sampling.kernels.mixture import independence, random_walk
from chemkin_pymc.sampling.kernels.randomize_then_optimize import Linearised, RandomizeThenOptimize
from chemkin_pymc.sampling.kernels.rmlmh import rmlmh
from chemkin_pymc.sampling.moves.adaptation import (
    CRANK_NICOLSON_ACCEPTANCE,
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
RIDGE_RATE = 0.7
"""Below this acceptance of surrogate HMC the posterior bends too much for it, and randomize-then-optimize joins in."""
RIDGE_MOVES, RIDGE_JACOBIANS = 2, 24
"""Its proposals in a sweep, and the draws over which its basis is averaged."""
LEAST_ANGLE = 0.5
"""It is given up if its steps must be shorter than this, since they then do not repay their solves."""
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
    typical_jacobian: Floats | None = None
    """Of the cells, where randomize-then-optimize runs."""
    angle: float = 1.0


class KineticMoves:
    """RMLMH and independence proposals work anywhere. Surrogate HMC is cheaper, and takes over where it works."""

    def __init__(self, marginal: Marginal, modes: Modes, tuning: KineticTuning) -> None:
        self._marginal, self._modes, self._tuning, self._posterior = marginal, modes, tuning, marginal.posterior
        self._block = marginal.posterior.kinetic
        self._proposal, self._chol = modes.mixture.leading(self._block.stop), modes.typical_chol(self._block)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        langevin = ridge = np.nan
        surrogate: list[float] = []
        if self._tuning.surrogate_moves:
            state, surrogate = self.surrogate_hmc(state, rng, self._tuning.surrogate_moves)
        if self._tuning.typical_jacobian is not None:
            state, ridge = self.randomize_then_optimize(state, rng, RIDGE_MOVES)
        if rng.random() < self._tuning.exact_share:
            state, langevin = self.langevin(self.derivative_free(state, rng)[0], rng)
            if rng.random() < SMALL_STEP_SHARE:
                state, _ = self.small_step_langevin(state, rng)
        if not warming:
            return state, {"kinetic_acceptance": mean_of_tried([langevin, ridge, *surrogate])}
        stats = {"langevin_acceptance": langevin, "kinetic_surrogate_acceptance": mean_of_tried(surrogate)}
        return state, stats | {"ridge_acceptance": ridge}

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

    def randomize_then_optimize(self, state: State, rng: np.random.Generator, count: int = 1) -> tuple[State, float]:
        """It follows a ridge however that bends, for about seven solves with sensitivities a proposal."""
        posterior, marginal, likelihood = self._posterior, self._marginal, self._posterior.likelihood
        values = posterior.priors.packing.by_name(state.prior.covariances.to_vector())
        marginalised = self._modes.marginalised if posterior.censored.any() else False
        order = likelihood.order(marginalised=marginalised, last=Rank.IMPUTED)
        if (factor := likelihood.factor(values, state.cells, order)) is None:
            return state, 0.0
        rows, responses = np.divmod(order.cells, state.cells.shape[1])
        data, cells = state.cells.take(order.cells), (posterior.layout.row_point[rows], responses)

        def linearise(kinetic: Floats) -> Linearised | None:
            if (at := posterior.with_kinetic(state, kinetic, marginal.curves, 1)) is None:
                return None
            curve = at.curve.at(cells)
            return Linearised(kinetic, data - curve.values, required(curve.jacobian), at.prior.log_density)

        basis = required(self._tuning.typical_jacobian)[cells]
        kernel = RandomizeThenOptimize(linearise, basis, factor, posterior.normal_prior(), marginal.power)
        end = kernel(start := state.position[self._block], self._tuning.angle, count, rng)
        if end.position is start:
            return state, end.acceptance
        proposed = marginal.at(self._solved(state, end.position), self._block)
        transition = decide(required(marginal.at(state, self._block)), proposed, end.log_correction, rng)
        return marginal.settle(state, transition, rng)[0], end.acceptance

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
        surrogate, ridge = (history.rate(f"{move}_acceptance") or 0.0 for move in ("kinetic_surrogate", "ridge"))
        return surrogate > GOOD_RATE or ridge > POOR_RATE

    def retune(self, history: WarmUpHistory) -> KineticTuning:
        step = history.step_size(
            self._tuning.langevin_step, "langevin_acceptance", LANGEVIN_ACCEPTANCE, LONGEST_LANGEVIN_STEP
        )
        tuning = replace(self._tuning, langevin_step=step)
        rate = history.rate("kinetic_surrogate_acceptance", 2 if history.is_over else 1)
        tuning = self._retune_ridge(tuning, history, rate)
        is_due = rate is None or (rate < PERFECT_RATE and any(map(history.just_passed, REFITS)))
        if is_due and (surrogate := self._fit_surrogate(history.later("position"))) is not None:
            tuning = replace(tuning, surrogate=surrogate, surrogate_moves=1, exact_share=UNTRIED_EXACT_SHARE)
        if rate is None:
            return tuning
        share, ridge_rate = self._exact_share(rate), history.rate("ridge_acceptance")
        if ridge_rate is not None and ridge_rate > CRANK_NICOLSON_ACCEPTANCE / 2 and self._modes.one_dominates:
            share = min(share, UNTRIED_EXACT_SHARE)
        if not history.is_over:
            return replace(tuning, exact_share=max(share, WARM_UP_EXACT_SHARE))
        moves = 0 if rate < USELESS_RATE else 1 if rate > AMPLE_RATE or ridge_rate is not None else 2
        return replace(tuning, exact_share=share, surrogate_moves=moves)

    def _retune_ridge(self, tuning: KineticTuning, history: WarmUpHistory, rate: float | None) -> KineticTuning:
        """`rate` is surrogate HMC's acceptance."""
        if tuning.typical_jacobian is not None:
            tuning = replace(tuning, angle=history.angle(tuning.angle, "ridge_acceptance"))
            if tuning.angle < LEAST_ANGLE or (history.is_over and (rate or 0.0) > GOOD_RATE):
                return replace(tuning, typical_jacobian=None)
        elif rate is None or rate >= RIDGE_RATE or tuning.angle < LEAST_ANGLE or self._posterior.joins_many_rows:
            return tuning
        if history.progress > SETTLING or not len(positions := self._in_heaviest(history.later("position"))):
            return tuning
        some = positions[np.linspace(0, len(positions) - 1, RIDGE_JACOBIANS).astype(int)]
        curves = [self._marginal.curves(each, self._posterior.priors.evaluate(each), 1) for each in some]
        jacobians = [required(each.jacobian) for each in curves if each is not None]
        return replace(tuning, typical_jacobian=np.mean(jacobians, axis=0)) if jacobians else tuning

    def _in_heaviest(self, positions: Floats) -> Floats:
        return positions[self._modes.mixture.nearest(positions) == self._modes.heaviest]

    def _fit_surrogate(self, positions: Floats) -> QuadraticCurve | None:
        in_heaviest = self._in_heaviest(positions)
        return QuadraticCurve.fit(self._posterior, self._marginal.curves, in_heaviest) if len(in_heaviest) else None

    def _exact_share(self, rate: float) -> float:
        """From surrogate HMC's acceptance `rate`."""
        if rate < POOR_RATE or not self._modes.one_dominates:
            return 1.0
        share = min(max(EXACT_SHARE_GAIN * (1 - rate) ** 2, LEAST_EXACT_SHARE), 1.0)
        return share * min(1.0, CHEAP_SENSITIVITIES / self._block.stop)
