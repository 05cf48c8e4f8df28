"""The default sweep's moves of the covariance parameters: those of the noise and of the discrepancy."""

from dataclasses import dataclass, replace

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, pool
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.kernels.mixture import Mixture
from chemkin_pymc.sampling.moves.adaptation import SMALL_STEP_SHARE, WarmUpHistory, mean_of_tried, trajectory
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.conditionals import of_covariance
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import State
from chemkin_pymc.sampling.surrogates.polynomial_gradient import GradientSamples, PolynomialGradient

HMC_ACCEPTANCE = 0.8
"""Above the 0.65 that is best for a normal density, as the density of a scale is steep on one side."""
LONGEST_STEP = 1.0
"""In standard deviations: half of the step at which leapfrog becomes unstable."""
NEAR_NORMAL_STEP = 0.5
"""Where warm-up starts. A density that allows longer steps is near enough to normal for a short warm-up."""
MOST_STEPS = 24
"""Bounds the cost of a path when tuning has shrunk the step."""
SMALL_STEPS, SMALL_STEP_LOG_RANGE = 6, (-2.2, -0.4)
"""A few steps, log-uniform from a ninth to two thirds of the tuned one, as the narrowest place has no known width."""
LONGEST_SURROGATE_STEP = 0.22
"""Surrogate steps are nearly free, so they are short enough to add little to the surrogate's own error."""
LEAST_SURROGATE_ROWS = 8
"""In smaller blocks a gradient costs little more than a value, and there is nothing to save."""
GRADIENTS_KEPT = 4
"""From each iteration, to fit the surrogate to: about one path's worth."""
GRADIENTS_DISCARDED = 1 / 8
"""The share of the iterations so far that lie too near the start to be learnt from."""

UNTRIED_RATE, GOOD_RATE, AMPLE_RATE = 0.6, 0.55, 0.65
"""Of surrogate HMC's acceptance: that assumed of a new surrogate; above which warm-up can be short; and above which
one proposal a sweep is enough."""
EXACT_SHARES = ((0.35, 1.0), (0.5, 0.3), (AMPLE_RATE, 0.1), (np.inf, 0.02))
"""(rate, share): below that surrogate acceptance, exact HMC runs in that share of the sweeps. It never stops, since
only the exact gradient knows the tails."""
LARGE_STUDY_EXACT_SHARES = ((0.15, 1.0), (0.22, 0.1), (np.inf, 0.015))
"""Lower, as an exact path there costs as much as thirty surrogate proposals."""
LARGE_STUDY_THIRD_MOVE_RATE = 0.5
"""Below this, a large study makes up for the missing exact paths with a third surrogate proposal."""
WARM_UP_EXACT_SHARE = 0.1
"""The least that still tunes the step size."""
STANDBY_EXACT_SHARE = 0.005
"""Where other moves do the work, exact HMC only guards against a region that they cannot leave."""


@dataclass(frozen=True)
class CovarianceTuning(ArrayRecord):
    leapfrog_step: float = NEAR_NORMAL_STEP
    exact_share: float = 1.0
    """Of the sweeps, those that run HMC on the exact gradient."""
    surrogate_moves: int = 0
    """In each sweep."""
    surrogate: PolynomialGradient | None = None
    chol: Floats | None = None
    """Of the inverse mass matrix, once warm-up has a better one than the modes give."""
    long_tailed: np.ndarray | None = None
    """The coordinates of the position that get independence proposals."""

    def on_standby(self) -> "CovarianceTuning":
        return replace(self, exact_share=STANDBY_EXACT_SHARE, surrogate_moves=0)


