"""The commands that sample."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Exit

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.streams import INTERRUPTED, NOT_CONVERGED, emit, remark, say

if TYPE_CHECKING:
    from chemkin_pymc.report.results import Results


def read_study(path: Path, scenario: str | None = None) -> "ck.Study":
    study = ck.load_study(path, scenario)
    remark(study.notes, study.warnings)
    return study


@contextmanager
def sampling(fit_options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yields the options as `fit` takes them, with a Dask client for a scheduler, and explains Ctrl-C."""
    scheduler = fit_options.pop("scheduler")
    try:
        with ExitStack() as stack:
            if scheduler is None:
                yield fit_options
            else:
                from chemkin_pymc.sampling.runner.parallel import connect

                yield fit_options | {"client": stack.enter_context(connect(scheduler))}
    except KeyboardInterrupt:
        advice = " To carry on from the work saved so far, give the same command with --resume (and no --force)."
        say("Interrupted." + (advice if "resume" in fit_options else ""))
        raise Exit(INTERRUPTED) from None


def explain_failure_to_converge(result: "ck.Fit") -> None:
    from chemkin_pymc.report.trust import convergence_remedy
    from chemkin_pymc.results.overview import worst_problems

    for problem in worst_problems(result):
        say(f"  {problem}")
    say(convergence_remedy(result))


def _finish(found: "Results", out: Path, verbose: bool, pages: str = "") -> None:
    from chemkin_pymc.display import as_text
    from chemkin_pymc.report.summary import details, in_brief

    emit(as_text([*in_brief(found), *(details(found) if verbose else []), pages]))
    if (result := found.fit).converged:
        say(f"Converged. Saved in {out} (seed {result.seed}).")
        return
    say(f"Saved in {out} (seed {result.seed}), but the fit has NOT converged: do not rely on it.")
    explain_failure_to_converge(result)
    raise Exit(NOT_CONVERGED)


@options.with_fit_options
def fit(
    study: options.StudyFile,
    out: options.Out,
    scenario: options.Scenario = None,
    verbose: options.Verbose = False,
    **fit_options: Any,
) -> None:
    """Sample the posterior and save the fit."""
    with sampling(fit_options) as keywords:
        result = ck.fit(read_study(study, scenario), out=out, **keywords)
    from chemkin_pymc.report.results import Results  # Only now, so that bad input is refused before PyMC loads.

    _finish(Results(result), out, verbose)


@options.with_fit_options
def run(
    study: options.StudyFile,
    out: options.Out,
    probability: options.RangesLevel = None,
    pins: options.Pins = None,
    noise: options.Noise = True,
    scenario: options.Scenario = None,
    verbose: options.Verbose = False,
    **fit_options: Any,
) -> None:
    """The main job: fit, optimise, map and report."""
    pinned = options.assignments("--pin", pins)
    with sampling(fit_options) as keywords:
        found = ck.run(
            ck.load_study(study, scenario), out, probability=probability, pinned=pinned, noise=noise, **keywords
        )
    _finish(found, out, verbose, f"Report: {out / 'report.html'}\nExplorer: {out / 'explore.html'}")
