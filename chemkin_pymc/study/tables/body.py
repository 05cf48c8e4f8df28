"""Sorting the rows of a grid into header, units, samples and remarks."""

import re
from collections import Counter
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.units import time_unit
from chemkin_pymc.study.keys.wording import listed, located, rows_named
from chemkin_pymc.study.tables.cells import UNCOMPUTED_FORMULA, is_quantity, read_text
from chemkin_pymc.study.tables.grid import Grid, Raw, Row
from chemkin_pymc.study.tables.headers import Wanted, find_header, label, match_row, refuse_repeats

_TOTAL = re.compile(r"(grand )?totals?|sum", re.IGNORECASE)
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|mean|average|avg|median|s\.?d|st\.?d ?dev|%? ?rsd|min|max", re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|NV$|#+$)")  # The exceptions are a spreadsheet's errors.


@dataclass
class Body:
    headers: list[str]
    columns: dict[str, int]
    """The position of each wanted column that is there."""
    units: dict[str, str]
    rows: list[Row]


def holds_quantity(cell: Raw) -> bool:
    return any(is_quantity(read_text(cell, mark)) for mark in ".,") if isinstance(cell, str) else cell is not None


def find_body(grid: Grid, wanted: Wanted) -> Body:
    if not grid.rows:
        raise InputError(f"{grid.source} is empty. It needs a header, and a row for each sample.")
    _, position = find_header(grid.rows, wanted)
    header = grid.rows[position]
    matches = match_row(header, wanted)
    body = Body([label(cell) for cell in header.cells], matches.columns, matches.units, grid.rows[position + 1 :])
    with located(grid.source):
        refuse_repeats(matches, header)
        if wanted.time not in body.columns:
            raise InputError(
                f"no column is headed '{wanted.time}'. Rename the column of times, or name it under [data] with "
                f'time = "...". The headers seem to be: {listed(filter(None, body.headers), 15)}.'
            )
        if position:
            above = rows_named(row.number for row in grid.rows[:position])
            grid.notes.append(f"{grid.source}: the header is in row {header.number}. Not read, above it: {above}.")
        _take_units_row(body, wanted)
        _drop_remarks(body, header, wanted, grid)
        _check_widths(body, grid)
        limits.require_at_most(len(body.rows), limits.ROWS, "rows", "Keep only what the study needs.")
        if not body.rows:
            raise InputError("there are no rows under the header. Add one for each sample.")
    return body


def _take_units_row(body: Body, wanted: Wanted) -> None:
    """The row under the header holds units if it has no numbers, and is not just the name of the first run."""
    if not body.rows:
        return
    first = body.rows[0]
    cells = {name: first[column] for name, column in body.columns.items() if column not in first.merged}
    texts = {name: label(cell).strip("()[] ") for name, cell in cells.items() if name != wanted.run}
    if time_unit(texts.get(wanted.time, "")) or (
        not texts.get(wanted.time, "").strip("-")
        and not any(map(holds_quantity, cells.values()))
        and not label(cells.get(wanted.run)).strip("()[]- ")
    ):
        body.units |= {name: text for name, text in texts.items() if text.strip("-")}
        del body.rows[0]


def _drop_remarks(body: Body, header: Row, wanted: Wanted, grid: Grid) -> None:
    """Leave out, with a note, rows that hold no sample. Any that might is kept, to be read or refused."""
    time, run = body.columns[wanted.time], body.columns.get(wanted.run)
    openings = Counter(map(_opening, body.rows))
    rows, dropped = list(body.rows), []

    def is_footer(row: Row) -> bool:
        word = _opening(row).rstrip(":.")
        if not holds_quantity(row[time]):
            return bool(_SUMMARY.fullmatch(word)) or not _may_hold_values(row)
        # A point to predict at may well be called "mean".
        return openings[_opening(row)] == 1 and bool((_SUMMARY if wanted.measured else _TOTAL).fullmatch(word))

    def is_remark(row: Row) -> bool:
        if _COMMENT.match(opening := _opening(row)):
            return not holds_quantity(row[time]) or opening.lstrip("# ") in openings
        if row[time] == header[time]:
            return all(row[column] == header[column] for column in body.columns.values())
        return row[time] is None and (run is None or row[run] is None) and not _may_hold_values(row)

    while len(rows) > 1 and is_footer(rows[-1]):
        dropped.append(rows.pop())
    body.rows = []
    for row in rows:
        (dropped if is_remark(row) else body.rows).append(row)
    if dropped:
        numbers = rows_named(row.number for row in dropped)
        grid.notes.append(f"{grid.source}: not read, as remarks, summaries or repeated headers: {numbers}.")


def _may_hold_values(row: Row) -> bool:
    return UNCOMPUTED_FORMULA in row.cells or any(map(holds_quantity, row.cells))


def _opening(row: Row) -> str:
    return label(next(cell for cell in row.cells if cell is not None))


def _check_widths(body: Body, grid: Grid) -> None:
    """In a text file, a row of another width than the header may have its cells under the wrong names."""
    width = len(body.headers)
    named = max(column for column, header in enumerate(body.headers) if header) + 1
    unnamed, short = [], []
    for row in body.rows:
        is_shifted = len(row.cells) != width if grid.delimiter == " " else any(map(holds_quantity, row.cells[width:]))
        if grid.delimiter and is_shifted:
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, but the header has {width}. Give every column a "
                "header, mark empty cells, and put numbers with decimal commas in quotes or use semicolons."
            )
        if grid.delimiter and len(row.cells) < named:
            short.append(row.number)
        if any(
            cell is not None and not (column < width and body.headers[column]) for column, cell in enumerate(row.cells)
        ):
            unnamed.append(row.number)
    longer = [row.number for row in body.rows if len(row.cells) > width]
    if grid.delimiter == "," and 0 < len(longer) < len(body.rows):
        grid.notes.append(
            f"{grid.source}: there are more commas than in the header in {rows_named(longer)}. "
            "If one is a decimal comma, the cells after it are read under the wrong headers."
        )
    if short:
        grid.notes.append(f"{grid.source}: the last cells are missing, and count as empty, in {rows_named(short)}.")
    if unnamed:
        grid.notes.append(f"{grid.source}: cells under no header are not read ({rows_named(unnamed)}).")
