"""Tuning rules for warm-up. They pool all chains, so a short warm-up is enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, pool
from chemkin_pymc.sampling.posterior.modes import Modes

BURN_IN = 0.15
"""Before this share of warm-up the draws remember their start, so the modes are not fitted to them."""
SETTLING = 0.8
"""After this share of warm-up only step sizes change, so that they suit all else as it will stay."""
SMALL_STEP_SHARE = 0.25
"""Of the moves on exact derivatives, this share is followed by small steps. Those help only in rare narrow places."""
CRANK_NICOLSON_ACCEPTANCE = 0.35
"""What its angle is tuned to, unless even fresh draws are accepted more often."""
TRAJECTORY_LENGTH = 2.2
"""A third of a turn of a standard normal. The overshoot makes up for rejections, leaving draws uncorrelated."""
LEAST_JITTER, JITTER_WIDTH = 0.8, 0.35
"""A leapfrog step is scaled by a uniform draw from this range, so that no path is periodic."""
FIRST_GAIN, LAST_GAIN = 2.0, 0.5
"""On the log step size: enough at first to mend a step that is several times out, and steady at the end."""
FULL_GAIN_TRIALS = 10
"""Fewer trials than this give too noisy an acceptance rate for the full gain."""
LAPLACE_DRAWS, LAPLACE_DRAWS_A_COORDINATE = 10, 3
"""A mode's Laplace approximation counts as so many draws, which keeps a covariance from few draws well conditioned."""


@dataclass(frozen=True)
class WarmUpHistory:
    stats: Arrays
    """Of every iteration so far, each of shape (chain, iteration, ...)."""
    recent: int
    """How many of the last iterations ran under the present tuning."""
    progress: float
    """From 0 to 1 through warm-up."""

    @property
    def length(self) -> int:
        return next(iter(self.stats.values())).shape[1]

    @property
    def is_over(self) -> bool:
        return self.progress >= 1

    @property
    def may_refit_modes(self) -> bool:
        return BURN_IN < self.progress <= SETTLING

    def just_passed(self, share: float) -> bool:
        """Whether the recent iterations took warm-up to this share of its length, or beyond."""
        earlier = self.progress * (1 - self.recent / self.length)
        return earlier + 1e-9 < share <= self.progress + 1e-9

    def rate(self, acceptance: str, stretches: int = 2) -> float | None:
        """A move's mean acceptance in the last few stretches of `recent` iterations."""
        return recent_rate(self.stats[acceptance], stretches * self.recent)

    def step_size(self, step: float, acceptance: str, target: float, largest: float) -> float:
        """Moved from `step` towards the size that has the `target` acceptance."""
        return retune_step(step, self.stats[acceptance][:, -self.recent :], target, self.progress, largest)

    def angle(self, angle: float, acceptance: str) -> float:
        """The same for the angle of a Crank-Nicolson step."""
        return self.step_size(angle, acceptance, CRANK_NICOLSON_ACCEPTANCE, math.pi / 2)

    def later(self, name: str) -> Floats:
        return later_part(self.stats[name])


def retune_step(step: float, acceptance: Floats, target: float, progress: float, largest: float) -> float:
    """Stochastic approximation on the log step size. NaN marks an iteration in which the move was not tried."""
    tried = acceptance[np.isfinite(acceptance)]
    gain = FIRST_GAIN - (FIRST_GAIN - LAST_GAIN) * progress
    return min(float(step * np.exp(gain * np.sum(tried - target) / max(tried.size, FULL_GAIN_TRIALS))), largest)


def trajectory(step_size: float, most_steps: int, rng: np.random.Generator) -> tuple[float, int]:
    """A jittered step size, and the number of such steps."""
    steps = min(max(int(TRAJECTORY_LENGTH / step_size + rng.random()), 1), most_steps)
    return step_size * (LEAST_JITTER + JITTER_WIDTH * rng.random()), steps


def mean_of_tried(acceptances: list[float]) -> float:
    tried = [each for each in acceptances if not math.isnan(each)]
    return sum(tried) / len(tried) if tried else math.nan


def recent_rate(acceptance: Floats, iterations: int) -> float | None:
    """The mean acceptance of a move over the last iterations, or None if it was not tried in them."""
    tried = acceptance[:, -iterations:]
    return float(np.nanmean(tried)) if np.isfinite(tried).any() else None


def later_part(values: Floats) -> Floats:
    """All chains' draws but for the first third, which may remember the start."""
    return pool(values[:, values.shape[1] // 3 :])


def long_tailed(positions: Floats, among: slice) -> np.ndarray:
    """The coordinates that are skewed by more than 1. An exponential tail gives 2."""
    deviations = positions[:, among] - positions[:, among].mean(axis=0)
    return among.start + np.flatnonzero(np.abs(np.mean(deviations**3, axis=0)) > deviations.std(axis=0) ** 3)


def refit_modes(modes: Modes, laplace: Modes, positions: Floats) -> Modes:
    """Each mode's centre and spread from the draws nearest to it, shrunk towards its Laplace approximation."""
    labels = modes.mixture.nearest(positions)
    centres, chols = laplace.centres.copy(), laplace.chols.copy()
    counts = np.bincount(labels, minlength=len(centres))
    prior_count = LAPLACE_DRAWS + LAPLACE_DRAWS_A_COORDINATE * positions.shape[1]
    for mode in np.flatnonzero(counts > 1):
        drawn, weight = positions[labels == mode], counts[mode] / (counts[mode] + prior_count)
        centres[mode] += weight * (drawn.mean(axis=0) - centres[mode])
        spread = weight * np.cov(drawn, rowvar=False) + (1 - weight) * chols[mode] @ chols[mode].T
        chols[mode] = np.linalg.cholesky(spread)
    return replace(modes, centres=centres, chols=chols, shares=counts / counts.sum())
