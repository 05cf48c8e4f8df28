"""The commands that fit several models and set them side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.fitting import explain_failure_to_converge, read_study, sampling
from chemkin_pymc.cli.streams import NOT_CONVERGED, say, show
from chemkin_pymc.errors import InputError


def _finish(fits: Mapping[str, "ck.Fit"], unconverged: Sequence[str]) -> None:
    for name in unconverged:
        say(f"{'A refit' if fits[name].converged else 'The fit'} of {name} has NOT converged: do not rely on it.")
        explain_failure_to_converge(fits[name])
    if unconverged:
        raise Exit(NOT_CONVERGED)


def sensitivity(
    study: options.StudyFile,
    out: options.Out,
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
    resume: options.Resume = False,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Fit again under each of the study's scenarios.

    Judges each scenario's optimum under every other. Writes DIR/sensitivity.json and DIR/sensitivity.png.
    """
    from chemkin_pymc.report.outputs import save_sensitivity

    with sampling(scheduler) as client:
        result = ck.prior_sensitivity(
            read_study(study),
            out=out,
            pinned=options.assignments("--pin", pins),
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
    save_sensitivity(result, out)
    show(result)
    _finish(result.fits, result.unconverged)


def compare(
    studies: Annotated[list[Path], Argument(metavar="STUDY...", help="Two or more studies of the same data.")],
    seed: options.Seed = None,
    draws: options.Draws = None,
    max_draws: options.MaxDraws = None,
    chains: options.Chains = 4,
    cores: options.Cores = None,
    sampler: options.Sampler = "default",
    temperatures: options.Temperatures = None,
    engine: options.Engine = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Rank schemes by predicting left-out runs."""
    if repeated := [path for path in studies if studies.count(path) > 1]:
        raise InputError(f"{repeated[0]} is given twice. Name each study once.")
    with sampling(scheduler, resumable=False) as client:
        result = ck.compare(
            {str(path): read_study(path) for path in studies},
            seed=seed,
            draws=draws,
            max_draws=max_draws,
            chains=chains,
            cores=cores,
            sampler=sampler,
            temperatures=temperatures,
            engine=engine,
            client=client,
        )
    show(result)
    _finish(result.fits, result.unconverged)
