"""The commands that sample."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from typer import Exit

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.streams import INTERRUPTED, NOT_CONVERGED, emit, remark, say

PROBLEMS_SHOWN = 8


def read_study(path: Path, scenario: str | None = None) -> "ck.Study":
    study = ck.load_study(path, scenario)
    remark(study.notes, study.warnings)
    return study


@contextmanager
def sampling(scheduler: str | None, resumable: bool = True) -> Iterator[Any]:
    """Yields the Dask client, if there is to be one, and explains Ctrl-C."""
    try:
        with ExitStack() as stack:
            if scheduler is None:
                yield None
            else:
                from chemkin_pymc.sampling.parallel import connect

                yield stack.enter_context(connect(scheduler))
    except KeyboardInterrupt:
        advice = " To carry on from the work saved so far, give the same command with --resume (and no --force)."
        say("Interrupted." + (advice if resumable else ""))
        raise Exit(INTERRUPTED) from None


def _parameter_table(result: "ck.Fit") -> str:
    formats = {"ess_bulk": "{:.0f}".format, "ess_tail": "{:.0f}".format, "r_hat": "{:.3f}".format}
    return result.summary().to_string(float_format="{:.4g}".format, formatters=formats)


def explain_failure_to_converge(result: "ck.Fit") -> None:
    from chemkin_pymc.report.trust import convergence_remedy

    for problem in result.problems[:PROBLEMS_SHOWN]:
        say(f"  {problem}")
    if len(result.problems) > PROBLEMS_SHOWN:
        say(f"  and {len(result.problems) - PROBLEMS_SHOWN} more")
    say(convergence_remedy(result))


def _finish(result: "ck.Fit", out: Path) -> None:
    if result.converged:
        say(f"Converged. Saved in {out} (seed {result.seed}).")
        return
    say(f"Saved in {out} (seed {result.seed}), but the fit has NOT converged: do not rely on it.")
    explain_failure_to_converge(result)
    raise Exit(NOT_CONVERGED)


def fit(
    study: options.StudyFile,
    out: options.Out,
    seed: options.Seed = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = None,
    chains: options.Chains = 4,
    cores: options.Cores = None,
    sampler: options.Sampler = "default",
    temperatures: options.Temperatures = None,
    engine: options.Engine = None,
    scenario: options.Scenario = None,
    resume: options.Resume = False,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Sample the posterior and save the fit."""
    with sampling(scheduler) as client:
        result = ck.fit(
            read_study(study, scenario),
            out=out,
            seed=seed,
            draws=draws,
            max_draws=max_draws,
            chains=chains,
            cores=cores,
            sampler=sampler,
            temperatures=temperatures,
            engine=engine,
            resume=resume,
            force=force,
            client=client,
        )
    emit(_parameter_table(result))
    _finish(result, out)


def run(
    study: options.StudyFile,
    out: options.Out,
    probability: options.RangesLevel = None,
    pins: options.Pins = None,
    noise: options.Noise = True,
    seed: options.Seed = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = None,
    chains: options.Chains = 4,
    cores: options.Cores = None,
    sampler: options.Sampler = "default",
    temperatures: options.Temperatures = None,
    engine: options.Engine = None,
    scenario: options.Scenario = None,
    resume: options.Resume = False,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
) -> None:
    """The main job: fit, optimise, map and report."""
    pinned = options.assignments("--pin", pins)
    with sampling(scheduler) as client:
        found = ck.run(
            ck.load_study(study, scenario),
            out,
            probability=probability,
            pinned=pinned,
            noise=noise,
            seed=seed,
            draws=draws,
            max_draws=max_draws,
            chains=chains,
            cores=cores,
            sampler=sampler,
            temperatures=temperatures,
            engine=engine,
            resume=resume,
            force=force,
            client=client,
        )
    emit(f"{_parameter_table(found.fit)}\n\n{found}\n\nReport: {out / 'report.html'}")
    _finish(found.fit, out)
