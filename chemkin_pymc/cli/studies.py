"""The commands that need no fit."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.streams import emit, remark
from chemkin_pymc.files import safe_csv
from chemkin_pymc.findings import Severity, messages


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to copy.")] = None,
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Where to. Default: a folder called NAME.")] = None,
) -> None:
    """List the example studies, or copy one."""
    if name is not None:
        emit(str(ck.example(name, folder or name)))
        return
    titles = ck.example()
    width = max(map(len, titles))
    emit("\n".join(f"{each:{width}}  {title}" for each, title in titles.items()))


def check(study: options.StudyFile, scenario: options.Scenario = None, engine: options.Engine = None) -> None:
    """Validate a study and print what was understood."""
    found = ck.check(ck.load_study(study, scenario), engine=engine)
    emit(found.description)
    remark(found.notes, found.warnings)


def simulate(
    study: options.StudyFile,
    values: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter's value. Repeatable.")
    ] = None,
    more: Annotated[list[str] | None, Argument(metavar="[NAME=VALUE]...", hidden=True)] = None,
    at: Annotated[Path | None, Option(metavar="FILE", help="Settings and times. Default: the data's.")] = None,
    scenario: options.Scenario = None,
    engine: options.Engine = None,
) -> None:
    """Solve at given parameter values; CSV on stdout."""
    parameters = options.assignments("--set", [*(values or []), *(more or [])])
    loaded = ck.load_study(study, scenario)
    points = None if at is None else loaded.read_points(at)
    about_points = () if points is None else points.findings
    notes = loaded.notes if points is None else messages(about_points, Severity.NOTE)
    remark(notes, (*loaded.warnings, *messages(about_points, Severity.WARNING)))
    emit(safe_csv(ck.simulate(loaded, parameters, at, engine)))
