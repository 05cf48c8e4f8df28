"""Finding the tables of samples in all the files, and giving each the columns that the study needs."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import time_unit
from chemkin_pymc.study.keys.wording import counted, listed, suggestion, toml
from chemkin_pymc.study.tables.conditions import add_from_sheets, add_from_titles, add_stated_nearby, missing_names
from chemkin_pymc.study.tables.files.sources import Sheet, open_files
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.arrangement import find_bodies
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.layout.headers import find_header, folded, name_of, split_unit
from chemkin_pymc.study.tables.layout.titles import give_titles
from chemkin_pymc.study.tables.sample_names import add_from_sample_names, suggested_pattern
from chemkin_pymc.study.tables.sheets import choose_sheets
from chemkin_pymc.study.tables.wanted import Wanted


def gather(
    source: Any, settings_source: Sequence[Any], variants: Sequence[StudyKeys], wanted: Wanted, findings: list[Finding]
) -> list[Body]:
    options = variants[0].data
    for name in options.columns.keys() - {*wanted.all}:
        raise InputError(
            f"data.columns: the study uses no column '{name}'. Write the study's name first, then the file's header."
            f"{suggestion(name, wanted.all)}"
        )
    files = open_files(source, wanted, options.encoding, "data", findings)
    stated = [sheet for item in settings_source for sheet in _settings_sheets(item, files, wanted, options, findings)]
    # A pattern of file names may take in the file of settings too.
    files = [
        sheets
        for sheets in files
        if sheets[0].title or len(files) == 1 or all(sheets[0].label.file != sheet.label.file for sheet in stated)
    ]
    chosen = [
        choose_sheets([sheet for sheet in sheets if sheet not in stated] or sheets, options.sheet, wanted, findings)
        for sheets in files
    ]
    bodies = _bodies([sheet for sheets in chosen for sheet in sheets], wanted, options, findings)
    give_titles(bodies, wanted, findings)
    if options.sample_name is not None:
        add_from_sample_names(bodies, options.sample_name, wanted, findings)
        bodies = [body for body in bodies if body.rows]
    add_stated_nearby(bodies, wanted, findings)
    for sheets, used in zip(files, chosen, strict=True):
        lacking = [body for body in bodies if body.grid.file == sheets[0].label.file and missing_names(body, wanted)]
        own = [sheet for sheet in stated if sheet in sheets or all(sheet not in others for others in files)]
        spare = own if stated else [sheet for sheet in sheets if sheet.visible and sheet not in used]
        if lacking:
            add_from_sheets(lacking, [sheet.grid for sheet in spare], wanted, findings)
    add_from_titles(bodies, wanted, findings)
    for body in bodies:
        _require_time(body, wanted)
    _require_stated_columns(bodies, variants, wanted)
    return _selected(bodies, options, findings)


def gather_points(
    source: Any, wanted: Wanted, findings: list[Finding], encoding: str | None = None, name_of_frame: str = "points"
) -> tuple[list[Body], Wanted]:
    sheets = [
        sheet
        for file in open_files(source, wanted, encoding, name_of_frame, findings)
        for sheet in choose_sheets(file, (), wanted, findings)
    ]
    # "time" always names time, as it does among the factors and in results.
    if wanted.time != "time" and not find_header(sheets[0].head, wanted)[0][0]:
        wanted = replace(wanted, time="time")
    bodies = _bodies(sheets, wanted, DataKeys(), findings)
    for body in bodies:
        _require_time(body, wanted)
    add_stated_nearby(bodies, replace(wanted, runs=["run"]), findings)
    return bodies, wanted


def _bodies(sheets: Sequence[Sheet], wanted: Wanted, options: DataKeys, findings: list[Finding]) -> list[Body]:
    bodies = []
    for sheet in sheets:
        found = find_bodies(sheet.grid, wanted, options, findings)
        if not any(body.rows for body in found):
            _require_time(found[0], wanted)
            raise InputError(f"{sheet.grid.source}: there are no rows under the header. Add one for each sample.")
        bodies += [body for body in found if body.rows]
    return bodies


def _settings_sheets(
    item: Any, files: Sequence[Sequence[Sheet]], wanted: Wanted, options: DataKeys, findings: list[Finding]
) -> list[Sheet]:
    """An entry of `data.settings` is a sheet of the data's workbooks, or else a file or DataFrame."""
    if isinstance(item, str | os.PathLike):
        sheets = [sheet for file in files for sheet in file if sheet.title]
        if found := [sheet for sheet in sheets if folded(sheet.title) == folded(Path(item).name)]:
            return found
        if sheets and not Path(item).suffix:
            name = Path(item).name
            raise InputError(
                f"data.settings: there is no sheet '{name}'.{suggestion(name, [sheet.title for sheet in sheets])}"
            )
    return [
        sheet
        for file in open_files(item, wanted, options.encoding, "settings", findings)
        for sheet in file
        if sheet.visible
    ]


