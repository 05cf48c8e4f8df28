"""The cells of a file or DataFrame, before anything is known of their meaning."""

import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from decimal import Decimal
from typing import Any

import pandas as pd

from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.tables.values.cells import tidy

type Raw = float | str | timedelta | None

FRACTION_AS_PERCENT = "% of 1"
"""The unit of a cell that stores 0.5 and shows 50%."""
TOO_LARGE = "Keep only what the study needs."


@dataclass
class Row:
    number: int
    cells: list[Raw]
    merged: set[int] = field(default_factory=set)
    """Columns whose cell is merged with the one above, and repeats it."""
    units: dict[int, str] = field(default_factory=dict)
    """By column, a unit stated for this cell alone, by its number format or a row of units."""
    struck: set[int] = field(default_factory=set)
    hidden: bool = False
    comments: list[str] = field(default_factory=list)

    def __getitem__(self, column: int) -> Raw:
        return self.cells[column] if 0 <= column < len(self.cells) else None

    @property
    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if cell is not None]

    def take(self, columns: Sequence[int]) -> "Row":
        """A row of these columns' cells, in this order. -1 gives an empty cell."""
        return replace(
            self,
            cells=[self[column] for column in columns],
            merged={new for new, old in enumerate(columns) if old in self.merged},
            units={new: self.units[old] for new, old in enumerate(columns) if old in self.units},
            struck={new for new, old in enumerate(columns) if old in self.struck},
        )

    def put(self, column: int, cell: Raw, unit: str = "") -> None:
        self.cells.extend([None] * (column + 1 - len(self.cells)))
        self.cells[column] = cell
        self.units.pop(column, None)
        if unit:
            self.units[column] = unit


@dataclass
class Grid:
    source: str
    """The words for it in a message: "data.xlsx, sheet Run 1"."""
    rows: list[Row]
    """Those that are not empty."""
    delimiter: str | None = None
    file: str = ""
    sheet: str = ""


def label(cell: Raw) -> str:
    """A cell as a name: the number 3.0 is "3"."""
    return "" if cell is None else repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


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


def plain_rows(numbered: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    return bounded(Row(number, [raw_cell(value) for value in values]) for number, values in numbered)


def bounded(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything, refused as soon as they pass a limit."""
    count = total = 0
    for row in rows:
        filled = len(row.cells)
        while filled and row.cells[filled - 1] is None:
            filled -= 1
        if filled:
            count, total = count + 1, total + min(len(row.cells), limits.COLUMNS)
            limits.require_at_most(filled, limits.COLUMNS, "columns", TOO_LARGE)
            limits.require_at_most(count - limits.ROWS_ABOVE_DATA, limits.ROWS, "rows", TOO_LARGE)
            limits.require_at_most(total, limits.CELLS, "cells", TOO_LARGE)
            del row.cells[limits.COLUMNS :]
            yield row
