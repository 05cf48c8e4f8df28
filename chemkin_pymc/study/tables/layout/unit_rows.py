"""Units that are stated neither in a header nor in a cell: in a row, a column or a remark of their own."""

import re
from collections.abc import Iterator

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.units import temperature_unit, time_unit
from chemkin_pymc.study.tables.grid import Row, label
from chemkin_pymc.study.tables.layout.body import Body
from chemkin_pymc.study.tables.layout.headers import folded, split_unit
from chemkin_pymc.study.tables.layout.labels import stated_time_unit
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, is_unit
from chemkin_pymc.study.tables.wanted import Wanted

_READERS = {"time": time_unit, "temperature": temperature_unit}
_UNITS_LABEL = re.compile(r"(?:units?|einheit(?:en)?):?", re.IGNORECASE)


def take_units(body: Body, wanted: Wanted, earlier: Body | None) -> None:
    """Takes the rows of units out of the body. `earlier` is the table above it, whose units hold unless restated."""
    for row in body.above[-3:]:
        units = {name: unit for name, unit in _units_in(row, body, wanted) if is_unit(unit)}
        is_sure = any(_READERS[kind](unit) for name, unit in units.items() if (kind := wanted.kind(name)))
        if is_sure and not any(map(holds_quantity, row.cells)):
            _merge_units(body, units, wanted)
    _take_rows_of_units(body, wanted)
    _take_columns_of_units(body, wanted)
    if (time := body.columns.get(wanted.time)) is not None and wanted.time not in body.units:
        name = split_unit(body.headers[time])[0]
        remarks = [*body.above, *(row for row in body.rows[-5:] if len(row.filled) == 1)]
        if unit := (name if len(name) > 2 and time_unit(name) else stated_time_unit(remarks)):
            body.units[wanted.time] = unit
    if earlier is not None and earlier.headers == body.headers:
        body.units = earlier.units | body.units


def _take_rows_of_units(body: Body, wanted: Wanted) -> None:
    """One among the samples holds for the rows under it."""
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


def _take_columns_of_units(body: Body, wanted: Wanted) -> None:
    """A column "time unit", or "unit" just after the times. Likewise for a temperature."""
    for name, column in body.columns.items():
        if not (kind := wanted.kind(name)):
            continue
        for other, header in enumerate(map(folded, body.headers)):
            stem = re.sub(r"units?$", "", header)
            is_its_unit = stem != header and (stem in (kind, folded(name)) if stem else other == column + 1)
            if is_its_unit and (stem or any(_READERS[kind](label(row[other])) for row in body.rows[:1])):
                for row, unit in zip(body.rows, body.filled_down(other), strict=True):
                    row.units.setdefault(column, unit)


def _units_in(row: Row, body: Body, wanted: Wanted) -> Iterator[tuple[str, str]]:
    for name, column in body.columns.items():
        text = re.sub(r"^(?:in |/ ?)", "", label(row[column]).strip("()[] "))
        is_word = text.strip("-") and not holds_quantity(row[column]) and not _UNITS_LABEL.fullmatch(text)
        if is_word and name in (wanted.time, *wanted.names) and column not in row.merged:
            yield name, text


def _merge_units(body: Body, units: dict[str, str], wanted: Wanted) -> None:
    for name, unit in units.items():
        read, before = _READERS.get(wanted.kind(name)), body.units.get(name, "")
        if read and read(before) and read(unit) not in (None, read(before)):
            raise InputError(f"{name} is said to be in '{before}' and in '{unit}'. Remove the wrong one.")
        if is_unit(unit) or not is_unit(before):
            body.units[name] = unit


def _is_units_row(row: Row, body: Body, wanted: Wanted, is_first: bool) -> bool:
    """It has no numbers, and is not just the name of a run."""
    cells = {name: row[column] for name, column in body.columns.items() if column not in row.merged}
    if holds_time(cells.get(wanted.time)) or any(holds_quantity(cells.get(name)) for name in wanted.measured):
        return False
    units = dict(_units_in(row, body, wanted))
    of_time = units.get(wanted.time, "")
    if time_unit(of_time) or re.fullmatch(r"(?i)[hms]+(:[hms]+)+", of_time):
        return True
    if any(map(holds_quantity, cells.values() if wanted.time in body.columns else row.cells)):
        return False
    if _UNITS_LABEL.fullmatch(label(row[row.filled[0]])) or (units and all(map(is_unit, units.values()))):
        return True
    names_a_run = any(label(cells.get(name)).strip("()[]- ") for name in wanted.runs)
    is_time_a_unit = not of_time or label(cells[wanted.time])[0] in "([" or any(map(is_unit, units.values()))
    return is_first and not names_a_run and is_time_a_unit
