"""Fits other cells under a study's priors, which are compiled once and keep the defaults that its own data gave."""

from dataclasses import asdict
from typing import Any

import numpy as np

from chemkin_pymc.analysis.cross_validation import RoughRefit
from chemkin_pymc.model.declaration import declare_model
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.results.fit import Fit
from chemkin_pymc.sampling.posterior.base import BasePosterior
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.routes.choice import fused_posterior, route_for
from chemkin_pymc.sampling.runner.driver import Driver
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress
from chemkin_pymc.sampling.trace import build_trace
from chemkin_pymc.study import Study


def compile_posterior(terms: Terms, engine: str, seed: int) -> Shared[Any]:
    return Shared(fused_posterior(terms, declare_model(terms, engine=engine), engine, seed, is_changed=False))


def _sample(posterior: BasePosterior[Any], options: Options, rough: RoughRefit | None = None) -> Progress:
    with Workers(1) as workers:
        driver = Driver(Shared(posterior), options, workers, Messages(False), rough and rough.warm_up)
        for progress in driver.advance(driver.start()):
            if rough is None or progress.sampled < rough.least_draws:
                continue
            if route_for(posterior).diagnose(progress.draws).largest_r_hat <= rough.r_hat:
                break
        return progress


def refit(compiled: Shared[Posterior], study: Study, options: Options) -> Fit:
    """`study` has the rows of the compiled one, and other cells."""
    posterior = compiled.get().with_cells(Cells(study))
    route, done = route_for(posterior), _sample(posterior, options)
    trace = build_trace(posterior.terms, posterior.model, posterior.simulator, route.samples(done), options.seed)
    return Fit(study, trace, tuple(route.problems(done, options.sampler)), (), {"options": asdict(options)})


def refit_without(
    compiled: Shared[Any], run: int, options: Options, whole: Draws, rough: RoughRefit | None
) -> tuple[Draws, float]:
    """The draws given the other runs, and the R-hat of their worst quantity if they did not converge, or else 1.

    What belongs to the run itself is filled in from draws of the `whole` fit, so that it lies where its data put it.
    """
    posterior, terms = route_for(compiled.get()).without_run(run), compiled.get().terms
    route, done = route_for(posterior), _sample(posterior, options, rough)
    samples = route.samples(done)
    draws = Draws.of(posterior.terms, samples.variables | samples.values)
    r_hat = route.diagnose(done.draws).largest_r_hat if route.problems(done, options.sampler) else 1.0
    return _with_run(terms, draws, whole.take(np.arange(len(draws)) * len(whole) // len(draws)), run), r_hat


def _with_run(terms: Terms, draws: Draws, whole: Draws, run: int) -> Draws:
    own, changes = terms.study.observations.run == run, {}
    if "censored" in terms.latents:
        changes["censored"] = whole["censored"].copy()
        changes["censored"][:, ~own[np.nonzero(terms.cells.censored)[0]]] = draws.values.get("censored", 0.0)
    if terms.gross_errors is not None:
        changes["outlier"] = np.where(own[:, None], whole["outlier"], draws["outlier"])
    if terms.variation is not None:
        changes["variation"] = draws["variation"].copy()
        by_run = terms.variation.apply(whole.parameters, whole["variation"][:, run])
        changes["variation"][:, run] = terms.variation.effects_between(terms.median_run(draws.parameters), by_run)
    return draws.with_values(**changes)
