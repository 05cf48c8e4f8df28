"""Climbs to a peak of the surrogate, with a first guess at the gross errors."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.surrogate import Conditional, Linearisation, Surrogate
from chemkin_pymc.sampling.initialisation.curve_fit import CurveFit, climb
from chemkin_pymc.sampling.initialisation.laplace import FAILURE_PENALTY, Mode, covariance_curvature
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Target
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.runner.parallel import Shared

MOST_TURNS, SETTLED = 8, 0.2
"""Of climbs in the covariance and the mean parameters by turns, and the gain in nats at which they stop."""
ROBUST_SCORE, SUSPECT_SCORE = 8.0, 3.5
"""A cell is tried as a gross error beyond this many robust scales from the median curve, or s.d.s from the others."""
MOST_SUSPECT_ROUNDS = 3
MOST_EVALUATIONS, TOLERANCE, LEAST_GAIN = 60, 0.1, 1e-3
"""Of one climb in the covariance parameters. The tolerance is on the gradient, and the gain a share of that so far."""


@dataclass(frozen=True)
class Peak:
    about: Linearisation
    flags: Mask
    at: Evaluation[Conditional]
    log_mass: float
    """With the mean parameters integrated out, and the flags' own probability."""

    def surrogate(self, posterior: HierarchicalPosterior) -> Surrogate:
        return surrogate_at_limits(posterior, self.about, self.flags)

    def kinetic_chol(self, posterior: HierarchicalPosterior) -> Floats:
        inverse = self.at.payload.axes(posterior.kinetic)
        return np.linalg.cholesky(inverse.T @ inverse)

    def covariance_mode(self, posterior: HierarchicalPosterior) -> Mode:
        scale = posterior.prior_scale[posterior.covariance]
        curvature = covariance_curvature(self.surrogate(posterior), self.at.position, scale)
        return Mode.normal(self.at.position, self.at.log_density, np.linalg.cholesky(np.linalg.inv(curvature)))


def surrogate_at_limits(posterior: HierarchicalPosterior, about: Linearisation, flags: Mask) -> Surrogate:
    """For optimising: a censored cell counts as measured at its limit if the curve crosses it, else not at all."""
    cells = posterior.terms.cells
    order = posterior.likelihood.order(flags, (cells.room(about.curve) > 0)[cells.censored], last=Rank.IMPUTED)
    return Surrogate(posterior, about, cells.at_limits, order)


