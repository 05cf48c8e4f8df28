"""The sheets of an OpenDocument spreadsheet."""

import io
import re
from collections.abc import Iterator
from copy import deepcopy
from datetime import timedelta
from typing import Any

import odfdo

from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.tables.files.workbook import (
    Span,
    Workbook,
    append_cell,
    repeat_merged_cells,
    require_modest_area,
    time_cell,
)
from chemkin_pymc.study.tables.grid import FRACTION_AS_PERCENT, TOO_LARGE, Row
from chemkin_pymc.study.tables.values.cells import UNCOMPUTED_FORMULA

_SHOWN_NUMBER = re.compile(r"[-+\u2212]?[\d.,'\s]*\d[.,]?(?:[eE][-+]?\d+)?")


class Ods(Workbook):
    def __init__(self, content: bytes) -> None:
        document = odfdo.Document(io.BytesIO(content))
        self._tables: dict[str, Any] = {str(table.name): table for table in document.body.tables}
        self._spans: dict[str, list[Span]] = {}
        styles: list[Any] = [style for style in document.get_styles() if _name(style)]
        hidden = {_name(style) for style in styles if _property(style, "table", "table:display") == "false"}
        self.sheets = {title: table.style not in hidden for title, table in self._tables.items()}
        lines = {_name(style): _property(style, "text", "style:text-line-through-style") for style in styles}
        self._struck = {name for name, line in lines.items() if name and line not in (None, "none")}
        counting = {
            _name(style) for style in styles if style.get_attribute_string("number:truncate-on-overflow") == "false"
        }
        self._elapsed = {
            _name(style) for style in styles if style.get_attribute_string("style:data-style-name") in counting
        }

    def _rows(self, title: str) -> Iterator[Row]:
        table, number, total = self._tables[title], 1, 0
        spans = self._spans[title] = []
        column_styles = []
        for column in table.get_elements("descendant::table:table-column"):
            column_styles += [column.default_cell_style] * min(column.repeated or 1, limits.COLUMNS)
        for element in table.get_elements("descendant::table:table-row"):
            row = Row(number, [], hidden=element.get_attribute_string("table:visibility") in ("collapse", "filter"))
            column = 0
            for cell in element.children:
                style = cell.style or element.get_attribute_string("table:default-cell-style-name")
                self._append(row, cell, column, style or next(iter(column_styles[column : column + 1]), None))
                if (height := int(cell.get_attribute_string("table:number-rows-spanned") or 1)) > 1:
                    spans.append((column, number, number + height - 1))
                column += cell.repeated or 1
            # Empty rows and cells are stored once with a count, which may run to the edge of the sheet.
            for offset in range((element.repeated or 1) if row.cells else 0):
                require_modest_area(total := total + len(row.cells))
                copy = deepcopy(row) if offset else row
                copy.number = number + offset
                yield copy
            number += element.repeated or 1

    def _append(self, row: Row, cell: Any, column: int, style: str | None) -> None:
        shown = " ".join(paragraph.inner_text for paragraph in cell.get_elements("text:p"))
        value, unit = cell.value if cell.type else shown or None, ""
        if value is None and cell.formula:
            value = UNCOMPUTED_FORMULA
        elif shown.startswith(("#", "Err:")) and cell.formula:
            value = shown
        elif isinstance(value, timedelta):
            value = time_cell(value, style in self._elapsed)
        elif cell.type in ("float", "percentage"):
            value, unit = float(cell.value), _SHOWN_NUMBER.sub("", shown, count=1).strip(" ()-/#")
            unit = FRACTION_AS_PERCENT if cell.type == "percentage" else unit
        row.comments += [paragraph.inner_text for paragraph in cell.get_elements("office:annotation/text:p")]
        if value not in (None, ""):
            limits.require_at_most(column + (cell.repeated or 1), limits.COLUMNS, "columns", TOO_LARGE)
            row.cells.extend([None] * (column - len(row.cells)))
            for _ in range(cell.repeated or 1):
                append_cell(row, value, unit, style in self._struck)

    def _complete(self, title: str, rows: list[Row]) -> None:
        repeat_merged_cells(rows, self._spans[title])


def _name(style: Any) -> str | None:
    return style.get_attribute_string("style:name")


def _property(style: Any, area: str, name: str) -> str | None:
    properties = style.get_element(f"style:{area}-properties")
    return None if properties is None else properties.get_attribute_string(name)
