"""The commands that work from a saved fit."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.streams import emit, remark, say, show

Span = Annotated[
    tuple[float, float] | None, Option(metavar="LOW HIGH", help="The axis's ends. Default: the factor's range.")
]


def predict(
    folder: options.FitFolder,
    at: Annotated[Path, Option(metavar="FILE", help="A table of settings and times.")],
    noise: options.Noise = True,
) -> None:
    """Predict new batches; CSV on stdout."""
    from chemkin_pymc.report.outputs import table_text

    fit = ck.load_fit(folder)
    table = ck.predict(fit, at, noise=noise)
    remark(table.attrs["notes"])
    emit(table_text(fit, table))


def optimize(
    folder: options.FitFolder,
    method: Annotated[str, Option(metavar="NAME", help="gradient, or ace (coordinate exchange).")] = "gradient",
    pins: options.Pins = None,
    noise: options.Noise = True,
    maximize: Annotated[
        str | None, Option(metavar="EXPR", help="An expression of factors and responses; time gives a shelf life.")
    ] = None,
    minimize: Annotated[str | None, Option(metavar="EXPR", help="The same, in place of --maximize.")] = None,
    probability: Annotated[
        float | None, Option(metavar="P", help="With which an objective's settings must pass. Default: 0.9.")
    ] = None,
) -> None:
    """Find the best settings.

    They are the most likely to pass or, given an objective, the best by it among those that pass.
    Writes DIR/optimum.json.
    """
    from chemkin_pymc.report.outputs import save_optimum

    fit, pinned = ck.load_fit(folder), options.assignments("--pin", pins)
    optimum = ck.optimize(
        fit, method, pinned=pinned, noise=noise, maximize=maximize, minimize=minimize, probability=probability
    )
    save_optimum(fit, optimum, folder)
    show(optimum)


def probability_map(
    folder: options.FitFolder,
    x: Annotated[str, Argument(metavar="X", help="The factor across.")],
    y: Annotated[str, Argument(metavar="Y", help="The factor up.")],
    pins: options.Pins = None,
    noise: options.Noise = True,
    x_range: Span = None,
    y_range: Span = None,
    resolution: Annotated[int | None, Option(metavar="N", help="Grid values a side. Default: up to 100.")] = None,
    draws: Annotated[int | None, Option(metavar="N", help="Posterior draws to use. Default: up to 1,000.")] = None,
    log_time: Annotated[bool, Option("--log-time", help="Space the time axis logarithmically.")] = False,
) -> None:
    """Map the probability over two factors.

    Other factors are held at the optimum. Writes DIR/map_X_Y.csv and DIR/map_X_Y.png.
    """
    from chemkin_pymc.report.outputs import save_map

    fit, pinned = ck.load_fit(folder), options.assignments("--pin", pins)
    grid = ck.probability_map(
        fit,
        x,
        y,
        pinned=pinned,
        noise=noise,
        x_range=x_range,
        y_range=y_range,
        resolution=resolution,
        draws=draws,
        log_time=log_time,
    )
    emit("\n".join(map(str, save_map(fit, grid, folder))))
    remark(grid.attrs["notes"].splitlines())


def ranges(
    folder: options.FitFolder,
    probability: Annotated[float, Option(metavar="P", help="The least probability anywhere within them.")] = 0.9,
    pins: options.Pins = None,
    noise: options.Noise = True,
) -> None:
    """Find how far each setting may stray.

    Writes DIR/ranges.json.
    """
    from chemkin_pymc.report.outputs import save_ranges

    fit = ck.load_fit(folder)
    found = ck.acceptable_ranges(fit, probability, pinned=options.assignments("--pin", pins), noise=noise)
    save_ranges(fit, found, folder)
    if found.found:
        show(found)
    else:
        emit(found.notes[0])
        remark(found.notes[1:])


def report(
    folder: options.FitFolder,
    probability: options.RangesLevel = None,
    pins: options.Pins = None,
    noise: options.Noise = True,
) -> None:
    """Write DIR/report.html."""
    from chemkin_pymc.report.job import carry_out
    from chemkin_pymc.report.page import write_page
    from chemkin_pymc.report.summary import cautions

    fit, pinned = ck.load_fit(folder), options.assignments("--pin", pins)
    write_page(job := carry_out(fit, probability, pinned, noise), folder / "report.html")
    emit(str(folder / "report.html"))
    if job.found.cautions:
        say(str(cautions(job.found)))
    if not fit.converged:
        remark(cautions=["The fit did not converge, and the report says so. Do not rely on it."])