class CovarianceMoves:
    """Surrogate HMC once there is a surrogate, and now and then HMC on the exact gradient."""

    def __init__(self, marginal: Marginal, modes: Modes, tuning: CovarianceTuning) -> None:
        self._marginal, self._modes, self._tuning, self._posterior = marginal, modes, tuning, marginal.posterior
        self._block = marginal.posterior.covariance
        self._chol = modes.typical_chol(self._block) if tuning.chol is None else tuning.chol

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        tuning, surrogate, exact, small_step = self._tuning, [], np.nan, np.nan
        samples: list[Floats] = []
        for _ in range(tuning.surrogate_moves):
            state, acceptance = self.surrogate_hmc(state, rng)
            surrogate.append(acceptance)
        if rng.random() < tuning.exact_share:
            state, exact = self.hmc(state, rng, samples)
            if rng.random() < SMALL_STEP_SHARE and not (warming and self._posterior.is_large):
                state, small_step = self.small_step_hmc(state, rng)
        elif warming and surrogate:
            self._with_gradient(state, self._marginal, samples)
        if tuning.long_tailed is not None and len(tuning.long_tailed):
            state, _ = self.independence(state, rng.choice(tuning.long_tailed), rng)
        if not warming:
            return state, {"covariance_acceptance": mean_of_tried([exact, small_step, *surrogate])}
        blank = np.full(self._posterior.censored.sum() + 2 * len(state.position) - self._block.start, np.nan)
        return state, {
            "hmc_acceptance": exact,
            "covariance_surrogate_acceptance": mean_of_tried(surrogate),
            "gradients": np.array(([blank] * GRADIENTS_KEPT + samples)[-GRADIENTS_KEPT:]),
        }

    def hmc(self, state: State, rng: np.random.Generator, samples: list[Floats]) -> tuple[State, float]:
        """On the exact gradient. Each position and gradient on the way is added to `samples`."""
        step_size, steps = trajectory(self._tuning.leapfrog_step, MOST_STEPS, rng)
        return self._hamiltonian(state, self._marginal, step_size, steps, rng, samples)

    def small_step_hmc(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """With every censored cell held, for the narrow places where all other moves are rejected."""
        step_size = self._tuning.leapfrog_step * np.exp(rng.uniform(*SMALL_STEP_LOG_RANGE))
        return self._hamiltonian(state, self._marginal.imputing_all, step_size, SMALL_STEPS, rng, [])

    def surrogate_hmc(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """On the polynomial surrogate gradient: one factorisation and no exact gradient."""
        step_size, steps = trajectory(min(LONGEST_SURROGATE_STEP, self._tuning.leapfrog_step / 2), MOST_STEPS, rng)
        kinetic = state.position[self._posterior.kinetic]
        path = required(self._tuning.surrogate).path(state.cells, kinetic, self._chol, step_size, steps)
        return self._marginal.surrogate_hmc(state, self._block, self._posterior.with_covariance, path, rng)

    def independence(self, state: State, coordinate: int, rng: np.random.Generator) -> tuple[State, float]:
        """A Student draw of one coordinate, which comes back at once from a tail where paths would take hundreds."""
        alone = slice(coordinate, coordinate + 1)
        spreads = np.linalg.norm(self._modes.chols[:, alone], axis=2, keepdims=True)
        proposal = Mixture(self._modes.centres[:, alone], spreads)
        return self._marginal.independence(state, alone, self._posterior.with_covariance, proposal, rng)

    def _hamiltonian(
        self, state: State, marginal: Marginal, step_size: float, steps: int, rng: np.random.Generator,
        samples: list[Floats],
    ) -> tuple[State, float]:  # fmt: skip
        def target(values: Floats) -> Evaluation[State] | None:
            return self._with_gradient(self._posterior.with_covariance(state, values), marginal, samples)

        current = required(self._with_gradient(state, marginal, samples))
        return marginal.settle(state, hamiltonian(current, target, self._chol, step_size, steps, rng), rng)

    def _with_gradient(
        self, state: State | None, marginal: Marginal, samples: list[Floats]
    ) -> Evaluation[State] | None:
        found = of_covariance(self._posterior, state, marginal.power, marginal.dropping)
        if found is not None:
            cells = found.payload.cells[self._posterior.censored]
            samples.append(np.concatenate([cells, found.payload.position, required(found.gradient)]))
        return found

    def works_well(self, history: WarmUpHistory) -> bool:
        rate = history.rate("covariance_surrogate_acceptance")
        return self._tuning.leapfrog_step > NEAR_NORMAL_STEP if rate is None else rate > GOOD_RATE

    def retune(self, history: WarmUpHistory) -> CovarianceTuning:
        step = history.step_size(self._tuning.leapfrog_step, "hmc_acceptance", HMC_ACCEPTANCE, LONGEST_STEP)
        tuning, posterior, modes = replace(self._tuning, leapfrog_step=step), self._posterior, self._modes
        if (samples := self._samples(history)) is None:
            return tuning
        if modes.one_dominates and (chol := samples.covariance_chol()) is not None:
            tuning = replace(tuning, chol=chol)
        if max(block.size for block in posterior.blocks(modes.marginalised)) < LEAST_SURROGATE_ROWS:
            return tuning
        rate = history.rate("covariance_surrogate_acceptance")
        share, moves = self._division_of_work(UNTRIED_RATE if rate is None else rate, history.is_over)
        surrogate = samples.surrogate(np.flatnonzero(posterior.censored)[~modes.marginalised])
        return replace(tuning, surrogate=surrogate, exact_share=share, surrogate_moves=moves)

    def _samples(self, history: WarmUpHistory) -> GradientSamples | None:
        modes, imputed, recorded = self._modes, ~self._modes.marginalised, history.stats["gradients"]
        samples = pool(pool(recorded[:, int(GRADIENTS_DISCARDED * recorded.shape[1]) :]))
        cells, positions, gradients = np.hsplit(samples, [len(imputed), len(imputed) + self._posterior.priors.size])
        centre, chol = modes.centres[modes.heaviest], modes.chols[modes.heaviest]
        return GradientSamples.usable(cells[:, imputed], positions, gradients, centre, chol)

    def _division_of_work(self, rate: float, is_final: bool) -> tuple[float, int]:
        """The share of sweeps with exact HMC, and the surrogate proposals in each, from their acceptance `rate`."""
        is_large = self._posterior.is_large
        share = next(share for below, share in (LARGE_STUDY_EXACT_SHARES if is_large else EXACT_SHARES) if rate < below)
        if not is_final:
            return max(share, WARM_UP_EXACT_SHARE), 1
        if rate > AMPLE_RATE or share == 1:
            return share, 1
        return share, 3 if is_large and rate < LARGE_STUDY_THIRD_MOVE_RATE else 2
