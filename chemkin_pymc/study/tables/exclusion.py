"""`data.exclude`: rows and runs that the study leaves out, on the record."""

import re
from collections.abc import Sequence

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note
from chemkin_pymc.study.keys.wording import counted, listed, located, suggestion
from chemkin_pymc.study.tables.table import Table

_ROWS = re.compile(r"(?:(.+?)[,:]? )?rows? ?(\d{1,9})(?: ?(?:-|to) ?(\d{1,9}))?", re.IGNORECASE)


def excluded_rows(table: Table, entries: Sequence[int | str]) -> set[int]:
    """Their positions. Each entry gets a finding."""
    dropped: set[int] = set()
    for entry in entries:
        with located("data.exclude"):
            rows, place = _matching(table, entry)
        dropped.update(rows)
        is_a_run_too = isinstance(entry, int) and str(entry) in (table.runs or ())
        remedy = f'To leave out run {entry} instead, write "run {entry}".' if is_a_run_too else ""
        text = f"{counted(len(rows), 'row')} left out, as data.exclude asks."
        table.findings.append(note("excluded", text, place, remedy))
    if len(dropped) == len(table):
        raise InputError("data.exclude: this leaves out every row. Shorten the list.")
    return dropped


def _matching(table: Table, entry: int | str) -> tuple[list[int], str]:
    """The positions that an entry names, and the words for them."""
    runs = table.runs or []
    for run in (entry, re.sub(r"(?i)^run ", "", entry)) if isinstance(entry, str) else ():
        if run in runs:
            return [row for row, name in enumerate(runs) if name == run], f"run {run}"
    if isinstance(entry, int):
        part, first, last = None, entry, entry
    elif match := _ROWS.fullmatch(entry.strip()):
        part, first, last = match[1], int(match[2]), int(match[3] or match[2])
    else:
        hint = suggestion(entry, dict.fromkeys(runs)) or " The data have no run column."
        raise InputError(f"there is no run '{entry}'.{hint} For a row, write its number without quotes.")
    rows = [row for row, number in enumerate(table.row_numbers) if first <= number <= last and _is_in(table, row, part)]
    if not rows:
        hint = f' To leave out run {entry}, write "run {entry}".' if str(entry) in runs else ""
        raise InputError(
            f"{f'row {entry}' if isinstance(entry, int) else repr(entry)} matches no row of data. "
            f"They go from {table.row_name(0)} to {table.row_name(len(table) - 1)}.{hint}"
        )
    if len(parts := dict.fromkeys(table.part(row) for row in rows)) > 1:
        raise InputError(
            f'there is a row {first} in each of {listed(parts)}. Say which, as in "{table.row_name(rows[0])}".'
        )
    return rows, table.rows_named(rows)


def _is_in(table: Table, row: int, part: str | None) -> bool:
    names = [table.part(row), table.part(row).removeprefix("sheet ")]
    names += [table.runs[row], f"run {table.runs[row]}"] if table.runs else []
    return part is None or part.casefold() in (name.casefold() for name in names)
