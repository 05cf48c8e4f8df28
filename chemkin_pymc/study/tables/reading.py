"""From a data file or DataFrame to a `Table`. The study's data and the points to predict at take the same path."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note
from chemkin_pymc.study.keys.schema import DataKeys, ResponseKeys, StudyKeys
from chemkin_pymc.study.keys.units import SECONDS
from chemkin_pymc.study.keys.wording import located, rows_named, suggestion
from chemkin_pymc.study.tables.body import Body, find_body
from chemkin_pymc.study.tables.cells import Cell, censored, censoring
from chemkin_pymc.study.tables.decimals import NumberReader
from chemkin_pymc.study.tables.exclusion import exclude
from chemkin_pymc.study.tables.grid import Grid, Raw, Row
from chemkin_pymc.study.tables.headers import Wanted, check_units, find_header, label, same_unit, split_unit
from chemkin_pymc.study.tables.long_form import find_long_columns, responses_of_rows, units_of_responses, widen
from chemkin_pymc.study.tables.sources import open_grid
from chemkin_pymc.study.tables.table import UNTYPED, Table
from chemkin_pymc.study.tables.wanted import wanted_columns


def read_data(source: Any, keys: StudyKeys, variants: Sequence[StudyKeys] = ()) -> Table:
    """The data of a study and of its scenarios, the `variants`."""
    if source is None:
        raise InputError('There are no data. Under [data], add file = "data.csv"; from Python, pass data=DataFrame.')
    options, wanted = keys.data, wanted_columns([keys, *variants])
    responses = {name: item for study in [*variants, keys] for name, item in study.responses.items()}
    limit_columns = {
        name: item.detection_limit_column for name, item in responses.items() if item.detection_limit_column
    }
    grid = open_grid(source, wanted, options, "data")
    body = find_body(grid, wanted)
    stated = {f"data.{key}": getattr(options, key) for key in ("run", "response", "value")}
    stated |= {f"responses.{name}.detection_limit_column": column for name, column in limit_columns.items()}
    sd_columns = {
        (name, item.sd_column)
        for study in [keys, *variants]
        for name, item in study.responses.items()
        if item.sd_column
    }
    stated |= {f"responses.{name}.sd_column": column for name, column in sd_columns}
    by_row = {*responses, *limit_columns.values(), *(column for _, column in sd_columns)}
    settings = [name for name in wanted.names if name not in by_row]
    for key, name in stated.items():
        if name is not None and name not in body.columns:
            raise InputError(
                f"{key}: {grid.source} has no column '{name}'.{suggestion(name, filter(None, body.headers))}"
            )
    with located(grid.source):
        long_columns = find_long_columns(body, list(responses), options)
    if long_columns is None:
        table = exclude(_tabulate(grid, body, wanted, options.decimal), options.exclude, settings)
        for name in limit_columns.keys() & table.columns.keys():
            _apply_row_limits(table, name, range(len(table)), responses[name])
        return table

    by_position = {column: name for name, column in body.columns.items()}
    name_column, value_column = (by_position.get(column, body.headers[column]) for column in long_columns)
    body.columns |= {name_column: long_columns[0], value_column: long_columns[1]}
    wanted = replace(wanted, names=[*wanted.names, value_column], measured=[value_column])
    table = exclude(_tabulate(grid, body, wanted, options.decimal), options.exclude, settings)
    response_of_row, units = responses_of_rows(table, name_column, list(responses))
    for name in limit_columns:
        rows = [row for row, response in enumerate(response_of_row) if response == name]
        _apply_row_limits(table, value_column, rows, responses[name])
    if unit := split_unit(body.headers[long_columns[1]])[1]:
        units = dict.fromkeys(responses, unit) | units
    table.units.update(units | units_of_responses(table, response_of_row))
    table.findings.append(
        note(
            UNTYPED,
            f"{grid.source} is a long table: {name_column} names the response, and {value_column} is its value.",
        )
    )
    return widen(table, response_of_row, name_column, value_column, settings, sd_columns)


def read_point_table(source: Any, keys: StudyKeys, data: Table, settings: Sequence[str]) -> Table:
    """Settings and times, whose headers must agree in their units with the study and with its data."""
    wanted = replace(wanted_columns([keys]), names=settings, measured=(), labels=())
    grid = open_grid(source, wanted, DataKeys(), "points")
    # "time" always names time, as it does among the factors and in results.
    if wanted.time != "time" and not find_header(grid.rows, wanted)[0][0]:
        wanted = replace(wanted, time="time")
    table = _tabulate(grid, find_body(grid, wanted), wanted, None)
    for name, unit in table.units.items():
        if name in ("time", *settings) and not same_unit(unit, data.units.get(name, unit)):
            raise InputError(f"{table.source}: {name} is in {unit}, but in {data.units[name]} in the data. Convert it.")
    return table


def _tabulate(grid: Grid, body: Body, wanted: Wanted, decimal: str | None) -> Table:
    with located(grid.source):
        grid.notes.extend(check_units(body.units, wanted))
    rows = _fold_in_heading_rows(body, wanted)
    row_numbers = [row.number for row in rows]
    names = _column_names(body, wanted)
    numeric = {
        name: [_cell(row, column, name, wanted) for row in rows]
        for column, name in names.items()
        if body.columns.get(name) == column and (name == wanted.time or name in wanted.names)
    }
    reader = NumberReader(numeric, grid, decimal)

    def standard(name: str) -> str:
        return "time" if name == wanted.time else name

    columns = {
        standard(name): reader.read(name, row_numbers)
        if name in numeric
        else _as_written([row[column] for row in rows])
        for column, name in names.items()
    }
    runs = _runs(rows, body.columns[wanted.run], grid) if wanted.run in body.columns else None
    units = {standard(name): unit for name, unit in body.units.items()}
    return Table(
        grid.source, columns, row_numbers, runs, units=units, findings=[note(UNTYPED, text) for text in grid.notes]
    )


def _column_names(body: Body, wanted: Wanted) -> dict[int, str]:
    """The study's name for each column it wants, and for the others their headers, made distinct."""
    names = {column: name for name, column in body.columns.items()}
    taken = {*names.values(), *wanted.all, "time"}
    for column, header in enumerate(body.headers):
        if header and column not in names:
            names[column] = f"{header} (column {column + 1})" if header in taken else header
            taken.add(header)
    return dict(sorted(names.items()))


