"""Samples that their owner has marked: struck out, hidden, flagged or remarked on."""

import re
from collections.abc import Iterator, Mapping

from chemkin_pymc.findings import warning
from chemkin_pymc.study.keys.wording import listed, shortened, toml
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.headers import folded
from chemkin_pymc.study.tables.sample_names import NOT_A_SAMPLE
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.tabulating import Origin
from chemkin_pymc.study.tables.wanted import Wanted

_DOUBT = re.compile(
    r"(?<!no )(?<!not )(?<![a-z])(?:outlier|exclud\w*|ignore\w*|omit\w*|discard\w*|reject\w*|invalid\w*|void|suspect"
    r"|suspicious|doubtful"
    r"|bad|wrong|fail(?:ed|ure)?|error|contaminat\w+|spill?\w*|leak\w*|broke\w*|cracked|evaporat\w+|mislabel\w*"
    r"|swapped|mixed up|bubble"
    r"|ausrei\w+|verworfen|do(?: not|n.t) use|not (?:used|valid|quenched|reliable)|unreliable|(?:inter|extra)polated"
    r"|estimated)(?![a-z])"
    r"|^=(?:.*\W)?(?:AVERAGE|MEDIAN|STDEV)",
    re.IGNORECASE,
)
_KEEP_COLUMN = re.compile(r"(?:use[d]?|include[d]?|valid|keep|ok|accept(?:ed)?)(?:infit)?\??")
_DROP_COLUMN = re.compile(r"(?:exclude[d]?|outlier|omit|ignore|reject(?:ed)?|flag(?:ged)?|invalid)\??")
_KIND_COLUMN = re.compile(r"(?:sample|injection)(?:type|name|id)?|type")
_NO = ("no", "n", "false", "0", "nein")


def struck_out(table: Table, rows: Mapping[int, Origin], wanted: Wanted) -> set[int]:
    """The rows to leave out. A struck-out value in a row that stays has been read as empty."""
    whole, partly, other = set(), [], []
    for position, (body, row) in rows.items():
        used = {name: column for name, column in body.columns.items() if row[column] is not None}
        values = {column for name, column in used.items() if name in wanted.measured}
        if used.get(wanted.time) in row.struck or (values and values <= row.struck):
            whole.add(position)
        elif values & row.struck:
            partly.append(position)
        elif set(used.values()) & row.struck:
            other.append(position)
    if whole:
        remedy = f"To confirm that, {exclusion_line(table, sorted(whole))}. To use it, remove the line through it."
        table.findings.append(warning("struck-out", "struck out, and left out.", table.rows_named(whole), remedy))
    if partly:
        remedy = "To confirm that, empty the cell. To use it, remove the line through it."
        table.findings.append(
            warning("struck-out", "a value is struck out, and counts as empty.", table.rows_named(partly), remedy)
        )
    if other:
        text = "a run or setting is struck out, but is used."
        table.findings.append(
            warning("struck-out", text, table.rows_named(other), f"Correct it, or {exclusion_line(table, other)}.")
        )
    return whole


def warn_of_marks(table: Table, rows: Mapping[int, Origin]) -> None:
    """These rows are used: a filter hides good rows too, and a remark may not be meant as a verdict."""
    if hidden := [position for position, origin in rows.items() if origin.row.hidden]:
        remedy = f"If it is no measurement, {exclusion_line(table, hidden)}. Otherwise show it again."
        table.findings.append(
            warning("hidden-rows", "hidden in the workbook, but used.", table.rows_named(hidden), remedy)
        )
    remarks = {position: found for position, origin in rows.items() if (found := next(_doubts(origin), None))}
    if remarks and len(remarks) < len(rows):
        text = (
            f"marked as {listed((repr(shortened(each, 50)) for each in dict.fromkeys(remarks.values())), 4)}, but used."
        )
        remedy = f"If it is no measurement, {exclusion_line(table, list(remarks))}."
        table.findings.append(warning("remark-on-row", text, table.rows_named(remarks), remedy))


def _doubts(origin: Origin) -> Iterator[str]:
    body, row = origin
    yield from filter(_DOUBT.search, row.comments)
    for column in set(row.filled) - set(body.columns.values()):
        header, text = "".join(body.headers[column : column + 1]), label(row[column])
        is_no = text.casefold() in _NO
        if (is_no and _KEEP_COLUMN.fullmatch(folded(header))) or (
            not is_no and text.casefold() not in ("-", "ok") and _DROP_COLUMN.fullmatch(folded(header))
        ):
            yield f"{header}: {text}"
        elif isinstance(row[column], str) and (
            _DOUBT.search(text[:300]) or (_KIND_COLUMN.fullmatch(folded(header)) and NOT_A_SAMPLE.match(text))
        ):
            yield text


def exclusion_line(table: Table, rows: list[int], column: str = "") -> str:
    entries = list(
        dict.fromkeys(table.row_name(row, column) if table.parts else table.row_number(row, column) for row in rows)
    )
    return f"set exclude = {toml(entries[:30])} under [data]"
