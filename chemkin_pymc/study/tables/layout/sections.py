"""Cutting a grid into its tables: those under one another, and those side by side."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.tables.grid import Grid, Row, label
from chemkin_pymc.study.tables.layout.headers import RUN_WORDS, find_header, folded, match_row, name_of, split_unit
from chemkin_pymc.study.tables.layout.labels import labelled_values, name_of_label, pairs_in_text, values_in_title
from chemkin_pymc.study.tables.values.cells import read_text
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, split_time, unit_in
from chemkin_pymc.study.tables.wanted import Wanted


@dataclass
class Section:
    """One table of a grid."""

    above: list[Row]
    header: Row
    rows: list[Row]
    title: str = ""
    """What tells it from the tables that share its rows, if there are any."""

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in (*self.above, self.header, *self.rows))

    def take(self, columns: list[int]) -> "Section":
        def narrowed(rows: list[Row]) -> list[Row]:
            return [part for row in rows if (part := row.take(columns)).filled]

        return replace(self, above=narrowed(self.above), header=self.header.take(columns), rows=narrowed(self.rows))


def stacked_sections(grid: Grid, wanted: Wanted) -> list[Section]:
    """A new table starts wherever the header comes again, or a heading stands between two series of times."""
    if not grid.rows:
        raise InputError(f"{grid.source} is empty. It needs a header, and a row for each sample.")
    position = find_header(grid.rows, wanted)[1]
    sections = [Section(grid.rows[:position], grid.rows[position], [])]
    columns = match_row(sections[0].header, wanted).columns
    if wanted.time not in columns:
        return [replace(sections[0], rows=grid.rows[position + 1 :])]
    for row in grid.rows[position + 1 :]:
        last = sections[-1]
        if not holds_time(row[columns[wanted.time]]) and last.rows and _is_header(row, last.header, wanted):
            sections.append(Section(_pop_preamble(last.rows, columns, wanted), row, []))
            columns = match_row(row, wanted).columns
        else:
            last.rows.append(row)
    parts = [part for section in sections for part in _split_at_headings(section, wanted)]
    if len(parts) == 1:
        _lift_closing_labels(parts[0], [name for name in wanted.settings if name not in columns], wanted)
    return parts


def _lift_closing_labels(section: Section, missing: list[str], wanted: Wanted) -> None:
    """Settings written under a grid's only table count as if they were above it."""
    while (
        len(section.rows) > 1
        and len(section.rows[-1].filled) <= 3
        and labelled_values(section.rows[-1:], missing, wanted)
    ):
        if holds_time(section.rows[-1][section.rows[-1].filled[0]]):
            break
        section.above = [section.rows.pop(), *section.above]


def with_tags_lifted(grid: Grid, wanted: Wanted) -> Grid:
    """Headers such as "time run 1, A run 1, time run 2, A run 2" become plain ones, under a row of their runs."""
    tagged = re.compile(rf"(.+?)[ _.(-]+((?:(?:{RUN_WORDS})[ _]?)?\d\d?)\)?( ?[(\[].*[)\]])?", re.IGNORECASE)
    for position, row in enumerate(grid.rows[: limits.ROWS_ABOVE_DATA]):
        parts = {column: match for column in row.filled if (match := tagged.fullmatch(label(row[column])[:100]))}
        times = {column: match[2] for column, match in parts.items() if name_of(match[1], [wanted.time], wanted)}
        if len(times) > 1 and wanted.time not in match_row(row, wanted).columns:
            titles = Row(row.number - 1, [times.get(column) for column in range(len(row.cells))])
            header = row.take(range(len(row.cells)))
            for column, match in parts.items():
                if match[2] in times.values():
                    header.cells[column] = match[1] + (match[3] or "")
            return replace(grid, rows=[*grid.rows[:position], titles, header, *grid.rows[position + 1 :]])
    return grid


def _is_header(row: Row, previous: Row, wanted: Wanted) -> bool:
    found, before = match_row(row, wanted).columns, match_row(previous, wanted).columns
    if wanted.time not in found or any(holds_quantity(cell) for cell in row.cells if cell not in previous.cells):
        return False
    return any(name in found for name in wanted.measured) or (
        found.keys() == before.keys() and len(row.filled) > 1 and len(row.filled) >= len(previous.filled) - 1
    )


def _is_labelled(row: Row, wanted: Wanted) -> bool:
    opening = label(row[row.filled[0]])
    names = [*wanted.settings, *wanted.runs, wanted.start]
    return opening.endswith((":", "=")) or name_of_label(opening, names, wanted) is not None


