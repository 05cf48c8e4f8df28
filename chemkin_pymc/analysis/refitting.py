"""Fits other cells under a study's priors, which are compiled once and keep the defaults that its own data gave."""

from dataclasses import asdict

from chemkin_pymc.model import build_model
from chemkin_pymc.sampling import Fit, verdict
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.runner.driver import Driver
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.trace import build_trace
from chemkin_pymc.study import Study


def compile_posterior(study: Study, engine: str, seed: int) -> Shared[Posterior]:
    return Shared(Posterior(study, build_model(study, engine=engine), engine, seed))


def refit(compiled: Shared[Posterior], study: Study, options: Options) -> Fit:
    """`study` has the rows of the compiled one, and other cells. Default priors stay as they were compiled."""
    posterior = compiled.get().with_cells(study)
    with Workers(1) as workers:
        driver = Driver(Shared(posterior), options, workers, Messages(False))
        done = driver.finish(driver.start())
    problems = tuple(verdict.problems(posterior, done, options.sampler))
    return Fit(study, build_trace(posterior, done, options.seed), problems, (), {"options": asdict(options)})
