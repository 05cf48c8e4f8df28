"""A table that has been read: one row a sample, columns under the study's names. Saved fits store this form."""

from collections.abc import Collection, Iterable, Mapping, Sized
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, Severity, note
from chemkin_pymc.study.keys.wording import rows_named, shortened
from chemkin_pymc.study.tables.values.cells import UNCOMPUTED_FORMULA, Cell

UNTYPED = "reading"
"""The code of the notes in documents of format 1, which kept only their words."""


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
    findings: list[Finding] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)
    """Each row's sheet or file, if the data have several."""
    cell_parts: dict[str, list[str]] = field(default_factory=dict)
    """The sheet or file of each response's cell, if a sample's responses are in several."""
    is_blank: bool = False
    """Whether the rows only stand in for data that the study does not have."""
    logs: dict[str, dict[str, list[list[float]]]] = field(default_factory=dict)
    """By setting and run, the corners of its log, each a time and a value."""

    FIRST_KEYS: ClassVar = ("source", "columns", "row_numbers", "runs", "cell_rows", "units", "notes")
    """Those that every saved table has. The others are saved only if they hold something."""

    def to_document(self) -> dict[str, Any]:
        document = asdict(replace(self, findings=[]))
        document["notes"] = [str(finding) for finding in self.findings if finding.code == UNTYPED]
        document["findings"] = [
            asdict(finding) | {"severity": finding.severity.value}
            for finding in self.findings
            if finding.code != UNTYPED
        ]
        return {key: value for key, value in document.items() if value or key in self.FIRST_KEYS}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Table":
        """The inverse of `to_document`. Damage is a TypeError or a KeyError."""
        fields = deepcopy(dict(document))
        findings = [note(UNTYPED, text) for text in fields.pop("notes", ())]
        for saved in fields.pop("findings", ()):
            findings.append(Finding(**saved | {"severity": Severity[saved["severity"].upper()]}))
        table = cls(**fields, findings=findings)
        for cells in table.columns.values():
            cells[:] = [float(cell) if type(cell) is int else cell for cell in cells]
            if not all(cell is None or isinstance(cell, float | str) for cell in cells):
                raise TypeError("a cell is neither a number nor text")
        lists: list[Sized] = [
            table.columns["time"],
            *table.columns.values(),
            *table.cell_rows.values(),
            *table.cell_parts.values(),
        ]
        lists += [table.runs or table.row_numbers, table.parts or table.row_numbers]
        if not len(table) or any(len(items) != len(table) for items in lists):
            raise TypeError("the columns differ in length")
        for corners in (corners for by_run in table.logs.values() for corners in by_run.values()):
            if not corners or not all(len(each) == 2 and np.isfinite(each).all() for each in corners):
                raise TypeError("a log is not a list of times and values")
        return table

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def run_labels(self) -> list[str]:
        """Each row's run. With no run column, all rows are run 1."""
        return self.runs or ["1"] * len(self)

    def row_number(self, row: int, column: str = "") -> int:
        return self.cell_rows.get(column, self.row_numbers)[row]

    def part(self, row: int, column: str = "") -> str:
        return self.cell_parts.get(column, self.parts)[row] if self.parts else ""

    def row_name(self, row: int, column: str = "") -> str:
        return self.rows_named([row], column)

    def rows_named(self, rows: Iterable[int], column: str = "") -> str:
        """The words for the rows at these positions, by sheet or file."""
        by_part: dict[str, list[int]] = {}
        for row in sorted(rows):
            by_part.setdefault(self.part(row, column), []).append(self.row_number(row, column))
        names = [f"{part}, {rows_named(numbers)}" if part else rows_named(numbers) for part, numbers in by_part.items()]
        return "; ".join(names[:4]) + (f"; and in {len(names) - 4} more" if len(names) > 4 else "")

    def place(self, row: int, column: str = "") -> str:
        run = f", run {shortened(self.runs[row])}" if self.runs else ""
        return f"{self.source}{run}, {self.row_name(row, column)}"

    def sd_column(self, response: str, stated: str) -> str:
        """In a long table one column serves several responses, and is split among them."""
        return f"{stated} of {response}" if f"{stated} of {response}" in self.columns else stated

    def without(self, dropped: Collection[int], settings: Collection[str]) -> "Table":
        """Without the rows at these positions. A setting written only on one of them stays with its run."""
        if not dropped:
            return self
        kept = [row for row in range(len(self)) if row not in dropped]
        runs = self.run_labels
        columns = {name: [cells[row] for row in kept] for name, cells in self.columns.items()}
        for name in columns.keys() & set(settings):
            cells = self.columns[name]
            written = {runs[row]: cells[row] for row in sorted(dropped, reverse=True) if cells[row] is not None}
            still_written = {runs[row] for row in kept if cells[row] is not None}
            for position, row in enumerate(kept):
                if runs[row] not in still_written:
                    columns[name][position] = written.get(runs[row])
        return replace(
            self,
            columns=columns,
            row_numbers=[self.row_numbers[row] for row in kept],
            runs=self.runs and [self.runs[row] for row in kept],
            cell_rows={name: [numbers[row] for row in kept] for name, numbers in self.cell_rows.items()},
            parts=self.parts and [self.parts[row] for row in kept],
        )

    def numbers(self, column: str) -> np.ndarray:
        """The column's numbers, NaN where it is empty."""
        return np.array([self.number(row, column) for row in range(len(self))])

    def number(self, row: int, column: str) -> float:
        if isinstance(cell := self.columns[column][row], str):
            raise InputError(f"{self.place(row)}: {column} {not_a_number(cell, 'a plain number')}")
        return np.nan if cell is None else cell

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
        expected += ". Dates and clock times are read only in the column of times"
    return f"is '{text}', which is not a number. Write {expected}."
