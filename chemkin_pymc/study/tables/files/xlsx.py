"""The sheets of an xlsx workbook."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any
from zipfile import ZipFile

import openpyxl
from openpyxl.comments.comment_sheet import CommentSheet
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import to_excel
from openpyxl.xml.constants import COMMENTS_NS
from openpyxl.xml.functions import fromstring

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
from chemkin_pymc.study.tables.values.cells import UNCOMPUTED_FORMULA

# In read-only mode, which bounds memory, openpyxl tells of neither merged cells, hidden rows nor formulas.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d+)"')
_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*)><f[^>]*?(?:/>|>([^<]*)</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>')
_SUMMARY_OF_COLUMN = re.compile(rb"(AVERAGE|MEDIAN|STDEV[.A-Z]*)\(([A-Z]+)\d+[:,]\2\d+")


class Xlsx(Workbook):
    def __init__(self, content: bytes, archive: ZipFile) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not bear on values.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        self._archive, self._epoch = archive, book.epoch
        self._sheets = {sheet.title: sheet for sheet in book.worksheets}
        self.sheets = {title: sheet.sheet_state == "visible" for title, sheet in self._sheets.items()}
        has_index = "xl/workbook.xml" in archive.namelist()
        self._awaits_calculation = has_index and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")

    def _xml(self, title: str) -> bytes:
        return self._archive.read(self._sheets[title]._worksheet_path)

    def _rows(self, title: str) -> Iterator[Row]:
        sheet, total, uncomputed = self._sheets[title], 0, self._uncomputed(title)
        sheet.reset_dimensions()  # Some programs declare wrong ones.
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if not cells:
                continue
            require_modest_area(total := total + len(cells) + 1)
            row = Row(number, [])
            for cell in cells:
                if uncomputed and getattr(cell, "coordinate", None) in uncomputed:
                    row.cells.append(UNCOMPUTED_FORMULA)
                elif cell.value is None:
                    row.cells.append(None)
                elif cell.has_style:
                    append_cell(row, self._value(cell), format_unit(cell.number_format), bool(cell.font.strike))
                else:
                    append_cell(row, cell.value, "", False)
            yield row

    def _value(self, cell: Any) -> Any:
        value = cell.value
        # A time of over 24 hours in the format h:mm comes as a date just after the workbook's epoch.
        if isinstance(value, time) or (isinstance(value, datetime) and value.year <= 1904):
            return time_cell(timedelta(days=to_excel(value, self._epoch)), counts_hours(cell.number_format))
        return value

    def _uncomputed(self, title: str) -> set[str]:
        """A program that cannot calculate stores nothing for a formula, or 0 for all with a request to calculate."""
        formulas = _FORMULA.findall(self._xml(title))
        are_placeholders = self._awaits_calculation and all(value in (b"", b"0") for *_, value in formulas)
        return {
            (column + row).decode()
            for column, row, attributes, _, value in formulas
            if (are_placeholders if value else b't="str"' not in attributes)
        }

    def _complete(self, title: str, rows: list[Row]) -> None:
        xml, by_number = self._xml(title), {row.number: row for row in rows}
        spans = _MERGED.findall(xml)
        repeat_merged_cells(rows, [(column_index_from_string(c[:3].decode()) - 1, int(a), int(b)) for c, a, b in spans])
        for number in by_number.keys() & map(int, _HIDDEN.findall(xml)):
            by_number[number].hidden = True
        for number, text in self._comments(title, xml):
            if number in by_number:
                by_number[number].comments.append(text)

    def _comments(self, title: str, xml: bytes) -> Iterator[tuple[int, str]]:
        """The notes on cells, and the formulas that sum up their own column, by row."""
        for column, row, _, formula, _ in _FORMULA.findall(xml):
            if (summary := _SUMMARY_OF_COLUMN.search(formula)) and summary[2] == column:
                yield int(row), f"={formula.decode()}"
        relations = get_rels_path(self._sheets[title]._worksheet_path)
        if relations in self._archive.namelist():
            for relation in get_dependents(self._archive, relations).find(COMMENTS_NS):
                for place, comment in CommentSheet.from_tree(fromstring(self._archive.read(relation.target))).comments:
                    yield int(re.findall(r"\d+", place)[0]), " ".join(comment.text.split())
