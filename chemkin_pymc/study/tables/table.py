"""A table that has been read: one row a sample, columns under the study's names. Saved fits store this form."""

from collections.abc import Mapping, Sized
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.wording import shortened
from chemkin_pymc.study.tables.cells import UNCOMPUTED_FORMULA, Cell


@dataclass(frozen=True)
class Table:
    source: str
    columns: dict[str, list[Cell]]
    """Cells are as `cells.py` describes them. The time column is always under "time"."""
    row_numbers: list[int]
    runs: list[str] | None = None
    """Each row's run, if there is a run column."""
    cell_rows: dict[str, list[int]] = field(default_factory=dict)
    """For a long table, the row of the file that each response's cell came from."""
    units: dict[str, str] = field(default_factory=dict)
    """The units that the headers state."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Table":
        """The inverse of `dataclasses.asdict`. Damage is a TypeError or a KeyError."""
        table = cls(**deepcopy(document))
        for cells in table.columns.values():
            cells[:] = [float(cell) if type(cell) is int else cell for cell in cells]
            if not all(cell is None or isinstance(cell, float | str) for cell in cells):
                raise TypeError("a cell is neither a number nor text")
        lists: list[Sized] = [table.columns["time"], *table.columns.values(), *table.cell_rows.values()]
        lists.append(table.runs or table.row_numbers)
        if not len(table) or any(len(items) != len(table) for items in lists):
            raise TypeError("the columns differ in length")
        return table

    def __len__(self) -> int:
        return len(self.row_numbers)

    def row_number(self, row: int, column: str = "") -> int:
        return self.cell_rows.get(column, self.row_numbers)[row]

    def place(self, row: int, column: str = "") -> str:
        run = f", run {shortened(self.runs[row])}" if self.runs else ""
        return f"{self.source}{run}, row {self.row_number(row, column)}"

    def numbers(self, column: str) -> np.ndarray:
        """The column's numbers, NaN where it is empty."""
        for row, cell in enumerate(self.columns[column]):
            if isinstance(cell, str):
                raise InputError(f"{self.place(row)}: {column} {not_a_number(cell, 'a plain number')}")
        return np.array(self.columns[column], dtype=float)

    def times(self) -> np.ndarray:
        times = self.numbers("time")
        if np.isnan(times).any():
            raise InputError(
                f"{self.place(int(np.isnan(times).argmax()))}: time is empty. Fill it in, or delete the row."
            )
        if (times < 0).any():
            row = int((times < 0).argmax())
            raise InputError(
                f"{self.place(row)}: time is {times[row]:g}. The clock starts at 0, when the reactor is charged: "
                "correct the time, or delete the row."
            )
        return times + 0.0


def not_a_number(cell: Cell, expected: str) -> str:
    if cell == UNCOMPUTED_FORMULA:
        return "is a formula with no saved value. Open the workbook in a spreadsheet program and save it."
    text = shortened(cell)
    if ":" in text or text.count("/") == 2 or text.count("-") == 2:
        expected += ". Dates and clock times are not read: give the time since the run began"
    return f"is '{text}', which is not a number. Write {expected}."
