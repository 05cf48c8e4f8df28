"""A response in several columns, under one or two rows of headers: replicates, or runs that share their times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys.wording import columns_line, listed
from chemkin_pymc.study.tables.grid import Row, label
from chemkin_pymc.study.tables.layout.headers import (
    MEAN_WORDS,
    REPLICATE_WORDS,
    RUN_WORDS,
    SPREAD_WORDS,
    match_row,
    name_of,
    split_unit,
)
from chemkin_pymc.study.tables.layout.labels import name_of_label, values_in_title
from chemkin_pymc.study.tables.layout.sections import Section
from chemkin_pymc.study.tables.values.cells import read_text
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, is_unit
from chemkin_pymc.study.tables.wanted import Wanted

_REPLICATE = re.compile(
    rf"(?<![a-z])(?:(?:{REPLICATE_WORDS})[\W_]*(?:\d+|[a-c]$|$)|\d(?:st|nd|rd|th)(?: (?:{REPLICATE_WORDS}))?$)",
    re.IGNORECASE,
)
_RUN = re.compile(rf"(?:{RUN_WORDS})(?![a-z])[\W_]*\w", re.IGNORECASE)
_COUNT = re.compile(r"[#r]?\d\d?|[a-c]|i{1,3}|", re.IGNORECASE)
_MEAN, _SPREAD = re.compile(MEAN_WORDS, re.IGNORECASE), re.compile(SPREAD_WORDS, re.IGNORECASE)
_EDGES = " _-.,:/()[]"
_CLOSE_AGREEMENT = 0.15
"""Of replicates: their typical difference, as a share of the spread of their values."""


@dataclass
class _Column:
    position: int
    name: str
    unit: str
    tag: str
    """What else its headers say: "inj 2", "Run 1", "mean"."""
    written: str

    @property
    def run(self) -> str:
        return _REPLICATE.sub("", self.tag).strip(_EDGES)


def ungrouped(
    section: Section, title: str, wanted: Wanted, stated: str | None, findings: list[Finding], source: str
) -> list[Section]:
    """Tables with one column for each response. `title` is the sheet's, and `stated` is `data.repeated_columns`."""
    if not wanted.measured:
        return [section]
    section, headers = _flattened(section, wanted)
    columns = _response_columns(section, headers, title, wanted)
    if not columns:
        return [section]
    by_name: dict[str, list[_Column]] = {}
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
    runs: dict[str, list[_Column]] = {}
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


def _header(column: _Column, wanted: Wanted) -> str:
    name = wanted.aliases.get(column.name, [column.name])[0]
    return f"{name} ({column.unit})" if column.unit and not split_unit(name)[1] else name


def _flattened(section: Section, wanted: Wanted) -> tuple[Section, list[list[str]]]:
    """The section with a header of one row, and what each column's headers say, from the top down."""
    header, rows, above = section.header, section.rows, section.above
    matches = match_row(header, wanted)
    width, time = section.width, matches.columns.get(wanted.time)
    fixed = {
        column
        for name, column in matches.columns.items()
        if name not in wanted.measured and name not in matches.repeated
    }
    used = [column not in fixed and any(holds_quantity(row[column]) for row in rows[1:50]) for column in range(width)]
    levels = [header]
    if time is not None and rows and _is_lower_header(header, rows[0], time, used, wanted):
        lower = rows[0]
        levels.append(Row(0, [None if column in lower.merged else lower[column] for column in range(width)]))
        rows = rows[1:]
    responses = [
        name for name in wanted.measured if name in match_row(levels[-1], wanted).columns or name in matches.columns
    ]
    is_incomplete = len(responses) < len(wanted.measured) or any(name in matches.repeated for name in wanted.measured)
    if (
        is_incomplete
        and above
        and above[-1].number == header.number - 1
        and (upper := _upper_header(above[-1], used, bool(responses), wanted))
    ):
        levels.insert(0, upper)
    headers: list[list[str]] = [[] for _ in range(width)]
    for level in levels:
        spanning = ""
        for column in range(width):
            text = label(level[column])
            is_spanned = level is not levels[-1] and used[column] and levels[-1][column] is not None
            spanning = text or (spanning if is_spanned else "") if column not in fixed else ""
            if text := text if (column in fixed and level is not levels[0]) or (level is header and text) else spanning:
                headers[column].append(text)
    flat = header.take(range(width))
    for column, texts in enumerate(headers if len(levels) > 1 else ()):
        if column in fixed:
            units = [text.strip("()[]") for text in texts[1:] if is_unit(text.strip("()[]"))]
            flat.cells[column] = f"{label(header[column])} ({units[0]})" if units else header[column]
        else:
            flat.cells[column] = " ".join(texts) or None
    return replace(section, header=flat, rows=rows), [
        [] if column in fixed else texts for column, texts in enumerate(headers)
    ]


