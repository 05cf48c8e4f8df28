"""One iteration of the hierarchical sampler."""

import math
from dataclasses import replace

import numpy as np

from chemkin_pymc.arrays import Arrays
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.hierarchical.moves.cells import update_censored, update_gross_errors
from chemkin_pymc.sampling.hierarchical.moves.joint import ParameterMoves
from chemkin_pymc.sampling.hierarchical.moves.mean import draw_freely
from chemkin_pymc.sampling.hierarchical.moves.rescue import where_needed
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning
from chemkin_pymc.sampling.hierarchical.warm_up import retune
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.moves.adaptation import WarmUpHistory, mean_of_tried
from chemkin_pymc.sampling.samplers.protocol import Sweep

WALK_SHARE = 0.2
"""Of the iterations. It is the cheapest way out of a tail of the kinetic parameters."""
GRADIENTS_KEPT, JOINT_GRADIENTS_KEPT = 6, 3
"""From each iteration of warm-up: about one path's worth of the surrogate's, and a few along the joint path."""


class HierarchicalSweep(Sweep[HierarchicalState]):
    """Covariance parameters, mean parameters, a jump between modes, joint HMC, censored values, gross errors."""

    most_draws = 10_000

    def __init__(self, posterior: HierarchicalPosterior, tuning: Arrays) -> None:
        self.posterior, self.tuning, self._tuning = posterior, tuning, HierarchicalTuning.from_arrays(tuning)
        self._moves: ParameterMoves | None = None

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
        stats: Arrays = dict.fromkeys(
            (f"{move}_acceptance" for move in ("covariance", "refresh", "walk", "mean", "joint")), math.nan
        )
        if len(tuning.modes) > 1:
            shares = np.exp(tuning.modes.log_responsibilities(state.mean))
            state = replace(state, mode=int(rng.choice(len(shares), p=shares)))
        moves = self._moves = ParameterMoves(posterior, tuning, state, self._moves)
        began, angle = state, 0.0
        if len(state.covariance) and rng.random() < tuning.surrogate_share:
            if rng.random() < tuning.network_share:
                angle = tuning.angle if rng.random() < tuning.refresh_share else 0.0
                state, stats["covariance_acceptance"] = moves.move_covariance_cheaply(state, warming, angle, rng)
            if rng.random() < tuning.gradient_share:
                state, acceptance = moves.move_covariance(state, rng)
                stats["covariance_acceptance"] = mean_of_tried([stats["covariance_acceptance"], acceptance])
        if posterior.mean_size:
            if not angle:
                state, stats["refresh_acceptance"] = moves.refresh_mean(state, rng)
            if posterior.priors.kinetic_count and rng.random() < WALK_SHARE:
                state, stats["walk_acceptance"] = moves.walk_kinetic(state, rng)
            if rng.random() < tuning.mean_share:
                state, stats["mean_acceptance"] = moves.move_mean(state, rng)
        if len(tuning.modes) > 1:
            state, stats["jump_acceptance"] = moves.jump(state, rng)
        if posterior.mean_size:  # Last, since it may change flags.
            state, stats["joint_acceptance"] = where_needed(
                moves.move_jointly, moves.surrogate_error, tuning.joint_share, state, rng
            )
        if posterior.terms.cells.censored.any():
            state = update_censored(posterior, state, rng)
        if posterior.terms.gross_errors is not None:
            state = update_gross_errors(posterior, state, tuning.marginalised, rng)
        stats |= moves.stats
        if warming:
            stats |= {name: value for name, value in self.point(began).items() if name != "cells"}
            stats |= _gradients(moves, state) | {"crossings": self._crossings(state, rng)}
        return state, stats

    def _crossings(self, state: HierarchicalState, rng: np.random.Generator) -> np.ndarray:
        """Which censored cells cross their limits in one draw that ignores them."""
        cells, ranks = self.posterior.terms.cells, state.factor.order.ranks
        drawn = draw_freely(state, (ranks > Rank.MEASURED) & (ranks < Rank.GROSS_ERROR), rng)
        return (state.flags | (cells.room(drawn) < 0))[cells.censored]

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        return retune(self.posterior, self._tuning, WarmUpHistory(history, recent, progress)).to_arrays()


def _gradients(moves: ParameterMoves, state: HierarchicalState) -> Arrays:
    """What warm-up learns from. Every iteration's arrays have one shape, so NaN fills them out."""
    samples = np.full((GRADIENTS_KEPT, 1 + 2 * len(state.covariance)), np.nan)
    for sample, (at, is_accepted) in zip(samples, reversed(moves.gradients), strict=False):
        sample[:] = np.concatenate([[is_accepted], at.position, required(at.gradient)])
    path = np.full((JOINT_GRADIENTS_KEPT, 2, len(state.covariance) + len(state.mean)), np.nan)
    for sample, on_path in zip(path, moves.joint_path[:: -1 - len(moves.joint_path) // len(path)], strict=False):
        sample[:] = on_path.position, required(on_path.gradient)
    return {"gradients": samples, "path": path, "held": moves.held}
