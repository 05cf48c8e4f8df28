"""Tables whose times run across the top, as stability summaries have them. Each is rewritten with a row a value."""

from dataclasses import replace

from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.units import time_unit
from chemkin_pymc.study.tables.grid import Grid, Row, label
from chemkin_pymc.study.tables.layout.headers import find_header, match_row, name_of
from chemkin_pymc.study.tables.layout.labels import stated_time_unit
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, split_time
from chemkin_pymc.study.tables.wanted import Wanted

_FEWEST_TIMES = 3


def with_times_down(grid: Grid, wanted: Wanted, findings: list[Finding]) -> Grid:
    """The grid itself, unless its times run across."""
    if not wanted.measured or _has_column_of_times(grid.rows, wanted):
        return grid
    headers: dict[int, tuple[list[int], str]] = {}
    for position, row in enumerate(grid.rows):
        if position >= limits.ROWS_ABOVE_DATA and not headers:
            break
        if found := _times_of(row, grid.rows[position - 1] if position else Row(0, []), wanted):
            headers[position] = found
    if not headers:
        return grid
    rows, ends = grid.rows[: min(headers)], [*headers, len(grid.rows)][1:]
    for (position, (times, unit)), end in zip(headers.items(), ends, strict=True):
        rows += _melted(rows, grid.rows[position], grid.rows[position + 1 : end], times, unit, wanted)
    findings.append(
        note("times-across", f"the times are read across row {grid.rows[min(headers)].number}.", grid.source)
    )
    return replace(grid, rows=rows, delimiter=";" if grid.delimiter == ";" else None)


def _has_column_of_times(rows: list[Row], wanted: Wanted) -> bool:
    (has_time, _, _), position = find_header(rows, wanted)
    if not has_time:
        return False
    time = match_row(rows[position], wanted).columns[wanted.time]
    below = rows[position + 1 : position + 30]
    has_names = any(isinstance(row[time], str) and name_of(label(row[time]), wanted.measured, wanted) for row in below)
    is_over_times = (
        bool(below)
        and sum(map(holds_time, below[0].cells[time:])) >= _FEWEST_TIMES
        and len(rows[position].filled) <= 2
        and rows[position].filled[-1] == time
        and not any(name in match_row(rows[position], wanted).columns for name in wanted.measured)
    )
    return any(holds_time(row[time]) for row in below) and not has_names and not is_over_times


def _times_of(row: Row, above: Row, wanted: Wanted) -> tuple[list[int], str] | None:
    """The columns of a row of times, and their unit if a label states it."""
    first = next((column for column in row.filled if holds_time(row[column])), len(row.cells))
    times = [column for column in row.filled if column >= first and holds_time(row[column])]
    if len(times) < _FEWEST_TIMES or not first:
        return None
    with_units = sum(
        isinstance(row[column], str) and bool(time_unit(unit := split_time(label(row[column]))[1]) or unit == "M")
        for column in times
    )
    if with_units >= len(times) - 1:
        return times, ""
    lead = [label(row[column]) for column in row.filled if column < first]
    over = [label(above[first])] if not any(map(holds_quantity, above.cells)) else []
    for text in (*lead[-1:], *over):
        if named := name_of(text, [wanted.time], wanted):
            return times, named[1] or stated_time_unit([above])
        if time_unit(text) and len(text) > 2:
            return times, text
    return None


def _melted(above: list[Row], header: Row, rows: list[Row], times: list[int], unit: str, wanted: Wanted) -> list[Row]:
    lead, per_column = list(range(times[0])), [*wanted.runs, *wanted.settings]

    def setting(row: Row) -> bool:
        """Whether the row gives each time's run or setting."""
        return any(map(row.__getitem__, times[1:])) and bool(name_of(label(row[lead[-1]]), per_column, wanted))

    settings = [row for row in rows if setting(row)]
    while above and setting(above[-1]):
        settings.append(above.pop())
    series = [row for row in rows if not setting(row)]
    titles = [header[column] or (above[-1][column] if above and above[-1][times[0]] else None) for column in lead]
    titles = [
        None if name_of(label(title), [wanted.time], wanted) or time_unit(label(title)) else title for title in titles
    ]
    has_names = any(name_of(label(row[column]), wanted.measured, wanted) for row in series for column in lead)
    if titles[-1] is None and any(row[lead[-1]] for row in series):
        titles[-1] = "response" if has_names else wanted.runs[0]
    value = "value" if has_names or len(wanted.measured) > 1 else wanted.measured[0]
    time = f"{wanted.time} ({unit})" if unit else wanted.time
    melted = [Row(header.number, [*titles, time, value, *(row[lead[-1]] for row in settings)])]
    for row in series:
        if not any(holds_quantity(row[column]) for column in times):
            melted.append(row)
            continue
        for column in times:
            sample = row.take([*lead, -1, column])
            for place, source in enumerate([header, None, *settings], len(lead)):
                if source is not None:
                    at = max((filled for filled in source.filled if times[0] <= filled <= column), default=column)
                    sample.put(place, source[at], source.units.get(at, ""))
            if row[column] is not None:
                melted.append(sample)
    return melted
