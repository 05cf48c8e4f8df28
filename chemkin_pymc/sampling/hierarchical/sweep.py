"""One iteration of the hierarchical sampler, and its warm-up."""

import math
from dataclasses import replace

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, pool
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.hierarchical.cell_moves import update_censored, update_gross_errors
from chemkin_pymc.sampling.hierarchical.moves import ParameterMoves, draw_freely
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.tuning import Held, HierarchicalTuning, LinearisedModes, mass_chol
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.moves.adaptation import WarmUpHistory
from chemkin_pymc.sampling.posterior.censoring import choose_marginalised
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.samplers.protocol import Sweep
from chemkin_pymc.sampling.surrogates.polynomial_gradient import GradientSamples

COVARIANCE_ACCEPTANCE, WALK_ACCEPTANCE = 0.8, 0.35
"""What the step sizes aim at. HMC's is above its optimum for a normal, since a variance's posterior ends at a wall."""
LARGEST_STEP = 1.2
GOOD_ACCEPTANCE, GOOD_REFRESH = (0.35, 0.75), (0.5, 0.9)
"""Of the exact test, and of the scores' variance renewed by a refresh: from where the linearisation is so poor that
the moves that do without it always run, to where it is so good that they seldom need to."""
LEAST_SHARE = 0.15
"""Only those moves are sure to lead out of a tail that the linearisation misses."""
FAR_WIDENING, FAR_KINETIC = 2.5, 2.5
"""Where a chain counts as in such a tail: by the kinetic parameters' spread, or distance, over the mode's spread."""
JUDGED_FROM, LONG_WARM_UP = 0.35, 160
"""When warm-up starts to judge the linearisation, and its length if that proves poor."""
LEAST_MODE_DRAWS = 20
GRADIENTS_KEPT = 6
"""From each iteration of warm-up: about one path's worth."""
POLYNOMIAL_CELLS = 200
"""In smaller blocks the true gradient is cheap enough that its better proposals are worth their cost."""
POLYNOMIAL_FROM, WARM_UP_POLYNOMIAL_SHARE = 0.45, 0.6
"""When warm-up first fits the polynomial gradient, and how often it then tries it."""
GOOD_POLYNOMIAL, MOST_POLYNOMIAL_SHARE = (0.08, 0.35), 0.8
"""Its acceptance where it starts to pay and where it takes that share. Only the true gradient knows the tails."""
POLYNOMIAL_PATHS = 6
"""In an iteration. They then cost about as much as all the rest of it."""


