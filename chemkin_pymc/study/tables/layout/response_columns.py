"""Which columns hold a response, and what else their headers say: the run, the replicate, the unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from chemkin_pymc.study.keys.units import temperature_unit
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.header_rows import COUNT
from chemkin_pymc.study.tables.layout.headers import (
    MEAN_WORDS,
    REPLICATE_WORDS,
    RUN_WORDS,
    SPREAD_WORDS,
    match_row,
    name_of,
    split_unit,
)
from chemkin_pymc.study.tables.layout.labels import values_in_title
from chemkin_pymc.study.tables.layout.sections import Section
from chemkin_pymc.study.tables.values.quantities import holds_quantity, is_unit, unit_in
from chemkin_pymc.study.tables.wanted import Wanted

REPLICATE = re.compile(
    rf"(?<![a-z])(?:(?:{REPLICATE_WORDS})[\W_]*(?:\d+|[a-c]$|$)|\d(?:st|nd|rd|th)(?: (?:{REPLICATE_WORDS}))?$)",
    re.IGNORECASE,
)
_RUN = re.compile(rf"(?:{RUN_WORDS})(?![a-z])[\W_]*\w", re.IGNORECASE)
MEAN, _SPREAD = re.compile(MEAN_WORDS, re.IGNORECASE), re.compile(SPREAD_WORDS, re.IGNORECASE)
_EDGES = " _-.,:/()[]"


@dataclass
class Column:
    position: int
    name: str
    unit: str
    tag: str
    """What else its headers say: "inj 2", "Run 1", "mean"."""
    written: str

    @property
    def run(self) -> str:
        return REPLICATE.sub("", self.tag).strip(_EDGES)


def response_columns(
    section: Section, headers: Sequence[Sequence[str]], title: str, wanted: Wanted, take_all: bool
) -> list[Column]:
    """Each column that may hold a response or a setting. With `take_all`, so may any column of numbers."""
    exact = match_row(section.header, wanted)
    owners = {column: name for name, first in exact.columns.items() for column in exact.repeated.get(name, [first])}
    columns, nameless = [], []
    for position, texts in enumerate(headers):
        written = " ".join(texts)
        if name := owners.get(position):
            unit = split_unit(written)[1] if name in exact.repeated else exact.units.get(name, "")
            columns.append(Column(position, name, unit, "", written))
        elif column := _parsed(position, texts, wanted):
            # Beside the column A, "A (mM)" and "a" are other things.
            columns += [column] if column.tag or column.name not in exact.columns else []
        elif texts and any(holds_quantity(row[position]) for row in section.rows[:50]):
            bare, unit = split_unit(written)
            has_unit = is_unit(unit) and not values_in_title(written, wanted.settings, wanted)
            nameless.append(Column(position, "", unit if has_unit else "", bare if has_unit else written, written))
    if any(column.name in wanted.measured for column in columns):
        return columns
    # Columns headed only by their run or replicate hold the sheet's response, or the study's only one.
    titles = [title, *(label(row[column]) for row in section.above for column in row.filled[:1])]
    named = next(filter(None, (name_of(text, wanted.measured, wanted) for text in titles)), None)
    if (named is None and len(wanted.measured) > 1) or _names_responses_in_cells(section, wanted):
        return []
    name, unit = named or (wanted.measured[0], "")
    tagged = [column for column in nameless if named or take_all or _is_tag(column.tag, wanted)]
    if len(tagged) < (1 if named else 2):
        return []
    return [replace(column, name=name, unit=column.unit or unit) for column in tagged]


def _names_responses_in_cells(section: Section, wanted: Wanted) -> bool:
    texts = {
        cell for row in section.rows[:200] for cell in row.cells if isinstance(cell, str) and not holds_quantity(cell)
    }
    return any(name_of(text, wanted.measured, wanted) for text in texts)


def _parsed(position: int, texts: Sequence[str], wanted: Wanted) -> Column | None:
    names = [*wanted.measured, *wanted.settings] if len(texts) > 1 else wanted.measured
    for index, text in reversed(list(enumerate(texts))):
        others = [other for place, other in enumerate(texts) if place != index]
        found = name_of(text, names, wanted)
        name, unit, tag = (*found, "") if found else _name_and_tag(text, wanted)
        if name:
            units = [other for other in others if unit_in(other) and not COUNT.fullmatch(other)]
            tags = [other for other in [*others, tag] if other and other not in units]
            return Column(position, name, unit or "".join(map(unit_in, units[:1])), " ".join(tags), " ".join(texts))
    return None


def _name_and_tag(text: str, wanted: Wanted) -> tuple[str, str, str]:
    """From a header such as "A inj 2", "Run 1: A", "A_3" or "A rep 1 (mM)"."""
    bare, unit = split_unit(text)
    # In "A 40 °C" the unit is the run's temperature's, and not A's.
    is_degrees = temperature_unit(unit) and bare[-1:].isdigit() and values_in_title(text, wanted.settings, wanted)
    bare, unit = (bare, unit) if is_unit(unit) and not is_degrees else (text, "")
    for cut in re.finditer(r"[ _.,:(\[-]+|(?<=[^\W\d])(?=\d$)", bare[:100]):
        before, after = bare[: cut.start()], bare[cut.end() :].rstrip(")]")
        for words, tag in ((before, after), (after, before)):
            is_another = bare in wanted.species or (tag == "0" and not cut[0])
            if tag and not is_another and _is_tag(tag, wanted) and (found := name_of(words, wanted.measured, wanted)):
                return found[0], unit or found[1], f".{tag}" if cut[0] == "." else tag
    return "", "", ""


def _is_tag(text: str, wanted: Wanted) -> bool:
    is_summary = MEAN.fullmatch(text) or _SPREAD.fullmatch(text)
    return bool(is_summary or text.isdigit() or REPLICATE.search(text) or is_run(text, wanted))


def is_run(tag: str, wanted: Wanted) -> bool:
    return bool(_RUN.match(tag) or values_in_title(tag, wanted.settings, wanted))
