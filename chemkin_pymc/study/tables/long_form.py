"""Samples whose responses are in several rows: long tables, and a table for each response."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.units import time_unit
from chemkin_pymc.study.keys.wording import columns_line, listed, located, nearest, suggestion, toml
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.layout.headers import folded, match_headers, name_of, same_unit, split_unit
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.tabulating import Origin
from chemkin_pymc.study.tables.values.cells import Cell
from chemkin_pymc.study.tables.values.quantities import holds_quantity
from chemkin_pymc.study.tables.wanted import Wanted

type Sources = list[dict[str, str]]
"""For each row, the responses that it holds, and the column of each."""

_VALUE_HEADERS = ("value", "result", "measurement", "measured", "observed", "concentration", "conc", "amount", "y")
_REPLICATE_HEADERS = ("replicate", "rep", "repeat")
_LOOKALIKES = str.maketrans("il|o", "1110")


def settle_long_columns(
    bodies: Sequence[Body], wanted: Wanted, options: DataKeys, findings: list[Finding]
) -> tuple[str, str] | None:
    """The names of the column of responses and of the column of values, or None for wide tables."""
    found = {}
    for body in bodies:
        with located(body.grid.source):
            if positions := _long_columns(body, wanted, options):
                found[body] = positions
    if not found:
        return None
    first = next(iter(found))
    by_position = {column: name for name, column in first.columns.items()}
    name_column, value_column = (by_position.get(column, first.headers[column]) for column in found[first])
    for body in bodies:
        if body not in found and (
            body.headers != first.headers or any(name in body.columns for name in wanted.measured)
        ):
            raise InputError(
                f"{first.grid.source} has a row for each value, but {body.grid.source} does not. Lay them out alike, "
                f"or leave one out."
            )
        names, values = found.get(body, found[first])
        body.columns |= {name_column: names, value_column: values}
        units = [column for column, header in enumerate(body.headers) if folded(header) in ("unit", "units")]
        for row in body.rows if units else ():
            if isinstance(unit := row[units[-1]], str) and not time_unit(unit):
                row.units.setdefault(values, unit)
        if unit := split_unit(body.headers[values])[1] or body.unnamed_units.get(values, ""):
            body.units[value_column] = unit
    text = f"{first.grid.source} is a long table: {name_column} names the response, and {value_column} is its value."
    findings.append(note("long-table", text))
    return name_column, value_column


def _long_columns(body: Body, wanted: Wanted, options: DataKeys) -> tuple[int, int] | None:
    stated = options.response is not None or options.value is not None
    free = [column for column, header in enumerate(body.headers) if header and column not in body.columns.values()]
    if not stated and any(name in body.columns for name in wanted.measured):
        return None
    if options.response is not None:
        names = [body.columns[options.response]]
    else:
        distinct = {column: {label(row[column]) for row in body.rows} for column in free}
        counts = {column: sum(bool(_response(text, wanted)) for text in cells) for column, cells in distinct.items()}
        names = [column for column, count in counts.items() if count == max(counts.values()) > 0]
    if not names and not stated:
        return None
    numeric = [
        column for column in free if column not in names and any(holds_quantity(row[column]) for row in body.rows)
    ]
    if options.value is not None:
        values = [body.columns[options.value]]
    else:
        values = [
            column for column in numeric if folded(split_unit(body.headers[column])[0]) in _VALUE_HEADERS
        ] or numeric
    if len(names) != 1 or len(values) != 1:
        response, value = (
            toml(body.headers[found[end]] if found else "...") for found, end in ((names, 0), (values, -1))
        )
        raise InputError(
            "this looks like a long table, but it is not clear which column names the response and which holds its "
            f"value. Say so under [data], as in response = {response} and value = {value}. "
            f"The headers are: {listed(filter(None, body.headers), 15)}."
        )
    return names[0], values[0]


def _response(text: str, wanted: Wanted) -> tuple[str, str] | None:
    return name_of(text, wanted.measured, wanted)


def responses_of_rows(
    table: Table, origins: Sequence[Origin], live: Collection[int], long_columns: tuple[str, str] | None, wanted: Wanted
) -> Sources:
    if long_columns is None:
        by_body = {
            origin.body: {name: name for name in wanted.measured if name in origin.body.columns} for origin in origins
        }
        _warn_of_missing_columns(table, by_body, wanted)
        return [by_body[origin.body] for origin in origins]
    name_column, value_column = long_columns
    written = [label(cell) for cell in table.columns[name_column]]
    found: dict[str, str] = {}
    units: dict[str, str] = {}
    for text in dict.fromkeys(written):
        if named := _response(text, wanted):
            found[text], unit = named
            if not same_unit(units.setdefault(named[0], unit), unit) and len(wanted.aliases.get(named[0], ())) < 2:
                other = next(other for other, response in found.items() if response == named[0])
                raise InputError(
                    f"{table.source}: '{other}' and '{text}' could both be {named[0]}. Rename or convert one."
                )
    table.units.update({name: unit for name, unit in units.items() if unit})
    others = [text for text in dict.fromkeys(written[row] for row in live) if text and text not in found]
    for name in wanted.required:
        if name not in found.values():
            line = columns_line(name, nearest(name, others))
            raise InputError(
                f"responses.{name}: {table.source} has no such column, and no row has {name} under {name_column}."
                f"{suggestion(name, others)} If it goes by another name there, say so under [data], as in {line}."
            )
    typos = _near_misses(table, written, found, others, live, wanted)
    if unused := [text for text in others if text not in typos]:
        table.findings.append(
            note("unused-rows", f"rows of {listed(unused)} are not used: these are not responses.", table.source)
        )
    if nameless := [row for row in live if not written[row] and table.columns[value_column][row] is not None]:
        if not re.search(r"(?i)peak|^name$|compo", name_column):
            raise InputError(f"{table.place(nameless[0])}: {name_column} is empty. Say which response the value is of.")
        text = f"{name_column} is empty, so the value is not used, as that of an unknown peak."
        table.findings.append(
            warning("unnamed-values", text, table.rows_named(nameless), "If it is of a response, name it.")
        )
    return [{found[text]: value_column} if text in found else {} for text in written]


def _warn_of_missing_columns(table: Table, by_body: Mapping[Body, Mapping[str, str]], wanted: Wanted) -> None:
    """A table that lacks a response which others have, and has a header much like it, or has no response at all."""
    for body, own in by_body.items():
        spare = [header for column, header in enumerate(body.headers) if header and column not in body.columns.values()]
        for name in wanted.measured:
            fellows = [
                other for other, names in by_body.items() if name in names and (not own or names.keys() & own.keys())
            ]
            if name not in own and fellows:
                spare = [header for header in spare if header not in fellows[0].headers]
                line = columns_line(name, [name, nearest(name, spare)])
                text = f"there is no column {name}, as there is in {fellows[0].grid.source}."
                if spare:
                    table.findings.append(
                        warning(
                            "column-missing",
                            text,
                            body.grid.source,
                            f"If it goes by another name, say so under [data], as in {line}.",
                        )
                    )
                else:
                    table.findings.append(note("column-missing", text, body.grid.source))


def _near_misses(
    table: Table,
    written: Sequence[str],
    found: Mapping[str, str],
    others: Sequence[str],
    live: Collection[int],
    wanted: Wanted,
) -> set[str]:
    """Names that are much like a response's, and stand only in samples that lack that response."""
    samples: dict[str, set[object]] = {}
    for row in live:
        samples.setdefault(found.get(written[row], written[row]), set()).add(
            (table.runs and table.runs[row], table.columns["time"][row])
        )
    typos = set()
    for text in others[:200]:
        for name in wanted.measured:
            if _is_near(text, name) and text not in wanted.species and not samples[text] & samples.get(name, set()):
                typos.add(text)
                place = table.rows_named(row for row in live if written[row] == text)
                line = columns_line(name, [name, text])
                finding = f"'{text}' is not a response, so its values are not used. Did you mean '{name}'?"
                table.findings.append(
                    warning("near-miss-name", finding, place, f"If so, correct it, or set {line} under [data].")
                )
                break
    return typos


