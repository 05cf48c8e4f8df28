"""The default sweep's moves for studies of many rows: the noise and the discrepancy by turns, each on cheap gradients.

Both rest on a smooth D, which takes few of the rows' degrees of freedom. Holding it then barely narrows the noise, and
makes the runs independent; and a few points stand in for all of it. Where warm-up finds otherwise, the moves on the
whole covariance take over.
"""

from functools import cached_property

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.hamiltonian import (
    chol_moving_only,
    hamiltonian,
    leapfrog_path,
    surrogate_hamiltonian,
)
from chemkin_pymc.sampling.kernels.mixture import Mixture
from chemkin_pymc.sampling.moves import adaptation
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.conditionals import of_covariance
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.posterior import Posterior, State, factorize
from chemkin_pymc.sampling.surrogates.low_rank import LowRankDiscrepancy

MOST_STEPS = 16
CORRELATION_LEAPS = 8
WHOLE_MOVES_AT_REST = {"gradient_share": 0.005, "covariance_glides": 0}


class LargeStudyMoves:
    """For the exact chain only: a hot density has no such conditionals."""

    initial_tuning = {"noise_step": 0.4, "discrepancy_glides": 2} | WHOLE_MOVES_AT_REST

    @staticmethod
    def pay_off(posterior: Posterior) -> bool:
        runs = posterior.study.observations.run
        has_short_runs = 3 * int(np.bincount(runs).max()) < len(runs)
        is_plain = posterior.study.discrepancy.enabled and not posterior.priors.coupled
        return posterior.is_large and is_plain and has_short_runs

    def __init__(self, marginal: Marginal, tuning: Arrays) -> None:
        self._marginal, self._tuning, self._posterior = marginal, tuning, marginal.posterior
        posterior = marginal.posterior
        self._noise_blocks = posterior.blocks(tuning["marginalised"], noise_only=True)
        chol = adaptation.typical_chol(tuning, posterior.covariance)
        of_noise = posterior.priors.coordinates_of("noise_", "rho", "white_share")[posterior.covariance]
        self._noise_chol, self._discrepancy_chol = chol_moving_only(chol, of_noise), chol_moving_only(chol, ~of_noise)
        self._correlation = np.flatnonzero(posterior.priors.coordinates_of("rho", "white_share"))

    @cached_property
    def _surrogate(self) -> LowRankDiscrepancy:
        tuning, heaviest = self._tuning, np.argmax(self._tuning["shares"])
        mode = tuning["centres"][heaviest], tuning["chols"][heaviest]
        return LowRankDiscrepancy.about(self._posterior, tuning["marginalised"], *mode)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        state, of_noise = self.move_noise(state, rng)
        glides = []
        for _ in range(self._tuning["discrepancy_glides"]):
            state, acceptance = self.glide_discrepancy(state, rng)
            glides.append(acceptance)
        return state, {"noise_acceptance": of_noise, "discrepancy_acceptance": adaptation.mean_of_tried(glides)}

    def move_noise(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Given a draw of D."""
        posterior = self._posterior
        if (factor := factorize(self._noise_blocks, state.prior.covariances)) is None:
            return state, 0.0
        discrepancy = posterior.errors.discrepancy_given(state.factor, posterior.residuals(state), rng)
        given = state.but(curve=Curve(state.curve.values + discrepancy), factor=factor)
        moved, acceptance = self._follow_noise_gradient(given, rng)
        for _ in range(CORRELATION_LEAPS if len(self._correlation) else 0):
            moved = self._leap_correlation(moved, rng)
        if moved is given or (whole := factorize(state.factor.blocks, moved.prior.covariances)) is None:
            return state, acceptance
        return moved.but(curve=state.curve, factor=whole), acceptance

    def _with_noise(self, given: State, values: Floats) -> State | None:
        moved = self._posterior.with_covariance(given, values)
        # A model may tie the discrepancy to the noise, and D's own density is no part of this target.
        return moved if moved and _same_discrepancy(moved.prior.covariances, given.prior.covariances) else None

    def _follow_noise_gradient(self, given: State, rng: np.random.Generator) -> tuple[State, float]:
        def evaluate(at: State | None) -> Evaluation[State] | None:
            return of_covariance(self._posterior, at, 1.0, self._marginal.dropping)

        def target(values: Floats) -> Evaluation[State] | None:
            return evaluate(self._with_noise(given, values))

        trajectory = adaptation.trajectory(self._tuning["noise_step"], MOST_STEPS, rng)
        move = hamiltonian(required(evaluate(given)), target, self._noise_chol, *trajectory, rng)
        return self._marginal.settle(given, move, rng)

    def _leap_correlation(self, given: State, rng: np.random.Generator) -> State:
        """From about the prior. White noise is as well told by a large rho as by a large white share: an L shape."""
        posterior, moving = self._posterior, self._correlation
        proposal = Mixture(posterior.prior_centre[None, moving], np.diag(posterior.prior_scale[moving])[None])
        return self._marginal.leap(given, moving, proposal, self._with_noise, rng)[0]

    def glide_discrepancy(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Hamiltonian, on the low-rank stand-in's gradient, and accepted on one exact factorisation."""
        posterior, priors, covariance = self._posterior, self._posterior.priors, self._posterior.covariance
        estimate = self._surrogate.estimate(posterior.residuals(state))

        def force(values: Floats) -> Floats:
            position = np.concatenate([state.position[posterior.kinetic], values])
            natural = self._surrogate.gradient(estimate, priors.evaluate(position).covariances)
            return priors.gradient_with(position, natural)[covariance]

        # Steps are cheap, and a discrepancy that the data barely show has a long tail towards zero.
        path = leapfrog_path(force, self._discrepancy_chol, rng.uniform(0.14, 0.24), int(rng.integers(5, 30)))
        move = surrogate_hamiltonian(
            required(self._marginal.at(state, covariance)),
            lambda values: self._marginal.at(posterior.with_covariance(state, values), covariance),
            path,
            rng,
        )
        return self._marginal.settle(state, move, rng)

    def work_well(self, history: Arrays, recent: int) -> bool:
        return True

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        acceptance = history["noise_acceptance"][:, -recent:]
        tuning = {"noise_step": adaptation.retune_step(self._tuning["noise_step"], acceptance, 0.85, progress, 1.0)}
        if not self._tuning["discrepancy_glides"]:
            return tuning
        if 0.2 <= progress <= 0.5 and np.mean(history["discrepancy_acceptance"][:, -2 * recent :]) < 0.3:
            return tuning | {"discrepancy_glides": 0, "gradient_share": 1.0}
        return tuning | WHOLE_MOVES_AT_REST


def _same_discrepancy(first: Covariances, second: Covariances) -> bool:
    same_lengths = (first.psi_factors, first.psi_time) == (second.psi_factors, second.psi_time)
    return same_lengths and np.array_equal(first.discrepancy, second.discrepancy)
