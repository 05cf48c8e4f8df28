"""One table's header, units and rows, as the study names them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.units import temperature_unit, time_unit
from chemkin_pymc.study.keys.wording import columns_line, listed, located, rows_named, toml
from chemkin_pymc.study.tables.grid import Grid, Row, label
from chemkin_pymc.study.tables.layout.column_groups import ungrouped
from chemkin_pymc.study.tables.layout.headers import match_row, split_unit
from chemkin_pymc.study.tables.layout.labels import Stated, stated_time_unit
from chemkin_pymc.study.tables.layout.non_samples import without_non_samples
from chemkin_pymc.study.tables.layout.sections import Section, side_by_side, stacked_sections
from chemkin_pymc.study.tables.layout.times_across import with_times_down
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, is_unit
from chemkin_pymc.study.tables.wanted import Wanted

_READERS = {"time": time_unit, "temperature": temperature_unit}


@dataclass(eq=False)
class Body:
    grid: Grid
    headers: list[str]
    columns: dict[str, int]
    """The position of each wanted column that is there."""
    units: dict[str, str]
    rows: list[Row]
    above: list[Row] = field(default_factory=list)
    lane: str = ""
    """What tells it from the tables that share its rows, if there are any."""
    title: str = ""
    """The name of its run, should it have no run column."""
    run_columns: list[int] = field(default_factory=list)
    unnamed_units: dict[int, str] = field(default_factory=dict)
    """By column, what a row of units under the header says, wanted or not."""

    def add_column(self, name: str, cells: Sequence[Stated]) -> None:
        """Values that were stated elsewhere. A column that had the name stays, unused."""
        column = max(len(self.headers), *(len(row.cells) for row in self.rows))
        self.headers += [*[""] * (column - len(self.headers)), name]
        self.columns[name] = column
        self.units.pop(name, None)
        for row, (cell, unit) in zip(self.rows, cells, strict=True):
            row.put(column, cell, unit)

    def filled_down(self, column: int) -> list[str]:
        """A column as text, in which an empty cell repeats the one above."""
        texts = [""]
        for row in self.rows:
            texts.append(re.sub(r"^([0-9]+)\.0$", r"\1", label(row[column])) or texts[-1])
        return texts[1:]


def find_bodies(grid: Grid, wanted: Wanted, options: DataKeys, findings: list[Finding]) -> list[Body]:
    grid = with_times_down(grid, wanted, findings)
    stacked = stacked_sections(grid, wanted)
    bodies: list[Body] = []
    with located(grid.source):
        _report_rows_above(stacked[0], grid, findings)
        for section in stacked:
            _check_widths(section, grid, wanted, findings)
            for lane in side_by_side(section, wanted):
                for part in ungrouped(lane, grid.sheet, wanted, options.repeated_columns, findings, grid.source):
                    earlier = next((body for body in reversed(bodies) if body.lane == part.title), None)
                    bodies.append(_body(part, grid, wanted, earlier, findings))
        limits.require_at_most(
            sum(len(body.rows) for body in bodies), limits.ROWS, "rows", "Keep only what the study needs."
        )
    return bodies


def _body(section: Section, grid: Grid, wanted: Wanted, earlier: Body | None, findings: list[Finding]) -> Body:
    matches, headers = match_row(section.header, wanted), [label(cell) for cell in section.header.cells]
    for name, columns in matches.repeated.items():
        key = (
            f"time = {toml(headers[columns[-1]])}" if name == wanted.time else columns_line(name, headers[columns[-1]])
        )
        are_distinct = len({headers[column] for column in columns}) > 1
        raise InputError(
            f"{len(columns)} columns could be {name}: {listed(repr(headers[column]) for column in columns)}. "
            + (f"Say which under [data], as in {key}." if are_distinct else "Rename or remove all but one.")
        )
    body = Body(grid, headers, matches.columns, matches.units, section.rows, section.above, section.title)
    body.run_columns = [matches.columns[name] for name in wanted.runs if name in matches.columns]
    _take_units(body, wanted, earlier)
    body.rows = without_non_samples(body.rows, headers, body.columns, wanted, grid.source, findings)
    body.rows = _fold_in_heading_rows(body, wanted)
    unnamed = [
        row for row in body.rows if any(not (column < len(headers) and headers[column]) for column in row.filled)
    ]
    if unnamed:
        # A column of numbers beside a response may be its replicate.
        beside = [
            column + 1
            for name, column in body.columns.items()
            if name in wanted.measured and not "".join(headers[column + 1 : column + 2])
        ]
        is_full = any(2 * sum(holds_quantity(row[column]) for row in unnamed) > len(body.rows) for column in beside)
        text = f"cells under no header are not read ({rows_named(row.number for row in unnamed)})."
        remedy = "If they are measurements, give their column a header." if is_full else ""
        findings.append((warning if is_full else note)("cells-without-header", text, grid.source, remedy))
    return body


def _report_rows_above(section: Section, grid: Grid, findings: list[Finding]) -> None:
    if section.above:
        text = (
            f"the header is in row {section.header.number}. Above it, "
            f"and not samples: {rows_named(row.number for row in section.above)}."
        )
        like_samples = [
            row
            for row in section.above
            if len(row.filled) > 1
            and all(map(holds_quantity, filter(None, row.cells)))
            and len(row.filled) >= len(section.header.filled) - 1
        ]
        if len(like_samples) > 1:
            remedy = "Some look like samples. If they are, give them the same header, or move them under it."
            findings.append(warning("samples-above-header", text, grid.source, remedy))
        else:
            findings.append(note("rows-above-header", text, grid.source))


def _take_units(body: Body, wanted: Wanted, earlier: Body | None) -> None:
    """Units in rows of their own. One among the samples holds for the rows under it."""
    above = dict(_units_in(body.above[-1], body, wanted)) if body.above else {}
    if any(_READERS[kind](unit) for name, unit in above.items() if (kind := wanted.kind(name))):
        _merge_units(body, {name: unit for name, unit in above.items() if is_unit(unit)}, wanted)
    rows: list[Row] = []
    later: dict[int, str] = {}
    for row in body.rows:
        if not _is_units_row(row, body, wanted, is_first=not rows):
            row.units = later | row.units
            rows.append(row)
        elif rows:
            later |= {body.columns[name]: unit for name, unit in _units_in(row, body, wanted)}
        else:
            _merge_units(body, dict(_units_in(row, body, wanted)), wanted)
            body.unnamed_units = {column: label(row[column]).strip("()[] -") for column in row.filled}
    body.rows = rows
    if (time := body.columns.get(wanted.time)) is not None and wanted.time not in body.units:
        name = split_unit(body.headers[time])[0]
        beside = [
            column
            for column, header in enumerate(body.headers)
            if re.fullmatch(r"(?i)(time)?[ _]?units?", header)
            and any(time_unit(label(row[column])) for row in rows[:1])
        ]
        for row, unit in zip(rows, body.filled_down(beside[0]), strict=True) if beside else ():
            row.units.setdefault(time, unit)
        remarks = [*body.above, *(row for row in rows[-5:] if len(row.filled) == 1)]
        if unit := (name if len(name) > 2 and time_unit(name) else "") or stated_time_unit(remarks):
            body.units[wanted.time] = unit
    if earlier is not None and earlier.headers == body.headers:
        body.units = earlier.units | body.units


def _units_in(row: Row, body: Body, wanted: Wanted) -> Iterator[tuple[str, str]]:
    for name, column in body.columns.items():
        text = re.sub(r"^(?:in |/ ?)", "", label(row[column]).strip("()[] "))
        if (
            name in (wanted.time, *wanted.names)
            and column not in row.merged
            and text.strip("-")
            and not holds_quantity(row[column])
        ):
            yield name, text


def _merge_units(body: Body, units: dict[str, str], wanted: Wanted) -> None:
    for name, unit in units.items():
        read = _READERS.get(wanted.kind(name), time_unit)
        before = body.units.get(name, "")
        if wanted.kind(name) and read(before) and read(unit) not in (None, read(before)):
            raise InputError(f"{name} is said to be in '{before}' and in '{unit}'. Remove the wrong one.")
        if is_unit(unit) or not is_unit(before):
            body.units[name] = unit


def _is_units_row(row: Row, body: Body, wanted: Wanted, is_first: bool) -> bool:
    """It has no numbers, and is not just the name of a run."""
    time = row[body.columns.get(wanted.time, -1)]
    if holds_time(time) and body.columns[wanted.time] not in row.merged:
        return False
    cells = {name: row[column] for name, column in body.columns.items() if column not in row.merged}
    units = dict(_units_in(row, body, wanted))
    if any(holds_quantity(cell) for name, cell in cells.items() if name in wanted.measured):
        return False
    if time_unit(units.get(wanted.time, "")) or re.fullmatch(r"(?i)[hms]+(:[hms]+)+", units.get(wanted.time, "")):
        return True
    if any(map(holds_quantity, cells.values())):
        return False
    if not is_first:
        return bool(units) and all(map(is_unit, units.values()))
    is_unnamed = not any(label(cells.get(name)).strip("()[]- ") for name in wanted.runs)
    is_bracketed = label(time)[:1] in ("(", "[")
    return (
        is_unnamed
        and (wanted.time not in units or is_bracketed or sum(map(is_unit, units.values())) > 0)
        and (wanted.time in body.columns or not any(map(holds_quantity, row.cells)))
    )


def _fold_in_heading_rows(body: Body, wanted: Wanted) -> list[Row]:
    """A run may open with a row of its own that holds its name and settings, and no time."""
    time, run = body.columns.get(wanted.time), body.columns.get(wanted.runs[0])
    if run is None or time is None:
        return body.rows
    rows = list(body.rows)
    measured = [column for name, column in body.columns.items() if name in wanted.measured]
    for position in reversed(range(len(rows) - 1)):
        heading, sample = rows[position], rows[position + 1]
        if heading[time] is None and heading[run] is not None:
            clash = any(sample[column] not in (None, heading[column]) for column in heading.filled)
            if not clash and all(heading[column] is None for column in measured):
                for column in set(heading.filled) - set(sample.filled):
                    sample.put(column, heading[column], heading.units.get(column, ""))
                del rows[position]
    return rows


def _check_widths(section: Section, grid: Grid, wanted: Wanted, findings: list[Finding]) -> None:
    """In a text file, a row of another width than the header may have its cells under the wrong names."""
    columns = match_row(section.header, wanted).columns
    if not grid.delimiter or not columns:
        return
    time = columns.get(wanted.time)
    rows = [
        row
        for row in section.rows
        if time is None or holds_time(row[time]) or (len(row.filled) > 2 and any(map(holds_quantity, row.cells)))
    ]
    lower = [row for row in section.rows[:1] if row not in rows and grid.delimiter != " "]
    width = max(len(row.cells) for row in (section.header, *lower))
    for row in rows:
        if len(row.cells) != width if grid.delimiter == " " else any(map(holds_quantity, row.cells[width:])):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, but the header has {width}. Give every column a "
                "header, mark empty cells, and put numbers with decimal commas in quotes or use semicolons."
            )
    longer = [row.number for row in rows if len(row.cells) > width]
    if grid.delimiter == "," and 0 < len(longer) < len(rows):
        text = f"there are more commas than in the header in {rows_named(longer)}."
        remedy = "If one is a decimal comma, the cells after it are read under the wrong headers."
        findings.append(warning("row-too-long", text, grid.source, remedy))
    if short := [row for row in rows if len(row.cells) <= section.header.filled[-1]]:
        text = f"the last cells are missing, and count as empty, in {rows_named(row.number for row in short)}."
        if any(len(row.cells) <= max(columns.values()) for row in short):
            remedy = "If it is an earlier cell that is missing, mark it with a separator."
            findings.append(warning("row-too-short", text, grid.source, remedy))
        else:
            findings.append(note("row-too-short", text, grid.source))