def _cell(row: Row, column: int, name: str, wanted: Wanted) -> Raw:
    cell = row[column]
    if name in wanted.measured and column in row.merged:
        return None  # One measurement, however many rows it spans.
    if isinstance(cell, timedelta) and wanted.units.time and name in (wanted.time, *wanted.times):
        return cell.total_seconds() / SECONDS[wanted.units.time]
    return cell


def _as_written(cells: Sequence[Raw]) -> list[Cell]:
    """A column that is only carried along: numbers if all of it is plainly numbers, and otherwise text."""
    texts = [label(cell) for cell in cells]
    if all(re.fullmatch(r"(-?(0|[1-9]\d{0,14})(\.\d+)?(e[+-]?\d\d?)?)?", text, re.ASCII) for text in texts):
        return [float(text) if text else None for text in texts]
    return [text or None for text in texts]


def _fold_in_heading_rows(body: Body, wanted: Wanted) -> list[Row]:
    """A run may open with a row of its own that holds its name and settings, and no time."""
    time, run = body.columns[wanted.time], body.columns.get(wanted.run)
    if run is None:
        return body.rows
    rows = list(body.rows)
    measured = [column for name, column in body.columns.items() if name in wanted.measured]
    for position in reversed(range(len(rows) - 1)):
        heading, sample = rows[position], rows[position + 1]
        if heading[time] is None and heading[run] is not None:
            columns = range(max(len(heading.cells), len(sample.cells)))
            clash = any(None not in (heading[c], sample[c]) and heading[c] != sample[c] for c in columns)
            if not clash and all(heading[column] is None for column in measured):
                sample.cells = [heading[column] if sample[column] is None else sample[column] for column in columns]
                del rows[position]
    return rows


def _runs(rows: Sequence[Row], column: int, grid: Grid) -> list[str] | None:
    """A row with no run belongs to the run above."""
    runs = [re.sub(r"^([0-9]+)\.0$", r"\1", label(row[column])) for row in rows]
    if not any(runs):
        return None
    if not runs[0]:
        raise InputError(f"{grid.source}, row {rows[0].number}: the run is empty. Name it on each run's first row.")
    for position, run in enumerate(runs):
        runs[position] = run or runs[position - 1]
    return runs


def _apply_row_limits(table: Table, column: str, rows: Sequence[int], response: ResponseKeys) -> None:
    """Write each row's own detection limit into those of its cells that are below it."""
    cells, row_limits = table.columns[column], table.numbers(str(response.detection_limit_column)).tolist()
    lowered = []
    for row in rows:
        cell, limit = cells[row], row_limits[row]
        is_below = isinstance(cell, float) and cell < limit
        if is_below or (censoring(cell) == ("<", None) and not math.isnan(limit)):
            cells[row] = censored("<", limit)
        if is_below:
            lowered.append(table.row_numbers[row])
    if lowered:
        table.findings.append(
            note(
                UNTYPED,
                f"{column}: numbers below their row's limit are taken as censored there ({rows_named(lowered)}).",
            )
        )
