"""Clock times and dates, and the time that has passed since a run's start."""

import re
from dataclasses import dataclass
from datetime import date

from dateutil import parser

from chemkin_pymc.errors import InputError

DAY = 86_400.0
FIRST_SAMPLE = "first"

_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?)|([.,]\d+))? ?(?:([ap])\.?m\.?|h|uhr)?"
_ZONE = r"(?: ?(?:z|utc|([+-])(\d\d):?(\d\d)|[a-z]{1,3}[sde]t))?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[-. ]{0,2}[a-z]{3,9}[-., ]{0,2}(?:\d{4}|\d\d)|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_MOMENT = re.compile(rf"(?:({_DATE})(?:$|[t, ]+))?(?:{_CLOCK}{_ZONE})?", re.IGNORECASE)
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)


@dataclass(frozen=True)
class Moment:
    day: int | None
    """As an ordinal, if there is a date."""
    seconds: float
    """Since midnight."""
    has_clock: bool = True


def looks_like_moment(text: str) -> bool:
    match = _MOMENT.fullmatch(text) if 0 < len(text) < 50 else None
    return match is not None and (not re.search("[A-Za-z]", match[1] or "") or bool(_MONTH.search(match[1])))


def names_a_column(start: str) -> bool:
    """Whether the text of `data.start` is neither a time nor the word for the first sample."""
    return start.lower() != FIRST_SAMPLE and not looks_like_moment(start)


def has_two_fields(text: str) -> bool:
    """Such as 12:30, which may be hours and minutes or minutes and seconds."""
    return bool(re.fullmatch(r"\d+:\d\d", text))


def read_moment(text: str, date_order: str, minutes_first: bool = False) -> Moment:
    """`text` must look like a moment. A date that does not exist is an error."""
    match = _MOMENT.fullmatch(text)
    if match is None:
        raise InputError(f"'{text}' is not a clock time or a date. Write one such as 09:15 or 2025-03-01 09:15.")
    written_date, first, second, third, decimals, half, sign, zone_hours, zone_minutes = match.groups()
    day = _day(written_date, date_order) if written_date else None
    if first is None:
        return Moment(day, 0.0, has_clock=False)
    if third is None and day is None and not half and (minutes_first or decimals):
        return Moment(None, 60 * int(first) + float(second + (decimals or "").replace(",", ".")))
    hours = int(first) % 12 + (12 if half.lower() == "p" else 0) if half else int(first)
    zone = int(f"{sign}1") * (3600 * int(zone_hours) + 60 * int(zone_minutes)) if sign and day else 0
    return Moment(day, 3600 * hours + 60 * int(second) + float((third or "0").replace(",", ".")) - zone)


def _day(text: str, order: str) -> int:
    try:
        if _MONTH.search(text):
            return parser.parse(text, dayfirst=True).toordinal()
        first, second, third = map(int, fields := re.split(r"[-/.]", text))
        if len(fields[0]) == 4:
            return date(first, second, third).toordinal()
        day, month = (first, second) if order == "dmy" else (second, first)
        return date(third + 2000 if third < 100 else third, month, day).toordinal()
    except ValueError:
        raise InputError(f"there is no date '{text}'. Correct it, or check date_order under [data].") from None
