"""The commands that exchange models with other tools."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.streams import emit, remark
from chemkin_pymc.errors import InputError


def import_model(
    file: Annotated[Path, Argument(metavar="FILE", help="An SBML file, or a PEtab problem's YAML file.")],
    out: options.Out,
) -> None:
    """Make a study from SBML or PEtab."""
    written = ck.import_model(file, out)
    remark(written.notes, written.warnings)
    emit(str(written.path))


def export_model(
    source: Annotated[Path, Argument(metavar="STUDY", help="The study's TOML file, or the folder of a saved fit.")],
    out: Annotated[Path, Option(metavar="FILE", help="The SBML file to write.")],
    values: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter's or setting's value. Repeatable.")
    ] = None,
    more: Annotated[list[str] | None, Argument(metavar="[NAME=VALUE]...", hidden=True)] = None,
    run: Annotated[
        str | None, Option(metavar="NAME", help="The run whose settings to use. Default: the first.")
    ] = None,
    plant: Annotated[bool, Option("--plant", help="Write the reactor of [plant], not that of the runs.")] = False,
    scenario: options.Scenario = None,
) -> None:
    """Write a study, or a fit at its medians, as SBML."""
    if scenario is not None and source.is_dir():
        raise InputError("A fit has the scenario that it was made with. Remove --scenario, or give the study's file.")
    given = options.assignments("--set", [*(values or []), *(more or [])])
    written = ck.export_model(
        source if scenario is None else ck.load_study(source, scenario), out, values=given, run=run, plant=plant
    )
    remark(written.notes, written.warnings)
    emit(str(written.path))
