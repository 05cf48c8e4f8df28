"""Headers that take two or three rows, of which the upper ones may span several columns."""

import re
from dataclasses import replace

from chemkin_pymc.study.tables.grid import Row, label
from chemkin_pymc.study.tables.layout.headers import (
    match_row,
    name_of,
)
from chemkin_pymc.study.tables.layout.labels import name_of_label
from chemkin_pymc.study.tables.layout.sections import Section
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, unit_in
from chemkin_pymc.study.tables.wanted import Wanted

COUNT = re.compile(r"[#r]?\d\d?|[a-c]|i{1,3}|", re.IGNORECASE)
"""A header that only numbers its column, or says nothing."""


def flattened(section: Section, wanted: Wanted) -> tuple[Section, list[list[str]]]:
    """The section with a header of one row, and what the headers of each column of values say, from the top down."""
    header, rows, width = section.header, section.rows, section.width
    matches = match_row(header, wanted)
    # The run, the time and the settings, each of which has one column.
    fixed = {column for name, column in matches.columns.items() if name not in (*wanted.measured, *matches.repeated)}
    valued = {column for row in rows[1:50] for column in row.filled if holds_quantity(row[column])} - fixed
    flat, levels = header.take(range(width)), [header]
    time = matches.columns.get(wanted.time)
    # A row of units may stand between the two.
    candidates = rows[:2] if rows and all(unit_in(rows[0][column]) for column in rows[0].filled) else rows[:1]
    if lower := next(
        (row for row in candidates if time is not None and _is_lower_header(header, row, time, valued, wanted)), None
    ):
        rows = [row for row in rows if row is not lower]
        levels.append(lower.take([-1 if column in lower.merged else column for column in range(width)]))
        for column in fixed:
            if unit := unit_in(levels[-1][column]):
                flat.cells[column] = f"{label(header[column])} ({unit})"
    named = set(wanted.measured) & {*matches.columns, *match_row(levels[-1], wanted).columns}
    is_incomplete = len(named) < len(wanted.measured) or named & matches.repeated.keys()
    is_adjacent = section.above and section.above[-1].number == header.number - 1
    if is_incomplete and is_adjacent and (upper := _upper_header(section.above[-1], valued, bool(named), wanted)):
        levels.insert(0, upper)

    headers: list[list[str]] = [[] for _ in range(width)]
    for level in levels:
        text = ""
        for column in range(width):
            is_spanned = level is not levels[-1] and column in valued and levels[-1][column] is not None
            text = "" if column in fixed else label(level[column]) or (text if is_spanned else "")
            headers[column] += [text] if text else []
    for column in set(range(width)) - fixed if len(levels) > 1 else ():
        flat.cells[column] = " ".join(headers[column]) or None
    return replace(section, header=flat, rows=rows), headers


def _is_lower_header(header: Row, lower: Row, time: int, valued: set[int], wanted: Wanted) -> bool:
    own = sorted(valued.intersection(lower.filled) - lower.merged)
    names_responses = any(name_of(label(lower[column]), wanted.measured, wanted) for column in own)
    are_units = all(unit_in(lower[column]) for column in own) and not names_responses
    if holds_time(lower[time]) or are_units:
        return False
    has_spans = any(header[column] in (None, header[column - 1]) for column in own)
    are_words = not any(holds_quantity(lower[column]) for column in own)
    are_counts = all(
        COUNT.fullmatch(label(lower[column])) or None in (header[column], header[column + 1]) for column in own
    )
    return (has_spans and (are_words or are_counts)) or (are_words and names_responses)


def _upper_header(row: Row, valued: set[int], has_responses: bool, wanted: Wanted) -> Row | None:
    """The row over the header, if it names the responses, or tells repeated ones apart."""
    over = valued.intersection(row.filled)
    if not has_responses and any(name_of(label(row[column]), wanted.measured, wanted) for column in over):
        return row
    if len(over) < 2 or all(unit_in(row[column]) for column in over):
        return None
    # "Run" or "Temperature" at the left may say what the cells are.
    opening = label(row[row.filled[0]]).rstrip(":= ") if row.filled[0] not in over else ""
    if not name_of_label(opening, [*wanted.runs, *wanted.settings], wanted):
        return row
    prefix = f"{opening} " if name_of(opening, wanted.runs, wanted) else f"{opening} = "
    return Row(0, [prefix + label(cell) if column in over else None for column, cell in enumerate(row.cells)])
