"""Leaves out each run in turn: by importance sampling where its Pareto k allows, and otherwise by a refit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc.analysis.importance import smoothed_weights, weighted_mean
from chemkin_pymc.analysis.left_out import leave_out
from chemkin_pymc.analysis.linearised import NormalPrior
from chemkin_pymc.arrays import Floats
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.results.fit import Fit
from chemkin_pymc.results.posterior_checks import gross_error_probabilities
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared

MOST_ERROR = 0.4
"""The Monte Carlo error in a run's log density beyond which it rests on half a dozen draws."""
MOST_CURVATURE, CURVED_SHARE = 0.5, 0.1
"""A linearised curve will not do if it is out by the first, in predictive s.d.s, in more than this share of draws."""


class RoughRefit(NamedTuple):
    """It has a short warm-up, and stops as soon as it has enough draws a chain and a low enough R-hat."""

    warm_up: int
    least_draws: int
    r_hat: float


class LeftOutRun(NamedTuple):
    elpd: float
    """log p(the run | the other runs)"""
    monte_carlo_se: float
    pareto_k: float
    refitted: bool
    r_hat: float
    """Of a refit that did not converge, and otherwise 1."""
    weights: Floats
    predicted: Floats
    """(draw, batch, cell): new batches at the run's settings and times, to be weighted."""
    is_reliable: bool
    """If not, the run needs a refit."""


def _score(log_density: Floats, weights: Floats) -> tuple[float, float]:
    """The log of a weighted mean of densities, and its Monte Carlo error."""
    if not np.isfinite(largest := log_density.max()):
        return -np.inf, np.inf
    mean, error = weighted_mean(np.exp(log_density - largest), weights)
    return (largest + np.log(mean), error / mean) if mean > 0 else (-np.inf, np.inf)


def _cells_of(fit: Fit, run: int) -> np.ndarray:
    return fit.terms.cells.present & (fit.study.observations.run == run)[:, None]


def by_importance(
    fit: Fit, runs: Sequence[int], most_draws: int, prior: NormalPrior | None = None, batches: int = 1
) -> dict[int, LeftOutRun]:
    """With a `prior` the scheme's parameters are integrated out."""
    rng, shares = np.random.default_rng(fit.seed), gross_error_probabilities(fit)
    found, results = (
        leave_out(fit.terms, fit.simulator, fit.draws().thin(most_draws), runs, rng, shares, prior, batches),
        {},
    )
    for run, values, curvature in zip(runs, found.log_density.T, found.curvature.T, strict=True):
        results[run] = LeftOutRun(np.nan, np.nan, np.inf, False, 1.0, np.zeros(0), np.zeros(0), False)
        if np.isfinite(values).all():
            weights = smoothed_weights(-values)
            elpd, error = _score(values, weights.values)
            is_linear = np.average(curvature > MOST_CURVATURE, weights=weights.values) <= CURVED_SHARE
            predicted = found.predicted[..., _cells_of(fit, run)]
            is_reliable = bool(is_linear and weights.reliable and error <= MOST_ERROR)
            results[run] = LeftOutRun(elpd, error, weights.pareto_k, False, 1.0, weights.values, predicted, is_reliable)
    return results


def by_refit(
    fit: Fit,
    compiled: Shared[Any],
    run: int,
    options: Options,
    most_draws: int,
    batches: int = 1,
    rough: RoughRefit | None = None,
) -> LeftOutRun:
    from chemkin_pymc.analysis.refitting import refit_without

    draws, r_hat = refit_without(compiled, run, options, fit.draws(), rough)
    draws, rng, shares = draws.thin(most_draws), np.random.default_rng(options.seed), gross_error_probabilities(fit)
    if fit.terms.variation is not None:  # A first pass finds where the run's data put its effects, to linearise there.
        draws = _with_effects(draws, run, leave_out(fit.terms, fit.simulator, draws, [run], rng, shares).effects[:, 0])
    found = leave_out(fit.terms, fit.simulator, draws, [run], rng, shares, batches=batches)
    weights = np.ones(len(draws))
    predicted = found.predicted[..., _cells_of(fit, run)]
    return LeftOutRun(*_score(found.log_density[:, 0], weights), np.nan, True, r_hat, weights, predicted, True)


def _with_effects(draws: Draws, run: int, effects: Floats) -> Draws:
    changed = draws["variation"].copy()
    changed[:, run] = effects
    return draws.with_values(variation=changed)


def refit_options(fit: Fit, run: int, **changes: Any) -> Options:
    """The fit's own, with a seed for this run. Only fused samplers refit."""
    options = fit.provenance["options"] | {"engine": fit.simulator.engine, "seed": fit.seed ^ (run + 1)}
    return Options(**options | ({"sampler": "default"} if fit.provenance.get("route") == "pymc" else {}) | changes)