def climb_along[Payload](target: Target[Payload], start: Floats, axes: Floats) -> Evaluation[Payload] | None:
    """L-BFGS from `start`, in the span of the columns of `axes`."""
    if (first := target(start)) is None or not axes.size:
        return first
    best = first

    def objective(steps: Floats) -> tuple[float, Floats]:
        nonlocal best
        at = target(start + axes @ steps) if steps.any() else first
        if at is None or at.gradient is None or not np.isfinite(at.gradient).all():
            return first.log_density - best.log_density + FAILURE_PENALTY, np.zeros_like(steps)
        best = max(best, at, key=lambda each: each.log_density)
        return first.log_density - at.log_density, -at.gradient @ axes

    options = {"maxfun": MOST_EVALUATIONS, "gtol": TOLERANCE, "ftol": LEAST_GAIN}
    optimize.minimize(objective, np.zeros(axes.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return best


def _climb_mean(posterior: HierarchicalPosterior, about: Linearisation, at: Evaluation[Conditional]) -> Linearisation:
    factor, cells = at.payload.factor, at.payload.factor.order.cells
    precisions = posterior.mean_prior(about.mean, at.position)[2]

    def evaluate(found: Linearisation | None) -> Evaluation[Linearisation] | None:
        if found is None:
            return None
        residuals = factor.whiten((posterior.terms.cells.at_limits - found.curve).take(cells))
        jacobian = factor.whiten(posterior.spread_jacobian(found.jacobian, cells))
        log_prior, slopes, _ = posterior.mean_prior(found.mean, at.position)
        metric = jacobian.T @ jacobian + np.diag(precisions)
        return Evaluation(
            found.mean, float(log_prior - residuals @ residuals / 2), found, residuals @ jacobian + slopes, metric
        )

    if (start := evaluate(about)) is None or not posterior.mean_size:
        return about
    return climb(
        start, lambda mean, _: evaluate(Linearisation.at(posterior, mean, at.position)), precisions**-0.5, 0.02, 10
    ).payload


def find_peak(posterior: HierarchicalPosterior, mean: Floats, covariance: Floats, flags: Mask) -> Peak | None:
    peak, about, gross_errors = None, Linearisation.at(posterior, mean, covariance), posterior.terms.gross_errors
    of_flags, axes = 0.0, np.eye(len(covariance))
    if gross_errors is not None:
        of_flags = gross_errors.log_probability(flags) + gross_errors.log_likelihood[flags].sum()
    for _ in range(MOST_TURNS):
        if about is None or (at := climb_along(surrogate_at_limits(posterior, about, flags), covariance, axes)) is None:
            break
        earlier, peak, covariance = peak, Peak(about, flags, at, at.log_density + of_flags), at.position
        moved = _climb_mean(posterior, about, at)
        if moved is about or (earlier is not None and abs(peak.log_mass - earlier.log_mass) < SETTLED):
            break
        about = moved
    return peak


def _suspects(posterior: HierarchicalPosterior, peak: Peak) -> Mask:
    """The cells that lie far from what the others predict, with the mean parameters integrated out."""
    conditional, cells = peak.at.payload, peak.at.payload.factor.order.cells
    factor, jacobian = conditional.factor, posterior.spread_jacobian(peak.about.jacobian, cells)
    residuals = (posterior.terms.cells.at_limits - peak.about.curve).take(cells)
    residuals -= jacobian @ conditional.centre
    mean, sd = factor.given_others(residuals, np.ones(len(cells), dtype=bool))
    leverage = solve_lower(conditional.chol, factor.whiten(factor.whiten(jacobian), transposed=True).T)
    scores = np.abs(residuals - mean) / sd**2 / np.sqrt(np.maximum(sd**-2 - np.sum(leverage**2, axis=0), 1e-12 / sd**2))
    return posterior.likelihood.as_table(factor, scores) > max(SUSPECT_SCORE, 0.8 * scores.max(initial=0.0))


def better(first: Peak | None, second: Peak | None) -> Peak | None:
    return max(filter(None, (first, second)), key=lambda each: each.log_mass, default=None)


def best_peak(shared: Shared[HierarchicalPosterior], kinetic: Floats) -> Peak | None:
    """From one curve fit. Gross errors mask one another, so the flags of a robust fit are tried too."""
    posterior = shared.get()
    covariance, flags = (
        posterior.coordinates.of(posterior.prior_centre[posterior.covariance]),
        np.zeros_like(posterior.terms.cells.present),
    )

    def from_kinetic(values: Floats, flagged: Mask) -> Peak | None:
        return find_peak(posterior, np.append(values, np.zeros(posterior.mean_size - len(values))), covariance, flagged)

    with np.errstate(all="ignore"):
        best = from_kinetic(kinetic, flags)
        if posterior.terms.gross_errors is None:
            return best
        robust = CurveFit(posterior, robust=True)
        if (found := robust.optimum(kinetic) if len(kinetic) else robust(kinetic, 0)) is not None:
            residuals, _, variances = robust.residuals(found.payload)
            if (far := np.abs(residuals) > ROBUST_SCORE * np.sqrt(variances)).any():
                best = better(best, from_kinetic(found.position, far))
        for _ in range(MOST_SUSPECT_ROUNDS):
            if best is None or not (more := _suspects(posterior, best)).any():
                break
            earlier, best = (
                best,
                better(best, find_peak(posterior, best.about.mean, best.at.position, best.flags | more)),
            )
            if best is earlier:
                break
        return best
