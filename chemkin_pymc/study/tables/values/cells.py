"""One cell of a table, as people write it.

A cell that has been read is a number, None if it is empty, or text. Censored values are text in one spelling:
"<0.05", ">100", and "<" or ">" where the limit is not stated. Any other text is kept, and refused if it is used.
"""

import math
import re

type Cell = float | str | None

UNCOMPUTED_FORMULA = "(a formula with no saved value)"

_EMPTY = re.compile(
    r"|[-.?_\u2013\u2014]+|#?n[./]?a\.?|#nv|nan|<na>|null|none|missing|n\.?[mts]\.?|not (measured|tested|sampled)",
    re.IGNORECASE,
)
_LIMIT = r"(?:l?l\.?o\.?[dq]\.?|m?[dqr]\.?l\.?|lor|l[dq]|(?:(?:detection|quanti\w+|reporting) )?limit(?: of \w+)?)"
_BELOW = re.compile(
    r"n[./]? ?[dq]\.?|b\.?(?:[dq]\.?l|l\.?[dq]|l\.?o\.?[dq])\.?|l?lo[dq]"
    r"|(?:not|none?|un)[ -]?(?:detect(?:ed|able|s?)|quantifi\w+)"
    rf"|(?:<|below) ?(?:the )?(?:{_LIMIT}|detection)?",
    re.IGNORECASE,
)
_ABOVE = re.compile(rf"(?:>|above) ?(?:u\.?l\.?o\.?q\.?|uql|{_LIMIT}|range)?|a(?:ql|lq|loq)|over ?range", re.IGNORECASE)
_NAMED_LIMIT = re.compile(rf"\((?:{_LIMIT}|uloq|n\.?d\.?)\)$", re.IGNORECASE)
_WORD_THEN_LIMIT = re.compile(r"(.+?) ?(?:\( ?[<>]? ?([^()]+?) ?\)|[<>=] ?([^<>=]+))")
_FULL_WIDTH = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans("\u2212\u2264\u2265\u2019", "-<>'")
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:([ ',])[0-9]{3})(?:\1[0-9]{3})*(?:\.[0-9]*)?")
_SWAP_MARKS = str.maketrans(".,", ",.")


def tidy(text: str) -> str:
    """The text without invisible characters, and with each stretch of any kind of space as one space."""
    return " ".join((text if text.isascii() else re.sub("[\u200b-\u200f\u2060\ufeff\u00ad]", "", text)).split())


def _standard(text: str) -> str:
    if not text.isascii():
        text = re.sub(r"\u2013(?=[0-9])", "-", text.translate(_TYPOGRAPHY))
    if guarded := re.fullmatch(r"=\"(.*)\"|'(.+)", text):  # Two ways of making a spreadsheet keep text as text.
        text = guarded[1] or guarded[2] or ""
    text = re.sub(r"(?<=[0-9]) ?[x*\u00d7\u00b7] ?10\^(?=[+-]?[0-9])", "e", text)
    return re.sub(r"^(<=|=<|less than)", "<", re.sub(r"^(>=|(greater|more) than)", ">", text))


def _number(text: str, decimal: str) -> float | None:
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    return value if _PLAIN.fullmatch(text) and math.isfinite(value := float(text)) else None


def read_text(text: str, decimal: str) -> Cell:
    """Read tidied text, given the decimal mark."""
    if (value := _number(text, decimal)) is not None:
        return value
    if len(text) > 80:
        return text
    standard = _standard(text)
    if _EMPTY.fullmatch(standard):
        return None
    if (value := _number(standard, decimal)) is not None:
        return value
    word, limit = standard, None
    if standard[0] in "<>" and (limit := _number(_NAMED_LIMIT.sub("", standard[1:]).strip(), decimal)) is not None:
        word = standard[0]
    elif (both := _WORD_THEN_LIMIT.fullmatch(standard)) and (limit := _number(both[2] or both[3], decimal)) is not None:
        word = both[1]
    side = "<" if _BELOW.fullmatch(word) else ">" if _ABOVE.fullmatch(word) else None
    return text if side is None else censored(side, limit)


def censored(side: str, limit: float | None) -> str:
    return side if limit is None else f"{side}{limit!r}"


def censoring(cell: Cell) -> tuple[str, float | None] | None:
    """The side, "<" or ">", and the limit of a censored cell that has been read."""
    if not isinstance(cell, str) or cell[:1] not in ("<", ">"):
        return None
    if len(cell) == 1:
        return cell, None
    return None if (limit := _number(cell[1:], ".")) is None else (cell[0], limit)


def is_quantity(cell: Cell) -> bool:
    return isinstance(cell, float) or censoring(cell) is not None
