"""The default sweep's moves for studies of many rows: the noise and the discrepancy by turns, each on cheap gradients.

Both need a smooth D, which takes few of the rows' degrees of freedom. Holding D then barely narrows the noise, and
makes the runs independent; and a few inducing points determine all of D. Where warm-up finds otherwise, the moves on
the whole covariance take over.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.hamiltonian import chol_moving_only, hamiltonian, leapfrog_path
from chemkin_pymc.sampling.kernels.mixture import Mixture
from chemkin_pymc.sampling.moves.adaptation import WarmUpHistory, mean_of_tried, trajectory
from chemkin_pymc.sampling.moves.covariance import LONGEST_STEP
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.conditionals import of_covariance
from chemkin_pymc.sampling.posterior.covariances import SCALARS_OF
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State, factorize
from chemkin_pymc.sampling.surrogates.low_rank import LowRankDiscrepancy

LEAST_RUNS = 3
"""Holding D saves little unless the rows number more than this many times those of the longest run."""
NOISE_ACCEPTANCE = 0.85
"""High, as steps given D are cheap beside the factorisation that each sweep pays for the draw of D."""
MOST_NOISE_STEPS = 16
"""Bounds the cost of a path when tuning has shrunk the step."""
CORRELATION_PROPOSALS = 8
"""Proposals from the prior are cheap, and few are accepted."""
SURROGATE_STEP_RANGE, SURROGATE_STEPS_RANGE = (0.14, 0.24), (5, 30)
"""Paths of up to seven standard deviations: a discrepancy that the data barely show has a long tail towards zero."""
TRIAL = (0.2, 0.5)
"""The part of warm-up in which the surrogate is judged: past the start, and early enough to tune other moves."""
LEAST_SURROGATE_RATE = 0.3
"""Below this acceptance D is too rough for its inducing points."""


@dataclass(frozen=True)
class LargeStudyTuning(ArrayRecord):
    noise_step: float = 0.4
    surrogate_moves: int = 2
    """In each sweep; none once the surrogate has failed its trial."""


class LargeStudyMoves:
    """For the exact chain only: a hot density has no such conditionals."""

    @staticmethod
    def pay_off(posterior: Posterior) -> bool:
        runs = posterior.study.observations.run
        has_short_runs = LEAST_RUNS * int(np.bincount(runs).max()) < len(runs)
        is_plain = posterior.study.discrepancy.enabled and not posterior.priors.coupled
        return posterior.is_large and is_plain and has_short_runs

    def __init__(self, marginal: Marginal, modes: Modes, tuning: LargeStudyTuning) -> None:
        self._marginal, self._modes, self._tuning, self._posterior = marginal, modes, tuning, marginal.posterior
        posterior = marginal.posterior
        self._noise_blocks = posterior.blocks(modes.marginalised, noise_only=True)
        chol = modes.typical_chol(posterior.covariance)
        of_noise = posterior.priors.coordinates_of("noise_", *SCALARS_OF["noise"])[posterior.covariance]
        self._noise_chol, self._discrepancy_chol = chol_moving_only(chol, of_noise), chol_moving_only(chol, ~of_noise)
        self._correlation = np.flatnonzero(posterior.priors.coordinates_of(*SCALARS_OF["noise"]))

    @cached_property
    def _surrogate(self) -> LowRankDiscrepancy:
        modes = self._modes
        centre, chol = modes.centres[modes.heaviest], modes.chols[modes.heaviest]
        return LowRankDiscrepancy.about(self._posterior, modes.marginalised, centre, chol)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        state, of_noise = self.noise_given_discrepancy(state, rng)
        surrogate = []
        for _ in range(self._tuning.surrogate_moves):
            state, acceptance = self.surrogate_hmc(state, rng)
            surrogate.append(acceptance)
        return state, {"noise_acceptance": of_noise, "discrepancy_acceptance": mean_of_tried(surrogate)}

    def noise_given_discrepancy(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Draws D, moves the noise's parameters, and drops D again."""
        posterior = self._posterior
        if (factor := factorize(self._noise_blocks, state.prior.covariances)) is None:
            return state, 0.0
        discrepancy = posterior.errors.discrepancy_given(state.factor, posterior.residuals(state), rng)
        given = state.but(curve=Curve(state.curve.values + discrepancy), factor=factor)
        moved, acceptance = self._noise_hmc(given, rng)
        for _ in range(CORRELATION_PROPOSALS if len(self._correlation) else 0):
            moved = self._propose_correlation(moved, rng)
        if moved is given or (whole := factorize(state.factor.blocks, moved.prior.covariances)) is None:
            return state, acceptance
        return moved.but(curve=state.curve, factor=whole), acceptance

    def _with_noise(self, given: State, values: Floats) -> State | None:
        moved = self._posterior.with_covariance(given, values)
        # A model may tie the discrepancy to the noise, and D's own density is no part of this target.
        return moved if moved and moved.prior.covariances.same_part("discrepancy", given.prior.covariances) else None

    def _noise_hmc(self, given: State, rng: np.random.Generator) -> tuple[State, float]:
        def evaluate(at: State | None) -> Evaluation[State] | None:
            return of_covariance(self._posterior, at, 1.0, self._marginal.dropping)

        def target(values: Floats) -> Evaluation[State] | None:
            return evaluate(self._with_noise(given, values))

        step_size, steps = trajectory(self._tuning.noise_step, MOST_NOISE_STEPS, rng)
        transition = hamiltonian(required(evaluate(given)), target, self._noise_chol, step_size, steps, rng)
        return self._marginal.settle(given, transition, rng)

    def _propose_correlation(self, given: State, rng: np.random.Generator) -> State:
        """From about the prior. White noise is as well told by a large rho as by a large white share: an L shape."""
        posterior, moving = self._posterior, self._correlation
        proposal = Mixture(posterior.prior_centre[None, moving], np.diag(posterior.prior_scale[moving])[None])
        return self._marginal.independence(given, moving, self._with_noise, proposal, rng)[0]

    def surrogate_hmc(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Moves the discrepancy's parameters on the low-rank surrogate's gradient, for one exact factorisation."""
        posterior, block = self._posterior, self._posterior.covariance
        estimate, kinetic = self._surrogate.estimate(posterior.residuals(state)), state.position[posterior.kinetic]

        def gradient(values: Floats) -> Floats:
            return self._surrogate.posterior_gradient(estimate, np.concatenate([kinetic, values]))[block]

        step_size, steps = rng.uniform(*SURROGATE_STEP_RANGE), int(rng.integers(*SURROGATE_STEPS_RANGE))
        path = leapfrog_path(gradient, self._discrepancy_chol, step_size, steps)
        return self._marginal.surrogate_hmc(state, block, posterior.with_covariance, path, rng)

    def works_well(self, history: WarmUpHistory) -> bool:
        return self._tuning.surrogate_moves > 0

    def retune(self, history: WarmUpHistory) -> LargeStudyTuning:
        step = history.step_size(self._tuning.noise_step, "noise_acceptance", NOISE_ACCEPTANCE, LONGEST_STEP)
        rate = history.rate("discrepancy_acceptance") or 0.0
        fails = TRIAL[0] <= history.progress <= TRIAL[1] and rate < LEAST_SURROGATE_RATE
        return LargeStudyTuning(step, 0 if fails else self._tuning.surrogate_moves)
