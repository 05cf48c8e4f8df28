"""Rows of a table that hold no measurement: remarks, totals, means and standard deviations."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys.wording import rows_named
from chemkin_pymc.study.tables.grid import Raw, Row, label
from chemkin_pymc.study.tables.layout.headers import MEAN_WORDS, REPLICATE_WORDS, SPREAD_WORDS, name_of
from chemkin_pymc.study.tables.values.cells import UNCOMPUTED_FORMULA
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time
from chemkin_pymc.study.tables.wanted import Wanted

_TOTAL = re.compile(r"(grand )?totals?|sum", re.IGNORECASE)
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|{MEAN_WORDS}|{SPREAD_WORDS}|min|max", re.IGNORECASE)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$|NV$|#+$)")  # The exceptions are a spreadsheet's errors.
_PERSON = re.compile(r"analyst|operator|initials|chemist|user|\bby\b|sign", re.IGNORECASE)
_STATISTIC_COLUMN = re.compile(rf"(?:{REPLICATE_WORDS}|stat\w*|sample|vial)\b", re.IGNORECASE)


def _statistic(words: str) -> re.Pattern[str]:
    """The word alone, or with what it is of: "Mean (n=3)", "Run 1 mean", "SD 10 min"."""
    return re.compile(
        rf"(?:.*\d\w*[ _,-]+)?(?:{words})\.?:?(?: ?\(.*\)| of .*| (?:run |t ?= ?|n ?= ?)?\d.*)?", re.IGNORECASE
    )


_MEAN, _SPREAD = _statistic(MEAN_WORDS), _statistic(SPREAD_WORDS)
_OTHER_STATISTIC = re.compile(r"min|max|minimum|maximum|range|n|count|variance|sum", re.IGNORECASE)


def without_non_samples(
    rows: list[Row],
    headers: Sequence[str],
    columns: Mapping[str, int],
    wanted: Wanted,
    source: str,
    findings: list[Finding],
) -> list[Row]:
    """Leave out, with a note, rows that hold no sample. Any that might is kept, to be read or refused."""
    kept = _without_remarks(rows, columns, wanted)
    if len(kept) < len(rows):
        text = f"not read, as remarks or summaries: {_missing_from(kept, rows)}."
        findings.append(note("remark-rows", text, source))
    if not wanted.measured:
        return kept  # A point to predict at may well be called "mean".
    samples, has_only_means = _without_statistics(kept, headers, columns, wanted)
    if len(samples) < len(kept):
        text = f"not read, as means, standard deviations or the like: {_missing_from(samples, kept)}."
        findings.append(note("summary-rows", text, source))
    if has_only_means:
        text = "some means have no single values beside them, and each is read as one measurement."
        findings.append(warning("means-as-samples", text, source, "Give the single values if you have them."))
    return samples


def _missing_from(kept: Sequence[Row], rows: Sequence[Row]) -> str:
    return rows_named({row.number for row in rows} - {row.number for row in kept})


def _without_remarks(rows: list[Row], columns: Mapping[str, int], wanted: Wanted) -> list[Row]:
    time = columns.get(wanted.time, -1)
    runs = [columns[name] for name in wanted.runs if name in columns]
    openings = Counter(map(_opening, rows))

    def has_time(row: Row) -> bool:
        return holds_quantity(row[time]) or (holds_time(row[time]) and (_may_hold_values(row) or not wanted.measured))

    def is_footer(row: Row) -> bool:
        word = _opening(row).rstrip(":.")
        if not has_time(row):
            return bool(_SUMMARY.fullmatch(word)) or not _may_hold_values(row)
        is_summary = (_SUMMARY if wanted.measured else _TOTAL).fullmatch(word)
        return openings[_opening(row)] == 1 and bool(is_summary) and not name_of(word, wanted.measured, wanted)

    def is_remark(row: Row, following: Row) -> bool:
        if _COMMENT.match(opening := _opening(row)):
            return not holds_time(row[time]) or opening.lstrip("# ") in openings
        if _may_hold_values(row) or holds_time(row[time]):
            return False
        if len(row.filled) == 1 and row.filled[0] in runs:
            return following[row.filled[0]] is not None  # Otherwise it names the run of the rows under it.
        is_sentence = len(row.filled) == 1 and opening.count(" ") > 1
        return is_sentence or (row[time] is None and all(row[run] is None for run in runs))

    end = len(rows)
    while end > 1 and is_footer(rows[end - 1]):
        end -= 1
    return [row for row, following in pairwise([*rows[:end], Row(0, [])]) if not is_remark(row, following)]


def _without_statistics(
    rows: list[Row], headers: Sequence[str], columns: Mapping[str, int], wanted: Wanted
) -> tuple[list[Row], bool]:
    """The samples, and whether some of them are means that stand in for their values."""
    time = columns.get(wanted.time, -1)
    runs = [columns[name] for name in wanted.runs if name in columns]
    means, others = set[int](), set[int]()
    for column in range(max((len(row.cells) for row in rows), default=0)):
        header = "".join(headers[column : column + 1])
        mean_words, other_words = _statistics_in(rows, column, header, column == time, wanted)
        if mean_words or other_words:
            # In the run column, a mean is taken over runs or over times, and is never a sample.
            (others if column in runs else means).update(n for n, row in enumerate(rows) if row[column] in mean_words)
            others.update(n for n, row in enumerate(rows) if row[column] in other_words)
    summaries = means | others
    samples = list(zip(*(_filled_down(rows, column) for column in (time, *runs)), strict=True))
    single = {sample for position, sample in enumerate(samples) if position not in summaries}
    lone = {n for n in means if not single or (holds_time(rows[n][time]) and samples[n] not in single)}
    return [row for position, row in enumerate(rows) if position in lone or position not in summaries], bool(lone)


def _filled_down(rows: Sequence[Row], column: int) -> list[Raw]:
    cells: list[Raw] = [None]
    for row in rows:
        cells.append(cells[-1] if row[column] is None else row[column])
    return cells[1:]


def _statistics_in(
    rows: Sequence[Row], column: int, header: str, is_time: bool, wanted: Wanted
) -> tuple[set[str], set[str]]:
    """The words in a column that mark a mean, and those that mark another statistic."""
    texts = {cell for row in rows if isinstance(cell := row[column], str) and len(cell) < 40}
    means, spreads, others = (
        {text for text in filter(kind.fullmatch, texts) if not name_of(text, wanted.measured, wanted)}
        for kind in (_MEAN, _SPREAD, _OTHER_STATISTIC)
    )
    # Alone, "SD" may be someone's initials, "Std" a standard, "error" a remark and "min" a unit.
    if _PERSON.search(header) or not (means or _STATISTIC_COLUMN.match(header) or is_time):
        return set(), set()
    return means, spreads | others if means else {text for text in spreads if not re.match(r"(?i)err|std$|se$", text)}


def _may_hold_values(row: Row) -> bool:
    return UNCOMPUTED_FORMULA in row.cells or any(map(holds_quantity, row.cells))


def _opening(row: Row) -> str:
    return label(next(cell for cell in row.cells if cell is not None))
