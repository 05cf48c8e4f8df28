"""From a grid to its tables, each with one header and a row for each sample or value."""

import re
from itertools import pairwise

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.wording import columns_line, listed, located, rows_named, toml
from chemkin_pymc.study.tables.grid import Grid, Row, label
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.layout.column_groups import ungrouped
from chemkin_pymc.study.tables.layout.headers import REPLICATE_WORDS, match_row
from chemkin_pymc.study.tables.layout.non_samples import without_non_samples
from chemkin_pymc.study.tables.layout.sections import Section, side_by_side, stacked_sections, with_tags_lifted
from chemkin_pymc.study.tables.layout.times_across import with_times_down
from chemkin_pymc.study.tables.layout.unit_rows import take_units
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time
from chemkin_pymc.study.tables.wanted import Wanted


def find_bodies(grid: Grid, wanted: Wanted, options: DataKeys, findings: list[Finding]) -> list[Body]:
    grid = with_times_down(with_tags_lifted(grid, wanted), wanted, findings)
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
    return _without_bystanders(bodies, wanted, findings)


def _without_bystanders(bodies: list[Body], wanted: Wanted, findings: list[Finding]) -> list[Body]:
    """Beside tables that have a response, one that has none is something else, such as a fitted curve."""
    kept = [body for body in bodies if any(name in body.columns for name in wanted.measured)] or bodies
    for body in (body for body in bodies if body not in kept and body.rows):
        text = f"the table headed {listed(filter(None, body.headers))} has no response, and is not read."
        findings.append(warning("table-not-read", text, body.grid.source, "If it holds samples, correct its headers."))
    return kept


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
    take_units(body, wanted, earlier)
    body.rows = without_non_samples(body.rows, headers, body.columns, wanted, grid.source, findings)
    body.rows = _fold_in_heading_rows(body, wanted)
    _fill_in_times(body, wanted, findings)
    _report_cells_without_header(body, wanted, findings)
    return body


def _fill_in_times(body: Body, wanted: Wanted, findings: list[Finding]) -> None:
    """A sample's time may be written once, beside the first of its injections or its peaks."""
    time, filled = body.columns.get(wanted.time), []
    counters = [
        column for column, header in enumerate(body.headers) if re.match(rf"(?i)(?:{REPLICATE_WORDS})\b", header)
    ]
    is_long = wanted.measured and not any(name in body.columns for name in wanted.measured)
    if time is None or not (counters or is_long) or sum(row[time] is None for row in body.rows) < len(body.rows) / 3:
        return
    for above, row in pairwise(body.rows):
        is_same_run = all(row[column] in (None, above[column]) for column in body.run_columns)
        if row[time] is None and is_same_run and all(row[column] is not None for column in counters):
            row.put(time, above[time], above.units.get(time, ""))
            filled.append(row.number)
    if filled:
        findings.append(
            note("time-from-above", f"the time is taken from the row above in {rows_named(filled)}.", body.grid.source)
        )


def _report_cells_without_header(body: Body, wanted: Wanted, findings: list[Finding]) -> None:
    headers = body.headers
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
        findings.append((warning if is_full else note)("cells-without-header", text, body.grid.source, remedy))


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
    if short := [row for row in rows if 1 < len(row.cells) <= section.header.filled[-1]]:
        text = f"the last cells are missing, and count as empty, in {rows_named(row.number for row in short)}."
        if any(len(row.cells) <= max(columns.values()) for row in short):
            remedy = "If it is an earlier cell that is missing, mark it with a separator."
            findings.append(warning("row-too-short", text, grid.source, remedy))
        else:
            findings.append(note("row-too-short", text, grid.source))
