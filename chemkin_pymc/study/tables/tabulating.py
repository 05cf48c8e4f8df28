"""From the tables that were found to one `Table`, with the numbers read and the rows of all stacked."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.tables.files.workbook import as_clock
from chemkin_pymc.study.tables.grid import Raw, Row, label
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.values.cells import Cell
from chemkin_pymc.study.tables.values.decimals import NumberReader
from chemkin_pymc.study.tables.values.quantities import split_quantity, split_time
from chemkin_pymc.study.tables.wanted import Wanted

DURATION = "seconds of a duration"
"""The unit of a cell that was stored as a duration."""


class Origin(NamedTuple):
    """Where a row of the table came from, and so what its cells looked like."""

    body: Body
    row: Row

    def raw(self, name: str) -> Raw:
        return self.row[self.body.columns.get(name, -1)]

    def cell_unit(self, name: str) -> str:
        return self.row.units.get(self.body.columns.get(name, -1), "")

    def column_unit(self, name: str) -> str:
        return self.body.units.get(name, "")


def tabulate(
    bodies: Sequence[Body], wanted: Wanted, options: DataKeys, findings: list[Finding]
) -> tuple[Table, list[Origin]]:
    """Numbers are still in the units in which they were written, and clock times are still text."""
    origins = [Origin(body, row) for body in bodies for row in body.rows]
    columns: dict[str, list[Cell]] = {}
    start = 0
    for body in bodies:
        for name, cells in _columns(body, wanted, options, findings).items():
            columns.setdefault(name, [None] * len(origins))[start : start + len(cells)] = cells
        start += len(body.rows)
    files = list(dict.fromkeys(body.grid.file for body in bodies))
    has_sheets = len({body.grid.source for body in bodies}) > len(files)
    parts = {
        body: ", ".join(
            filter(
                None,
                [
                    body.grid.file * (len(files) > 1),
                    f"sheet {body.grid.sheet}" * has_sheets,
                    (body.title if body.lane.startswith("table ") and body.title != body.grid.sheet else body.lane)
                    * bool(body.lane),
                ],
            )
        )
        for body in bodies
    }
    table = Table(
        "The data" if len(files) > 1 else files[0] if has_sheets else bodies[0].grid.source,
        columns,
        [origin.row.number for origin in origins],
        _runs(bodies, wanted),
        findings=findings,
        parts=[parts[origin.body] for origin in origins] if len(set(parts.values())) > 1 else [],
    )
    return table, origins


def _columns(body: Body, wanted: Wanted, options: DataKeys, findings: list[Finding]) -> dict[str, list[Cell]]:
    names = _column_names(body, wanted)
    numeric = {
        name: [_bare_cell(row, column, name, wanted, options) for row in body.rows]
        for column, name in names.items()
        if body.columns.get(name) == column and (name == wanted.time or name in wanted.names)
    }
    reader = NumberReader(numeric, body.grid, options.decimal, findings)
    numbers = [row.number for row in body.rows]
    columns = {
        "time" if name == wanted.time else name: reader.read(name, numbers)
        if name in numeric
        else _as_written([row[column] for row in body.rows])
        for column, name in names.items()
    }
    codes = {float(text) for text in options.missing if re.fullmatch(r"-?\d+(\.\d+)?", text)}
    for name in numeric.keys() & {*wanted.measured, *wanted.logged} if codes else ():
        columns[name] = [None if cell in codes else cell for cell in columns[name]]
    return columns


def _column_names(body: Body, wanted: Wanted) -> dict[int, str]:
    """The study's name for each column it wants, and for the others their headers, made distinct."""
    names = {column: name for name, column in body.columns.items()}
    taken = {*names.values(), *wanted.all, "time"}
    for column, header in enumerate(body.headers):
        if header and column not in names:
            names[column] = f"{header} (column {column + 1})" if header in taken else header
            taken.add(header)
    return dict(sorted(names.items()))


def _bare_cell(row: Row, column: int, name: str, wanted: Wanted, options: DataKeys) -> Raw:
    """The cell without its unit, which goes to `row.units`."""
    cell, unit = row[column], ""
    if name in wanted.measured:
        if column in row.merged or column in row.struck:
            return None  # A merged cell is one measurement, however many rows it spans.
        if options.not_detected and label(cell).casefold() in map(str.casefold, options.not_detected):
            return "<"
    if isinstance(cell, timedelta) and name == wanted.time and options.start is not None:
        return as_clock(cell.total_seconds())
    if isinstance(cell, str):
        if cell.casefold() in map(str.casefold, options.missing):
            return None
        cell, unit = split_time(cell) if wanted.kind(name) == "time" else split_quantity(cell)
    if isinstance(cell, timedelta) and wanted.kind(name) == "time":
        cell, unit = cell.total_seconds(), DURATION
    if unit:
        row.units[column] = unit
    return cell


def _as_written(cells: Sequence[Raw]) -> list[Cell]:
    """A column that is only carried along: numbers if all of it is plainly numbers, and otherwise text."""
    texts = [label(cell) for cell in cells]
    if all(re.fullmatch(r"(-?(0|[1-9]\d{0,14})(\.\d+)?(e[+-]?\d\d?)?)?", text, re.ASCII) for text in texts):
        return [float(text) if text else None for text in texts]
    return [text or None for text in texts]


def _runs(bodies: Sequence[Body], wanted: Wanted) -> list[str] | None:
    """A row with no run belongs to the run above. A table with no run column goes by its title."""
    runs: list[str] = []
    are_named = False
    for body in bodies:
        columns = [
            cells for name in wanted.runs if name in body.columns and any(cells := body.filled_down(body.columns[name]))
        ]
        if any(not cells[0] for cells in columns):
            raise InputError(
                f"{body.grid.source}, row {body.rows[0].number}: the run is empty. Name it on each run's first row."
            )
        are_named |= bool(columns)
        runs += map(" / ".join, zip(*columns, strict=True)) if columns else [body.title] * len(body.rows)
    if not all(runs) and any(runs):
        raise InputError(
            f"Only some of these name their runs: {listed(body.grid.source for body in bodies)}. "
            f"Give each a run column."
        )
    return runs if are_named or len(set(runs)) > 1 else None
