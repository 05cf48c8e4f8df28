"""The commands that fit several models and set them side by side."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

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


@options.with_fit_options
def sensitivity(
    study: options.StudyFile,
    out: options.Out,
    pins: options.Pins = None,
    noise: options.Noise = True,
    **fit_options: Any,
) -> None:
    """Fit again under each of the study's scenarios.

    Judges each scenario's optimum under every other. Writes DIR/sensitivity.json and DIR/sensitivity.png.
    """
    from chemkin_pymc.report.outputs import save_sensitivity

    with sampling(fit_options) as keywords:
        result = ck.prior_sensitivity(
            read_study(study), out=out, pinned=options.assignments("--pin", pins), noise=noise, **keywords
        )
    save_sensitivity(result, out)
    show(result)
    _finish(result.fits, result.unconverged)


@options.with_fit_options
def compare(
    studies: Annotated[list[Path], Argument(metavar="STUDY...", help="Two or more studies of the same data.")],
    **fit_options: Any,
) -> None:
    """Rank schemes by predicting left-out runs."""
    if repeated := [path for path in studies if studies.count(path) > 1]:
        raise InputError(f"{repeated[0]} is given twice. Name each study once.")
    with sampling(fit_options) as keywords:
        result = ck.compare({str(path): read_study(path) for path in studies}, **keywords)
    show(result)
    _finish(result.fits, result.unconverged)