def _pop_preamble(rows: list[Row], columns: dict[str, int], wanted: Wanted) -> list[Row]:
    """Take off the end of `rows` those that belong to the table after them."""
    start, time = len(rows), columns[wanted.time]
    while start:
        row = rows[start - 1]
        is_under_labels = (
            start > 1
            and not any(map(holds_time, rows[start - 2].cells))
            and _is_labelled(rows[start - 2], wanted)
            and row.filled == rows[start - 2].filled
        )
        is_sample = holds_time(row[time]) and len(row.filled) > 1 and not _is_labelled(row, wanted)
        is_sample |= (
            any(holds_quantity(row[columns[name]]) for name in wanted.measured if name in columns) and row[time] is None
        )
        if (is_sample and not is_under_labels) or (holds_quantity(row[time]) and len(row.filled) == 1):
            break
        start -= 1
    preamble = rows[start:]
    del rows[start:]
    return preamble


def _split_at_headings(section: Section, wanted: Wanted) -> Iterator[Section]:
    columns = match_row(section.header, wanted).columns
    time, missing = columns[wanted.time], [name for name in wanted.settings if name not in columns]
    has_runs = all(name in columns for name in wanted.runs)
    if has_runs and not missing:
        yield section
        return
    parts, heading, latest = [replace(section, rows=[])], [], None
    for row in section.rows:
        is_labelled = isinstance(row[row.filled[0]], str) and len(row.filled) <= 4 and _is_labelled(row, wanted)
        if is_labelled or not (holds_time(row[time]) or any(isinstance(cell, float) for cell in row.cells)):
            heading.append(row)
            continue
        now = rough_time(row[time])
        restarts = latest is None or now is None or now <= latest
        if restarts and any(_names_a_run(each, missing, has_runs, wanted) for each in heading):
            units = [each for each in heading if unit_in(each[time])]
            titles = [each for each in heading if each not in units]
            if latest is None:
                parts[0] = replace(section, above=[*section.above, *titles], rows=units)
            else:
                parts.append(Section(titles, section.header, units))
        else:
            parts[-1].rows += heading
        parts[-1].rows.append(row)
        heading, latest = [], now or 0.0
    parts[-1].rows += heading
    yield from parts


def _names_a_run(row: Row, missing: list[str], has_runs: bool, wanted: Wanted) -> bool:
    text = " ".join(label(row[column]) for column in row.filled)
    if values_in_title(text, missing, wanted) or any(pairs_in_text(text, missing, wanted)):
        return True
    return not has_runs and bool(
        re.match(rf"(?i)\W*(?:{RUN_WORDS})(?![a-z])\W*\w{{1,12}}(?:$|\W+\d|\s*[(,:-])|[\w-]*\d[\w-]*$", text)
    )


def rough_time(cell: object) -> float | None:
    """Enough to tell whether the times start again."""
    if isinstance(cell, str):
        cell = split_time(cell)[0]
    if isinstance(cell, str):
        cell = read_text(cell.replace(",", "."), ".")
    return cell if isinstance(cell, float) else None


def side_by_side(section: Section, wanted: Wanted) -> list[Section]:
    """Tables that each have a column of times. Columns to the left of the first, which the others lack, serve all."""
    times = _time_columns(section.header, wanted)
    if len(times) < 2:
        return [section]
    names = [folded(split_unit(label(cell))[0]) for cell in section.header.cells]
    lead = 0
    while lead < times[0] and all(
        left < right - lead - 1 and names[right - lead - 1] == names[times[0] - lead - 1] != ""
        for left, right in pairwise(times)
    ):
        lead += 1
    edges = [*(time - lead for time in times), section.width]
    if any(sum(map(bool, names[left:right])) < 2 + lead for left, right in pairwise(edges)):
        return [section]
    shared = [column for column in range(edges[0]) if names[column] or any(row[column] for row in section.above)]
    parts = [section.take([*shared, *range(left, right)]) for left, right in pairwise(edges)]
    for position, part in enumerate(parts, 1):
        part.rows = [row for row in part.rows if row.filled[-1] >= len(shared)]
        part.title = f"table {position}"
    return parts


def _time_columns(header: Row, wanted: Wanted) -> list[int]:
    """pandas tells repeated headers apart as time, time.1, time.2."""
    bare = Row(0, [re.sub(r"(?<=\D)\.\d\d?$", "", label(cell)) or None for cell in header.cells])
    times = [column for column in bare.filled if wanted.time in match_row(bare.take([column]), wanted).columns]
    exact = match_row(bare, wanted)
    times = [
        column for column in times if column == exact.columns.get(wanted.time) or column not in exact.columns.values()
    ]
    times = [
        column
        for column in times
        if not any(column in found for name, found in exact.repeated.items() if name != wanted.time)
    ]
    if len(times) > 1:
        header.cells[:] = bare.cells
    return times
