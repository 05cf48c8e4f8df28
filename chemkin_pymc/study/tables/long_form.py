"""Long tables: one row for each value, with a column that says which response it is of."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note
from chemkin_pymc.study.keys.schema import DataKeys
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.tables.body import Body, holds_quantity
from chemkin_pymc.study.tables.cells import Cell
from chemkin_pymc.study.tables.headers import folded, label, match_headers, same_unit, split_unit
from chemkin_pymc.study.tables.table import UNTYPED, Table

_VALUE_HEADERS = ("value", "result", "measurement", "measured", "observed", "concentration", "conc", "amount", "y")
_REPLICATE_HEADERS = ("replicate", "rep", "repeat")


def find_long_columns(body: Body, responses: Sequence[str], options: DataKeys) -> tuple[int, int] | None:
    """The positions of the column of responses' names and the column of values, or None for a wide table."""
    stated = options.response is not None or options.value is not None
    free = [column for column, header in enumerate(body.headers) if header and column not in body.columns.values()]
    if not stated and any(name in body.columns for name in responses):
        return None
    if options.response is not None:
        names = [body.columns[options.response]]
    else:
        distinct = {column: list({label(row[column]) for row in body.rows}) for column in free}
        counts = {column: len(match_headers(cells, responses).columns) for column, cells in distinct.items()}
        names = [column for column, count in counts.items() if count == max(counts.values()) > 0]
    if not names and not stated:
        return None
    if options.value is not None:
        values = [body.columns[options.value]]
    else:
        numeric = [
            column for column in free if column not in names and any(holds_quantity(row[column]) for row in body.rows)
        ]
        values = [
            column for column in numeric if folded(split_unit(body.headers[column])[0]) in _VALUE_HEADERS
        ] or numeric
    if len(names) != 1 or len(values) != 1:
        raise InputError(
            "this looks like a long table, but it is not clear which column names the response and which holds its "
            f'value. Under [data], set response = "..." and value = "...". The headers are: {listed(body.headers, 15)}.'
        )
    return names[0], values[0]


def responses_of_rows(
    table: Table, name_column: str, responses: Sequence[str]
) -> tuple[list[str | None], dict[str, str]]:
    """The response that each row is of, if any, and the units that the names state."""
    written = [label(cell) for cell in table.columns[name_column]]
    found: dict[str, str] = {}
    units: dict[str, str] = {}
    for text in dict.fromkeys(written):
        matches = match_headers([text], responses)
        for name in matches.columns:
            found[text] = name
            unit = matches.units.get(name, "")
            if not same_unit(units.setdefault(name, unit), unit):
                other = next(other for other, response in found.items() if response == name)
                raise InputError(f"{table.source}: '{other}' and '{text}' could both be {name}. Rename or convert one.")
    if missing := [name for name in responses if name not in found.values()]:
        table.findings.append(note(UNTYPED, f"{table.source}: no row has {listed(missing)} under {name_column}."))
    if others := [text for text in dict.fromkeys(written) if text and text not in found]:
        table.findings.append(
            note(UNTYPED, f"{table.source}: rows of {listed(others)} are not used: these are not responses.")
        )
    return [found.get(text) for text in written], {name: unit for name, unit in units.items() if unit}


def widen(
    table: Table,
    response_of_row: Sequence[str | None],
    name_column: str,
    value_column: str,
    settings: Sequence[str],
    sd_columns: Collection[tuple[str, str]],
) -> Table:
    """One row for each run and time. A response's second value there starts a second row, a replicate."""
    times = table.times()
    replicates = [cells for name, cells in table.columns.items() if folded(name) in _REPLICATE_HEADERS]
    seen: Counter[tuple[object, ...]] = Counter()
    samples: dict[tuple[object, ...], list[int]] = {}
    for row, response in enumerate(response_of_row):
        if table.columns[name_column][row] is None and table.columns[value_column][row] is not None:
            raise InputError(f"{table.place(row)}: {name_column} is empty. Say which response the value is of.")
        sample = (table.runs and table.runs[row], times[row], *(cells[row] for cells in replicates))
        seen[*sample, response] += response is not None
        samples.setdefault((*sample, max(seen[*sample, response], 1)), []).append(row)
    groups = list(samples.values())

    columns = {
        name: [_common_cell(table, name, rows, name in settings) for rows in groups]
        for name in table.columns
        if name not in (name_column, value_column)
    }
    cell_rows = {}
    for response in filter(None, dict.fromkeys(response_of_row)):
        found = [next((row for row in rows if response_of_row[row] == response), None) for rows in groups]
        columns[response] = [None if row is None else table.columns[value_column][row] for row in found]
        for column in sorted(column for name, column in sd_columns if name == response):
            columns[f"{column} of {response}"] = [None if row is None else table.columns[column][row] for row in found]
        cell_rows[response] = [
            table.row_numbers[rows[0] if row is None else row] for row, rows in zip(found, groups, strict=True)
        ]
    return replace(
        table,
        columns=columns,
        row_numbers=[table.row_numbers[rows[0]] for rows in groups],
        runs=table.runs and [table.runs[rows[0]] for rows in groups],
        cell_rows=cell_rows,
    )


def _common_cell(table: Table, name: str, rows: Sequence[int], is_setting: bool) -> Cell:
    cells = table.columns[name]
    filled = [row for row in rows if cells[row] is not None]
    for row in filled if is_setting else ():
        if cells[row] != cells[filled[0]]:
            raise InputError(
                f"{table.place(row)}: {name} is {label(cells[row])}, but {label(cells[filled[0]])} in row "
                f"{table.row_numbers[filled[0]]}. A setting must be the same throughout a run. "
                "Correct the value, or give these rows a run of their own."
            )
    return cells[filled[0]] if filled else None


def units_of_responses(table: Table, response_of_row: Sequence[str | None]) -> dict[str, str]:
    """From a column headed `unit`, which must give each response one unit."""
    units: dict[str, str] = {}
    for cells in (cells for name, cells in table.columns.items() if folded(name) in ("unit", "units")):
        for row, (response, cell) in enumerate(zip(response_of_row, cells, strict=True)):
            if response and isinstance(cell, str) and not same_unit(units.setdefault(response, cell), cell):
                raise InputError(
                    f"{table.place(row)}: {response} is in {cell} here, but in {units[response]} above. Use one unit."
                )
    return units
