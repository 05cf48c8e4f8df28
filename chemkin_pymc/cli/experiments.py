"""The commands that plan runs, and that set new runs against a saved fit."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.streams import emit, remark


def suggest(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="A saved fit, or one for each rival scheme.")],
    runs: Annotated[int, Option(metavar="N", help="Runs to choose together.")] = 1,
    samples: Annotated[int | None, Option(metavar="M", help="Samples a run. Default: as in the data.")] = None,
    goal: Annotated[str | None, Option(metavar="NAME", help="design-space, parameters or schemes.")] = None,
    pins: options.Pins = None,
    gap: Annotated[float | None, Option(metavar="TIME", help="The least time between two samples.")] = None,
    longest: Annotated[float | None, Option(metavar="TIME", help="The latest time for a sample.")] = None,
    probability: Annotated[
        float | None, Option(metavar="P", help="With which settings in the design space pass. Default: 0.9.")
    ] = None,
    noise: options.Noise = True,
) -> None:
    """Choose the next runs; CSV on stdout.

    The sheet has their settings and sample times, and empty columns to fill in.
    """
    from chemkin_pymc.files import safe_csv

    pinned, fits = options.assignments("--pin", pins), [ck.load_fit(folder) for folder in folders]
    sheet = ck.suggest(
        fits, runs, samples, goal=goal, pinned=pinned, gap=gap, longest=longest, probability=probability, noise=noise
    )
    emit(safe_csv(sheet))
    remark(sheet.attrs["notes"])


def confirm(
    folder: options.FitFolder,
    data: Annotated[Path, Argument(metavar="DATA", help="New batches, laid out like the study's data.")],
    laboratory: Annotated[bool, Option("--laboratory", help="They were not made in the study's [plant].")] = False,
) -> None:
    """Say whether new batches agree with a fit."""
    emit(repr(ck.confirm(ck.load_fit(folder), data, laboratory=laboratory)))
