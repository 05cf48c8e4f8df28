"""What the kinds of workbook have in common: sheets, and cells whose look says something."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from itertools import islice
from typing import Any
from zipfile import ZipFile

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.tables.grid import FRACTION_AS_PERCENT, Raw, Row, bounded, raw_cell

type Span = tuple[int, int, int]
"""Of merged cells: the first one's column, and the numbers of the top and bottom rows."""

HEAD_ROWS = 2 * limits.ROWS_ABOVE_DATA
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[\$([^\]-]*)[^\]]*\]|\[(?![hms]+\])[^\]]*\]')


class Workbook(ABC):
    sheets: dict[str, bool]
    """Whether each is visible, by title."""

    @abstractmethod
    def _rows(self, title: str) -> Iterator[Row]: ...

    @abstractmethod
    def _complete(self, title: str, rows: list[Row]) -> None:
        """Add what is known of the sheet as a whole, such as its merged cells."""

    def head(self, title: str) -> list[Row]:
        """Enough rows to tell what a sheet holds."""
        with damage_reported(f"the sheet '{title}' is damaged. Save the workbook again."):
            return list(islice(bounded(self._rows(title)), HEAD_ROWS))

    def rows(self, title: str, head: list[Row] | None = None) -> list[Row]:
        """All the rows. A short sheet whose `head` has been read is not read again."""
        with damage_reported(f"the sheet '{title}' is damaged. Save the workbook again."):
            rows = head if head is not None and len(head) < HEAD_ROWS else list(bounded(self._rows(title)))
            self._complete(title, rows)
        return rows


@contextmanager
def damage_reported(message: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # A damaged archive or its XML fails with errors of many types.
        raise InputError(message) from None


def require_modest(archive: ZipFile) -> None:
    # zipfile gives no more than the declared size of a part, so these sizes can be trusted.
    if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_EXPANDED_BYTES:
        raise InputError(
            f"it is too large once unpacked: the limit is {limits.WORKBOOK_EXPANDED_BYTES / 1e6:g} MB. "
            "Copy the data to a new workbook, or save the sheet as CSV."
        )


def require_modest_area(cells: int) -> None:
    limits.require_at_most(cells, limits.SHEET_AREA, "cells, empty ones included", "Save the sheet as CSV.")


@lru_cache(maxsize=256)
def format_unit(number_format: str) -> str:
    """The unit that a number format shows beside a positive number: `0.0" h"` gives "h"."""
    section = re.match(r'(?:"[^"]*"|\\.|[^;])*', number_format)
    positive = section[0] if section else ""
    if "%" in _LITERAL.sub("", positive):
        return FRACTION_AS_PERCENT
    text = "".join("".join(parts) for parts in _LITERAL.findall(positive)).strip(" ()[]")
    return text if re.search(r"[^\W\d_]|[%<>\u00b0\u2103]", text) else ""


def counts_hours(number_format: str) -> bool:
    return bool(re.search(r"\[[hms]+\]", number_format, re.IGNORECASE))


def time_cell(span: timedelta, is_elapsed: bool) -> Raw:
    """A cell shown as 9:17 may be a clock time, and is kept as text. One whose format counts past 24 hours is not."""
    seconds = round(span.total_seconds(), 3)
    return timedelta(seconds=seconds) if is_elapsed or not 0 <= seconds < 86_400 else as_clock(seconds)


def as_clock(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds % 3600 // 60):02}:{seconds % 60:06.3f}".removesuffix(".000")


def append_cell(row: Row, value: Any, unit: str, is_struck: bool) -> None:
    column, cell = len(row.cells), raw_cell(value)
    if isinstance(cell, float) and unit[:1] in ("<", ">"):
        cell, unit = f"{unit[0]}{cell:.9e}", unit[1:].strip()
    row.cells.append(cell)
    if unit and isinstance(value, int | float):
        row.units[column] = unit
    if is_struck and cell is not None:
        row.struck.add(column)


def repeat_merged_cells(rows: list[Row], spans: Iterable[Span]) -> None:
    positions = {row.number: position for position, row in enumerate(rows)}
    for column, top, bottom in spans:
        if top not in positions or (first := rows[positions[top]])[column] is None:
            continue
        for position in range(positions[top] + 1, len(rows)):
            row = rows[position]
            if row.number > bottom or column in row.merged:
                break
            row.put(column, first[column], first.units.get(column, ""))
            row.merged.add(column)
