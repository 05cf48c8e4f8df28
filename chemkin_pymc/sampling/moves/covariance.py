"""The default sweep's moves of the noise and discrepancy parameters."""

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, pool
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian, surrogate_hamiltonian
from chemkin_pymc.sampling.kernels.mixture import Mixture
from chemkin_pymc.sampling.moves import adaptation
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.conditionals import of_covariance
from chemkin_pymc.sampling.posterior.posterior import State
from chemkin_pymc.sampling.surrogates.polynomial_gradient import Gradients, learnt_path

MOST_STEPS = 24
LEAST_GLIDING_ROWS = 8
"""In smaller blocks a gradient costs little more than a value, and there is nothing to save."""
FORCE_SAMPLES = 4
"""How many of an iteration's gradients are kept to learn the force from."""


class CovarianceMoves:
    """Glides on a learnt force once there is one, and now and then follows the true gradient, which knows the tails."""

    initial_tuning = {"leapfrog_step": 0.5, "gradient_share": 1.0, "covariance_glides": 0}  # noqa: RUF012

    def __init__(self, marginal: Marginal, tuning: Arrays) -> None:
        self._marginal, self._tuning, self._posterior = marginal, tuning, marginal.posterior
        self._block = marginal.posterior.covariance
        self._chol = tuning.get("covariance_chol", adaptation.typical_chol(tuning, self._block))

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        glides, followed, rescued = [], np.nan, np.nan
        samples: list[Floats] = []
        for _ in range(self._tuning["covariance_glides"]):
            state, acceptance = self.glide(state, rng)
            glides.append(acceptance)
        if rng.random() < self._tuning["gradient_share"]:
            state, followed = self.follow_gradient(state, rng, samples)
            if rng.random() < adaptation.CAUTIOUS_SHARE and not (warming and self._posterior.is_large):
                state, rescued = self.creep(state, rng)
        elif warming and glides:
            self._with_gradient(state, self._marginal, samples)
        if len(long_tailed := self._tuning.get("long_tailed", ())):
            state, _ = self.leap(state, rng.choice(long_tailed), rng)
        if not warming:
            return state, {"covariance_acceptance": adaptation.mean_of_tried([followed, rescued, *glides])}
        blank = np.full(self._posterior.censored.sum() + 2 * len(state.position) - self._block.start, np.nan)
        return state, {
            "gradient_acceptance": followed,
            "covariance_glide_acceptance": adaptation.mean_of_tried(glides),
            "forces": np.array(([blank] * FORCE_SAMPLES + samples)[-FORCE_SAMPLES:]),
        }

    def follow_gradient(self, state: State, rng: np.random.Generator, samples: list[Floats]) -> tuple[State, float]:
        """Hamiltonian, on the true gradient. Each position and gradient on the way is added to `samples`."""
        trajectory = adaptation.trajectory(self._tuning["leapfrog_step"], MOST_STEPS, rng)
        return self._hamiltonian(state, self._marginal, *trajectory, rng, samples)

    def creep(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Short steps with the loose cells held, for the narrow places where all other moves are rejected."""
        step_size = self._tuning["leapfrog_step"] * np.exp(rng.uniform(-2.2, -0.4))
        return self._hamiltonian(state, self._marginal.holding_marginalised_cells, step_size, 6, rng, [])

    def glide(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Hamiltonian, on the learnt force: one factorisation and no gradient."""
        cells, kinetic = state.cells.ravel()[self._tuning["force_cells"]], state.position[self._posterior.kinetic]
        trajectory = adaptation.trajectory(min(0.22, self._tuning["leapfrog_step"] / 2), MOST_STEPS, rng)
        move = surrogate_hamiltonian(
            required(self._marginal.at(state, self._block)),
            lambda values: self._marginal.at(self._posterior.with_covariance(state, values), self._block),
            learnt_path(self._tuning, cells, kinetic, self._chol, *trajectory),
            rng,
        )
        return self._marginal.settle(state, move, rng)

    def leap(self, state: State, coordinate: int, rng: np.random.Generator) -> tuple[State, float]:
        """A Student draw of one coordinate, which comes back at once from a tail where paths would take hundreds."""
        alone = slice(coordinate, coordinate + 1)
        spreads = np.linalg.norm(self._tuning["chols"][:, alone], axis=2, keepdims=True)
        proposal = Mixture(self._tuning["centres"][:, alone], spreads)
        return self._marginal.leap(state, alone, proposal, self._posterior.with_covariance, rng)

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

    def work_well(self, history: Arrays, recent: int) -> bool:
        """Whether the density is near enough to normal for a short warm-up."""
        rate = adaptation.recent_rate(history["covariance_glide_acceptance"], 2 * recent)
        return self._tuning["leapfrog_step"] > 0.5 if rate is None else rate > 0.55

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        acceptance = history["gradient_acceptance"][:, -recent:]
        tuning: Arrays = {
            "leapfrog_step": adaptation.retune_step(self._tuning["leapfrog_step"], acceptance, 0.8, progress, 1.0)
        }
        imputed, heaviest = ~self._tuning["marginalised"], np.argmax(self._tuning["shares"])
        samples = pool(pool(history["forces"][:, history["forces"].shape[1] // 8 :]))
        cells, positions, gradients = np.hsplit(samples, [len(imputed), len(imputed) + self._posterior.priors.size])
        mode = self._tuning["centres"][heaviest], self._tuning["chols"][heaviest]
        if (found := Gradients.usable(cells[:, imputed], positions, gradients, *mode)) is None:
            return tuning
        if self._tuning["shares"][heaviest] > 0.99 and (chol := found.covariance_chol()) is not None:
            tuning["covariance_chol"] = chol
        if max(block.size for block in self._posterior.blocks(self._tuning["marginalised"])) >= LEAST_GLIDING_ROWS:
            rate = adaptation.recent_rate(history["covariance_glide_acceptance"], 2 * recent)
            tuning |= found.force() | self._division_of_work(0.6 if rate is None else rate, progress)
            tuning["force_cells"] = np.flatnonzero(self._posterior.censored)[imputed]
        return tuning

    def _division_of_work(self, rate: float, progress: float) -> Arrays:
        """From the glides' acceptance `rate`."""
        if self._posterior.is_large:
            # A path on the true gradient costs as much as thirty glides.
            share = 1.0 if rate < 0.15 else 0.1 if progress < 1 or rate < 0.22 else 0.015
            glides = 3 if rate < 0.5 else 2
        else:
            share = 1.0 if rate < 0.35 else 0.3 if rate < 0.5 else 0.1 if progress < 1 or rate < 0.65 else 0.02
            glides = 2
        one_is_enough = rate > 0.65 or progress < 1 or share == 1
        return {"gradient_share": share, "covariance_glides": 1 if one_is_enough else glides}
