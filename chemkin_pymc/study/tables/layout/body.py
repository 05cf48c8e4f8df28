"""One table's header, units and rows, as the study names them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from chemkin_pymc.study.tables.grid import Grid, Row, label
from chemkin_pymc.study.tables.layout.labels import Stated


@dataclass(eq=False)
class Body:
    grid: Grid
    headers: list[str]
    columns: dict[str, int]
    """The position of each wanted column that is there."""
    units: dict[str, str]
    rows: list[Row]
    above: list[Row] = field(default_factory=list)
    lane: str = ""
    """What tells it from the tables that share its rows, if there are any."""
    title: str = ""
    """The name of its run, should it have no run column."""
    run_columns: list[int] = field(default_factory=list)
    unnamed_units: dict[int, str] = field(default_factory=dict)
    """By column, what a row of units under the header says, wanted or not."""

    def add_column(self, name: str, cells: Sequence[Stated]) -> None:
        """Values that were stated elsewhere. A column that had the name stays, unused."""
        column = max(len(self.headers), *(len(row.cells) for row in self.rows))
        self.headers += [*[""] * (column - len(self.headers)), name]
        self.columns[name] = column
        self.units.pop(name, None)
        for row, (cell, unit) in zip(self.rows, cells, strict=True):
            row.put(column, cell, unit)

    def filled_down(self, column: int) -> list[str]:
        """A column as text, in which an empty cell repeats the one above."""
        texts = [""]
        for row in self.rows:
            texts.append(re.sub(r"^([0-9]+)\.0$", r"\1", label(row[column])) or texts[-1])
        return texts[1:]
