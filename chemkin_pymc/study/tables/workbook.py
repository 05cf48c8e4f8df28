"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import rows_named, suggestion
from chemkin_pymc.study.tables.cells import UNCOMPUTED_FORMULA
from chemkin_pymc.study.tables.grid import Grid, Row, bounded_rows

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_UNCOMPUTED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


class Workbook:
    def __init__(self, content: bytes, name: str) -> None:
        self._name = name
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            # zipfile gives no more than the declared size of a part, so these sizes can be trusted.
            if sum(part.file_size for part in self._archive.infolist()) > limits.WORKBOOK_EXPANDED_BYTES:
                raise InputError(
                    f"it is too large once unpacked: the limit is {limits.WORKBOOK_EXPANDED_BYTES / 1e6:g} MB. "
                    "Copy the data to a new workbook, or save the sheet as CSV."
                )
            import openpyxl

            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # About styles and extensions, which do not bear on values.
                book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        except InputError:
            raise
        except Exception:  # A damaged archive or its XML fails with errors of many types.
            raise InputError("it is not an xlsx workbook, or it is damaged. Save it again as xlsx or CSV.") from None
        self._sheets = {sheet.title: sheet for sheet in book.worksheets}

    def titles(self, wanted: str | None) -> list[str]:
        """The sheet asked for, by title or by position from 1; or else every visible sheet."""
        if wanted is None:
            return [title for title, sheet in self._sheets.items() if sheet.sheet_state == "visible"]
        titles = list(self._sheets)
        matches = [title for title in titles if title.strip().casefold() == wanted.strip().casefold()]
        matches += [title for position, title in enumerate(titles, 1) if wanted == str(position)]
        if not matches:
            raise InputError(f"it has no sheet '{wanted}'.{suggestion(wanted, titles)}")
        return matches[:1]

    def rows(self, title: str) -> Iterator[Row]:
        """The sheet's saved values alone, read only as far as they are asked for."""
        return bounded_rows((number, [cell.value for cell in cells]) for number, cells in self._cells(title))

    def _cells(self, title: str) -> Iterator[tuple[int, Sequence[Any]]]:
        sheet, total = self._sheets[title], 0
        sheet.reset_dimensions()  # Some programs declare wrong ones.
        try:
            for number, cells in enumerate(sheet.iter_rows(), 1):
                total += len(cells) + 1
                limits.require_at_most(total, limits.SHEET_AREA, "cells, empty ones included", "Save the sheet as CSV.")
                yield number, cells
        except InputError:
            raise
        except Exception:
            raise InputError(f"the sheet '{title}' is damaged. Save the workbook again.") from None

    def grid(self, title: str) -> Grid:
        # In read-only mode, which bounds memory, openpyxl tells of neither merged cells nor formulas.
        xml = self._archive.read(self._sheets[title]._worksheet_path)
        uncomputed = {match[1].decode() for match in _UNCOMPUTED.finditer(xml)}
        percentages = set()

        def value(cell: Any, number: int) -> Any:
            if cell.value is None:
                return UNCOMPUTED_FORMULA if getattr(cell, "coordinate", None) in uncomputed else None
            if cell.has_style and "%" in cell.number_format:
                percentages.add(number)
            return cell.value

        rows = list(
            bounded_rows((number, [value(cell, number) for cell in cells]) for number, cells in self._cells(title))
        )
        _repeat_merged_cells(rows, xml)
        grid = Grid(f"{self._name}, sheet {title}", rows)
        if percentages:
            grid.notes.append(f"Percentages are read as fractions, 50% as 0.5 ({rows_named(percentages)}).")
        return grid


def _repeat_merged_cells(rows: list[Row], xml: bytes) -> None:
    from openpyxl.utils import column_index_from_string

    positions = {row.number: position for position, row in enumerate(rows)}
    for match in _MERGED.finditer(xml):
        column, top, bottom = column_index_from_string(match[1][:3].decode()) - 1, int(match[2]), int(match[3])
        if top not in positions or (value := rows[positions[top]][column]) is None:
            continue
        for position in range(positions[top] + 1, len(rows)):
            row = rows[position]
            if row.number > bottom or column in row.merged:
                break
            row.cells.extend([None] * (column + 1 - len(row.cells)))
            row.cells[column] = value
            row.merged.add(column)
