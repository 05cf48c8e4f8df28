"""Matching a table's headers to the names that a study uses."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.units import temperature_unit, time_unit
from chemkin_pymc.study.tables.grid import Row, label
from chemkin_pymc.study.tables.values.clocks import looks_like_moment
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time, is_unit
from chemkin_pymc.study.tables.wanted import Wanted

RUN_WORDS = r"run|batch|lot|exp|expt|experiment|trial|rxn|reaction|reactor|entry|dataset|series|versuch|charge|essai"
REPLICATE_WORDS = r"inj|injection|rep|repl|replicate|repeat|dup|duplicate|prep|aliquot|determination|measurement|meas"
TEMPERATURE_WORDS = r"(?:reaction|reactor|rxn|bath|jacket|set|hold|storage|oven)?temp(?:\.|erature?|eratura)?"
MEAN_WORDS = r"mean|average|avg|ave|median|mittelwert|moyenne"
SPREAD_WORDS = (
    r"s\.? ?d\.?|st\.?d?\.? ?dev\.?|std|standard (?:deviation|error)|sem?|sigma|%? ?(?:rsd|cv) ?%?|stabw|err|error"
    r"|\u00b1|\+/-"
)

# What follows a response's name in the header of a column that is worked out from it.
_DERIVED = re.compile(
    rf"{SPREAD_WORDS}|(?:{REPLICATE_WORDS}|{RUN_WORDS})\W*\d+|rt|rrt|ret\.? ?time|calc\w*\.?|fit(?:ted)?|model"
    rf"|pred\w*\.?|ratio",
    re.IGNORECASE,
)
_REFERENCES = ("is", "istd", "std", "total", "sum")
_WITH_UNIT = re.compile(r"(.+?)[ ,/]*(?:\(([^()]*(?:\([^()]*\)[^()]*)?)\)|\[([^\[\]]*)\])|(.+?)(?: ?/ ?|, | in )(.+)")
_WITH_SUFFIX = re.compile(r"(.+?)[ _.-]((?:deg(?:rees)?[ _]?|\W ?)?[^ _.-]+)")


@dataclass
class Matches:
    columns: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    repeated: dict[str, list[int]] = field(default_factory=dict)


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold().replace("\u2019", "'")
    return re.sub(r"[\s_]+|(?<=\w)-(?=\w)", "", plain)


# An East Asian keyboard types brackets, slashes and letters at full width.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


@lru_cache(maxsize=4096)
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


def match_headers(
    headers: Sequence[str], names: Sequence[str], with_suffix: Sequence[str] = (), species: Collection[str] = ()
) -> Matches:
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
            if spellings is bare:
                free = [column for column in free if not _is_derived(headers[column], name, (*names, *species))]
            if name in matches.columns or not free:
                continue
            matches.columns[name] = free[0]
            if len(free) > 1:
                matches.repeated[name] = free
            if split[free[0]][1] and (spellings is bare or name in with_suffix):
                matches.units[name] = split[free[0]][1]
    return matches


def _is_derived(header: str, name: str, names: Collection[str]) -> bool:
    """B/A is a ratio and B (SD) a spread: neither is B in some unit."""
    unit = split_unit(header)[1]
    if not unit or is_unit(unit):
        return False
    if _DERIVED.fullmatch(unit):
        return True
    terms = {folded(term) for term in [unit, *re.split(r"[+()\[\] ]+", unit)]}
    others = {*map(folded, names), *_REFERENCES, f"{folded(name)}0"}
    return "/" in header.replace(unit, "") and bool(terms & others)


def match_names(texts: Sequence[str], names: Sequence[str], wanted: Wanted) -> Matches:
    """As `match_headers`, with the other headers that `data.columns` gives for a name, which come first."""
    with_suffix = [name for name in names if wanted.kind(name)]
    owners = {alias: name for name in names for alias in wanted.aliases.get(name, ())}
    with_suffix += [alias for alias, name in owners.items() if name in with_suffix]
    found = match_headers(texts, list(dict.fromkeys([*owners, *names])), with_suffix, wanted.species)
    if not owners:
        return found
    matches = Matches()
    for name in names:
        spellings = [alias for alias in wanted.aliases.get(name, ()) if alias in found.columns]
        if spellings := spellings or ([name] if name in found.columns and name not in owners else []):
            columns = [column for each in spellings for column in found.repeated.get(each, [found.columns[each]])]
            matches.columns[name] = columns[0]
            if len(columns) > 1:
                matches.repeated[name] = columns
            unit = found.units.get(spellings[0]) or (split_unit(texts[columns[0]])[1] if spellings != [name] else "")
            if unit and (spellings[0] in found.units or is_unit(unit)):
                matches.units[name] = unit
    return matches


def match_row(row: Row, wanted: Wanted) -> Matches:
    return match_names([label(cell) for cell in row.cells], wanted.all, wanted)


def name_of(text: str, names: Sequence[str], wanted: Wanted) -> tuple[str, str] | None:
    """The name that one header or label stands for, and the unit it states."""
    return _name_of(text, tuple(names), wanted)


@lru_cache(maxsize=4096)
def _name_of(text: str, names: tuple[str, ...], wanted: Wanted) -> tuple[str, str] | None:
    matches = match_names([text], names, wanted)
    return next(((name, matches.units.get(name, "")) for name in matches.columns), None)


def find_header(rows: Sequence[Row], wanted: Wanted) -> tuple[tuple[bool, int, int], int]:
    """The score and position of the row that is most like a header: it has time, the most names, the most words."""
    best, position = (False, 0, 0), 0
    for index, row in enumerate(rows[: limits.ROWS_ABOVE_DATA]):
        score = _header_score(row, wanted)
        if score[:2] > best[:2] or index == 0 or (score > best and not best[0]):
            best, position = score, index
    return best, position


def _header_score(row: Row, wanted: Wanted) -> tuple[bool, int, int]:
    found = match_row(row, wanted).columns
    has_response = any(name in found for name in wanted.measured)
    if wanted.time in found:
        after = row[found[wanted.time] + 1]
        is_labelled_value = (
            len(row.filled) <= 3
            and len(found) == 1
            and holds_time(after)
            and not holds_time(row[found[wanted.time] + 2])
        )
        if has_response or not (is_labelled_value or (looks_like_moment(label(after)) and len(found) > 1)):
            return True, len(found), len(row.cells)
    values = sum(holds_quantity(cell) for column, cell in enumerate(row.cells) if column not in found.values())
    return False, 0 if values or (len(found) < 2 and not has_response) else len(found), len(row.filled) - values


def same_unit(first: str, second: str) -> bool:
    return any(
        (standard := read(first)) is not None and standard == read(second) for read in (time_unit, temperature_unit)
    ) or folded(first) == folded(second)
