"""Settings that are not among a table's columns: above it, beside it, on a sheet of their own, or in its title."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import listed, toml
from chemkin_pymc.study.tables.grid import Grid, Row, label
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.layout.headers import RUN_WORDS, folded, name_of
from chemkin_pymc.study.tables.layout.labels import Stated, labelled_values, name_of_label, values_in_title
from chemkin_pymc.study.tables.values.clocks import looks_like_moment
from chemkin_pymc.study.tables.values.quantities import holds_time, is_unit
from chemkin_pymc.study.tables.wanted import START, Wanted


@dataclass
class _Records:
    """A table with a row for each run or sample, of which one column holds the value that is sought."""

    header: Row
    rows: list[Row]
    column: int
    unit: str

    def value(self, row: Row) -> Stated:
        return Stated(row[self.column], row.units.get(self.column, self.unit))

    @property
    def has_several_values(self) -> bool:
        return len(set(takewhile(holds_time, (row[self.column] for row in self.rows)))) > 1


def missing_names(body: Body, wanted: Wanted) -> list[str]:
    names = [wanted.time, *wanted.settings, *wanted.selectors]
    if list(wanted.runs) != ["run"] or wanted.time not in body.columns:
        names += wanted.runs
    time = body.columns.get(wanted.time, -1)
    if wanted.start != START or any(looks_like_moment(label(row[time])) for row in body.rows[:20]):
        names.append(wanted.start)
    return [name for name in dict.fromkeys(names) if name not in body.columns]


def add_stated_nearby(bodies: Sequence[Body], wanted: Wanted, findings: list[Finding]) -> None:
    """From the rows above each table, and the cells beside it that have no header."""
    taken: dict[str, list[str]] = {}
    for body in bodies:
        for name in missing_names(body, wanted):
            if name in ("sheet", "file"):
                body.add_column(name, [Stated(getattr(body.grid, name) or None)] * len(body.rows))
            elif name == START and (column := _start_column(body, wanted)) is not None:
                body.columns[name] = column
            elif cells := _stated_nearby(body, name, wanted):
                body.add_column(name, cells)
                taken.setdefault(name, []).append(label(cells[0].cell))
    for name, values in taken.items():
        findings.append(note("setting-from-labels", f"{name} is taken from the labels by the table: {listed(values)}."))


def _start_column(body: Body, wanted: Wanted) -> int | None:
    free = [column for column in range(len(body.headers)) if column not in body.columns.values()]
    return next((column for column in free if name_of_label(body.headers[column], [START], wanted)), None)


def _stated_nearby(body: Body, name: str, wanted: Wanted) -> list[Stated] | None:
    if name == wanted.time and len(body.rows) > len(wanted.measured) * 5:
        return None  # The time of an export, not of a single sample.
    unnamed = sorted(
        {column for row in body.rows[:50] for column in row.filled if not "".join(body.headers[column : column + 1])}
    )
    beside = [part for row in body.rows[:50] if (part := row.take(unnamed)).filled]
    for rows in (body.above, beside):
        if cells := _from_block(body, rows, [], name, wanted, body.grid.source):
            return cells
    return None


def add_from_sheets(bodies: Sequence[Body], grids: Sequence[Grid], wanted: Wanted, findings: list[Finding]) -> None:
    """From other sheets or files, matched to the samples by their run or by a column that both have."""
    taken: dict[str, dict[str, None]] = {}
    for body in bodies:
        for name in missing_names(body, wanted):
            offers = {}
            for grid in grids:
                others = [other.rows for other in grids if other is not grid]
                if cells := _from_block(body, grid.rows, others, name, wanted, grid.source):
                    offers[grid.source] = grid, cells
            if len({tuple(stated.cell for stated in cells) for _, cells in offers.values()}) > 1:
                last = list(offers.values())[-1][0]
                raise InputError(
                    f"{name} has other values in each of: {'; '.join(offers)}. "
                    f"Say which to use under [data], as in settings = {toml(last.sheet or last.file)}."
                )
            for source, (_, cells) in list(offers.items())[:1]:
                body.add_column(name, cells)
                taken.setdefault(source, {})[name] = None
    for source, names in taken.items():
        findings.append(note("settings-joined", f"Taken from {source}: {listed(names)}."))


def add_from_titles(bodies: Sequence[Body], wanted: Wanted, findings: list[Finding]) -> None:
    """The last resorts: a title such as "40 °C", and a value stated over the first of a grid's tables alone."""
    taken: dict[str, list[str]] = {}
    for body in bodies:
        headings = [label(row[row.filled[0]]) for row in reversed(body.above) if len(row.filled) == 1]
        for title in (body.lane, *headings, body.grid.sheet, body.grid.file.rsplit(".", 1)[0]):
            names = [name for name in missing_names(body, wanted) if name in wanted.settings]
            for name, stated in values_in_title(title, names, wanted).items():
                body.add_column(name, [stated] * len(body.rows))
                taken.setdefault(name, []).append(f"{label(stated.cell)} from '{title}'")
    for name, values in taken.items():
        findings.append(note("setting-from-title", f"{name} is taken from titles: {listed(dict.fromkeys(values))}."))
    _inherit_from_first_table(bodies, wanted, findings)


