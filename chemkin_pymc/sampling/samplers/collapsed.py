"""The default sweep, on the posterior with the discrepancy integrated out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.moves.adaptation import SETTLING, WarmUpHistory, long_tailed, refit_modes
from chemkin_pymc.sampling.moves.covariance import CovarianceMoves, CovarianceTuning
from chemkin_pymc.sampling.moves.imputation import Imputation
from chemkin_pymc.sampling.moves.kinetic import KineticMoves, KineticTuning
from chemkin_pymc.sampling.moves.large_study import LargeStudyMoves, LargeStudyTuning
from chemkin_pymc.sampling.moves.marginal import Marginal
from chemkin_pymc.sampling.moves.mode_jump import ModeJump
from chemkin_pymc.sampling.moves.protocol import Move, TunedMove
from chemkin_pymc.sampling.posterior.blocks import RowBlock
from chemkin_pymc.sampling.posterior.censoring import choose_marginalised
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State, factorize
from chemkin_pymc.sampling.samplers.protocol import RETUNE_EVERY, Rung

BASE_WARM_UP = 80
"""Iterations, and one more stretch for every two kinetic parameters, whose surrogate needs more draws."""
LARGE_STUDY_WARM_UP = 50
"""So many rows make the Laplace approximation good, and each iteration dear."""
REVIEW = (0.3, 0.5)
"""The part of warm-up in which its length is settled: the surrogates have been tried, and it can still be cut."""
SHORT_WARM_UP_SHARE = 0.6
"""Where every move works well, only the step sizes remain to be tuned."""
LONG_WARM_UP, MOST_PARAMETERS_FOR_LONG_WARM_UP = 250, 12
"""A posterior that is far from normal needs its tails visited, unless many parameters make the solves dear."""


@dataclass(frozen=True)
class CollapsedTuning(ArrayRecord):
    laplace: Modes
    """As the search found them."""
    modes: Modes
    """As fitted to warm-up's draws."""
    kinetic: KineticTuning | None = None
    covariance: CovarianceTuning | None = None
    large_study: LargeStudyTuning | None = None
    warm_up: int | None = None
    """Once it is settled."""


class CollapsedSweep(Rung[State]):
    """Kinetic parameters, covariance parameters, a jump between modes, censored values."""

    most_draws = 20_000

    @classmethod
    def initial_tuning(cls, posterior: Posterior, modes: Modes, power: float = 1.0) -> Arrays:
        # Heat widens a mode, though not beyond the prior.
        spread = np.linalg.norm(modes.chols, axis=2).max(axis=0)
        modes = modes.widened(np.clip(posterior.prior_scale / spread, 1.0, power**-0.5))
        priors = posterior.priors
        kinetic = KineticTuning() if priors.kinetic_count else None
        if priors.size == priors.kinetic_count:
            return CollapsedTuning(modes, modes, kinetic).to_arrays()
        if power == 1 and LargeStudyMoves.pay_off(posterior):
            return CollapsedTuning(
                modes, modes, kinetic, CovarianceTuning().on_standby(), LargeStudyTuning()
            ).to_arrays()
        return CollapsedTuning(modes, modes, kinetic, CovarianceTuning()).to_arrays()

    @classmethod
    def lowest_power(cls, posterior: Posterior) -> float:
        # The likelihood is then worth about one observation.
        observations = posterior.study.observations.measured.sum(axis=0)
        if posterior.has_improper_prior:
            return min(1.0, cls.rows_to_stay_proper(posterior) / max(observations.min(), 1))
        return 1.0 / observations.sum()

    @cached_property
    def tuned(self) -> CollapsedTuning:
        return CollapsedTuning.from_arrays(self.tuning)

    @property
    def warm_up(self) -> int:
        return self.tuned.warm_up or self._usual_warm_up

    @property
    def _usual_warm_up(self) -> int:
        if self.posterior.is_large:
            return LARGE_STUDY_WARM_UP
        return BASE_WARM_UP + RETUNE_EVERY * math.ceil(self.posterior.priors.kinetic_count / 2)

    @cached_property
    def blocks(self) -> list[RowBlock]:
        return self.posterior.blocks(self.tuned.modes.marginalised)

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal(self.posterior, self.curves, self.power)

    @cached_property
    def tuned_moves(self) -> dict[str, TunedMove[Any]]:
        """By the field of `CollapsedTuning` that tunes them."""
        kinds: dict[str, Any] = {"kinetic": KineticMoves, "covariance": CovarianceMoves, "large_study": LargeStudyMoves}
        return {
            name: kind(self.marginal, self.tuned.modes, tuning)
            for name, kind in kinds.items()
            if (tuning := getattr(self.tuned, name)) is not None
        }

    @cached_property
    def moves(self) -> list[Move]:
        moves: list[Move] = [*self.tuned_moves.values()]
        if len(self.tuned.modes.centres) > 1:
            moves.append(ModeJump(self.marginal, self.tuned.modes))
        if self.posterior.censored.any():
            moves.append(Imputation(self.posterior))
        return moves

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
        if state.factor.blocks is not self.blocks:  # It came from a rung that marginalises other cells.
            state = state.but(factor=factorize(self.blocks, state.prior.covariances) or state.factor)
        stats: Arrays = {}
        for move in self.moves:
            state, of_move = move(state, rng, warming)
            stats |= of_move
        if warming:
            stats |= {"position": state.position, "crossings": self.posterior.free_crossings(state, rng)}
        return state, stats

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        seen, before = WarmUpHistory(history, recent, progress), self.tuned
        tuned = replace(before, **{name: move.retune(seen) for name, move in self.tuned_moves.items()})
        if before.warm_up is None and REVIEW[0] <= progress < REVIEW[1] and not self.posterior.is_large:
            tuned = replace(tuned, warm_up=self._warm_up_needed(seen))
        if seen.may_refit_modes:
            modes = refit_modes(before.modes, before.laplace, seen.later("position"))
            marginalised = choose_marginalised(seen.later("crossings").astype(bool))
            tuned = replace(tuned, modes=replace(modes, marginalised=marginalised))
        if tuned.covariance is not None:
            tuned = replace(tuned, covariance=self._covariance_role(tuned.covariance, tuned.large_study, seen))
        return tuned.to_arrays()

    def _covariance_role(
        self, covariance: CovarianceTuning, large_study: LargeStudyTuning | None, seen: WarmUpHistory
    ) -> CovarianceTuning:
        """The part of the covariance moves' tuning that depends on the rest of the sweep."""
        # Where warm-up was cut short the posterior is near to normal, and so few draws are skewed only by chance.
        if seen.progress > SETTLING and self.warm_up >= self._usual_warm_up:
            covariance = replace(covariance, long_tailed=long_tailed(seen.later("position"), self.posterior.covariance))
        if large_study is None or not self.tuned_moves["large_study"].works_well(seen):
            return covariance
        return covariance.on_standby() if large_study.surrogate_moves else replace(covariance, exact_share=1.0)

    def _warm_up_needed(self, seen: WarmUpHistory) -> int:
        if all(move.works_well(seen) for move in self.tuned_moves.values()):
            return RETUNE_EVERY * math.ceil(SHORT_WARM_UP_SHARE / RETUNE_EVERY * self.warm_up)
        return LONG_WARM_UP if self.posterior.priors.kinetic_count <= MOST_PARAMETERS_FOR_LONG_WARM_UP else self.warm_up
