"""The default sweep, on the posterior with the discrepancy integrated out."""

import math
from functools import cached_property

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.kernels.mixture import Mixture, mode_jump
from chemkin_pymc.sampling.moves import adaptation
from chemkin_pymc.sampling.moves.covariance import CovarianceMoves
from chemkin_pymc.sampling.moves.kinetic import KineticMoves
from chemkin_pymc.sampling.moves.large_study import LargeStudyMoves
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.posterior import censoring
from chemkin_pymc.sampling.posterior.blocks import RowBlock
from chemkin_pymc.sampling.posterior.posterior import Posterior, State, factorize
from chemkin_pymc.sampling.samplers.protocol import Rung

LONG_WARM_UP = 250


class CollapsedSweep(Rung[State]):
    """Kinetic parameters, covariance parameters, a jump between modes, censored values."""

    most_draws = 20_000

    @property
    def warm_up(self) -> int:
        return int(self.tuning.get("warm_up", self._usual_warm_up))

    @property
    def _usual_warm_up(self) -> int:
        return 50 if self.posterior.is_large else 80 + 10 * ((self.posterior.priors.kinetic_count + 1) // 2)

    @classmethod
    def initial_tuning(cls, posterior: Posterior, modes: Arrays, power: float = 1.0) -> Arrays:
        spread = np.linalg.norm(modes["chols"], axis=2).max(axis=0)
        tuning = adaptation.mode_tuning(modes, np.clip(posterior.prior_scale / spread, 1.0, power**-0.5))
        tuning |= {"marginalised": modes["marginalised"]} | KineticMoves.initial_tuning | CovarianceMoves.initial_tuning
        return tuning | (LargeStudyMoves.initial_tuning if power == 1 and LargeStudyMoves.pay_off(posterior) else {})

    @classmethod
    def lowest_power(cls, posterior: Posterior) -> float:
        # The likelihood is then worth about one observation. Under an improper prior it must stay worth many.
        observations = posterior.study.observations.measured.sum(axis=0)
        if posterior.has_improper_prior:
            return min(1.0, (4.0 + 2 * len(observations)) / max(observations.min(), 1))
        return 1.0 / observations.sum()

    @cached_property
    def blocks(self) -> list[RowBlock]:
        return self.posterior.blocks(self.tuning["marginalised"])

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal(self.posterior, self.curves, self.power)

    @cached_property
    def moves(self) -> list[KineticMoves | CovarianceMoves | LargeStudyMoves]:
        priors = self.posterior.priors
        wanted = (
            (KineticMoves, priors.kinetic_count > 0),
            (CovarianceMoves, priors.size > priors.kinetic_count),
            (LargeStudyMoves, "noise_step" in self.tuning),
        )
        return [moves(self.marginal, self.tuning) for moves, is_wanted in wanted if is_wanted]

    @cached_property
    def _modes(self) -> Mixture:
        return Mixture(self.tuning["centres"], self.tuning["chols"])

    def enter(self, position: Floats, cells: Floats, rng: np.random.Generator) -> Arrays | None:
        state = self.posterior.state(position, cells, self.blocks, self.curves)
        return None if state is None else self.point(state)

    def begin(self, point: Arrays) -> State:
        return required(
            self.posterior.state(point["position"], point["cells"], self.blocks, self.curves, point["curve"])
        )

    def collapsed(self, state: State) -> State:
        return state

    def log_density(self, state: State) -> float:
        return self.posterior.log_density(state, self.power)

    def step(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        if state.factor.blocks is not self.blocks:  # It came from a rung with other loose cells.
            state = state.but(factor=factorize(self.blocks, state.prior.covariances) or state.factor)
        stats: Arrays = {}
        for moves in self.moves:
            state, of_moves = moves(state, rng, warming)
            stats |= of_moves
        if len(self._modes.centres) > 1:
            state, stats["jump_acceptance"] = self.jump(state, rng)
        state = self.move_censored(state, rng)
        if warming:
            stats |= {"position": state.position, "crossings": self.posterior.free_crossings(state, rng)}
        return state, stats

    def jump(self, state: State, rng: np.random.Generator) -> tuple[State, float]:
        def target(position: Floats) -> Evaluation[State] | None:
            moved = self.posterior.state(position, state.cells, state.factor.blocks, self.curves)
            return self.marginal.at(moved, slice(None))

        move = mode_jump(required(self.marginal.at(state, slice(None))), target, self._modes, rng)
        return self.marginal.settle(state, move, rng)

    def move_censored(self, state: State, rng: np.random.Generator) -> State:
        posterior = self.posterior
        if not posterior.censored.any():
            return state
        cells = censoring.update_latent(state.factor, state.cells, posterior.residuals(state), posterior.limits, rng)
        return state.but(cells=cells)

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        tuning = dict(self.tuning)
        for moves in self.moves:
            tuning |= moves.retune(history, recent, progress)
        if "warm_up" not in tuning and 0.3 <= progress < 0.5 and not self.posterior.is_large:
            tuning["warm_up"] = self._warm_up_needed(history, recent)
        if 0.15 < progress <= adaptation.SETTLING:
            tuning |= adaptation.refit_modes(tuning, adaptation.later_part(history["position"]))
            tuning["marginalised"] = censoring.choose_marginalised(
                adaptation.later_part(history["crossings"]).astype(bool)
            )
        # Where warm-up was cut short the posterior is near to normal, and so few draws are skewed only by chance.
        if progress > adaptation.SETTLING and self.warm_up >= self._usual_warm_up:
            positions = adaptation.later_part(history["position"])
            tuning["long_tailed"] = adaptation.long_tailed(positions, self.posterior.covariance)
        return tuning

    def _warm_up_needed(self, history: Arrays, recent: int) -> int:
        """Less for a posterior near to normal; more for one that is not, unless solves are dear."""
        if all(moves.work_well(history, recent) for moves in self.moves):
            return 10 * math.ceil(0.06 * self.warm_up)
        return LONG_WARM_UP if self.posterior.priors.kinetic_count <= 12 else self.warm_up
