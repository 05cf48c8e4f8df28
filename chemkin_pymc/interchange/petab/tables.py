"""The files of a PEtab problem, as rows of text."""

import csv
import difflib
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from chemkin_pymc.errors import InputError
from chemkin_pymc.interchange.names import identifier
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import listed, located, shortened, suggestion
from chemkin_pymc.study.tables.files.text import decode, read_bytes

FORMULA_COLUMNS = ("observableFormula", "noiseFormula")
_PROBLEM_KEYS = ("sbml_files", "condition_files", "observable_files", "measurement_files", "visualization_files")
_OPTIONAL_COLUMNS = (
    *("preequilibrationConditionId", "observableTransformation", "noiseDistribution"),
    *("objectivePriorType", "objectivePriorParameters"),
)
"""PEtab ignores a column that it does not know, so a misspelling of these would change the problem in silence."""
_MISSPELLING = 0.9
_EMPTY = ("nan", "NaN", "NA", "N/A")


@dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        """An empty cell and an absent column both give ""."""
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        return read_number(self[column], column)

    def choice(self, column: str, known: Sequence[str]) -> str:
        """The first of those `known` is the default."""
        if self[column] and self[column] not in known:
            raise InputError(f"{column} is {shortened(self[column])!r}.{suggestion(self[column], known)}")
        return self[column] or known[0]


def read_number(text: str, what: str) -> float:
    """It may be infinite."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value) or "_" in text:
        raise InputError(
            f"{what} is {repr(shortened(text)) if text else 'empty'}. Give a number, with a decimal point."
        )
    return value


@dataclass(frozen=True)
class Tables:
    sbml: Path
    parameters: dict[str, Row]
    conditions: dict[str, Row]
    observables: dict[str, Row]
    measurements: list[Row]


def read_tables(path: Path) -> Tables:
    content = read_bytes(path, limits.STUDY_FILE_BYTES)
    with located(str(path)):
        keys = _read_index(decode(content)[0])
        files = {key: _files(keys, key, path.parent) for key in ("parameter_file", *_PROBLEM_KEYS[:-1])}
        if len(files["sbml_files"]) > 1:
            raise InputError("a study cannot express several models. Give one SBML file.")

    def rows(key: str, *required: str) -> list[Row]:
        return [row for file in files[key] for row in _read_rows(file, required)]

    measurements = rows("measurement_files", "observableId", "simulationConditionId", "time", "measurement")
    if not measurements:
        raise InputError(f"{path}: there are no measurements. Add some, or import the SBML file alone.")
    limits.require_at_most(len(measurements), limits.ROWS, "measurements", "Thin them out.")
    return Tables(
        files["sbml_files"][0],
        _by_id(rows("parameter_file", "parameterId", "parameterScale", "estimate"), "parameterId"),
        _by_id(rows("condition_files", "conditionId"), "conditionId"),
        _by_id(rows("observable_files", "observableId", *FORMULA_COLUMNS), "observableId"),
        measurements,
    )


def _read_index(text: str) -> dict[str, Any]:
    """The keys of the YAML file, with those of its one problem."""
    try:
        keys = yaml.load(text, yaml.BaseLoader)  # It makes nothing but text, lists and mappings.
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(
            f"this is not valid YAML: {shortened(' '.join(str(error).split()), 200)}. Correct it."
        ) from None
    if not isinstance(keys, dict) or not isinstance(version := keys.get("format_version"), str):
        raise InputError("it has no format_version, so it is not a PEtab problem. Give the YAML that lists the tables.")
    if version.partition(".")[0] != "1":
        raise InputError(f"this is version {shortened(version)} of PEtab, and only version 1 is read. Save it as that.")
    problems = keys.get("problems")
    if not isinstance(problems, list) or len(problems) != 1 or not isinstance(problems[0], dict):
        raise InputError("a study cannot express several problems, or none. List exactly one under problems.")
    unknown = [key for key in keys if key not in ("format_version", "parameter_file", "problems") and keys[key]]
    if unknown := unknown + [key for key, value in problems[0].items() if key not in _PROBLEM_KEYS and value]:
        raise InputError(f"{listed(unknown)}: not part of version 1 of PEtab, and so not read. Remove or correct it.")
    return problems[0] | keys


def _files(keys: dict[str, Any], key: str, folder: Path) -> list[Path]:
    names = [keys[key]] if isinstance(keys.get(key), str) else keys.get(key)
    if not isinstance(names, list) or not names or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{key} names no file. Give it a file's name, or a list of them.")
    limits.require_at_most(len(names), limits.FILES, "files", "Join some.")
    for name in (name for name in names if "://" in name):
        raise InputError(f"{key}: nothing is downloaded. Save {shortened(name)} beside this file, and give its name.")
    return [folder / name.replace("\\", "/") for name in names]


def _read_rows(path: Path, required: Sequence[str]) -> Iterator[Row]:
    content = read_bytes(path, limits.DATA_FILE_BYTES)
    with located(str(path)):
        reader = csv.reader(io.StringIO(decode(content)[0]), delimiter="\t", strict=True)
        try:
            lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip()]
        except csv.Error as error:
            raise InputError(f"row {reader.line_num} cannot be read ({error}). Check its quotes.") from None
        header = lines[0][1] if lines else []
        for column in (column for column in required if column not in header):
            raise InputError(f"there is no column {column}. PEtab's tables have one row of headers, separated by tabs.")
        for column in (column for column in header if column and header.count(column) > 1):
            raise InputError(f"there are two columns {shortened(column)}. Keep one.")
        absent = {column.lower(): column for column in _OPTIONAL_COLUMNS if column not in header}
        for column in header if "conditionId" not in required else ():
            for meant in difflib.get_close_matches(column.lower()[:100], absent, 1, _MISSPELLING):
                raise InputError(f"the column {shortened(column)} would be ignored. Did you mean {absent[meant]}?")
    for number, cells in lines[1:]:
        if any(cell and not column for column, cell in zip([*header, *[""] * len(cells)], cells, strict=False)):
            raise InputError(f"{path}, row {number}: a cell has no header. Look for a stray tab.")
        filled = {column: cell for column, cell in zip(header, cells, strict=False) if cell and cell not in _EMPTY}
        yield Row(f"{path}, row {number}", filled)


def _by_id(rows: list[Row], column: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        with located(row.place):
            # Published problems have conditions with points and hyphens in their names, and no formula uses those.
            name = row[column] if column == "conditionId" and row[column] else identifier(row[column])
            if name in found:
                raise InputError(f"{column} {name} is given twice. Keep one.")
        found[name] = row
    return found
