"""Reading columns of numbers whose decimal mark is not stated. 1,234 is never guessed in silence."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from functools import cache

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.tables.grid import Grid, Raw
from chemkin_pymc.study.tables.values.cells import Cell, censoring, is_quantity, read_text

_MARK_NAMES = {".": "point", ",": "comma"}
_IMPLAUSIBLE_JUMP = 100


class NumberReader:
    """Most cells can be read in one way only. Those settle how to read the others."""

    def __init__(
        self, columns: Mapping[str, Sequence[Raw]], grid: Grid, stated_mark: str | None, findings: list[Finding]
    ) -> None:
        self._columns, self._grid, self._stated_mark, self._findings = columns, grid, stated_mark, findings
        self._readings = cache(_readings)
        self._marks: dict[str, set[str]] = {name: set() for name in columns}
        for name, cells in columns.items():
            for cell in cells:
                if isinstance(cell, str) and len(readings := self._readings(cell)) == 1:
                    self._marks[name] |= {mark for mark, value in readings.items() if mark and isinstance(value, float)}
        self._file_marks = set().union(*self._marks.values())

    def read(self, name: str, row_numbers: Sequence[int]) -> list[Cell]:
        raw = self._columns[name]
        cells: list[Cell] = []
        ambiguous = []
        for row, cell in enumerate(raw):
            if isinstance(cell, str) and len(self._readings(cell)) > 1:
                ambiguous.append((row, cell))
                cells.append(None)
            elif isinstance(cell, str):
                cells.extend(self._readings(cell).values())
            else:
                cells.append(str(cell) if isinstance(cell, timedelta) else cell)
        largest = max(map(_size, cells), default=0.0)
        noted = self._stated_mark is not None
        for row, text in ambiguous:
            mark = self._stated_mark or self._choose(name, text, largest)
            if mark is None:
                first, second = (str(value).removesuffix(".0") for value in self._readings(text).values())
                raise InputError(
                    f"{self._grid.source}, row {row_numbers[row]}: {name} is '{text}', which may be {first} or "
                    f"{second}. Remove the thousands separator, or add a fourth decimal. For the study's own data "
                    'you can instead set decimal = "." or "," under [data].'
                )
            cells[row] = self._readings(text)[mark]
            if not noted and (mark not in text or (mark == "," and "," not in self._file_marks)):
                noted = True
                text = (
                    f"'{text}' (row {row_numbers[row]}) is read as {str(cells[row]).removesuffix('.0')}, "
                    f"since the file's decimal mark seems to be a {_MARK_NAMES[mark]}."
                )
                remedy = f'To confirm that, set decimal = "{mark}" under [data].'
                self._findings.append(warning("decimal-mark", text, name, remedy))
        return cells

    def _choose(self, name: str, text: str, largest: float) -> str | None:
        """The decimal mark under which to read a number such as 1,234, if the rest of the file tells."""
        written, other = (",", ".") if "," in text else (".", ",")
        if {written} in (self._marks[name], self._file_marks):
            return written
        if self._file_marks == {other}:
            # Thousands, unless that makes it far larger than the rest of its column: then the mark may be a typo.
            return None if 0 < _IMPLAUSIBLE_JUMP * largest < _size(self._readings(text)[other]) else other
        usual = "," if self._grid.delimiter == ";" else "."
        return written if written == usual and not self._marks[name] else None


def _readings(text: str) -> dict[str, Cell]:
    """What the text means, by decimal mark; under "" if the mark does not matter."""
    if "," not in text and "." not in text:
        return {"": read_text(text, ".")}
    both = {mark: read_text(text, mark) for mark in ".,"}
    if both["."] == both[","]:
        return {"": both["."]}
    return {mark: value for mark, value in both.items() if is_quantity(value)}


def _size(cell: Cell) -> float:
    value = bound[1] if (bound := censoring(cell)) else cell
    return abs(value) if isinstance(value, float) else 0.0
