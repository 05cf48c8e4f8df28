"""The cells of a file or DataFrame, before anything is known of their meaning."""

import csv
import io
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.tables.cells import tidy

type Raw = float | str | timedelta | None

DELIMITERS = (",", ";", "\t", "|", " ")
_REMEDY = "Keep only what the study needs."


@dataclass
class Row:
    number: int
    cells: list[Raw]
    merged: set[int] = field(default_factory=set)
    """Columns whose cell is merged with the one above, and repeats it."""

    def __getitem__(self, column: int) -> Raw:
        return self.cells[column] if column < len(self.cells) else None


@dataclass
class Grid:
    source: str
    rows: list[Row]
    """Those that are not empty."""
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)


def raw_cell(value: Any) -> Raw:
    if isinstance(value, str):
        return tidy(value) or None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, timedelta):
        return value
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        number = float(value) if not isinstance(value, int) or abs(value) < 1e308 else math.inf
        return None if math.isnan(number) else number if math.isfinite(number) else str(number)
    return tidy(str(value))


def bounded_rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    """The rows that hold anything, refused as soon as they pass a limit."""
    count = total = 0
    for number, values in numbered:
        cells = [raw_cell(value) for value in values]
        filled = len(cells)
        while filled and cells[filled - 1] is None:
            filled -= 1
        if filled:
            count, total = count + 1, total + min(len(cells), limits.COLUMNS)
            limits.require_at_most(filled, limits.COLUMNS, "columns", _REMEDY)
            limits.require_at_most(count - limits.ROWS_ABOVE_DATA, limits.ROWS, "rows", _REMEDY)
            limits.require_at_most(total, limits.CELLS, "cells", _REMEDY)
            del cells[limits.COLUMNS :]
            yield Row(number, cells)


def text_rows(text: str, delimiter: str) -> Iterator[Row]:
    limits.require_at_most(text.count("\n"), limits.LINES, "lines, empty ones included", _REMEDY)
    return bounded_rows(_records(text, delimiter))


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
            limits.require_at_most(len(line), limits.LINE_LENGTH, f"characters in line {number}", _REMEDY)
        # Between spaces, a unit in brackets stays with its header.
        yield re.sub(r" (?=[(\[])", "", " ".join(line.split())) if delimiter == " " else line


def _refuse_swallowed_rows(record: list[str], delimiter: str, line: int) -> None:
    """A stray quote turns the rows after it into the text of one cell."""
    for cell in record:
        for inner in cell.split("\n")[1:]:
            if inner.count(delimiter) >= max(len(record) - 1, 1) and re.search(r"\d", inner):
                raise InputError(f"row {line} has a quote that is not closed on that line. Close or remove it.")


def frame_grid(table: Any, source: str) -> Grid:
    """From a DataFrame, a mapping of columns or of single values, or a list of mappings."""
    if isinstance(table, Mapping | pd.Series):
        table = {key: list(value) if isinstance(value, pd.Series) else value for key, value in table.items()}
        table = table if any(np.ndim(value) for value in table.values()) else [table]
    elif not isinstance(table, pd.DataFrame) and not (
        isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table)
    ):
        raise InputError(f"expected a DataFrame, a path, a mapping or a list of mappings, got {type(table).__name__}.")
    try:
        frame = pd.DataFrame(table)
    except ValueError as error:
        raise InputError(f"this is not a table ({error}). Give each column the same number of values.") from None
    limits.require_at_most(len(frame), limits.ROWS, "rows", _REMEDY)
    limits.require_at_most(frame.shape[1], limits.COLUMNS, "columns", _REMEDY)
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    labels = frame.index.tolist() if frame.index.dtype.kind in "iu" else range(len(frame))
    rows = zip(labels, frame.itertuples(index=False, name=None), strict=False)
    return Grid(source, [Row(-1, [raw_cell(str(name)) for name in frame.columns]), *bounded_rows(rows)])