def _inherit_from_first_table(bodies: Sequence[Body], wanted: Wanted, findings: list[Finding]) -> None:
    for first in {id(body.grid): body for body in reversed(bodies)}.values():
        later = [body for body in bodies if body.grid is first.grid and body is not first]
        for name, values in labelled_values(first.above, wanted.settings, wanted).items():
            if later and all(name not in body.columns for body in later):
                for body in later:
                    body.add_column(name, [values[0]] * len(body.rows))
                if any(body.title != first.title for body in later):
                    text = f"{name} is stated over the first table only, and {label(values[0].cell)} is used for all."
                    findings.append(
                        warning("setting-inherited", text, first.grid.source, "To confirm that, write it over each.")
                    )


def _from_block(
    body: Body, rows: Sequence[Row], others: Sequence[Sequence[Row]], name: str, wanted: Wanted, source: str
) -> list[Stated] | None:
    """A value for each of the body's rows, from a table of runs or from a single label."""
    tables = list(_record_tables(rows, name, wanted))
    for records in tables:
        for candidate in (records, *_linked(records, others)):
            if cells := _looked_up(body, candidate, name, wanted):
                return cells
    values = labelled_values(rows[: limits.ROWS_ABOVE_DATA], [name], wanted).get(name, [])
    if several := [records for records in tables if records.has_several_values]:
        values = [several[0].value(row) for row in several[0].rows]
    if len({stated.cell for stated in values}) > 1 and name in wanted.settings:
        runs = body.filled_down(body.columns[wanted.runs[0]]) if wanted.runs[0] in body.columns else [body.title]
        raise InputError(
            f"{source} gives several values of {name} ({listed(label(stated.cell) for stated in values)}), and it is "
            f"not clear which is that of {listed(dict.fromkeys(runs))}. Beside them, add a column headed "
            f"'{wanted.runs[0]}' with the names of the runs."
        )
    return [values[0]] * len(body.rows) if len({stated.cell for stated in values}) == 1 else None


def _record_tables(rows: Sequence[Row], name: str, wanted: Wanted) -> Iterator[_Records]:
    """With the runs down the rows, then with the runs across the columns."""
    head = rows[: limits.ROWS_ABOVE_DATA]
    across = [
        Row(
            column,
            [row[column] for row in head],
            units={place: row.units[column] for place, row in enumerate(head) if column in row.units},
        )
        for column in range(max((len(row.cells) for row in head), default=0))
    ]
    for lines in (rows, [row for row in across if row.filled]):
        for position, header in enumerate(lines[: limits.ROWS_ABOVE_DATA]):
            named = [
                (column, found[1])
                for column in header.filled
                if isinstance(header[column], str) and (found := name_of_label(label(header[column]), [name], wanted))
            ]
            exact = [each for each in named if name_of(label(header[each[0]]), [name], wanted)]
            if named and (below := list(lines[position + 1 :])):
                column, unit = (exact or named)[0]
                if is_unit(text := label(below[0][column]).strip("()[]")) and name in (wanted.time, *wanted.names):
                    unit, below = text, below[1:]
                yield _Records(header, below, column, unit)
                break


