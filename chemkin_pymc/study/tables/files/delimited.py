"""Text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.tables.grid import TOO_LARGE, Grid, Row, plain_rows
from chemkin_pymc.study.tables.layout.headers import find_header
from chemkin_pymc.study.tables.layout.sections import with_tags_lifted
from chemkin_pymc.study.tables.values.quantities import holds_quantity
from chemkin_pymc.study.tables.wanted import Wanted

DELIMITERS = (",", ";", "\t", "|", " ")


def delimited_grid(text: str, wanted: Wanted, name: str) -> Grid:
    """The delimiter is the one that splits some row into the study's names."""
    scores: dict[str, tuple[bool, int, bool, int, int]] = {}
    failures = []
    declared = re.match(r'"?sep=([^\n"])"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    for delimiter in [declared[1]] if declared else DELIMITERS:
        try:
            head = list(islice(text_rows(text, delimiter), limits.ROWS_ABOVE_DATA))
        except InputError as failure:
            failures.append(failure)
            continue
        has_time, names, cells = find_header(with_tags_lifted(Grid(name, head), wanted).rows, wanted)[0]
        # Spaces also split the words within headers, so they are the last resort.
        if delimiter != " " or (names > 1 and not any(score[0] and score[-1] > 1 for score in scores.values())):
            numbers = 0 if has_time else sum(holds_quantity(cell) for row in head for cell in row.cells)
            scores[delimiter] = (
                has_time,
                names,
                delimiter != " ",
                numbers,
                cells if has_time else max((len(row.cells) for row in head), default=0),
            )
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or (failures and scores[best][1] < 2):
        raise failures[0]
    # In a table of one column, a comma is part of a number.
    delimiter = "\t" if scores[best][-1] == 1 else best
    return Grid(name, list(text_rows(text, delimiter)), delimiter, file=name)


def text_rows(text: str, delimiter: str) -> Iterator[Row]:
    limits.require_at_most(text.count("\n"), limits.LINES, "lines, empty ones included", TOO_LARGE)
    return plain_rows(_records(text, delimiter))


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text, delimiter), delimiter=delimiter, skipinitialspace=True)
    first_line = 1
    try:
        for record in reader:
            if reader.line_num > first_line:
                _refuse_swallowed_rows(record, delimiter, first_line)
            if any(record):
                yield first_line, record
            first_line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"row {first_line} has a quote that is never closed. Close or remove it.") from None


def _lines(text: str, delimiter: str) -> Iterator[str]:
    for number, line in enumerate(io.StringIO(text), 1):
        if len(line) > limits.LINE_LENGTH:
            limits.require_at_most(len(line), limits.LINE_LENGTH, f"characters in line {number}", TOO_LARGE)
        # Between spaces, a unit in brackets stays with its header.
        yield re.sub(r" (?=[(\[])", "", " ".join(line.split())) if delimiter == " " else line


def _refuse_swallowed_rows(record: list[str], delimiter: str, line: int) -> None:
    """A stray quote turns the rows after it into the text of one cell."""
    for cell in record:
        for inner in cell.split("\n")[1:]:
            if inner.count(delimiter) >= max(len(record) - 1, 1) and re.search(r"\d", inner):
                raise InputError(f"row {line} has a quote that is not closed on that line. Close or remove it.")
