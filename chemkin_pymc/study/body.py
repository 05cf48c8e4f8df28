"""Sorting the rows of a grid into header, units, samples and remarks."""

import re
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.study import limits
from chemkin_pymc.study.cells import is_quantity, read_text
from chemkin_pymc.study.grid import Grid, Raw, Row
from chemkin_pymc.study.headers import Wanted, find_header, label, match_row, refuse_repeats
from chemkin_pymc.study.units import time_unit
from chemkin_pymc.study.wording import listed, located, rows_named

_SUMMARY = re.compile(
    r"(grand )?totals?|sum|mean|average|avg|median|s\.?d|st\.?d ?(dev)?|%? ?rsd|min|max", re.IGNORECASE
)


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
    if not body.rows:
        return
    first = body.rows[0]
    texts = {
        name: label(first[column]).strip("()[] ") for name, column in body.columns.items() if column not in first.merged
    }
    if time_unit(texts.get(wanted.time, "")) or body.columns[wanted.time] in first.merged:
        body.units |= {name: text for name, text in texts.items() if text.strip("-")}
        del body.rows[0]


def _drop_remarks(body: Body, header: Row, wanted: Wanted, grid: Grid) -> None:
    """Leave out, with a note, rows that hold no sample. Any that might is kept, to be read or refused."""
    time, run = body.columns[wanted.time], body.columns.get(wanted.run)
    timed = (position for position in reversed(range(len(body.rows))) if holds_quantity(body.rows[position][time]))
    last_sample = next(timed, len(body.rows))
    kept, dropped = [], []
    for position, row in enumerate(body.rows):
        first = label(next(cell for cell in row.cells if cell is not None))
        if first.startswith("#") and not (run is not None and label(row[run]) == first and holds_quantity(row[time])):
            is_remark = not first.startswith("#N/A") or not holds_quantity(row[time])
        elif row[time] == header[time]:
            is_remark = all(row[column] == header[column] for column in body.columns.values())
        elif position > last_sample:
            is_remark = bool(_SUMMARY.fullmatch(first.rstrip(":."))) or not any(map(holds_quantity, row.cells))
        else:
            is_remark = (
                row[time] is None and not any(map(holds_quantity, row.cells)) and (run is None or row[run] is None)
            )
        (dropped if is_remark else kept).append(row)
    body.rows = kept
    if dropped:
        numbers = rows_named(row.number for row in dropped)
        grid.notes.append(f"{grid.source}: not read, as remarks, summaries or repeated headers: {numbers}.")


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
    if short:
        grid.notes.append(f"{grid.source}: the last cells are missing, and count as empty, in {rows_named(short)}.")
    if unnamed:
        grid.notes.append(f"{grid.source}: cells under no header are not read ({rows_named(unnamed)}).")
