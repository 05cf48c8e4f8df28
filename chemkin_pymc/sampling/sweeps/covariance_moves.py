"""The default sweep's moves of the noise and discrepancy parameters."""

import numpy as np

from chemkin_pymc.sampling.arrays import Arrays, Floats, pool
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.sweeps import adaptation
from chemkin_pymc.sampling.sweeps.force import emulated_gradient, fit_force
from chemkin_pymc.sampling.sweeps.marginal import Marginal
from chemkin_pymc.sampling.sweeps.protocol import required
from chemkin_pymc.sampling.target.blocks import Cell
from chemkin_pymc.sampling.target.conditionals import of_rest
from chemkin_pymc.sampling.target.posterior import State

TRAJECTORY_LENGTH = 1.8
"""A little over a quarter turn of a standard normal, which makes successive draws about uncorrelated."""
FORCE_SAMPLES = 4
"""How many of an iteration's gradients are kept to learn the force from."""


class CovarianceMoves:
    """Glides on a learnt force once there is one, and now and then follows the true gradient, which knows the tails."""

    initial_tuning = {"leapfrog_step": 0.5, "gradient_share": 1.0, "covariance_glides": 0}  # noqa: RUF012

    def __init__(self, marginal: Marginal, tuning: Arrays) -> None:
        self._marginal, self._tuning, self._posterior = marginal, tuning, marginal.posterior
        self._block = marginal.posterior.rest
        self._root = adaptation.typical_root(tuning, self._block)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        glides, followed = [], np.nan
        samples: list[Floats] = []
        for _ in range(self._tuning["covariance_glides"]):
            state, acceptance = self.glide(state, rng)
            glides.append(acceptance)
        if rng.random() < self._tuning["gradient_share"]:
            state, followed = self.follow_gradient(state, rng, samples)
        elif warming:
            self._with_gradient(state, samples)
        if not warming:
            return state, {"covariance_acceptance": np.nanmean([followed, *glides])}
        blank = np.full(2 * len(state.position) - self._block.start, np.nan)
        return state, {
            "gradient_acceptance": followed,
            "covariance_glide_acceptance": np.mean(glides or np.nan),
            "forces": np.array(([blank] * FORCE_SAMPLES + samples)[-FORCE_SAMPLES:]),
        }

    def follow_gradient(self, state: State, rng: np.random.Generator, samples: list[Floats]) -> tuple[State, float]:
        """Hamiltonian, on the true gradient. Each position and gradient on the way is added to `samples`."""
        move = hamiltonian(
            required(self._with_gradient(state, samples)),
            lambda values: self._with_gradient(self._posterior.with_rest(state, values), samples),
            *self._trajectory(self._tuning["leapfrog_step"], rng),
            rng,
        )
        return self._marginal.settle(state, move, rng)

    def glide(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Hamiltonian, on the learnt force: one factorisation and no gradient."""
        kinetic = state.position[self._posterior.kinetic]
        move = hamiltonian(
            required(self._marginal.at(state, self._block)),
            lambda values: self._marginal.at(self._posterior.with_rest(state, values), self._block),
            *self._trajectory(0.7 * self._tuning["leapfrog_step"], rng),
            rng,
            lambda values: emulated_gradient(self._tuning, np.concatenate([kinetic, values])),
        )
        return self._marginal.settle(state, move, rng)

    def _with_gradient(self, state: State | None, samples: list[Floats]) -> Evaluation[State] | None:
        found = of_rest(self._posterior, state, self._marginal.power, Cell.LOOSE)
        if found is not None:
            samples.append(np.concatenate([found.payload.position, required(found.gradient)]))
        return found

    def _trajectory(self, step_size: float, rng: np.random.Generator) -> tuple[Floats, float, int]:
        steps = min(max(int(TRAJECTORY_LENGTH / step_size + rng.random()), 1), 24)
        return self._root, step_size * rng.uniform(0.7, 1.2), steps

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        acceptance = history["gradient_acceptance"][:, -recent:]
        tuning: Arrays = {
            "leapfrog_step": adaptation.retune_step(self._tuning["leapfrog_step"], acceptance, 0.8, progress, 1.0)
        }
        # With small blocks a gradient costs little more than a value, and there is nothing to save.
        if progress < 0.35 or max(block.size for block in self._posterior.blocks(self._tuning["loose"])) < 8:
            return tuning
        size, heaviest = self._posterior.priors.size, np.argmax(self._tuning["shares"])
        samples = pool(pool(history["forces"][:, recent:]))
        centre, root = self._tuning["centres"][heaviest], self._tuning["roots"][heaviest]
        if force := fit_force(samples[:, :size], samples[:, size:], centre, root):
            rate = adaptation.recent_rate(history["covariance_glide_acceptance"], 2 * recent)
            tuning |= force | self._division_of_work(0.6 if rate is None else rate, progress)
        return tuning

    def _division_of_work(self, rate: float, progress: float) -> Arrays:
        """The learnt force knows nothing of the tight censored values, so where they matter its `rate` is low."""
        if self._posterior.is_large:
            share = 1.0 if rate < 0.15 else 0.1 if progress < 1 or rate < 0.4 else 0.01
        else:
            share = 1.0 if rate < 0.4 else 0.3 if progress < 1 or rate < 0.55 else 0.08
        return {"gradient_share": share, "covariance_glides": 1 if rate > 0.8 or progress < 1 or share == 1 else 2}
