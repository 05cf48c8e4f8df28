"""The default sweep, on the posterior with the discrepancy integrated out."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from chemkin_pymc.sampling.arrays import Arrays, Floats, pool
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Move
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.kernels.mixture import Mixture, independence, mode_jump, random_walk
from chemkin_pymc.sampling.kernels.rmlmh import rmlmh
from chemkin_pymc.sampling.sweeps import adaptation
from chemkin_pymc.sampling.sweeps.force import emulated_gradient, fit_force
from chemkin_pymc.sampling.sweeps.protocol import Rung, required
from chemkin_pymc.sampling.target import censoring
from chemkin_pymc.sampling.target.blocks import Block, Cell
from chemkin_pymc.sampling.target.conditionals import of_kinetic, of_rest
from chemkin_pymc.sampling.target.curves import Curve
from chemkin_pymc.sampling.target.posterior import Posterior, State, factorize

TRAJECTORY_LENGTH = 1.8
"""A little over a quarter turn of a standard normal, which makes successive draws about uncorrelated."""
LEARNT_MOVES = 2
FORCE_SAMPLES = 4


class CollapsedSweep(Rung[State]):
    """Kinetic parameters, a jump between modes, covariance parameters, censored values.

    Censored values would pin the parameters, so each move integrates out the loose ones, draws them afresh without
    their limits, and is undone if any crosses its limit. A reversible move for a density, rejected whenever it
    leaves a region, is reversible for that density restricted to the region.
    """

    most_draws = 20_000

    @property
    def warm_up(self) -> int:  # type: ignore[override]
        return 60 if self.posterior.is_large else 120 + 4 * self.posterior.priors.kinetic_count

    @classmethod
    def initial_tuning(cls, posterior: Posterior, modes: Arrays, power: float = 1.0) -> Arrays:
        spread = np.linalg.norm(modes["roots"], axis=2).max(axis=0)
        widening = np.clip(posterior.prior_scale / spread, 1.0, power**-0.5)
        return adaptation.mode_tuning(modes, widening) | {
            "loose": modes["loose"],
            "langevin_step": 1.5,
            "leapfrog_step": 0.5,
            "exact_share": 1.0,
        }

    @classmethod
    def lowest_power(cls, posterior: Posterior) -> float:
        # The likelihood is then worth about one observation. Under an improper prior it must stay worth many.
        observations = posterior.study.observations.measured.sum(axis=0)
        if posterior.has_improper_prior:
            return min(1.0, (4.0 + 2 * len(observations)) / max(observations.min(), 1))
        return 1.0 / observations.sum()

    @cached_property
    def _blocks(self) -> list[Block]:
        return self.posterior.blocks(self.tuning["loose"])

    @cached_property
    def _modes(self) -> Mixture:
        return Mixture(self.tuning["centres"], self.tuning["roots"])

    @cached_property
    def _kinetic_modes(self) -> Mixture:
        return self._modes.leading(self.posterior.priors.kinetic_count)

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        posterior = self.posterior
        return adaptation.typical_root(self.tuning, posterior.kinetic), adaptation.typical_root(
            self.tuning, posterior.rest
        )

    def enter(self, position: Floats, cells: Floats, rng: np.random.Generator) -> Arrays | None:
        state = self.posterior.state(position, cells, self._blocks, self.curves)
        return None if state is None else self.point(state)

    def begin(self, point: Arrays) -> State:
        return required(
            self.posterior.state(point["position"], point["cells"], self._blocks, self.curves, point["curve"])
        )

    def collapsed(self, state: State) -> State:
        return state

    def log_density(self, state: State) -> float:
        return self.posterior.log_density(state, self.power)

    def step(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        posterior, stats = self.posterior, {}
        if state.factor.blocks is not self._blocks:
            state = replace(state, factor=factorize(self._blocks, state.prior.covariances) or state.factor)
        if posterior.priors.kinetic_count:
            # Where Langevin steps are already independent draws, a leap is only a safeguard.
            if self.tuning["langevin_step"] < 2.0 or rng.random() < 0.15:
                state = self.leap_kinetic(state, rng)
            state, stats["kinetic_acceptance"] = self.diffuse_kinetic(state, rng)
        if len(self._modes.centres) > 1:
            state, stats["jump_acceptance"] = self.jump(state, rng)
        if posterior.priors.size > posterior.priors.kinetic_count:
            state, of_covariances = self._update_covariances(state, rng, warming)
            stats |= of_covariances
        state = self.move_censored(state, rng)
        if warming:
            stats |= {"position": state.position, "crossings": posterior.free_crossings(state, rng)}
        return state, stats

    def _update_covariances(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        """Moves on the learnt force once there is one, and now and then on the true gradient, which knows the tails."""
        learnt, exact, visited = [], np.nan, []
        for _ in range(LEARNT_MOVES if "force_weights" in self.tuning else 0):
            state, acceptance = self.glide_covariances(state, rng)
            learnt.append(acceptance)
        if rng.random() < self.tuning["exact_share"]:
            state, exact = self.move_covariances(state, rng, visited)
        elif warming:
            visited.append(required(of_rest(self.posterior, state, self.power, Cell.LOOSE)))
        if not warming:
            return state, {"covariance_acceptance": np.mean(learnt) if learnt else exact}
        samples = np.full((FORCE_SAMPLES, 2 * len(state.position) - self.posterior.priors.kinetic_count), np.nan)
        for sample, at in zip(samples, visited[::-1], strict=False):
            sample[:] = np.concatenate([at.payload.position, required(at.gradient)])
        return state, {"exact_acceptance": exact, "learnt_acceptance": np.mean(learnt or np.nan), "forces": samples}

    def diffuse_kinetic(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """RMLMH, with the metric from forward sensitivities."""
        if state.curve.jacobian is None:
            if (curve := self.curves(state.position, state.prior, 1)) is None:
                return state, 0.0
            state = replace(state, curve=Curve(state.curve.values, curve.jacobian))
        # Now and then a short step, for places where the metric changes fast.
        shrink = np.exp(-2.5 * rng.random()) if rng.random() < 0.15 else 1.0
        move = rmlmh(
            required(of_kinetic(self.posterior, state, self.power, Cell.LOOSE)),
            lambda values: self._at_kinetic(state, values, 1),
            self.tuning["langevin_step"] * shrink,
            rng,
            exponential=True,
        )
        return self._settle(state, move, rng), move.acceptance

    def leap_kinetic(self, state: State, rng: np.random.Generator) -> State:
        """A move that needs no derivatives, which gets a chain over kinks and out of flat tails."""
        current = Evaluation(state.position[self.posterior.kinetic], self._log_marginal(state), state)

        def target(values: Floats) -> Evaluation[State] | None:
            return self._at_kinetic(state, values, 0)

        if rng.random() < 0.7:
            return self._settle(state, independence(current, target, self._kinetic_modes, rng), rng)
        return self._settle(state, random_walk(current, target, self._roots[0], rng), rng)

    def jump(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        def target(position: Floats) -> Evaluation[State] | None:
            moved = self.posterior.state(position, state.cells, state.factor.blocks, self.curves)
            return None if moved is None else Evaluation(position, self._log_marginal(moved), moved)

        move = mode_jump(Evaluation(state.position, self._log_marginal(state), state), target, self._modes, rng)
        return self._settle(state, move, rng), move.acceptance

    def move_covariances(
        self, state: State, rng: np.random.Generator, visited: list[Evaluation[State]] | None = None
    ) -> tuple[State, float]:
        """Hamiltonian, on the true gradient. The trajectory's evaluations are added to `visited`."""

        def evaluate(at: State | None) -> Evaluation[State] | None:
            found = of_rest(self.posterior, at, self.power, Cell.LOOSE)
            if found is not None and visited is not None:
                visited[:] = [*visited[1 - FORCE_SAMPLES :], found]
            return found

        move = hamiltonian(
            required(evaluate(state)),
            lambda values: evaluate(self.posterior.with_rest(state, values)),
            *self._trajectory(self.tuning["leapfrog_step"], rng),
            rng,
        )
        return self._settle(state, move, rng), move.acceptance

    def glide_covariances(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Hamiltonian, on the learnt force: one factorisation and no gradient."""
        posterior = self.posterior

        def target(values: Floats) -> Evaluation[State] | None:
            moved = posterior.with_rest(state, values)
            return None if moved is None else Evaluation(values, self._log_marginal(moved), moved)

        move = hamiltonian(
            Evaluation(state.position[posterior.rest], self._log_marginal(state), state),
            target,
            *self._trajectory(0.7 * self.tuning["leapfrog_step"], rng),
            rng,
            lambda values: emulated_gradient(self.tuning, np.concatenate([state.position[posterior.kinetic], values])),
        )
        return self._settle(state, move, rng), move.acceptance

    def _trajectory(self, step_size: float, rng: np.random.Generator) -> tuple[Floats, float, int]:
        steps = min(max(int(TRAJECTORY_LENGTH / step_size + rng.random()), 1), 24)
        return self._roots[1], step_size * rng.uniform(0.7, 1.2), steps

    def move_censored(self, state: State, rng: np.random.Generator) -> State:
        posterior = self.posterior
        if not posterior.censored.any():
            return state
        cells = censoring.update_latent(state.factor, state.cells, posterior.residuals(state), posterior.limits, rng)
        return replace(state, cells=cells)

    def _log_marginal(self, state: State) -> float:
        return self.posterior.log_density(state, self.power, Cell.LOOSE)

    def _at_kinetic(self, state: State, values: Floats, order: int) -> Evaluation[State] | None:
        moved = self.posterior.with_kinetic(state, values, self.curves, order)
        return of_kinetic(self.posterior, moved, self.power, Cell.LOOSE)

    def _settle(self, state: State, move: Move[State], rng: np.random.Generator) -> State:
        """Completes a move made with the loose cells integrated out."""
        moved = move.end.payload
        if moved is state or not any(
            block.dropped[Cell.LOOSE] > block.dropped[Cell.EMPTY] for block in moved.factor.blocks
        ):
            return moved
        cells = censoring.redraw_loose(moved.factor, moved.cells, self.posterior.residuals(moved), rng)
        return state if self.posterior.limits.crossed_by(cells).any() else replace(moved, cells=cells)

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        tuning = dict(self.tuning)
        for step, stat, target, largest in (
            ("langevin_step", "kinetic_acceptance", 0.55, 3.0),
            ("leapfrog_step", "exact_acceptance", 0.8, 1.0),
        ):
            if stat in history:
                tuning[step] = adaptation.retune_step(
                    tuning[step], history[stat][:, -recent:], target, progress, largest
                )
        if 0.15 < progress <= adaptation.SETTLING:
            tuning |= adaptation.refit_modes(tuning, adaptation.later_part(history["position"]))
            tuning["loose"] = censoring.choose_loose(adaptation.later_part(history["crossings"]).astype(bool))
        if "forces" in history and progress >= 0.35:
            tuning |= self._relearn_force(tuning, history, recent, progress)
        return tuning

    def _relearn_force(self, tuning: Arrays, history: Arrays, recent: int, progress: float) -> Arrays:
        size, heaviest = self.posterior.priors.size, np.argmax(tuning["shares"])
        samples = pool(pool(history["forces"][:, recent:]))
        force = fit_force(samples[:, :size], samples[:, size:], tuning["centres"][heaviest], tuning["roots"][heaviest])
        tried = history["learnt_acceptance"][:, -2 * recent :]
        tried = tried[np.isfinite(tried)]
        if not force or (tried.size and tried.mean() < 0.3):
            return force | {"exact_share": 1.0}
        return force | {"exact_share": 0.25 if progress < 1 else 0.02 if self.posterior.is_large else 0.06}