class HierarchicalSweep(Sweep[HierarchicalState]):
    """Covariance parameters, mean parameters, a jump between modes, censored values, gross errors."""

    most_draws = 10_000

    def __init__(self, posterior: HierarchicalPosterior, tuning: Arrays) -> None:
        self.posterior, self.tuning, self._tuning = posterior, tuning, HierarchicalTuning.from_arrays(tuning)

    @property
    def warm_up(self) -> int:
        return self._tuning.warm_up

    def begin(self, point: Arrays) -> HierarchicalState:
        order = self.posterior.likelihood.order(point["flags"], self._tuning.marginalised)
        parts = (point[name] for name in ("mean", "covariance", "cells", "flags"))
        return required(self.posterior.state(*parts, order, point["curve"], mode=int(point["mode"])))  # type: ignore[call-arg]

    def point(self, state: HierarchicalState) -> Arrays:
        return {name: getattr(state, name) for name in ("mean", "covariance", "cells", "flags", "curve", "mode")}

    def collapsed(self, state: HierarchicalState) -> HierarchicalState:
        return state

    def step(
        self, state: HierarchicalState, rng: np.random.Generator, warming: bool
    ) -> tuple[HierarchicalState, Arrays]:
        posterior, tuning = self.posterior, self._tuning
        stats = dict.fromkeys(
            (f"{move}_acceptance" for move in ("covariance", "refresh", "walk", "mean", "holding")), math.nan
        )
        if len(tuning.modes) > 1:
            shares = np.exp(tuning.modes.log_responsibilities(state.mean))
            state = replace(state, mode=int(rng.choice(len(shares), p=shares)))
        moves, began = ParameterMoves(posterior, tuning, state), state
        if state.mode == 0 and rng.random() < tuning.polynomial_share:
            state, stats["covariance_acceptance"] = moves.move_covariance_cheaply(state, warming, rng)
        elif len(state.covariance):
            state, stats["covariance_acceptance"] = moves.move_covariance(state, Held.NOTHING, rng)
        stats |= {
            "surrogate_acceptance": moves.surrogate_acceptance,
            "polynomial_acceptance": moves.polynomial_acceptance,
        }
        if posterior.mean_size:
            state, stats["refresh_acceptance"] = moves.refresh_mean(state, rng)
            # A move's chance may depend on what it holds, so each can run more often in a tail of the others.
            mean_share = 1.0 if moves.kinetic_widening(state) > FAR_WIDENING else tuning.mean_share
            if posterior.priors.kinetic_count and rng.random() < tuning.holding_share:
                state, stats["walk_acceptance"] = moves.walk_kinetic(state, rng)
            if rng.random() < mean_share:
                state, stats["mean_acceptance"] = moves.move_mean(state, rng)
            if len(state.covariance) and (rng.random() < tuning.holding_share or self._kinetic_is_far(state)):
                held = Held.KINETIC if rng.random() < 0.5 else Held.EVERYTHING
                state, stats["holding_acceptance"] = moves.move_covariance(state, held, rng)
        if len(tuning.modes) > 1:
            state, stats["jump_acceptance"] = moves.jump(state, rng)
        if posterior.terms.cells.censored.any():
            state = update_censored(posterior, state, rng)
        if posterior.terms.gross_errors is not None:
            state = update_gross_errors(posterior, state, tuning.marginalised, rng)
        if not warming:
            return state, stats
        learnt = {name: value for name, value in self.point(began).items() if name not in ("cells", "flags")}
        imputed = began.cells[posterior.terms.cells.censored]
        samples = np.full((GRADIENTS_KEPT, len(imputed) + 2 * len(state.covariance)), np.nan)
        for sample, each in zip(samples, moves.gradients, strict=False):
            sample[:] = np.concatenate([imputed, each.position, required(each.gradient)])
        return state, stats | learnt | {"gradients": samples, "crossings": self._crossings(state, rng)}

    def _kinetic_is_far(self, state: HierarchicalState) -> bool:
        modes = self._tuning.modes
        if not len(gaps := (state.mean - modes.means[state.mode])[self.posterior.kinetic]):
            return False
        return bool(np.mean(solve_lower(modes.kinetic_chols[state.mode], gaps) ** 2) > FAR_KINETIC**2)

    def _crossings(self, state: HierarchicalState, rng: np.random.Generator) -> np.ndarray:
        """Which censored cells cross their limits in one draw that ignores them."""
        cells, ranks = self.posterior.terms.cells, state.factor.order.ranks
        drawn = draw_freely(state, (ranks > Rank.MEASURED) & (ranks < Rank.GROSS_ERROR), rng)
        return (state.flags | (cells.room(drawn) < 0))[cells.censored]

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        past, tuning = WarmUpHistory(history, recent, progress), self._tuning
        tuning = replace(
            tuning,
            covariance_step=past.step_size(
                tuning.covariance_step, "surrogate_acceptance", COVARIANCE_ACCEPTANCE, LARGEST_STEP
            ),
            walk_step=past.step_size(tuning.walk_step, "walk_acceptance", WALK_ACCEPTANCE, 10.0),
            angle=past.angle(tuning.angle, "refresh_acceptance"),
            mean_angle=past.angle(tuning.mean_angle, "mean_acceptance"),
        )
        if past.may_refit_modes:
            crossings = past.later("crossings").astype(bool)
            tuning = replace(tuning, modes=self._refit_modes(past), marginalised=choose_marginalised(crossings))
        if progress >= POLYNOMIAL_FROM and self.posterior.likelihood.covariance.largest_block >= POLYNOMIAL_CELLS:
            tuning = self._refit_polynomial(past, tuning)
        if progress >= JUDGED_FROM:
            # A chain in a tail is stuck whatever the others do, so the worst chain counts for half.
            accepted, renewed = (
                _pooled_and_worst(history[f"{move}_acceptance"][:, -3 * recent :]) for move in ("covariance", "refresh")
            )
            tuning = replace(
                tuning,
                holding_share=float(np.interp(accepted, GOOD_ACCEPTANCE, (1, LEAST_SHARE))),
                mean_share=float(np.interp(renewed * (1 - np.cos(self._tuning.angle)), GOOD_REFRESH, (1, LEAST_SHARE))),
                warm_up=LONG_WARM_UP if accepted < GOOD_ACCEPTANCE[0] and progress < 0.6 else tuning.warm_up,
            )
        return tuning.to_arrays()

    def _gradients(self, past: WarmUpHistory, mode: int) -> list[Floats]:
        """The censored cells, the covariance parameters and the surrogate's gradient, wherever that was found."""
        samples, count = pool(past.later("gradients")[past.later("mode") == mode]), len(self._tuning.marginalised)
        samples = samples[np.isfinite(samples).all(axis=1)]
        return [samples[:, :count], *np.hsplit(samples[:, count:], 2)]

    def _refit_modes(self, past: WarmUpHistory) -> LinearisedModes:
        """About the mean of its draws, with the mean of their curves, each mode's linearisation is unbiased."""
        modes, labels = self._tuning.modes, past.later("mode")
        for mode in range(len(modes)):
            if (own := labels == mode).sum() < LEAST_MODE_DRAWS:
                continue
            entries = {f"{name}s": past.later(name)[own].mean(axis=0) for name in ("mean", "covariance", "curve")}
            if (found := self.posterior.linearise(entries["means"], entries["covariances"])) is not None:
                modes = modes.with_mode(mode, jacobians=found[1], **entries)
            if modes.chols.size and len((samples := self._gradients(past, mode))[0]) >= LEAST_MODE_DRAWS:
                modes = modes.with_mode(mode, chols=mass_chol(samples[1], samples[2], modes.laplace_chols[mode]))
        return modes

    def _refit_polynomial(self, past: WarmUpHistory, tuning: HierarchicalTuning) -> HierarchicalTuning:
        modes, imputed = tuning.modes, ~tuning.marginalised
        if not modes.chols.size:
            return tuning
        cells, positions, gradients = self._gradients(past, 0)
        samples = GradientSamples.usable(cells[:, imputed], positions, gradients, modes.covariances[0], modes.chols[0])
        if samples is None:
            return tuning
        polynomial = samples.surrogate(np.flatnonzero(self.posterior.terms.cells.censored)[imputed])
        if not past.is_over or (rate := past.rate("polynomial_acceptance")) is None:
            return replace(tuning, polynomial=polynomial, polynomial_share=WARM_UP_POLYNOMIAL_SHARE)
        share = float(np.interp(rate, GOOD_POLYNOMIAL, (0, MOST_POLYNOMIAL_SHARE)))
        return replace(tuning, polynomial=polynomial, polynomial_share=share, polynomial_paths=POLYNOMIAL_PATHS)


def _pooled_and_worst(acceptance: Floats) -> float:
    """The mean of a move's rate over all chains and its rate in the worst. One that was never tried has not failed."""
    rates = [np.nanmean(each) for each in acceptance if np.isfinite(each).any()]
    return float(np.mean(rates) + min(rates)) / 2 if rates else 1.0
