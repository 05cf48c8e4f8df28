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


def _finish(result: "ck.Fit", out: Path, cautions: int) -> None:
    from chemkin_pymc.study.keys.wording import counted

    if result.converged:
        weigh = f", with {counted(cautions, 'caution')} to weigh" if cautions else ""
        say(f"Converged{weigh}. Saved in {out} (seed {result.seed}).")
        return
    say(f"Saved in {out} (seed {result.seed}), but the fit has NOT converged: do not rely on it.")
    explain_failure_to_converge(result)
    raise Exit(NOT_CONVERGED)


@options.with_fit_options
def fit(
    study: options.StudyFile,
    out: options.Out,
    scenario: options.Scenario = None,
    **fit_options: Any,
) -> None:
    """Sample the posterior and save the fit."""
    with sampling(fit_options) as keywords:
        result = ck.fit(read_study(study, scenario), out=out, **keywords)
    emit(_parameter_table(result))
    _finish(result, out, sum(each.severity != "note" for each in (*result.study.findings, *result.findings)))


@options.with_fit_options
def run(
    study: options.StudyFile,
    out: options.Out,
    probability: options.RangesLevel = None,
    pins: options.Pins = None,
    noise: options.Noise = True,
    scenario: options.Scenario = None,
    **fit_options: Any,
) -> None:
    """The main job: fit, optimise, map and report."""
    pinned = options.assignments("--pin", pins)
    with sampling(fit_options) as keywords:
        found = ck.run(
            ck.load_study(study, scenario), out, probability=probability, pinned=pinned, noise=noise, **keywords
        )
    pages = f"Report: {out / 'report.html'}\nExplorer: {out / 'explore.html'}"
    emit(f"{_parameter_table(found.fit)}\n\n{found}\n\n{pages}")
    _finish(found.fit, out, len(found.cautions))
