"""The default sweep's moves of the kinetic parameters."""

from functools import partial

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.hamiltonian import surrogate_hamiltonian
from chemkin_pymc.sampling.kernels.mixture import Mixture, independence, random_walk
from chemkin_pymc.sampling.kernels.rmlmh import rmlmh
from chemkin_pymc.sampling.moves import adaptation
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior.conditionals import of_kinetic
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.posterior import State
from chemkin_pymc.sampling.surrogates.quadratic_curve import fit_quadratic_curve, quadratic_curve_paths

REFITS = (0.4, 0.8)
"""The points of warm-up at which the quadratic curve is fitted again."""


class KineticMoves:
    """RMLMH and leaps work anywhere. Glides are cheaper and go further, and mostly take over where they work."""

    initial_tuning = {"langevin_step": 1.5, "langevin_share": 1.0, "kinetic_glides": 0}  # noqa: RUF012

    def __init__(self, marginal: Marginal, tuning: Arrays) -> None:
        self._marginal, self._tuning, self._posterior = marginal, tuning, marginal.posterior
        self._block = marginal.posterior.kinetic
        self._modes = Mixture(tuning["centres"], tuning["chols"]).leading(self._block.stop)
        self._chol = adaptation.typical_chol(tuning, self._block)

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        langevin = np.nan
        glides: list[float] = []
        if self._tuning["kinetic_glides"]:
            state, glides = self.glide(state, rng, self._tuning["kinetic_glides"])
        if rng.random() < self._tuning["langevin_share"]:
            state, langevin = self.diffuse(self.leap(state, rng)[0], rng)
            if rng.random() < adaptation.CAUTIOUS_SHARE:
                state, _ = self.creep(state, rng)
        if not warming:
            return state, {"kinetic_acceptance": adaptation.mean_of_tried([langevin, *glides])}
        return state, {"langevin_acceptance": langevin, "kinetic_glide_acceptance": adaptation.mean_of_tried(glides)}

    def diffuse(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """RMLMH, with the metric from forward sensitivities."""
        return self._langevin(state, self._marginal, self._tuning["langevin_step"], rng)

    def creep(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """A short step of RMLMH with the loose cells held, for places where the metric changes fast."""
        step_size = self._tuning["langevin_step"] * np.exp(-2.5 * rng.random())
        return self._langevin(state, self._marginal.holding_marginalised_cells, step_size, rng)

    def leap(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        """Needs no derivatives, and gets a chain over kinks and out of flat tails."""
        current = required(self._marginal.at(state, self._block))
        if rng.random() < 0.7:
            move = independence(current, partial(self._solved, state), self._modes, rng)
        else:
            move = random_walk(current, partial(self._solved, state), self._chol, rng)
        return self._marginal.settle(state, move, rng)

    def glide(self, state: State, rng: np.random.Generator, count: int = 1) -> tuple[State, list[float]]:
        """Hamiltonian moves on the quadratic curve's force, each accepted or not on one exact solve."""
        # The moves change nothing that the stand-in's density depends on.
        paths, acceptances = quadratic_curve_paths(self._marginal, self._tuning, state), []
        for _ in range(count):
            current, path = required(self._marginal.at(state, self._block)), paths(0.09 + 0.11 * rng.random(), 12)
            move = surrogate_hamiltonian(current, partial(self._solved, state), path, rng)
            state, acceptance = self._marginal.settle(state, move, rng)
            acceptances.append(acceptance)
        return state, acceptances

    def _solved(self, state: State, values: Floats) -> Evaluation[State] | None:
        return self._marginal.at(self._posterior.with_kinetic(state, values, self._marginal.curves, 0), self._block)

    def _langevin(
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

    def work_well(self, history: Arrays, recent: int) -> bool:
        """Whether the curves are near enough to quadratic for a short warm-up."""
        return (adaptation.recent_rate(history["kinetic_glide_acceptance"], 2 * recent) or 0.0) > 0.8

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        acceptance = history["langevin_acceptance"]
        step = adaptation.retune_step(self._tuning["langevin_step"], acceptance[:, -recent:], 0.55, progress, 3.0)
        tuning: Arrays = {"langevin_step": step}
        rate = adaptation.recent_rate(history["kinetic_glide_acceptance"], recent * (2 if progress == 1 else 1))
        earlier = progress * (1 - recent / acceptance.shape[1])
        is_due = any(earlier + 1e-9 < point <= progress + 1e-9 for point in REFITS)
        if rate is None or (is_due and rate < 0.97):
            positions = adaptation.later_part(history["position"])
            labels = Mixture(self._tuning["centres"], self._tuning["chols"]).nearest(positions)
            in_heaviest = labels == np.argmax(self._tuning["shares"])
            if in_heaviest.any() and (curve := fit_quadratic_curve(self._marginal, positions[in_heaviest])):
                tuning |= curve | {"kinetic_glides": 1, "langevin_share": 0.3}
        return tuning if rate is None else tuning | self._division_of_work(rate, progress)

    def _division_of_work(self, rate: float, progress: float) -> Arrays:
        """Glides fail in the tails first, so a `rate` a little short of 1 already calls for the other moves."""
        # Sensitivities cost more, the more parameters there are.
        share = max(np.clip(40 * (1 - rate) ** 2, 0.02, 1.0) * min(1.0, 10 / self._block.stop), float(rate < 0.4))
        if self._tuning["shares"].max() <= 0.99:
            share = 1.0
        if progress < 1:
            return {"langevin_share": max(share, 0.1)}
        return {"langevin_share": share, "kinetic_glides": 0 if rate < 0.05 else 1 if rate > 0.9 else 2}