def _is_lower_header(header: Row, lower: Row, time: int, used: Sequence[bool], wanted: Wanted) -> bool:
    own = [column for column in lower.filled if column not in lower.merged and column < len(used) and used[column]]
    if (
        holds_time(lower[time])
        or not own
        or all(
            is_unit(label(lower[column]).strip("()[]")) and not name_of(label(lower[column]), wanted.measured, wanted)
            for column in own
        )
    ):
        return False
    has_spans = any(header[column] is None or header[column] == header[column - 1] for column in own)
    are_words = not any(holds_quantity(lower[column]) for column in own)
    are_counts = all(
        _COUNT.fullmatch(label(lower[column])) or header[column] is None or header[column + 1] is None for column in own
    )
    names_responses = any(name_of(label(lower[column]), wanted.measured, wanted) for column in own)
    return (has_spans and (are_words or are_counts)) or (are_words and names_responses)


def _upper_header(row: Row, used: Sequence[bool], has_responses: bool, wanted: Wanted) -> Row | None:
    """The row over the header, if it names the responses, or tells repeated ones apart."""
    over = [column for column in row.filled if column < len(used) and used[column]]
    if not has_responses and any(name_of(label(row[column]), wanted.measured, wanted) for column in over):
        return row
    if len(over) < 2 or all(is_unit(label(row[column]).strip("()[]")) for column in over):
        return None
    # "Run" or "Temperature" at the left may say what the cells are.
    opening = label(row[row.filled[0]]).rstrip(":= ") if row.filled[0] not in over else ""
    if name_of_label(opening, [*wanted.runs, *wanted.settings], wanted):
        sign = " " if name_of(opening, wanted.runs, wanted) else " = "
        return Row(
            0, [f"{opening}{sign}{label(cell)}" if column in over else None for column, cell in enumerate(row.cells)]
        )
    return row


def _response_columns(section: Section, headers: Sequence[Sequence[str]], title: str, wanted: Wanted) -> list[_Column]:
    """Each column that may hold a response, or a setting that is repeated with the responses."""
    exact = match_row(section.header, wanted)
    owners = {column: name for name, first in exact.columns.items() for column in exact.repeated.get(name, [first])}
    columns, nameless = [], []
    for position, texts in enumerate(headers):
        written = " ".join(texts)
        if position in owners:
            unit = (
                split_unit(written)[1]
                if position in exact.repeated.get(owners[position], ())
                else exact.units.get(owners[position], "")
            )
            columns.append(_Column(position, owners[position], unit, "", written))
        elif column := _parsed(position, texts, wanted):
            columns.append(column)
        elif texts and any(holds_quantity(row[position]) for row in section.rows[:50]):
            nameless.append(
                _Column(
                    position,
                    "",
                    "",
                    split_unit(written)[0]
                    if is_unit(split_unit(written)[1]) and not values_in_title(written, wanted.settings, wanted)
                    else written,
                    written,
                )
            )
    if any(column.name in wanted.measured for column in columns):
        return columns
    # Columns headed only by their run or replicate hold the sheet's response, or the study's only one.
    titles = [title, *(label(row[column]) for row in section.above for column in row.filled[:1])]
    named = next(filter(None, (name_of(text, wanted.measured, wanted) for text in titles)), None)
    if (named is None and len(wanted.measured) > 1) or _names_responses_in_cells(section, wanted):
        return []
    name, unit = named or (wanted.measured[0], "")
    tagged = [
        column for column in nameless if _is_tag(column.tag, wanted) or (named and not _SPREAD.fullmatch(column.tag))
    ]
    if len(tagged) < (1 if named else 2):
        return []
    return [replace(column, name=name, unit=unit) for column in tagged]


def _names_responses_in_cells(section: Section, wanted: Wanted) -> bool:
    texts = {
        cell for row in section.rows[:200] for cell in row.cells if isinstance(cell, str) and not holds_quantity(cell)
    }
    return any(name_of(text, wanted.measured, wanted) for text in texts)


def _parsed(position: int, texts: Sequence[str], wanted: Wanted) -> _Column | None:
    names = [*wanted.measured, *wanted.settings] if len(texts) > 1 else wanted.measured
    for index, text in reversed(list(enumerate(texts))):
        others = [other for place, other in enumerate(texts) if place != index]
        found = name_of(text, names, wanted)
        name, unit, tag = (*found, "") if found else _name_and_tag(text, wanted)
        if name:
            units = [
                other.strip("()[]") for other in others if is_unit(other.strip("()[]")) and not _COUNT.fullmatch(other)
            ]
            tags = [other for other in [*others, tag] if other and other.strip("()[]") not in units]
            return _Column(position, name, unit or "".join(units[:1]), " ".join(tags), " ".join(texts))
    return None


