"""A response in several columns, which are replicates, or runs that share their times."""

import re
from collections.abc import Sequence

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys.wording import columns_line, listed
from chemkin_pymc.study.tables.layout.header_rows import COUNT, flattened
from chemkin_pymc.study.tables.layout.headers import (
    MEAN_WORDS,
    SPREAD_WORDS,
    match_row,
    split_unit,
)
from chemkin_pymc.study.tables.layout.response_columns import MEAN, REPLICATE, Column, is_run, response_columns
from chemkin_pymc.study.tables.layout.sections import Section
from chemkin_pymc.study.tables.values.cells import read_text
from chemkin_pymc.study.tables.values.quantities import holds_time
from chemkin_pymc.study.tables.wanted import Wanted

_CLOSE_AGREEMENT = 0.05
"""Of replicates: their typical difference, as a share of the range of their values."""


def ungrouped(
    section: Section, title: str, wanted: Wanted, stated: str | None, findings: list[Finding], source: str
) -> list[Section]:
    """Tables with one column for each response. `title` is the sheet's, and `stated` is `data.repeated_columns`."""
    if not wanted.measured:
        return [section]
    section, headers = flattened(section, wanted)
    columns = response_columns(section, headers, title, wanted, take_all=stated is not None)
    if not columns:
        return [section]
    by_name: dict[str, list[Column]] = {}
    for column in columns:
        by_name.setdefault(column.name, []).append(column)
    by_name = {name: _measurements(found, section, wanted) for name, found in by_name.items()}
    by_name = {
        name: found
        for name, found in by_name.items()
        if name in wanted.measured or len(found) > 1 or (found and found[0].tag)
    }
    columns = sorted((column for found in by_name.values() for column in found), key=lambda column: column.position)
    for column in columns:
        section.header.put(column.position, _header(column, wanted))
    if not (repeated := [found for name, found in by_name.items() if len(found) > 1 and name in wanted.measured]):
        return [section]

    are_runs = _are_runs(repeated, section, wanted, stated)
    runs: dict[str, list[Column]] = {}
    for found in by_name.values():
        are_tagged = all(column.run for column in found)
        if are_runs and not are_tagged and len(found) < max(map(len, repeated)) and found:
            raise InputError(
                f"it is not clear which run the column '{found[0].written}' is of. Name the run in its header."
            )
        for count, column in enumerate(found, 1):
            runs.setdefault((column.run if are_tagged else str(count)) if are_runs else "", []).append(column)
    shared = [position for position in range(section.width) if position not in {column.position for column in columns}]
    what = "runs" if are_runs else "replicates"
    shown = listed(repr(column.written) for column in repeated[0])
    findings.append(note(f"{what}-in-columns", f"the columns {shown} are read as {what}.", source))
    return [_one_run(section, run, members, shared, wanted) for run, members in runs.items()]


def _header(column: Column, wanted: Wanted) -> str:
    name = wanted.aliases.get(column.name, [column.name])[0]
    return f"{name} ({column.unit})" if column.unit and not split_unit(name)[1] else name


def _measurements(columns: list[Column], section: Section, wanted: Wanted) -> list[Column]:
    """Those of one response's columns that hold measurements, and not what was worked out from them."""
    found = [
        column for column in columns if not re.search(rf"(?i)(?:^|\W)(?:{MEAN_WORDS}|{SPREAD_WORDS})$", column.tag)
    ]
    found = found or [column for column in columns if MEAN.search(column.tag)]
    plain, tagged = [column for column in found if not column.tag], [column for column in found if column.tag]
    if len(plain) != 1 or not tagged:
        # One column called IMP1 or "A 2" is not the response IMP or A.
        is_lone_number = len(found) == 1 and found[0].tag.isdigit()
        return [] if is_lone_number else found
    # Beside the column A, "A rep 2" is a replicate; "A rep 1" makes A their summary.
    if any(re.search(r"(?<![\d.])1$", column.tag) for column in tagged):
        return plain
    are_replicates = all(REPLICATE.search(column.tag) or column.tag.startswith(".") for column in tagged)
    return (
        found
        if are_replicates or (all(column.tag.isdigit() for column in tagged) and _agree(found, section))
        else plain
    )


def _agree(columns: Sequence[Column], section: Section) -> bool:
    cells = [[row[column.position] for column in columns] for row in section.rows]
    read = [
        [read_text(cell.replace(",", "."), ".") if isinstance(cell, str) else cell for cell in row] for row in cells
    ]
    values = np.array([row for row in read if all(isinstance(cell, float) for cell in row)])
    if len(values) < 3:
        return False
    typical = np.median(np.ptp(values, axis=1))
    return bool(0 < typical <= max(_CLOSE_AGREEMENT * np.ptp(values, axis=0).min(), 0.02 * abs(np.median(values))))


def _are_runs(repeated: list[list[Column]], section: Section, wanted: Wanted, stated: str | None) -> bool:
    """Whether repeated columns are runs, or else replicates. If the table leaves that open, the study must say."""
    columns = [column for found in repeated for column in found]
    if stated:
        return stated == "runs"
    if all(len(wanted.aliases.get(column.name, ())) > 1 for column in columns):
        return False
    if all(not column.run for column in columns) and any(column.tag for column in columns):
        return False
    has_runs = any(name in match_row(section.header, wanted).columns for name in wanted.runs)
    if all(is_run(column.run, wanted) for column in columns):
        return True
    if not has_runs and all(
        re.search(r"\d", column.run) and not COUNT.fullmatch(column.run.lstrip(".")) and not column.run.isdigit()
        for column in columns
    ):
        return True
    are_counted = all(COUNT.fullmatch(column.run.lstrip(".")) for column in columns)
    is_one_unit = all(len({column.unit for column in found}) == 1 for found in repeated)
    if has_runs and are_counted and is_one_unit and all(_agree(found, section) for found in repeated):
        return False
    first = repeated[0]
    choice = (
        f"To use one of them, set {columns_line(first[0].name, first[-1].written)}. "
        if len({column.written for column in first}) > 1
        else ""
    )
    raise InputError(
        f"{len(first)} columns could be {first[0].name}: {listed(repr(column.written) for column in first)}. "
        f'{choice}To use all, set repeated_columns = "replicates" or repeated_columns = "runs". These go under [data].'
    )


def _one_run(section: Section, run: str, members: list[Column], shared: list[int], wanted: Wanted) -> Section:
    """The table of one run's columns, with a row for each replicate."""
    by_name: dict[str, list[int]] = {}
    for column in members:
        by_name.setdefault(column.name, []).append(column.position)
    layers = [
        [*shared, *(found[count] if count < len(found) else -1 for found in by_name.values())]
        for count in range(max(map(len, by_name.values())))
    ]
    units = [{column.unit for column in members if column.name == name} - {""} for name in by_name]
    if mixed := [name for name, found in zip(by_name, units, strict=True) if len(found) > 1]:
        raise InputError(f"the columns of {mixed[0]} are in different units. Convert them to one.")
    rows = []
    for row in section.rows:
        first, *further = (row.take(layer) for layer in layers)
        rows += [first] if first.filled else []
        # A row of units or a remark is not repeated.
        rows += [
            part
            for part in further
            if any(cell is not None for cell in part.cells[len(shared) :]) and any(map(holds_time, part.cells))
        ]
    # Of the rows above, a run keeps the labels at the left and what stands over its own columns.
    above = [row.take([*shared, *(column.position for column in members)]) for row in section.above]
    return Section([row for row in above if row.filled], section.header.take(layers[0]), rows, run or section.title)
