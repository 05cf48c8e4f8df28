"""`import`: makes a study, checks that it reads back as meant, and only then writes it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from sympy import Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.files import safe_csv, write_text
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.interchange.chemistry import Chemistry
from chemkin_pymc.interchange.depletion import outlasted_reactants
from chemkin_pymc.interchange.imported import DATA_FILE, Imported
from chemkin_pymc.interchange.petab.problem import read_problem
from chemkin_pymc.interchange.sbml.reading import read_sbml
from chemkin_pymc.interchange.written import Written
from chemkin_pymc.study import Study, load_study
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.schema import FORMAT
from chemkin_pymc.study.keys.wording import listed, located

STUDY_FILE = "study.toml"
PLACEHOLDER_TIMES = [0, 100]

_ABOUT_A_BARE_MODEL = {
    "parameters": "SBML has no priors, so all are fixed. To estimate one, write as in k = { between = [0.01, 1] }.",
    "responses": f'Keep those that you measure. To fit them, add [data] with file = "{DATA_FILE}".',
    "factors": "SBML has no times. Give those of interest.",
}


def import_file(file: Path, folder: Path) -> Written:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder for the study.")
    try:
        imported = read_problem(file) if file.suffix.lower() in (".yaml", ".yml") else _read_model(file)
    except RecursionError:
        raise InputError(f"{file}: its rules or formulas are nested too deeply. Simplify them.") from None
    with located(f"{file}: the study made from it cannot be used"):
        study = _read_back(imported, file)
    imported.model.findings.extend(_findings(study, imported.nominal))
    contents = _contents(imported, file)
    for name, text in contents.items():
        target = folder / name
        if target.exists() and not (target.is_file() and target.read_bytes() == text.encode()):
            raise InputError(f"{target} exists, and differs from what would be written. Choose another folder.")
    for name, text in contents.items():
        write_text(folder / name, text)
    return Written(folder / STUDY_FILE, tuple(imported.model.findings))


def _read_model(file: Path) -> Imported:
    """With no data. The responses are the species, and whatever else a rule makes change."""
    model = read_sbml(file)
    with located(str(file)):
        chemistry = Chemistry(model)
        rates = {reaction.name for reaction in model.reactions}
        names = [*model.states, *(name for name in model.rules if name in chemistry.varying and name not in rates)]
        if surplus := names[limits.RESPONSES :]:
            text = f"A study has at most {limits.RESPONSES} responses, so these are not among them: {listed(surplus)}."
            model.findings.append(note("too-many-responses", text))
        keys = chemistry.keys({name: Symbol(name) for name in names[: limits.RESPONSES]})
    chemistry.note_unused()
    text = f"SBML holds no data, priors or times. The parameters are fixed, and factors.time is {PLACEHOLDER_TIMES}."
    model.findings.append(note("bare-model", text, remedy="Edit the study to suit."))
    return Imported(model, FORMAT, keys | {"factors": {"time": PLACEHOLDER_TIMES}}, _ABOUT_A_BARE_MODEL)


def _contents(imported: Imported, file: Path) -> dict[str, str]:
    data = {} if imported.table is None else {DATA_FILE: safe_csv(imported.table)}
    return data | {STUDY_FILE: imported.text(file.name)}


def _read_back(imported: Imported, file: Path) -> Study:
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in _contents(imported, file).items():
            write_text(Path(scratch, name), text)
        try:
            study = load_study(Path(scratch, STUDY_FILE))
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{Path(scratch, STUDY_FILE)}: ")) from None
    if imported.table is not None:
        _require_same_data(study, imported.table)
    return study


def _require_same_data(study: Study, table: pd.DataFrame) -> None:
    """The reader of data is made for laboratory sheets, and could take a condition called "mean" for a summary."""
    observations = study.observations
    if [observations.run_names[run] for run in observations.run] != table["run"].tolist():
        _refuse_misread(study, "run")
    read = {"time": observations.time} | dict(zip(study.scheme.settings, observations.settings.T, strict=True))
    for response, values in zip(study.responses, observations.values.T, strict=True):
        read[response.name] = response.from_model_scale(values)
    for name in filter(table.__contains__, read):
        if len(read[name]) != len(table) or not np.allclose(read[name], table[name], 1e-9, 0, equal_nan=True):
            _refuse_misread(study, name)


def _refuse_misread(study: Study, column: str) -> NoReturn:
    said = " ".join((*study.notes, *study.warnings))
    raise InputError(f"its column {column} would be misread. {said} Rename the condition or observable concerned.")


def _findings(study: Study, nominal: str | None) -> Iterator[Finding]:
    if steps := [step.label for step in study.scheme.steps if outlasted_reactants(step)]:
        yield warning(
            "stops-at-zero",
            f"The rate of {listed(steps)} may not vanish as a reactant runs out. In SBML the amount would then go "
            "below 0; in a study the reaction stops. Until then the curves are the same.",
        )
    if nominal is not None:
        from chemkin_pymc.interchange.nominal import nominal_finding

        yield nominal_finding(study.scenario(nominal))
