"""Fits other data under priors that are already compiled, which for a small study is most of a fit's cost."""

import copy
from dataclasses import asdict

from chemkin_pymc.model import build_model
from chemkin_pymc.sampling import Fit, verdict
from chemkin_pymc.sampling.driver import Driver
from chemkin_pymc.sampling.kernels.truncated import Limits
from chemkin_pymc.sampling.messages import Messages
from chemkin_pymc.sampling.options import Options
from chemkin_pymc.sampling.parallel import Shared, Workers
from chemkin_pymc.sampling.target.posterior import Posterior
from chemkin_pymc.sampling.trace import build_trace
from chemkin_pymc.study import Study


def compile_posterior(study: Study, engine: str, seed: int) -> Shared[Posterior]:
    return Shared(Posterior(study, build_model(study, engine=engine), engine, seed))


def _with_cells(posterior: Posterior, study: Study) -> Posterior:
    other, observations = copy.copy(posterior), study.observations
    other.study, other.censored = study, observations.censored
    other.empty = ~observations.measured & ~observations.censored
    other._present = 1.0 - other.empty
    other.limits = Limits(observations.lower, observations.upper)
    other.model = copy.copy(posterior.model)
    other.model._coords = posterior.model.coords | {"censored_cell": None}
    return other


def refit(compiled: Shared[Posterior], study: Study, options: Options) -> Fit:
    """`study` has the rows of the compiled one, and other cells. Default priors stay as they were compiled."""
    posterior = _with_cells(compiled.get(), study)
    with Workers(1) as workers:
        driver = Driver(Shared(posterior), options, workers, Messages(False))
        for done in driver.advance(driver.start()):  # noqa: B007
            pass
    problems = tuple(verdict.problems(posterior, done, options.sampler))
    return Fit(study, build_trace(posterior, done, options.seed), problems, (), {"options": asdict(options)})