def _is_near(text: str, name: str) -> bool:
    first, second = (re.sub(r"[\W_]", "", each.casefold()) for each in (text, name))
    if (
        first.translate(_LOOKALIKES) == second.translate(_LOOKALIKES)
        or match_headers([text.rstrip("*?'.")], [name]).columns
    ):
        return True
    has_same_digits = re.sub(r"\D", "", first) == re.sub(r"\D", "", second)
    is_close = difflib.SequenceMatcher(None, first, second).ratio() >= 0.75 or sorted(first) == sorted(second)
    return has_same_digits and len(second) > 2 and is_close


def one_row_a_sample(
    table: Table,
    sources: Sources,
    long_columns: tuple[str, str] | None,
    settings: Sequence[str],
    sd_columns: Collection[tuple[str, str]],
) -> Table:
    """One row for each run and time. A response's second value there starts a second row, a replicate."""
    kinds = {frozenset(names) for names in sources}
    if long_columns is None and all(first & second for first in kinds for second in kinds if first != second):
        return table
    groups = _samples(table, sources, is_long=long_columns is not None)
    responses = list(dict.fromkeys(name for names in sources for name in names))
    columns = {
        name: [_common_cell(table, name, rows, name in settings) for rows in groups]
        for name in table.columns
        if name not in (*(long_columns or ()), *responses)
    }
    cell_rows, cell_parts = {}, {}
    for response in responses:
        found = [next((row for row in rows if response in sources[row]), None) for rows in groups]
        columns[response] = [None if row is None else table.columns[sources[row][response]][row] for row in found]
        for column in sorted(column for name, column in sd_columns if name == response):
            columns[f"{column} of {response}"] = [None if row is None else table.columns[column][row] for row in found]
        places = [rows[0] if row is None else row for row, rows in zip(found, groups, strict=True)]
        cell_rows[response] = [table.row_numbers[row] for row in places]
        cell_parts[response] = [table.part(row) for row in places]
    return replace(
        table,
        columns=columns,
        row_numbers=[table.row_numbers[rows[0]] for rows in groups],
        runs=table.runs and [table.runs[rows[0]] for rows in groups],
        parts=table.parts and [table.parts[rows[0]] for rows in groups],
        cell_rows=cell_rows,
        cell_parts=cell_parts if table.parts and long_columns is None else {},
    )


