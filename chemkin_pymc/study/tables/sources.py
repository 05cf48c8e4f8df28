"""Opening a table: which kind of file it is, and which delimiter or sheet holds the data."""

import os
import re
from pathlib import Path
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.schema import DataKeys
from chemkin_pymc.study.keys.wording import listed, located
from chemkin_pymc.study.tables.grid import DELIMITERS, Grid, frame_grid, text_rows
from chemkin_pymc.study.tables.headers import Wanted, find_header
from chemkin_pymc.study.tables.text import decode, read_bytes
from chemkin_pymc.study.tables.workbook import Workbook

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def open_grid(source: Any, wanted: Wanted, options: DataKeys, name_of_frame: str) -> Grid:
    if not isinstance(source, str | os.PathLike):
        with located(name_of_frame):
            return frame_grid(source, name_of_frame)
    path = Path(source)
    content = read_bytes(path, limits.DATA_FILE_BYTES)
    with located(path.name):
        if content.startswith(_OLD_OFFICE):
            raise InputError("this is an old .xls workbook, or it has a password. Save it as plain xlsx or CSV.")
        if content.startswith(_ZIP):
            return _sheet(Workbook(content, path.name), wanted, options.sheet)
        text, guessed = decode(content, options.encoding, wanted.all)
        grid = _delimited(text, wanted, path.name)
    if guessed:
        grid.notes.append(
            f"{path.name} is not UTF-8, and was read as {guessed}. If names look wrong, save it as UTF-8."
        )
    if options.sheet is not None:
        grid.notes.append(f"{path.name} is not a workbook, so data.sheet has no effect.")
    return grid


def _sheet(workbook: Workbook, wanted: Wanted, title: str | None) -> Grid:
    scores = {title: find_header(workbook.rows(title), wanted)[0][:2] for title in workbook.titles(title)}
    if not scores:
        raise InputError('it has no visible sheet. Name one under [data], with sheet = "...".')
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0]:
        raise InputError(
            f"several sheets could hold the table: {listed(best)}. Put all its rows on one sheet and remove the "
            'others, or name the study\'s sheet under [data], with sheet = "...".'
        )
    grid = workbook.grid(best[0])
    if others := [title for title in scores if title != best[0]]:
        grid.notes.append(f"Read the sheet {best[0]}, and not {listed(others)}.")
    return grid


def _delimited(text: str, wanted: Wanted, name: str) -> Grid:
    """The delimiter is the one that splits some row into the study's names."""
    scores, failures = {}, []
    declared = re.match(r'"?sep=([^\n"])"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    for delimiter in [declared[1]] if declared else DELIMITERS:
        try:
            has_time, names, cells = find_header(text_rows(text, delimiter), wanted)[0]
        except InputError as failure:
            failures.append(failure)
        else:
            if delimiter != " " or names > 1:
                scores[delimiter] = (has_time, names, delimiter != " ", cells)
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or (failures and scores[best][1] < 2):
        raise failures[0]
    # In a table of one column, a comma is part of a number.
    delimiter = "\t" if scores[best][3] == 1 else best
    return Grid(name, list(text_rows(text, delimiter)), delimiter)
