"""Fits the kinetic parameters alone, by damped Gauss-Newton steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.defaults import response_scales
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.posterior.posterior import Posterior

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

    posterior: Posterior

    def __call__(self, values: Floats, order: int) -> Evaluation[None] | None:
        posterior = self.posterior
        position = np.concatenate([values, posterior.prior_centre[posterior.covariance]])
        prior = posterior.priors.evaluate(position)
        if not np.isfinite(prior.log_density) or (curve := posterior.exact(position, prior, order)) is None:
            return None
        mean = curve.values[posterior.layout.row_point]
        active = posterior.study.observations.measured | posterior.limits.crossed_by(mean)
        residuals = np.where(active, posterior.cells_at_limits() - mean, 0.0)
        counts = np.maximum((~posterior.empty).sum(axis=0), 1)
        variances = np.sum(residuals**2, axis=0) / counts + (LEAST_NOISE * response_scales(posterior.study)) ** 2
        log_density = prior.log_density - counts @ np.log(variances) / 2
        if not np.isfinite(log_density):
            return None
        if curve.jacobian is None:
            return Evaluation(values, log_density, None)
        jacobian = (curve.jacobian[posterior.layout.row_point] / np.sqrt(variances)[:, None])[active]
        gradient = (residuals / np.sqrt(variances))[active] @ jacobian + prior.gradient[posterior.kinetic]
        metric = jacobian.T @ jacobian + posterior.kinetic_prior_precision
        return Evaluation(values, log_density, None, gradient, metric)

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

    def optimum(self, start: Floats) -> Evaluation[None] | None:
        at = self(start, 1)
        return (
            None if at is None else climb(at, self, self.posterior.prior_scale[self.posterior.kinetic], ROUGH_TOLERANCE)
        )
