"""SBML's identifiers, which PEtab shares."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import count

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.wording import shortened


def identifier(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text):
        raise InputError(f"{shortened(text)!r} is not an identifier. Use letters, digits and _, and no digit first.")
    return text


class Identifiers:
    """Hands out identifiers that nothing else has."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = {"time", *taken}

    def new(self, wish: str) -> str:
        """The wish itself, if it is a free identifier."""
        stem = re.sub(r"[^A-Za-z0-9_]", "_", unicodedata.normalize("NFKD", wish))
        name = stem = f"_{stem}" if stem[:1].isdigit() or not stem else stem
        numbers = count(2)
        while name in self.taken:
            name = f"{stem}_{next(numbers)}"
        self.taken.add(name)
        return name
