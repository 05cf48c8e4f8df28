"""Values stated outside the columns: in a block of labels, or in the title of a sheet, file or table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from chemkin_pymc.study.keys.units import time_unit
from chemkin_pymc.study.tables.grid import Raw, Row, label
from chemkin_pymc.study.tables.layout.headers import RUN_WORDS, TEMPERATURE_WORDS, folded, name_of, split_unit
from chemkin_pymc.study.tables.values.clocks import looks_like_moment
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, is_unit, unit_in
from chemkin_pymc.study.tables.wanted import START, Wanted

_BETWEEN_PAIRS = re.compile(r"[;|]|,(?!\d)| - |\((?=[^()]*[=:])|(?<=\S) (?=\S+ ?= ?)")
_PAIR = re.compile(r"[#\s]*([^=:]*[^=:\s]) ?[=:] ?(.+?)\)?|[#\s]*(\D*[^\d\s-]) ?(-?\d.*)")
_START_WORDS = re.compile(rf"(?:{RUN_WORDS})?(?:start(?:ed)?|begin)(?:time|date|datetime|at|zeit)?|t0|timezero")
_TEMPERATURE_WORDS = re.compile(rf"t|{TEMPERATURE_WORDS}")
_DEGREES = re.compile(
    r"(?<![\d.,])((?<![^\s(=])-)?(\d+(?:[.,]\d+)?)[ _]?((?:[\u00b0\u00ba]|deg) ?[CF]|\u2103|[CK])(?![^\W_])"
)
_TIME_UNIT = re.compile(
    r"(?:^|[^\w ] ?|\b(?:all|vs|versus|against|over|sampling) )times?(?: units?| are| is)?(?: given)?"
    r"(?: in|:| =|) \(?(\w+)\)?\.?$",
    re.IGNORECASE,
)


class Stated(NamedTuple):
    cell: Raw
    unit: str = ""


def name_of_label(text: str, names: Sequence[str], wanted: Wanted) -> tuple[str, str] | None:
    """As `name_of`, with the usual words for a start and for the study's only temperature."""
    if not (text := text.rstrip(":= ")):
        return None
    if found := name_of(text, names, wanted):
        return found
    bare, unit = split_unit(text)
    if START in names and _START_WORDS.fullmatch(folded(bare)):
        return START, ""
    if (name := _only_temperature(wanted)) in names and bare != "t" and _TEMPERATURE_WORDS.fullmatch(folded(bare)):
        return name, unit
    return None


def _only_temperature(wanted: Wanted) -> str:
    temperatures = [name for name in wanted.settings if name in wanted.temperatures]
    return temperatures[0] if len(temperatures) == 1 else ""


def labelled_values(rows: Sequence[Row], names: Sequence[str], wanted: Wanted) -> dict[str, list[Stated]]:
    """Every distinct value that the rows give for each name: beside its label, under it, or in the same cell."""
    found: dict[str, list[Stated]] = {}
    for position, row in enumerate(rows if names else ()):
        below = rows[position + 1] if position + 1 < len(rows) else Row(0, [])
        for column in row.filled:
            if isinstance(row[column], str):
                for name, stated in _values_of_cell(row, below, column, names, wanted):
                    if stated not in found.setdefault(name, []):
                        found[name].append(stated)
    return found


def _values_of_cell(
    row: Row, below: Row, column: int, names: Sequence[str], wanted: Wanted
) -> Iterator[tuple[str, Stated]]:
    text = label(row[column])
    if not (named := name_of_label(text, names, wanted)):
        yield from pairs_in_text(text, names, wanted)
        return
    name, unit = named
    after = [other for other in row.filled if other > column and row[other] not in (":", "=")]
    if after and name in wanted.names and unit_in(row[after[0]]):
        unit, after = unit_in(row[after[0]]), after[1:]
    is_heading = _is_over_its_values(row, below, wanted)
    if after and not is_heading and _can_be(name, row[after[0]], wanted):
        beside = label(row[after[0] + 1]).strip("()[]")
        is_named = name_of_label(beside, names, wanted) or holds_quantity(row[after[0] + 2])
        unit = beside if is_unit(beside) and not is_named else unit
        yield name, Stated(row[after[0]], row.units.get(after[0], unit))
    elif _can_be(name, below[column], wanted) and (is_heading or len(row.filled) == 1):
        yield name, Stated(below[column], below.units.get(column, unit))
    else:
        yield from pairs_in_text(text, names, wanted)


def _is_over_its_values(row: Row, below: Row, wanted: Wanted) -> bool:
    """Whether the text beside a label is the next label, and not its value."""
    if len(row.filled) < 2 or row.filled != below.filled:
        return False
    if any(map(holds_time, row.cells)) or not any(map(holds_time, below.cells)):
        return False
    ends_in_label = name_of_label(label(row[row.filled[-1]]), [*wanted.all, START], wanted)
    return len(row.filled) > 2 or holds_time(below[row.filled[0]]) or bool(ends_in_label)


def _can_be(name: str, cell: Raw, wanted: Wanted) -> bool:
    if name == wanted.start:
        return cell is not None and not isinstance(cell, float) and looks_like_moment(label(cell))
    if wanted.kind(name) == "time":
        return holds_time(cell)
    return holds_quantity(cell) if name in wanted.names else cell is not None


def pairs_in_text(text: str, names: Sequence[str], wanted: Wanted) -> Iterator[tuple[str, Stated]]:
    """From text such as "Run 2, T = 40 °C; pH: 7"."""
    for piece in _BETWEEN_PAIRS.split(text) if len(text) < 300 else ():
        if match := _PAIR.fullmatch(piece.strip()):
            words, value = match[1] or match[3], match[2] or match[4]
            named = name_of_label(words, names, wanted)
            if named and _can_be(named[0], value, wanted) and (match[1] or named[0] in (*wanted.names, wanted.start)):
                yield named[0], Stated(value, named[1])


def values_in_title(title: str, names: Sequence[str], wanted: Wanted) -> dict[str, Stated]:
    """Settings in a title such as "Exp2_pH7_40C". A number of degrees is the study's only temperature."""
    # Titles such as "T1" and "Run 2C" number their runs, and state no temperature.
    pieces = [piece for piece in (title, *re.split(r"[_ ]+", title)) if not re.fullmatch(r"[A-Za-z] ?\d", piece)]
    found = {name: stated for piece in reversed(pieces) for name, stated in pairs_in_text(piece, names, wanted)}
    degrees = [
        Stated(sign + number, unit)
        for sign, number, unit in _DEGREES.findall(title)
        if sign or len(number) >= {"C": 2, "K": 3}.get(unit, 1)
    ]
    if (name := _only_temperature(wanted)) in names and len(degrees) == 1:
        found[name] = degrees[0]
    return found


def stated_time_unit(rows: Sequence[Row]) -> str:
    """From a remark such as "All times in hours" or "Time unit: h"."""
    for row in rows:
        texts = [label(row[column]) for column in row.filled]
        # Beside a number, such words are the label of that number.
        for text in () if any(map(holds_quantity, row.cells)) else (*texts, " ".join(texts[:2])):
            match = _TIME_UNIT.search(text[:300])
            if match and time_unit(match[1]) and not re.search(r"(?i)ret\.? ?time", text):
                return match[1]
    return ""
