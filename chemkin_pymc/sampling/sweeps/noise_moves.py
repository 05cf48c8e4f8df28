"""The default sweep's move of the noise parameters given a draw of the discrepancy, for studies of many rows.

Given D the runs are independent, so a gradient costs a hundredth of one on the whole covariance. A smooth D takes
few of the rows' degrees of freedom, so holding it barely narrows the noise.
"""

import numpy as np

from chemkin_pymc.sampling.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian, root_moving_only
from chemkin_pymc.sampling.sweeps import adaptation
from chemkin_pymc.sampling.sweeps.marginal import Marginal
from chemkin_pymc.sampling.target.conditionals import of_rest
from chemkin_pymc.sampling.target.covariances import Covariances
from chemkin_pymc.sampling.target.curves import Curve
from chemkin_pymc.sampling.target.posterior import Posterior, State, factorize

TIME_CORRELATION = ("rho", "white_share")
MOST_STEPS = 16


class NoiseMoves:
    """For the exact chain only: a hot density has no such conditional."""

    initial_tuning = {"noise_step": 0.4}  # noqa: RUF012

    @staticmethod
    def pay_off(posterior: Posterior) -> bool:
        runs = posterior.study.observations.run
        has_short_runs = 3 * int(np.bincount(runs).max()) < len(runs)
        return posterior.is_large and posterior.study.discrepancy.enabled and has_short_runs

    def __init__(self, marginal: Marginal, tuning: Arrays) -> None:
        self._marginal, self._tuning, self._posterior = marginal, tuning, marginal.posterior
        posterior = marginal.posterior
        self._blocks = posterior.blocks(tuning["loose"], noise_only=True)
        moving = posterior.priors.coordinates_of("noise_", *TIME_CORRELATION)[posterior.rest]
        self._root = root_moving_only(adaptation.typical_root(tuning, posterior.rest), moving)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        state, acceptance = self.follow_gradient(state, rng)
        return state, {"noise_acceptance": acceptance}

    def follow_gradient(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        posterior, covariances = self._posterior, state.prior.covariances
        if (factor := factorize(self._blocks, covariances)) is None:
            return state, 0.0
        discrepancy = posterior.errors.discrepancy_given(state.factor, posterior.residuals(state), rng)
        given = state.but(curve=Curve(state.curve.values + discrepancy), factor=factor)

        def target(values: Floats) -> Evaluation[State] | None:
            moved = posterior.with_rest(given, values)
            # A prior may tie the discrepancy to the noise, and D's own density is no part of this target.
            if moved is None or not _same_discrepancy(moved.prior.covariances, covariances):
                return None
            return of_rest(posterior, moved, 1.0, self._marginal.dropping)

        if (current := of_rest(posterior, given, 1.0, self._marginal.dropping)) is None:
            return state, 0.0
        trajectory = adaptation.trajectory(self._tuning["noise_step"], MOST_STEPS, rng)
        move = hamiltonian(current, target, self._root, *trajectory, rng)
        moved, acceptance = self._marginal.settle(given, move, rng)
        if moved is given or (whole := factorize(state.factor.blocks, moved.prior.covariances)) is None:
            return state, acceptance
        return moved.but(curve=state.curve, factor=whole), acceptance

    def work_well(self, history: Arrays, recent: int) -> bool:
        return True

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        acceptance = history["noise_acceptance"][:, -recent:]
        return {"noise_step": adaptation.retune_step(self._tuning["noise_step"], acceptance, 0.85, progress, 1.0)}


def _same_discrepancy(first: Covariances, second: Covariances) -> bool:
    same_lengths = (first.psi_factors, first.psi_time) == (second.psi_factors, second.psi_time)
    return same_lengths and np.array_equal(first.discrepancy, second.discrepancy)
