"""`init`: from a data file and reaction equations to a study that runs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.drafting.amounts import Amounts
from chemkin_pymc.drafting.columns import TEMPERATURE, VOLUME, Columns
from chemkin_pymc.drafting.rates import middle_of, write_reactions
from chemkin_pymc.drafting.series import by_run, numbers
from chemkin_pymc.drafting.survey import survey
from chemkin_pymc.drafting.text import StudyText
from chemkin_pymc.drafting.vocabulary import is_bookkeeping, with_names_quoted
from chemkin_pymc.errors import InputError
from chemkin_pymc.files import write_text
from chemkin_pymc.findings import Finding
from chemkin_pymc.study import Study, load_study
from chemkin_pymc.study.chemistry.equations import parse_equations
from chemkin_pymc.study.keys.schema import FORMAT
from chemkin_pymc.study.keys.wording import counted, listed, toml_key
from chemkin_pymc.study.tables.table import Table

type File = str | os.PathLike[str]

LEAST_KELVIN = 230.0
"""Temperatures with no unit are taken as kelvin if all are above this."""


@dataclass(frozen=True, repr=False)
class Draft:
    """What `init` wrote. Printing it says what was found, what was guessed and what is left to do.

    Attributes:
        path: The study file.
        study: The study that it holds.
        findings: Each guess, with the code "guess", and each thing left to fill in, with "to-do".
    """

    path: Path
    study: Study
    findings: tuple[Finding, ...]

    def __repr__(self) -> str:
        study, data = self.study, self.study.observations
        lines = [
            f"Wrote {self.path}: {counted(len(data.run_names), 'run')}, {counted(len(data.time), 'sample')}.",
            f"  Responses: {listed((each.name for each in study.responses), 20)}",
            f"  Settings:  {listed(study.scheme.settings, 20) or 'none'}",
            f"  Estimated: {listed(study.priors, 20)}",
        ]
        for code, heading in (("guess", "Guesses to check"), ("to-do", "Left to fill in")):
            if found := [f"  {each}" for each in self.findings if each.code == code]:
                lines += ["", heading, *found]
        return "\n".join(lines)


def init(
    data: File | Sequence[File] | pd.DataFrame,
    reactions: str | Sequence[str],
    out: File = "study.toml",
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | Sequence[str] = (),
    force: bool = False,
) -> Draft:
    """Drafts a study from a data file and reaction equations, and marks each guess in it.

    Args:
        data: A file, a pattern with `*`, a list of files, or a DataFrame, which is saved as CSV beside the study.
        reactions: Equations such as "A + B -> P". Species are matched to the data's headers by name.
        out: The study file to write.
        columns: The header of any column that is not found by its name. Keys are "time", "run", "temperature",
            "volume", a species, or a species and 0 for its charge.
        sheet: The sheets to read, if not those that fit best.
        force: Replaces `out` if it exists.

    Returns:
        The draft, with its `path`, its `study` and the `findings` that list the guesses.

    Raises:
        InputError: If the times or the responses cannot be found. The message says how to name them.

    Example:
        >>> draft = ck.init("consecutive/data.csv", ["A -> B", "B -> C"], "draft.toml")
        >>> ck.run(draft.study, "results")
    """
    path, written = Path(out), [reactions] if isinstance(reactions, str) else list(reactions)
    if not written or not all(isinstance(each, str) for each in written):
        raise InputError('Give at least one reaction, each as text such as "A + B -> P".')
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the file to write, such as {path / 'study.toml'}.")
    files = [path.with_suffix(".csv")] if isinstance(data, pd.DataFrame) else _files(data)
    if any(path.resolve() == file.resolve() for file in files):
        raise InputError(f"{path} is the data file. Name another file for the study, such as study.toml.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Name another study file, or replace it with --force.")

    written = [with_names_quoted(each) for each in written]
    equations = parse_equations(written)
    species = list(dict.fromkeys(name for each in equations for name in (*each.reactants, *each.products)))
    unread = Columns(written, species, [sheet] if isinstance(sheet, str) else list(sheet))
    if isinstance(data, pd.DataFrame):
        _save(data, files[0], force)
    found, table = survey(files, unread, equations, columns or {})
    if not (table.times() > 0).any():
        raise InputError(f"{table.source} has no sample after time 0, so it shows no rate. Check the column of times.")

    text = StudyText()
    text.remark("", "Drafted by chemkin-pymc init. It runs as it is, but check each GUESS, and see to each TO DO.")
    text.set("", "format", FORMAT)
    text.set("", "title", "; ".join(written).replace("`", ""))
    _write_data(text, found, table, [_as_seen_from(path, file) for file in files])
    amounts = Amounts(found, table, equations, text)
    amounts.write()
    write_reactions(amounts)
    _write_conditions(text, found, table)
    _write_goals(text, amounts)
    write_text(path, str(text))
    try:
        return Draft(path, load_study(path), tuple(text.findings))
    except InputError as error:
        raise InputError(f"The draft is written, but needs an edit before it will run. {error}") from None


def _save(frame: pd.DataFrame, file: Path, force: bool) -> None:
    """An attempt that failed leaves the same file, which must not stand in the way of the next."""
    text = frame.to_csv(index=any(frame.index.names), lineterminator="\n")
    if file.exists() and not force and not (file.is_file() and file.read_bytes() == text.encode()):
        raise InputError(f"{file} exists, and holds other data. Name another study file, or replace it with --force.")
    write_text(file, text)


def _files(data: File | Sequence[File]) -> list[Path]:
    items: Sequence[Any] = data if isinstance(data, list | tuple) else [data]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(f"Give the data as a file, a list of files or a DataFrame, not a {type(data).__name__}.")
    return [Path(item) for item in items]


def _as_seen_from(study: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, study.parent.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return file.absolute().as_posix()


def _write_data(text: StudyText, columns: Columns, table: Table, files: list[str]) -> None:
    text.set("data", "file", files[0] if len(files) == 1 else files)
    for key, value in columns.data_keys().items():
        guess = "The temperature changes within runs, so each run follows its readings." * (key == "logged")
        text.set("data", key, value, guess)
    used = {"time", "run", *columns.runs, *columns.responses, *columns.settings}
    others = [name for name in table.columns if name not in used and not is_bookkeeping(name)]
    if unused := [name for name in others if np.isfinite(numbers(table, name)).mean() > 0.25]:
        text.to_do(
            "responses",
            f"These columns of numbers are not used: {listed(unused, 12)}. If one is measured, add it as "
            f'{toml_key(unused[0])} = {{ expression = "..." }}. A setting that changes within a run goes under logged.',
        )


def _write_conditions(text: StudyText, columns: Columns, table: Table) -> None:
    if columns.time_unit:
        text.set("units", "time", columns.time_unit)
    else:
        text.to_do("units", 'The data state no unit of time. To have it on the results, add time = "min", say.')
    if VOLUME in columns.settings:
        guess = "Charges and responses are taken as amounts, and not as concentrations."
        text.set("reactor", VOLUME, VOLUME, guess)
    if TEMPERATURE in columns.settings and np.ptp(values := by_run(table, TEMPERATURE)):
        if TEMPERATURE in table.units:
            text.set("units", TEMPERATURE, columns.temperature_unit)
        else:
            guess = "The data state no unit of temperature. This one suits their values."
            text.set("units", TEMPERATURE, "K" if values.min() > LEAST_KELVIN else "C", guess)
        text.set("units", "energy", "kJ/mol")
        text.set("reactor", TEMPERATURE, TEMPERATURE)
        text.set("reactor", "reference_temperature", middle_of(values))


def _write_goals(text: StudyText, amounts: Amounts) -> None:
    table = amounts.table
    text.remark("factors", "What the process may be set to. These are the ranges of the data.")
    settings = {name: by_run(table, name) for name in amounts.columns.settings} | amounts.from_time_zero
    for name, values in settings.items():
        if np.ptp(values):
            text.set("factors", name, [float(values.min()), float(values.max())])
    text.set("factors", "time", [0, float(Context(6, ROUND_FLOOR).create_decimal(str(table.times().max())))])
    text.to_do("specification", "Give the limits that a batch must meet. Without them, no best settings are sought.")
    for name in amounts.columns.responses:
        values = numbers(table, name)
        if np.isfinite(values).any():
            span = f"{np.nanmin(values):.3g} to {np.nanmax(values):.3g}"
            text.remark(
                "specification", f"{toml_key(name)} = {{ min = ..., max = ... }}  # either or both; seen: {span}"
            )
