"""`export`: from a study or a fit to an SBML file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.files import write_text
from chemkin_pymc.interchange.export.document import sbml_text
from chemkin_pymc.interchange.export.equations import Equations
from chemkin_pymc.interchange.export.values import Values
from chemkin_pymc.interchange.written import Written
from chemkin_pymc.study import Study, load_study
from chemkin_pymc.study.assembly import Assembly, assemble
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.keys.schema import validate_keys
from chemkin_pymc.study.keys.wording import located
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.results.fit import Fit

_ANY_PRIOR = {"between": [1, 2]}
_BYTES_BEFORE_THE_ROOT = 65_536


def export_file(
    source: "Study | Fit | str | os.PathLike[str]", out: Path, given: Mapping[str, float], run: str | None, plant: bool
) -> Written:
    _require_replaceable(out)
    study, fit = _opened(source)
    document = study.to_document()
    values = Values(study, fit, given, run, plant)
    with located("At the values to be exported"):
        at_values = values.reactor_of(_assembled(document, values.parameters))
        check_conditions(at_values, np.array([list(values.settings.values())]), lambda _: "with these settings")
    # A study's own scheme has numbers in place of its fixed parameters, and SBML should have their names.
    scheme = values.reactor_of(_assembled(document, dict.fromkeys(values.parameters, _ANY_PRIOR)))
    model = Equations(study, values.with_biases(scheme), values).model
    write_text(out, sbml_text(model))
    return Written(out, tuple(model.findings))


def _require_replaceable(out: Path) -> None:
    if out.is_dir():
        raise InputError(f"{out} is a folder. Name a file, such as {out / 'model.xml'}.")
    if out.is_file():
        with out.open("rb") as file:
            start = file.read(_BYTES_BEFORE_THE_ROOT)
        if start and b"<sbml" not in start:
            raise InputError(f"{out} exists and is not SBML, so it is not replaced. Choose another name.")


def _opened(source: "Study | Fit | str | os.PathLike[str]") -> "tuple[Study, Fit | None]":
    if isinstance(source, Study):
        return source, None
    if isinstance(source, str | os.PathLike) and not Path(source).is_dir():
        return load_study(source), None
    from chemkin_pymc.results.fit import Fit, load_fit

    fit = load_fit(source) if isinstance(source, str | os.PathLike) else source
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a study, a fit or the path of one, but got {type(source).__name__}.")
    return fit.study, fit


def _assembled(document: Mapping[str, Any], parameters: Mapping[str, Any]) -> Assembly:
    return assemble(
        validate_keys({**document["study"], "parameters": dict(parameters)}), Table.from_document(document["table"])
    )
