"""Matching a table's headers to the names that a study uses, and checking the units they state."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.units import Units, temperature_unit, time_unit
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.tables.grid import Raw, Row

_WITH_UNIT = re.compile(r"(.+?)[ ,/]*(?:\(([^()]*(?:\([^()]*\)[^()]*)?)\)|\[([^\[\]]*)\])|(.+?)(?: ?/ ?|, | in )(.+)")
_WITH_SUFFIX = re.compile(r"(.+?)[ _.-]((?:deg(?:rees)?[ _]?|\W ?)?[^ _.-]+)")


@dataclass(frozen=True)
class Wanted:
    """The columns that a study may use, by the names it gives them."""

    time: str
    run: str
    names: Sequence[str]
    """Of the columns that hold numbers, time aside. One that comes earlier wins a header that fits two."""
    units: Units
    measured: Sequence[str] = ()
    """Those of the names that are responses."""
    times: Sequence[str] = ()
    """Columns that hold times, besides `time`."""
    temperatures: Sequence[str] = ()
    labels: Sequence[str] = ()
    """Columns of text, besides `run`."""

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys([self.time, self.run, *self.names, *self.labels]))


@dataclass
class Matches:
    columns: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    repeated: dict[str, list[int]] = field(default_factory=dict)


def label(cell: Raw) -> str:
    """A cell as a name: the number 3.0 is "3"."""
    return "" if cell is None else repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def folded(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().replace("\u2019", "'")
    return re.sub(r"[\s_]+|(?<=\w)-(?=\w)", "", plain)


# An East Asian keyboard types brackets, slashes and letters at full width.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


def split_unit(header: str) -> tuple[str, str]:
    """`time (min)`, `time [min]`, `time / min` and `time_min` all give ("time", "min")."""
    name, unit = header.translate(_FULL_WIDTH).lstrip("#' ").rstrip(":* "), ""
    if len(name) > 200:
        return name, unit
    if match := _WITH_UNIT.fullmatch(name):
        name, unit = match[1] or match[4], match[2] or match[3] or match[5] or ""
    elif (match := _WITH_SUFFIX.fullmatch(name)) and (time_unit(match[2]) or temperature_unit(match[2])):
        return match[1], match[2]
    if bracketed := re.fullmatch(r"\[(.+)\]", name):
        return bracketed[1], unit or "concentration"
    return name, unit.strip()


def match_headers(headers: Sequence[str], names: Sequence[str], with_suffix: Sequence[str] = ()) -> Matches:
    """Give each name its best free header: as written, without its unit, then each of those in any letter case.

    Only the names in `with_suffix` match a header such as `time_h`: `c_d` is no column of c in days.
    """
    split = [split_unit(header) for header in headers]
    bare = [name for name, _ in split]
    matches = Matches()
    for spellings, fold in ((headers, str), (bare, str), (headers, folded), (bare, folded)):
        by_spelling: dict[str, list[int]] = {}
        for column, spelling in enumerate(spellings):
            if spelling:
                by_spelling.setdefault(fold(spelling), []).append(column)
        for name in names:
            free = [column for column in by_spelling.get(fold(name), ()) if column not in matches.columns.values()]
            if spellings is bare and name not in with_suffix:
                free = [
                    column for column in free if not split[column][1] or re.search(r"[(\[/,]| in ", headers[column])
                ]
            if name in matches.columns or not free:
                continue
            matches.columns[name] = free[0]
            if len(free) > 1:
                matches.repeated[name] = free
            if split[free[0]][1] and (spellings is bare or name in with_suffix):
                matches.units[name] = split[free[0]][1]
    return matches


def match_row(row: Row, wanted: Wanted) -> Matches:
    with_suffix = [wanted.time, *wanted.times, *wanted.temperatures]
    return match_headers([label(cell) for cell in row.cells], wanted.all, with_suffix)


def find_header(rows: Iterable[Row], wanted: Wanted) -> tuple[tuple[bool, int, int], int]:
    """The score and position of the row that is most like a header: it has time, the most names, the most cells."""
    best, position = (False, 0, 0), 0
    for index, row in enumerate(islice(rows, limits.ROWS_ABOVE_DATA)):
        found = match_row(row, wanted).columns
        score = (wanted.time in found, len(found), len(row.cells))
        if score[:2] > best[:2] or index == 0 or (score > best and not best[0]):
            best, position = score, index
    return best, position


def refuse_repeats(matches: Matches, header: Row) -> None:
    for name, columns in matches.repeated.items():
        raise InputError(
            f"{len(columns)} columns could be {name}: {listed(repr(label(header[column])) for column in columns)}. "
            "Rename or remove all but one. Replicates and further runs go in rows of their own."
        )


def check_units(stated: Mapping[str, str], wanted: Wanted) -> list[str]:
    """Refuse a header whose unit is not the study's. Returns notes on those that could not be checked."""
    notes = []
    for name, text in stated.items():
        if name == wanted.time or name in wanted.times:
            key, found, expected = "time", time_unit(text), wanted.units.time
        elif name in wanted.temperatures:
            key, found, expected = "temperature", temperature_unit(text), wanted.units.temperature
        else:
            continue
        if found is None:
            notes.append(f"The header of {name} says '{text}', which is not a known unit of {key} and was not checked.")
        elif expected and found != expected:
            other = "" if found == "F" else f', or set {key} = "{found}" under [units] and restate the study in it'
            raise InputError(
                f"the header of {name} says '{text}', but the study's unit of {key} is {expected}. "
                f"Convert the column to {expected}{other}."
            )
    return notes


def same_unit(first: str, second: str) -> bool:
    return any(
        (standard := read(first)) is not None and standard == read(second) for read in (time_unit, temperature_unit)
    ) or folded(first) == folded(second)
