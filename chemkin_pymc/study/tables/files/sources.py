"""Opening the data: which files there are, of what kind, and their sheets."""

import io
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from glob import glob
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import pandas as pd

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import located
from chemkin_pymc.study.tables.files.delimited import delimited_grid
from chemkin_pymc.study.tables.files.frames import frame_grid
from chemkin_pymc.study.tables.files.text import decode, read_bytes
from chemkin_pymc.study.tables.files.workbook import HEAD_ROWS, Workbook, damage_reported, require_modest
from chemkin_pymc.study.tables.grid import TOO_LARGE, Grid, Row
from chemkin_pymc.study.tables.wanted import Wanted

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(eq=False)
class Sheet:
    """A sheet, text file or DataFrame. A sheet is read in full only if it is used."""

    label: Grid
    """Its names, and the rows of a text file or DataFrame."""
    book: Workbook | None = None

    @property
    def title(self) -> str:
        return self.label.sheet

    @property
    def visible(self) -> bool:
        return self.book is None or self.book.sheets[self.title]

    @cached_property
    def head(self) -> list[Row]:
        with located(self.label.file):
            return self.label.rows[:HEAD_ROWS] if self.book is None else self.book.head(self.title)

    @cached_property
    def grid(self) -> Grid:
        with located(self.label.file):
            return (
                self.label
                if self.book is None
                else replace(self.label, rows=self.book.rows(self.title, vars(self).get("head")))
            )


def open_files(
    source: Any, wanted: Wanted, encoding: str | None, name_of_frame: str, findings: list[Finding]
) -> list[list[Sheet]]:
    """The sheets of each file. `source` is a path or pattern, a table, or several of these."""
    if isinstance(source, Mapping) and source and all(isinstance(item, pd.DataFrame) for item in source.values()):
        grids = [
            replace(frame_grid(frame, f"{name_of_frame}, sheet {title}"), sheet=str(title))
            for title, frame in source.items()
        ]
        return [[Sheet(replace(grid, file=name_of_frame)) for grid in grids]]
    is_several = isinstance(source, list | tuple) and source and not any(isinstance(item, Mapping) for item in source)
    items = [each for item in (source if is_several else [source]) for each in _expanded(item)]
    limits.require_at_most(len(items), limits.FILES, "data files", TOO_LARGE)
    paths = [item for item in items if isinstance(item, Path)]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("data.file names one file twice. Keep it once.")
    are_distinct = len({path.name for path in paths}) == len(paths)
    files = []
    for position, item in enumerate(items, 1):
        if isinstance(item, Path):
            name = item.name if are_distinct else f"{item.parent.name}/{item.name}"
            files.append(_open_file(item, name, wanted, encoding, findings))
        else:
            name = f"{name_of_frame} {position}" if is_several else name_of_frame
            with located(name):
                files.append([Sheet(replace(frame_grid(item, name), file=name))])
    return files


def _expanded(item: Any) -> list[Any]:
    """The files that a pattern matches, with run2 before run10."""
    if not isinstance(item, str | os.PathLike):
        return [item]
    path = Path(item)
    if not re.search(r"[*?]", str(path)) or os.path.exists(path):  # noqa: PTH110 - False for an impossible name.
        return [path]
    found = glob(str(path).replace("[", "[[]"))  # noqa: PTH207 - The pattern may be absolute.
    found = [name for name in found if not Path(name).name.startswith("~$")]  # Excel's lock files.
    if not found:
        raise InputError(f"No file matches {path}. Check the pattern and its folder.")
    return [Path(name) for name in sorted(found, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(12), name))]


def _open_file(path: Path, name: str, wanted: Wanted, encoding: str | None, findings: list[Finding]) -> list[Sheet]:
    content = read_bytes(path, limits.DATA_FILE_BYTES)
    with located(name):
        if content.startswith((_ZIP, _OLD_OFFICE)):
            book = _workbook(content)
            limits.require_at_most(len(book.sheets), limits.FILES, "sheets", TOO_LARGE)
            return [Sheet(Grid(f"{name}, sheet {title}", [], None, name, title), book) for title in book.sheets]
        text, guessed = decode(content, encoding, wanted.all)
        grid = delimited_grid(text, wanted, name)
    if guessed:
        text = f"{name} is not UTF-8, and was read as {guessed}."
        findings.append(note("encoding-guessed", text, remedy="If names look wrong, save it as UTF-8."))
    return [Sheet(grid)]


def _workbook(content: bytes) -> Workbook:
    """Each library is imported only for its own kind of file."""
    if content.startswith(_OLD_OFFICE):
        from chemkin_pymc.study.tables.files.xls import Xls

        with damage_reported("it has a password, or is a damaged xls workbook. Save it as plain xlsx or CSV."):
            return Xls(content)
    with damage_reported("it is not an xlsx or ods workbook, or it is damaged. Save it again as xlsx or CSV."):
        archive = ZipFile(io.BytesIO(content))
        require_modest(archive)
        if "content.xml" in archive.namelist():
            from chemkin_pymc.study.tables.files.ods import Ods

            return Ods(content)
        from chemkin_pymc.study.tables.files.xlsx import Xlsx

        return Xlsx(content, archive)