def _name_and_tag(text: str, wanted: Wanted) -> tuple[str, str, str]:
    """From a header such as "A inj 2", "Run 1: A", "A_3" or "A rep 1 (mM)"."""
    bare, unit = split_unit(text)
    bare, unit = (bare, unit) if is_unit(unit) else (text, "")
    for cut in re.finditer(r"[ _.,:(\[-]+|(?<=[^\W\d])(?=\d$)", bare[:100]):
        before, after = bare[: cut.start()], bare[cut.end() :].rstrip(")]")
        for words, tag in ((before, after), (after, before)):
            is_another = bare in wanted.species or (tag == "0" and not cut[0])
            if tag and not is_another and _is_tag(tag, wanted) and (found := name_of(words, wanted.measured, wanted)):
                return found[0], unit or found[1], f".{tag}" if cut[0] == "." else tag
    return "", "", ""


def _is_tag(text: str, wanted: Wanted) -> bool:
    is_summary = _MEAN.fullmatch(text) or _SPREAD.fullmatch(text)
    return bool(is_summary or text.isdigit() or _REPLICATE.search(text) or _is_run(text, wanted))


def _is_run(tag: str, wanted: Wanted) -> bool:
    return bool(_RUN.match(tag) or values_in_title(tag, wanted.settings, wanted))


def _measurements(columns: list[_Column], section: Section, wanted: Wanted) -> list[_Column]:
    """Those of one response's columns that hold measurements, and not what was worked out from them."""
    found = [
        column for column in columns if not re.search(rf"(?i)(?:^|\W)(?:{MEAN_WORDS}|{SPREAD_WORDS})$", column.tag)
    ]
    found = found or [column for column in columns if _MEAN.search(column.tag)]
    plain, tagged = [column for column in found if not column.tag], [column for column in found if column.tag]
    if len(plain) != 1 or not tagged:
        # One column called IMP1 or "A 2" is not the response IMP or A.
        is_lone_number = len(found) == 1 and found[0].tag.isdigit()
        return [] if is_lone_number else found
    # Beside the column A, "A rep 2" is a replicate; "A rep 1" makes A their summary.
    if any(re.search(r"(?<![\d.])1$", column.tag) for column in tagged):
        return plain
    are_replicates = all(_REPLICATE.search(column.tag) or column.tag.startswith(".") for column in tagged)
    return (
        found
        if are_replicates or (all(column.tag.isdigit() for column in tagged) and _agree(found, section))
        else plain
    )


def _agree(columns: Sequence[_Column], section: Section) -> bool:
    cells = [[row[column.position] for column in columns] for row in section.rows]
    read = [
        [read_text(cell.replace(",", "."), ".") if isinstance(cell, str) else cell for cell in row] for row in cells
    ]
    values = np.array([row for row in read if all(isinstance(cell, float) for cell in row)])
    if len(values) < 3:
        return False
    typical = np.median(np.ptp(values, axis=1))
    return bool(0 < typical <= max(_CLOSE_AGREEMENT * values.std(axis=0).min(), 0.02 * abs(np.median(values))))


def _are_runs(repeated: list[list[_Column]], section: Section, wanted: Wanted, stated: str | None) -> bool:
    """Whether repeated columns are runs, or else replicates. If the table leaves that open, the study must say."""
    columns = [column for found in repeated for column in found]
    if stated:
        return stated == "runs"
    if all(len(wanted.aliases.get(column.name, ())) > 1 for column in columns):
        return False
    if all(not column.run for column in columns) and any(column.tag for column in columns):
        return False
    has_runs = any(name in match_row(section.header, wanted).columns for name in wanted.runs)
    if all(_is_run(column.run, wanted) for column in columns):
        return True
    if not has_runs and all(
        re.search(r"\d", column.run) and not _COUNT.fullmatch(column.run.lstrip(".")) and not column.run.isdigit()
        for column in columns
    ):
        return True
    are_counted = all(_COUNT.fullmatch(column.run.lstrip(".")) for column in columns)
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


def _one_run(section: Section, run: str, members: list[_Column], shared: list[int], wanted: Wanted) -> Section:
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
        parts = [row.take(layer) for layer in layers]
        rows += [
            part
            for count, part in enumerate(parts)
            if part.filled
            and (
                count == 0
                or any(map(holds_quantity, part.cells[len(shared) :]))
                or (any(part.cells[len(shared) :]) and any(map(holds_time, part.cells)))
            )
        ]
    # Of the rows above, a run keeps the labels at the left and what stands over its own columns.
    above = [row.take([*shared, *(column.position for column in members)]) for row in section.above]
    return Section([row for row in above if row.filled], section.header.take(layers[0]), rows, run or section.title)