def _require_time(body: Body, wanted: Wanted) -> None:
    if wanted.time in body.columns:
        return
    headers = list(filter(None, body.headers))
    names = (
        [label(cell) for row in body.rows[:20] for cell in row.cells if isinstance(cell, str)]
        if wanted.measured
        else []
    )
    patterns = [(name, line) for name in (*names, body.title) if (line := suggested_pattern(name, wanted))]
    likely = [
        header
        for header in headers
        if re.search(r"(?i)time|zeit|temps|elapsed|^t$", split_unit(header)[0])
        or time_unit(split_unit(header)[1])
        or (len(header) > 2 and time_unit(header))
    ]
    likely = [
        header
        for header in likely
        if not re.search(r"(?i)^r\.?t|ret", header) and not name_of(header, wanted.names, wanted)
    ]
    if patterns and (not likely or patterns[0][0] != body.title) and patterns[0][1] != 'sample_name = "{time}"':
        remedy = f"Names such as '{patterns[0][0]}' seem to hold it. To read them, add under [data]: {patterns[0][1]}."
    else:
        remedy = (
            f"Rename the column of times, or name it under [data] with time = {toml(likely[0] if likely else '...')}."
        )
    raise InputError(
        f"{body.grid.source}: no column is headed '{wanted.time}'. "
        f"{remedy} The headers seem to be: {listed(headers, 15)}."
    )


def _require_stated_columns(bodies: Sequence[Body], variants: Sequence[StudyKeys], wanted: Wanted) -> None:
    options = variants[0].data
    stated = [(f"data.{key}", name) for key in ("run", "select") for name in getattr(options, key)]
    stated += [(f"data.{key}", getattr(options, key)) for key in ("response", "value")]
    for body in bodies:
        own = [
            (f"responses.{name}.{key}", getattr(item, key))
            for keys in variants
            for name, item in keys.responses.items()
            for key in ("detection_limit_column", "sd_column")
            if not any(getattr(item, key) in each.columns for each in bodies)
        ]
        for key, name in (*stated, *own):
            if (
                name is not None
                and name not in body.columns
                and not (name == "run" and len({each.title for each in bodies}) > 1)
            ):
                raise InputError(
                    f"{key}: {body.grid.source} has no column '{name}'.{suggestion(name, filter(None, body.headers))}"
                )
    for name, aliases in options.columns.items():
        if name not in (*wanted.measured, *options.logged) and not any(name in body.columns for body in bodies):
            raise InputError(
                f"data.columns.{name}: there is no column '{aliases[0]}'."
                f"{suggestion(aliases[0], filter(None, bodies[0].headers))}"
            )


def _selected(bodies: list[Body], options: DataKeys, findings: list[Finding]) -> list[Body]:
    for name, values in options.select.items():
        # Only the run can be missing here, if the tables' titles stand for it.
        texts = {
            body: body.filled_down(body.columns[name]) if name in body.columns else [body.title] * len(body.rows)
            for body in bodies
        }
        present = dict.fromkeys(text for cells in texts.values() for text in cells)
        for value in values:
            if _compared(value) not in map(_compared, present):
                raise InputError(f"data.select: no row has {name} = '{value}'.{suggestion(value, present)}")
        before, sought = sum(len(body.rows) for body in bodies), set(map(_compared, values))
        for body in bodies:
            _keep(body, [_compared(text) in sought for text in texts[body]])
        bodies = [body for body in bodies if body.rows]
        left_out = counted(before - sum(len(body.rows) for body in bodies), "row")
        findings.append(
            note("selected", f"{left_out} left out, in which {name} is not {' or '.join(values)}, as data.select asks.")
        )
    return bodies


def _compared(text: str) -> str:
    return folded(re.sub(r"^(-?\d+)[.,]0*$", r"\1", text))


def _keep(body: Body, is_kept: Sequence[bool]) -> None:
    """A run's name that stood only on a row that goes is passed on to the next."""
    for column in body.run_columns:
        for row, text in zip(body.rows, body.filled_down(column), strict=True):
            if row[column] is None and text:
                row.put(column, text)
    body.rows = [row for row, keep in zip(body.rows, is_kept, strict=True) if keep]
