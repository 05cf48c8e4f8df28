"""Numbers written with their unit: "5 min", "40 °C", "<0.05%", "1 h 30 min"."""

import re
from datetime import timedelta
from functools import lru_cache

from chemkin_pymc.study.keys.units import SECONDS, temperature_unit, time_unit
from chemkin_pymc.study.tables.grid import Raw
from chemkin_pymc.study.tables.values.cells import is_quantity, read_text
from chemkin_pymc.study.tables.values.clocks import looks_like_moment

_PREFIX = r"[kdcmu\u00b5\u03bcnp]?"
_SIMPLE = rf"(?:{_PREFIX}(?:mol(?:es?)?|g|l|m|eq(?:uiv)?\.?|m\^?[3\u00b3]|s|au|v|pa|bar)|min|h|n|equivalents?|cc|iu)"
_OTHER_UNIT = re.compile(
    rf"{_SIMPLE}(?:(?: ?/ ?|[ .*\u00b7])(?:100 ?)?{_SIMPLE}(?:\^?[-\u207b][13\u00b9\u00b3])?|(?<=mol|.mg)l-1){{0,2}}"
    r"|(?:(?:area|mol|wt|vol|mass|w/w|v/v|a|lc)[ .-]?)?%(?: ?\(?(?:area|w/w|v/v|w/v|a/a|rh|lc|ar|of \w+)\)?)?"
    r"|l?cap|pp[mb]|rpm|psig?|atm|barg|torr|molar|percent|a\.u\.|counts",
    re.IGNORECASE,
)
_NUMBER_THEN_UNIT = re.compile(r"(.*?\d) ?((?:[^\W\d]|[%\u00b0\u02da\u2103\u2109]).*)")
_UNIT_THEN_NUMBER = re.compile(r"([^\W\d]{3,}) ?([\d.,]+)")
_TIME_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?([^\W\d]*)\.? ?")
_ZERO_TIME = re.compile(r"initial|t ?=? ?0|t\u2080|time ?(?:zero|0)", re.IGNORECASE)
_DIGITS = re.compile(r"[0-9]{1,20}(?:\.[0-9]+)?")
_NEXT_SMALLER = {"day": "h", "h": "min", "min": "s"}


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    return bool(time_unit(text) or temperature_unit(text) or _OTHER_UNIT.fullmatch(text.strip()))


def is_percent(unit: str) -> bool:
    return "%" in unit or unit.lower() == "percent"


def _is_plain(text: str) -> bool:
    return is_quantity(read_text(text, ".")) or ("," in text and is_quantity(read_text(text, ",")))


@lru_cache(maxsize=4096)
def split_quantity(text: str) -> tuple[str, str]:
    """The number or limit, and its unit. Text that is not a quantity with a known unit comes back whole."""
    if len(text) > 80 or _DIGITS.fullmatch(text) or _is_plain(text):
        return text, ""
    if (bare := re.sub(r"(?<=\d) ?[%\uff05]", "", text)) != text and _is_plain(bare):
        return bare, "%"
    if (match := _NUMBER_THEN_UNIT.fullmatch(text)) and is_unit(match[2]) and _is_plain(match[1]):
        return match[1], match[2]
    return text, ""


@lru_cache(maxsize=4096)
def split_time(text: str) -> tuple[Raw, str]:
    """As `split_quantity`, with the ways in which only times are written."""
    if _ZERO_TIME.fullmatch(text):
        return 0.0, ""
    bare = re.sub(r"(?i)^t ?=? ?(?=\d)", "", text)
    number, unit = split_quantity(bare)
    if unit or _is_plain(number):
        return number, unit
    if (match := _UNIT_THEN_NUMBER.fullmatch(bare)) and time_unit(match[1]):
        return match[2], match[1]
    duration = _compound_duration(bare)
    return text if duration is None else duration, ""


def _compound_duration(text: str) -> timedelta | None:
    """ "1 h 30 min", "1h30m" or "1h30"."""
    parts = _TIME_PART.findall(text)
    if len(text) > 40 or len(parts) < 2 or _TIME_PART.sub("", text):
        return None
    seconds, previous = 0.0, ""
    for number, word in parts:
        unit = "min" if word == "m" else time_unit(word) if word else _NEXT_SMALLER.get(previous)
        if unit is None or float(number.replace(",", ".")) > 1e6:
            return None
        seconds, previous = seconds + float(number.replace(",", ".")) * SECONDS[unit], unit
    return timedelta(seconds=seconds)


def holds_quantity(cell: Raw) -> bool:
    """A number or a limit, with or without a unit."""
    if not isinstance(cell, str):
        return cell is not None
    return bool(_DIGITS.fullmatch(cell) or split_quantity(cell)[1]) or _is_plain(cell)


def holds_time(cell: Raw) -> bool:
    if not isinstance(cell, str) or _DIGITS.fullmatch(cell):
        return cell is not None
    return holds_quantity(split_time(cell)[0]) or looks_like_moment(cell)


def unit_in(cell: Raw) -> str:
    """The known unit that a cell holds and nothing else, as in a row of units."""
    text = cell.strip("()[] ") if isinstance(cell, str) else ""
    return text if is_unit(text) else ""
