"""The default sweep's moves of the kinetic parameters."""

from dataclasses import replace

import numpy as np

from chemkin_pymc.sampling.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.kernels.hamiltonian import hamiltonian
from chemkin_pymc.sampling.kernels.mixture import Mixture, independence, random_walk
from chemkin_pymc.sampling.kernels.rmlmh import rmlmh
from chemkin_pymc.sampling.sweeps import adaptation
from chemkin_pymc.sampling.sweeps.marginal import Marginal
from chemkin_pymc.sampling.sweeps.protocol import required
from chemkin_pymc.sampling.sweeps.quadratic_curve import QuadraticLikelihood, fit_quadratic_curve
from chemkin_pymc.sampling.target.blocks import Cell
from chemkin_pymc.sampling.target.conditionals import of_kinetic
from chemkin_pymc.sampling.target.curves import Curve
from chemkin_pymc.sampling.target.posterior import State

REFITS = (0.35, 0.6, 0.8)
"""The points of warm-up at which the quadratic curve is fitted."""


class KineticMoves:
    """RMLMH and leaps work anywhere. Glides are cheaper and go further, and mostly take over where they work."""

    initial_tuning = {"langevin_step": 1.5, "langevin_share": 1.0, "kinetic_glides": 0}  # noqa: RUF012

    def __init__(self, marginal: Marginal, tuning: Arrays) -> None:
        self._marginal, self._tuning, self._posterior = marginal, tuning, marginal.posterior
        self._block = marginal.posterior.kinetic
        self._modes = Mixture(tuning["centres"], tuning["roots"]).leading(self._block.stop)
        self._root = adaptation.typical_root(tuning, self._block)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        langevin = np.nan
        glides: list[float] = []
        if self._tuning["kinetic_glides"]:
            state, glides = self.glide(state, rng, self._tuning["kinetic_glides"])
        if rng.random() < self._tuning["langevin_share"]:
            state, langevin = self.diffuse(self.leap(state, rng)[0], rng)
        if warming:
            return state, {"langevin_acceptance": langevin, "kinetic_glide_acceptance": np.mean(glides or np.nan)}
        return state, {"kinetic_acceptance": np.nanmean([langevin, *glides])}

    def diffuse(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """RMLMH, with the metric from forward sensitivities."""
        posterior, marginal = self._posterior, self._marginal
        if state.curve.jacobian is None:
            if (curve := marginal.curves(state.position, state.prior, 1)) is None:
                return state, 0.0
            state = replace(state, curve=Curve(state.curve.values, curve.jacobian))

        def evaluate(at: State | None) -> Evaluation[State] | None:
            return of_kinetic(posterior, at, marginal.power, Cell.LOOSE)

        # Now and then a short step, for places where the metric changes fast.
        shrink = np.exp(-2.5 * rng.random()) if rng.random() < 0.15 else 1.0
        move = rmlmh(
            required(evaluate(state)),
            lambda values: evaluate(posterior.with_kinetic(state, values, marginal.curves, 1)),
            self._tuning["langevin_step"] * shrink,
            rng,
            exponential=True,
        )
        return marginal.settle(state, move, rng)

    def leap(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Needs no derivatives, and gets a chain over kinks and out of flat tails."""
        current = required(self._marginal.at(state, self._block))
        if rng.random() < 0.7:
            move = independence(current, lambda values: self._solved(state, values), self._modes, rng)
        else:
            move = random_walk(current, lambda values: self._solved(state, values), self._root, rng)
        return self._marginal.settle(state, move, rng)

    def glide(self, state: State, rng: np.random.Generator, count: int = 1) -> tuple[State, list[float]]:
        """Hamiltonian moves on the quadratic curve's force, each accepted or not on one exact solve."""
        posterior, rest = self._posterior, state.position[self._posterior.rest]
        likelihood = QuadraticLikelihood(self._marginal, self._tuning, state)
        try:
            precision = likelihood.information + posterior.kinetic_prior_precision
            root = np.linalg.inv(np.linalg.cholesky(precision)).T
        except np.linalg.LinAlgError:
            return state, [0.0]

        def force(values: Floats) -> Floats:
            prior = posterior.priors.evaluate(np.concatenate([values, rest]))
            return likelihood.gradient(values) + prior.gradient[self._block]

        def target(values: Floats) -> Evaluation[State] | None:
            return self._solved(state, values)

        acceptances = []
        for _ in range(count):
            current = required(self._marginal.at(state, self._block))
            move = hamiltonian(current, target, root, rng.uniform(0.2, 0.42), 6, rng, force)
            state, acceptance = self._marginal.settle(state, move, rng)
            acceptances.append(acceptance)
        return state, acceptances

    def _solved(self, state: State, values: Floats) -> Evaluation[State] | None:
        return self._marginal.at(self._posterior.with_kinetic(state, values, self._marginal.curves, 0), self._block)

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        acceptance = history["langevin_acceptance"]
        step = adaptation.retune_step(self._tuning["langevin_step"], acceptance[:, -recent:], 0.55, progress, 3.0)
        tuning: Arrays = {"langevin_step": step}
        earlier = progress * (1 - recent / acceptance.shape[1])
        if any(earlier + 1e-9 < point <= progress + 1e-9 for point in REFITS):
            positions = adaptation.later_part(history["position"])
            in_heaviest = self._modes.nearest(positions[:, self._block]) == np.argmax(self._tuning["shares"])
            if in_heaviest.any() and (curve := fit_quadratic_curve(self._marginal, positions[in_heaviest])):
                tuning |= curve | {"kinetic_glides": 1}
        if (rate := adaptation.recent_rate(history["kinetic_glide_acceptance"], 2 * recent)) is not None:
            trusted = rate > 0.4 and self._tuning["shares"].max() > 0.99
            tuning["langevin_share"] = 1.0 if not trusted else 0.1 if progress == 1 else 0.3
            if progress == 1:
                tuning["kinetic_glides"] = 0 if rate < 0.05 else 1 if rate > 0.9 else 2 if rate > 0.7 else 3
        return tuning