def _samples(table: Table, sources: Sources, is_long: bool) -> list[list[int]]:
    times = table.times()
    replicates = [cells for name, cells in table.columns.items() if folded(name) in _REPLICATE_HEADERS and is_long]
    seen: Counter[tuple[object, ...]] = Counter()
    samples: dict[tuple[object, ...], list[int]] = {}
    for row, responses in enumerate(sources):
        sample = (table.runs and table.runs[row], times[row], *(cells[row] for cells in replicates))
        count = 1 + max((seen[*sample, name] for name in responses), default=0)
        for name in responses:
            seen[*sample, name] = count
        samples.setdefault((*sample, count), []).append(row)
    return list(samples.values())


def _common_cell(table: Table, name: str, rows: Sequence[int], is_setting: bool) -> Cell:
    cells = table.columns[name]
    filled = [row for row in rows if cells[row] is not None]
    for row in filled if is_setting else ():
        if folded(label(cells[row])) != folded(label(cells[filled[0]])):
            raise InputError(
                f"{table.place(row)}: {name} is {label(cells[row])}, but {label(cells[filled[0]])} in "
                f"{table.row_name(filled[0])}. A setting must be the same throughout a run. "
                "Correct the value, or give these rows a run of their own."
            )
    return cells[filled[0]] if filled else None
