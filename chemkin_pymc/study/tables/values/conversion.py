"""Putting the table's numbers into the study's units, wherever theirs were stated."""

import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note, warning
from chemkin_pymc.study.keys.units import convert, temperature_unit, time_unit
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.tables.layout.headers import same_unit
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.tabulating import DURATION, Origin
from chemkin_pymc.study.tables.values.cells import is_quantity
from chemkin_pymc.study.tables.values.quantities import is_percent, is_unit
from chemkin_pymc.study.tables.wanted import Wanted

type Rows = Mapping[int, Origin]
"""The rows that count, by position in the table."""

_MULTIPLIER = re.compile(r"(?<![\w.^-])[x*\u00d7]? ?(?:10\^?-?\d+|1[eE]-?\d+)|[x*\u00d7] ?10")


def convert_times_and_temperatures(table: Table, rows: Rows, wanted: Wanted, lenient: bool = False) -> None:
    """If `lenient`, a column that cannot be converted is left as it is."""
    for name in (wanted.time, *wanted.names):
        column = "time" if name == wanted.time else name
        if (kind := wanted.kind(name)) and column in table.columns:
            with suppress(InputError) if lenient else nullcontext():
                _convert(
                    table,
                    column,
                    {row: origin for row, origin in rows.items() if isinstance(table.columns[column][row], float)},
                    name,
                    kind,
                    getattr(wanted.units, kind),
                )


def _standard(text: str, kind: str, target: str) -> str | None:
    if kind == "temperature":
        return temperature_unit(text)
    if text in ("m", "M") and target:  # Whichever of the two the study's own unit makes likely.
        return {"month": "month", "year": "month", "s": "min", "min": "min", "h": "min"}.get(target)
    if text == DURATION:
        return "s"
    # Such as "h after the charge". With a number or a colon, the words may mean more than the unit.
    words = {unit for word in re.split(r"[ ,;]+", text) if (unit := time_unit(word))}
    return words.pop() if len(words) == 1 and not re.search(r"[\d:/^]", text) else None


def _convert(table: Table, column: str, rows: Rows, name: str, kind: str, target: str) -> None:
    cells = table.columns[column]
    by_unit: dict[str, list[int]] = {}
    for row, origin in rows.items():
        by_unit.setdefault(origin.cell_unit(name) or origin.column_unit(name), []).append(row)
    bare = [row for row in by_unit.pop("", []) if cells[row] != 0 or kind != "time"]
    known = {text: unit for text in by_unit if (unit := _standard(text, kind, target))}
    for text in [text for text in by_unit if text not in known]:
        first = by_unit[text][0]
        if rows[first].cell_unit(name) and is_unit(text):
            raise InputError(f"{table.place(first)}: {name} is in '{text}', which is not a unit of {kind}. Correct it.")
        found = (
            f"{name} is said to be in '{text}', which is not a known unit of {kind}. "
            f"Its numbers are taken as {target or 'they are'}."
        )
        table.findings.append(
            warning("unknown-unit", found, table.source, "If that is wrong, write the unit in the header.")
        )
        table.units[column] = text
    if not target:
        if len(set(known.values())) > 1 or DURATION in known:
            stated = listed("durations" if text == DURATION else text for text in known)
            raise InputError(
                f'{table.source}: {name} is in {stated}, and the study has no unit to convert to. Set time = "min", '
                f"say, under [units]."
            )
        table.units.update(dict.fromkeys([column] * len(known), next(iter(known), "")))
        return
    for text, unit in known.items():
        for row in by_unit[text]:
            cells[row] = convert(float(cells[row] or 0), unit, target)
        table.units[column] = target
    if others := list(dict.fromkeys(unit for text, unit in known.items() if unit != target and text != DURATION)):
        table.findings.append(note("unit-converted", f"{name} is converted from {' and '.join(others)} to {target}."))
    if bare and (others or DURATION in known):
        found = f"{name} has no unit here, unlike the other rows, and is taken to be in {target}."
        table.findings.append(warning("unit-assumed", found, table.rows_named(bare), "Write its unit."))


def record_unit(table: Table, name: str, column: str, rows: Rows) -> None:
    """Amounts and the like are not converted, so all of `name`, which is in `column`, must be in one unit."""
    rows = {row: origin for row, origin in rows.items() if is_quantity(table.columns[column][row])}
    units: dict[str, int] = {}
    for row, origin in rows.items():
        own, shared = origin.cell_unit(column), origin.column_unit(column)
        for unit in (shared * (is_unit(shared) or not own), own * (not is_percent(own))):
            units.setdefault(unit, row)
    units.pop("", None)
    known = [unit for unit in units if is_unit(unit) and not is_percent(unit)] + [
        unit for unit in units if is_percent(unit)
    ][:1]
    for unit in known:
        if not same_unit(unit, known[0]):
            raise InputError(
                f"{table.place(units[unit])}: {name} is in {unit} here, but in {known[0]} in "
                f"{table.row_name(units[known[0]])}. Use one unit."
            )
    if not units:
        return
    table.units[name] = unit = (known or list(units))[0]
    if is_unit(unit) and (
        bare := [
            row
            for row, origin in rows.items()
            if not (origin.cell_unit(column) or origin.column_unit(column)) and table.columns[column][row] != 0
        ]
    ):
        text = f"{name} has no unit here, and is taken to be in {unit} like the other rows."
        table.findings.append(warning("unit-assumed", text, table.rows_named(bare), "Write the unit in the header."))
    for unit in units:
        header = rows[units[unit]].body.headers[rows[units[unit]].body.columns[column]]
        if not is_unit(unit) and (
            _MULTIPLIER.search(unit) or f"/{unit}" in header or len(units) > 1 or rows[units[unit]].cell_unit(column)
        ):
            text = f"{name} is said to be in '{unit}', which is not a known unit. Its numbers are taken as they are."
            table.findings.append(
                warning(
                    "unknown-unit",
                    text,
                    table.source,
                    "If they are scaled, or a ratio, allow for that in an expression.",
                )
            )


def report_placeholders(
    table: Table, name: str, column: str, rows: Rows, has_limit: bool, declared: Sequence[str]
) -> None:
    """Cells whose words were read as empty. Where there is a detection limit, some such words may mean "no peak"."""
    by_text: dict[str, list[int]] = {}
    for row, origin in rows.items():
        position = origin.body.columns.get(column, -1)
        if (
            table.columns[column][row] is None
            and isinstance(text := origin.raw(column), str)
            and position not in origin.row.merged | origin.row.struck
        ):
            by_text.setdefault(text, []).append(row)
    known = set(map(str.casefold, declared))
    doubtful = [
        text
        for text in by_text
        if has_limit and text.casefold() not in known and re.fullmatch(r"(?i)n\.a\.?|n/a|[-\u2013\u2014]+|none", text)
    ]
    if doubtful:
        place = table.rows_named(row for text in doubtful for row in by_text[text])
        words = "[" + ", ".join(f'"{text}"' for text in doubtful) + "]"
        table.findings.append(
            warning(
                "empty-or-not-detected",
                f"cells that say {listed(map(repr, doubtful))} count as empty ({place}), "
                f"though {name} has a detection limit.",
                name,
                f"If they mean that no peak was found, "
                f"set not_detected = {words} under [data] to read them as censored. "
                f"If nothing was measured, set missing = {words}.",
            )
        )
    if plain := sorted(by_text.keys() - set(doubtful)):
        table.findings.append(note("placeholders", f"cells that say {listed(map(repr, plain))} count as empty.", name))
