"""SBML and PEtab in, and SBML out. It needs the extra `sbml`, and nothing else in the package imports it."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from chemkin_pymc.errors import InputError
from chemkin_pymc.interchange.written import Written

if TYPE_CHECKING:
    from chemkin_pymc.results.fit import Fit
    from chemkin_pymc.study import Study

__all__ = ["export_model", "import_model"]


def import_model(file: str | os.PathLike[str], out: str | os.PathLike[str]) -> Written:
    """Turns an SBML model, or a PEtab problem of version 1, into a study file and its data.

    Args:
        file: The SBML file, or the problem's YAML file.
        out: The folder for `study.toml` and, for a PEtab problem, `data.csv`. No changed file is replaced.

    Returns:
        The study file's `path`, with the `findings` on what was assumed or left out. It can be used as a path.

    Raises:
        InputError: If the file holds anything that a study cannot express. The message names it. Nothing is written.

    Example:
        >>> study = ck.load_study(ck.import_model("problem.yaml", "imported"))
    """
    _require_extra()
    from chemkin_pymc.interchange.importing import import_file

    return import_file(Path(file), Path(out))


def export_model(
    source: "Study | Fit | str | os.PathLike[str]",
    out: str | os.PathLike[str],
    *,
    values: Mapping[str, float] | None = None,
    run: str | None = None,
    plant: bool = False,
) -> Written:
    """Writes one run of a study's scheme as SBML.

    Args:
        source: A study or its file, for the priors' medians. Or a fit or its folder, for the posterior's.
        out: The SBML file. One that exists is replaced only if it is SBML.
        values: Other values for parameters or settings, by name.
        run: The run whose settings to use. By default, the first.
        plant: Whether to write the reactor of `[plant]`, and not that of the runs.

    Returns:
        The file's `path`, with the `findings` on what was assumed or left out. It can be used as a path.

    Raises:
        InputError: If the study has a key that cannot be written as SBML. The message names it.

    Example:
        >>> ck.export_model("results", "model.xml", values={"temperature": 55}).notes
    """
    _require_extra()
    from chemkin_pymc.interchange.export.exporting import export_file

    return export_file(source, Path(out), values or {}, run, plant)


def _require_extra() -> None:
    for module, package in (("libsbml", "python-libsbml"), ("yaml", "PyYAML")):
        if find_spec(module) is None:
            raise InputError(f"SBML and PEtab need {package}. Install the extra: pip install 'chemkin-pymc[sbml]'")
