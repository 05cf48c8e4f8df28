"""Pieces of the messages that users read."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from chemkin_pymc.errors import InputError


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` in front of any input error raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known name or else lists them."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1)
    if close:
        return f" Did you mean '{by_lower_case[close[0]]}'?"
    return f" Choose from: {listed(by_lower_case.values(), 15)}." if by_lower_case else ""


def listed(items: Iterable[object], most: int = 8) -> str:
    words = [shortened(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def shortened(value: object, length: int = 80) -> str:
    text = str(value)
    return text if len(text) <= length else text[: length - 3] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rows_named(numbers: Iterable[int]) -> str:
    distinct = sorted(set(numbers))
    return f"{'row' if len(distinct) == 1 else 'rows'} {listed(distinct)}"


def printable(text: str) -> str:
    """For a title or a comment, which control characters would break."""
    return "".join(character if character.isprintable() else " " for character in text)


def toml(value: object) -> str:
    """Text, a number, a list or a table, as it is written on one line of a study."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{toml_key(key)} = {toml(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, float):
        return re.sub(r"e\+?(-?)0*", r"e\1", repr(float(value)).removesuffix(".0"))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml(name)


def nearest(name: str, known: Iterable[str]) -> str:
    """The best guess, however poor, for an example."""
    return (difflib.get_close_matches(name[:100], list(known), 1, 0) or ["..."])[0]


def columns_line(name: str, headers: str | list[str]) -> str:
    return f"columns = {toml({name: headers})}"
