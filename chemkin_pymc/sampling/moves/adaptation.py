"""Tuning rules for warm-up. They pool all chains, so a short warm-up is enough."""

import math

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, pool
from chemkin_pymc.sampling.kernels.mixture import Mixture

SETTLING = 0.8
"""After this share of warm-up only step sizes change, so that they suit all else as it will stay."""
CAUTIOUS_SHARE = 0.25
"""Of the moves on true derivatives, this share go on to short steps that hold the loose cells."""
TRAJECTORY_LENGTH = 2.2
"""A third of a turn of a standard normal. The overshoot makes up for rejections, leaving draws uncorrelated."""


def retune_step(step: float, acceptance: Floats, target: float, progress: float, largest: float) -> float:
    """Stochastic approximation on the log step size, with a gain that falls through warm-up.

    NaN marks an iteration in which the move was not tried, and the gain is less when few were.
    """
    tried = acceptance[np.isfinite(acceptance)]
    gain = 2.0 - 1.5 * progress
    return min(float(step * np.exp(gain * np.sum(tried - target) / max(tried.size, 10))), largest)


def trajectory(step_size: float, most_steps: int, rng: np.random.Generator) -> tuple[float, int]:
    """A jittered step size, and the number of such steps."""
    steps = min(max(int(TRAJECTORY_LENGTH / step_size + rng.random()), 1), most_steps)
    return step_size * (0.8 + 0.35 * rng.random()), steps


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


def refit_modes(tuning: Arrays, positions: Floats) -> Arrays:
    """Each mode's centre and spread from the draws nearest to it, shrunk towards its Laplace approximation."""
    labels = Mixture(tuning["centres"], tuning["chols"]).nearest(positions)
    centres, chols = tuning["laplace_centres"].copy(), tuning["laplace_chols"].copy()
    counts = np.bincount(labels, minlength=len(centres))
    prior_count = 10 + 3 * positions.shape[1]
    for mode in np.flatnonzero(counts > 1):
        drawn, weight = positions[labels == mode], counts[mode] / (counts[mode] + prior_count)
        centres[mode] += weight * (drawn.mean(axis=0) - centres[mode])
        spread = weight * np.cov(drawn, rowvar=False) + (1 - weight) * chols[mode] @ chols[mode].T
        chols[mode] = np.linalg.cholesky(spread)
    return {"centres": centres, "chols": chols, "shares": counts / counts.sum()}


def mode_tuning(modes: Arrays, widening: Floats | float = 1.0) -> Arrays:
    chols = modes["chols"] * np.reshape(widening, (-1, 1))
    return {
        "centres": modes["centres"],
        "chols": chols,
        "shares": modes["shares"],
        "laplace_centres": modes["centres"],
        "laplace_chols": chols,
    }


def typical_chol(tuning: Arrays, coordinates: slice) -> Floats:
    """A root of the covariance of some coordinates given those before them, averaged over the modes."""
    chols = tuning["chols"][:, coordinates, coordinates]
    return np.linalg.cholesky(np.tensordot(tuning["shares"], chols @ chols.mT, axes=1))