def _identity(text: str) -> str:
    """ "Run 01", "run_1" and "1" are one run."""
    bare = re.sub(rf"^(?:{RUN_WORDS}|sheet)(?:no\.?|#)?(?=.)(?![a-z]{{2}})|^#", "", folded(text))
    return re.sub(r"^0+(?=\d)", "", bare)


def _looked_up(body: Body, records: _Records, name: str, wanted: Wanted) -> list[Stated] | None:
    for keys, columns, must_cover in _keys(body, records, wanted):
        for normal in (folded, _identity):
            found: dict[tuple[str, ...], set[Stated]] = {}
            for row in records.rows:
                if row[records.column] is not None and not row.struck >= {records.column}:
                    found.setdefault(tuple(normal(label(row[column])) for column in columns), set()).add(
                        records.value(row)
                    )
            sought = [tuple(map(normal, key)) for key in keys]
            matched = found.keys() & set(sought)
            if not matched or (len(matched) < len(set(sought)) and (must_cover or normal is folded)):
                continue
            if clashes := [key for key in matched if len(found[key]) > 1]:
                if must_cover or name == wanted.time:
                    continue
                values = listed(sorted(label(stated.cell) for stated in found[min(clashes)]))
                raise InputError(f"Run {' '.join(min(clashes))} is given more than one {name}: {values}. Keep one.")
            return [next(iter(found[key])) if key in found else Stated(None) for key in sought]
    return None


def _keys(body: Body, records: _Records, wanted: Wanted) -> Iterator[tuple[list[tuple[str, ...]], list[int], bool]]:
    """Ways to match: each sample's key, the records' columns, and whether every sample must find its record."""
    headers = {column: label(records.header[column]) for column in records.header.filled if column != records.column}
    runs = [
        next((column for column, text in headers.items() if name_of(text, [name], wanted)), -1) for name in wanted.runs
    ]
    has_runs = all(name in body.columns for name in wanted.runs)
    own: list[tuple[str, ...]] = (
        list(zip(*(body.filled_down(body.columns[name]) for name in wanted.runs), strict=True))
        if has_runs
        else [(body.title,)] * len(body.rows)
    )
    if -1 not in runs and (has_runs or len(runs) == 1):
        yield own, runs, False
    for column, text in headers.items():
        for position, header in enumerate(body.headers):
            if (
                folded(header) == folded(text)
                and position != body.columns.get(wanted.time)
                and not name_of(text, wanted.measured, wanted)
            ):
                yield [(cell,) for cell in body.filled_down(position)], [column], True
    first = min(column for row in records.rows[:1] for column in (*row.filled, records.column)) if records.rows else 0
    for column in sorted({*headers, first} - {records.column}) if len(own[0]) == 1 else ():
        is_named = re.match(rf"(?i)(?:{RUN_WORDS}|sheet|file|name|id|no|sample)", headers.get(column, "id"))
        if is_named or (not own[0][0].isdigit() and not name_of(headers[column], wanted.names, wanted)):
            yield own, [column], True
            if not has_runs:
                yield [(body.grid.file,)] * len(body.rows), [column], True


def _linked(records: _Records, others: Sequence[Sequence[Row]]) -> Iterator[_Records]:
    """The value joined onto other sheets by the records' first column: a soil's pH onto the list of runs."""
    key = records.header.filled[0]
    values = {folded(label(row[key])): records.value(row) for row in records.rows}
    for rows in others if key != records.column and len(values) == len(records.rows) else ():
        for column in rows[0].filled if rows else ():
            if folded(label(rows[0][column])) == folded(label(records.header[key])):
                width = max(len(row.cells) for row in rows)
                joined = [row.take(range(width)) for row in rows[1:]]
                for row in joined:
                    row.put(width, *values.get(folded(label(row[column])), Stated(None)))
                yield _Records(rows[0], joined, width, "")
