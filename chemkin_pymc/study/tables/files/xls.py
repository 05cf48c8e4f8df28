"""The sheets of an xls workbook, as Excel wrote them until 2003 and many instruments still do."""

import io
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import xlrd

from chemkin_pymc.study.tables.files.workbook import (
    Workbook,
    append_cell,
    counts_hours,
    format_unit,
    repeat_merged_cells,
    require_modest_area,
    time_cell,
)
from chemkin_pymc.study.tables.grid import Row

_LONGEST_DURATION_IN_DAYS = 1462


class Xls(Workbook):
    def __init__(self, content: bytes) -> None:
        self._book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
        self.sheets = {sheet.name: sheet.visibility == 0 for sheet in self._book.sheets()}

    def _rows(self, title: str) -> Iterator[Row]:
        book, sheet, total = self._book, self._book.sheet_by_name(title), 0
        for index in range(sheet.nrows):
            require_modest_area(total := total + sheet.row_len(index))
            row = Row(index + 1, [], hidden=index in sheet.rowinfo_map and bool(sheet.rowinfo_map[index].hidden))
            for cell in sheet.row(index):
                style = book.xf_list[cell.xf_index]
                number_format = book.format_map[style.format_key].format_str or ""
                is_struck = bool(book.font_list[style.font_index].struck_out)
                append_cell(row, self._value(cell, number_format), format_unit(number_format), is_struck)
            yield row

    def _value(self, cell: Any, number_format: str) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value < _LONGEST_DURATION_IN_DAYS:
                return time_cell(timedelta(days=cell.value), counts_hours(number_format))
            return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def _complete(self, title: str, rows: list[Row]) -> None:
        sheet, by_number = self._book.sheet_by_name(title), {row.number: row for row in rows}
        repeat_merged_cells(rows, [(left, top + 1, bottom) for top, bottom, left, _ in sheet.merged_cells])
        for (index, _), comment in sheet.cell_note_map.items():
            if index + 1 in by_number:
                by_number[index + 1].comments.append(" ".join(comment.text.split()))
