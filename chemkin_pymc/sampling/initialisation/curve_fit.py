"""Fits the kinetic parameters alone, by damped Gauss-Newton steps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.defaults import response_scales
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.posterior.base import BasePosterior

LONGEST_STEP = 1.5
"""In prior standard deviations, as a long step onto a plateau cannot be undone."""
ATTEMPTS, DAMPING_RISE, DAMPING_FALL = 10, 8, 5
"""The damping rises faster than it falls, since each failure wastes a solve. Ten rises leave no step to speak of."""
LEAST_NOISE = 1e-3
"""Of a response's scale, so that a curve through every point has a finite density."""
SCREENED_DRAWS = 150
"""A solve without sensitivities is cheap beside a climb."""
LEAST_STARTS, MOST_STARTS = 10, 16
"""Of each kind, with one more for every two parameters."""
LEAST_EXCHANGE = 1.0
"""On the unconstrained scale. Closer parameters would climb back to where they were."""
ROBUST_DEGREES, SCALE_ITERATIONS = 1.5, 12
"""Of Student's t errors, which then bear a third of the cells being wrong; and the steps that find their scale."""
ROUGH_TOLERANCE = 0.02
"""In nats. These optima are refined on the whole posterior."""


def climb[Payload](
    start: Evaluation[Payload],
    target: Callable[[Floats, int], Evaluation[Payload] | None],
    scale: Floats,
    tolerance: float = 0.005,
    steps: int = 60,
) -> Evaluation[Payload]:
    """Levenberg-Marquardt ascent. `target(position, order)` gives the gradient and the metric at order 1."""
    at, damping = start, 0.0
    for _ in range(steps):
        if at.metric is None or at.gradient is None or not np.isfinite(at.metric).all():
            break
        variances, axes = np.linalg.eigh(at.metric * np.outer(scale, scale))
        variances, slope = np.maximum(variances, 1.0), axes.T @ (at.gradient * scale)
        if slope @ (slope / variances) / 2 < tolerance:
            break
        for attempt in range(ATTEMPTS):
            step = axes @ (slope / (variances + damping))
            position = at.position + scale * step / max(1.0, np.abs(step).max() / LONGEST_STEP)
            # A first try mostly succeeds, so its derivatives are worth finding along with its value.
            trial = target(position, int(attempt == 0))
            is_higher = trial is not None and trial.log_density > at.log_density
            if is_higher and (trial := trial if attempt == 0 else target(position, 1)):
                break
            damping = max(DAMPING_RISE * damping, variances[0])
        else:
            break
        gain, at, damping = trial.log_density - at.log_density, trial, damping / DAMPING_FALL
        if gain < tolerance / 10:
            break
    return at


@dataclass(frozen=True)
class CurveFit:
    """A rough likelihood for the search: independent errors, with each response's variance profiled out."""

    posterior: BasePosterior[Any]
    robust: bool = False
    """With Student's t errors in place of normal ones."""

    @cached_property
    def _least_variances(self) -> Floats:
        return (LEAST_NOISE * response_scales(self.posterior.study)) ** 2

    def residuals(self, mean: Floats) -> tuple[Floats, Floats, Floats]:
        """The residuals, each one's weight, and each response's squared scale. A limit counts only if it is crossed."""
        cells = self.posterior.terms.cells
        active = cells.measured | (cells.censored & (cells.room(mean) < 0))
        residuals, weights = np.where(active, cells.at_limits - mean, 0.0), active.astype(float)
        counts = np.maximum(cells.present.sum(axis=0), 1)
        for _ in range(SCALE_ITERATIONS if self.robust else 1):
            variances = np.sum(weights * residuals**2, axis=0) / counts + self._least_variances
            if self.robust:
                weights = active * (ROBUST_DEGREES + 1) / (ROBUST_DEGREES + residuals**2 / variances)
        return residuals, weights, variances

    def __call__(self, values: Floats, order: int) -> Evaluation[Floats] | None:
        """The payload is the curve at the rows."""
        posterior = self.posterior
        position = np.concatenate([values, posterior.prior_centre[posterior.covariance]])
        prior = posterior.priors.evaluate(position)
        if not np.isfinite(prior.log_density) or (curve := posterior.median_curve(position, prior, order)) is None:
            return None
        (mean, jacobian), counts = curve, np.maximum(posterior.terms.cells.present.sum(axis=0), 1)
        residuals, weights, variances = self.residuals(mean)
        log_density = prior.log_density - counts @ np.log(variances) / 2
        if self.robust:
            log_density -= (ROBUST_DEGREES + 1) / 2 * np.log1p(residuals**2 / variances / ROBUST_DEGREES).sum()
        if not np.isfinite(log_density):
            return None
        if jacobian is None:
            return Evaluation(values, log_density, mean)
        active, sds = weights > 0, np.sqrt(variances / np.where(weights > 0, weights, 1.0))
        scaled = (jacobian / sds[..., None])[active]
        gradient = (residuals / sds)[active] @ scaled + prior.gradient[posterior.kinetic]
        return Evaluation(values, log_density, mean, gradient, scaled.T @ scaled + posterior.kinetic_prior_precision)

    def starts(self) -> list[Floats]:
        """The prior's centre, the best of many prior draws, and as many again taken as they come."""
        posterior = self.posterior
        draws = posterior.prior_positions[:SCREENED_DRAWS, posterior.kinetic]
        log_densities = np.array([-np.inf if (at := self(draw, 0)) is None else at.log_density for draw in draws])
        count = min(LEAST_STARTS + draws.shape[1] // 2, MOST_STARTS)
        solved = np.flatnonzero(np.isfinite(log_densities))
        best = solved[np.argsort(-log_densities[solved], kind="stable")[:count]]
        chosen = [*best, *np.setdiff1d(solved, best)[:count]]
        return [posterior.prior_centre[posterior.kinetic], *draws[chosen]]

    def exchanges(self, optimum: Floats) -> list[Floats]:
        """Starts with two parameters exchanged: of two steps in series, either may pass for the slow one."""
        found = []
        for first, second in combinations(range(len(optimum)), 2):
            start = optimum.copy()
            start[[first, second]] = optimum[[second, first]]
            if abs(optimum[first] - optimum[second]) > LEAST_EXCHANGE and (at := self(start, 0)) is not None:
                found.append(at)
        return [at.position for at in sorted(found, key=lambda at: -at.log_density)[:LEAST_STARTS]]

    def optimum(self, start: Floats) -> Evaluation[Floats] | None:
        at = self(start, 1)
        return (
            None if at is None else climb(at, self, self.posterior.prior_scale[self.posterior.kinetic], ROUGH_TOLERANCE)
        )
