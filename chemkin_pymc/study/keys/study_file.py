"""Reading a study's TOML as editors and word processors leave it."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import located, shortened
from chemkin_pymc.study.tables.files.text import decode, read_bytes

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"')
    | dict.fromkeys("\u2018\u2019\u201a", "'")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u200b\u2060\ufeff", "")
)
_FILE_NAME = re.compile(r'\b(?:file|settings|log_file)[ \t]*=[ \t]*(?:"[^"\n]*"|\[[^\]]*\])')
# tomllib takes memory as the square of a key's parts.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){50}""")
_HINTS = (
    (r"^```", "Remove the lines of backticks around the study."),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "Write true or false, in lower case."),
    (r"=\s*-?\d+,\d|[\[,]\s*0,0\d", "Write decimals with a point."),
    (r"[=\[,]\s*-?\.\d|\d\.\s*([,\]}e]|$)", "A number needs a digit on each side of its point, as in 0.5."),
    (r"(^|[{,])\s*[^\s\"'={},]*[^\w\s\"'={},.-][^\s\"'={},]*\s*=|^\s*\w+ \w+\s*=", "Put unusual names in quotes."),
    (r"\{[^}]*$", "Keep a table in braces on one line."),
    (r"=\s*([^\W\d]|[\d.]+\s*[*/^A-Za-df-z])", "Put text and expressions in double quotes."),
    (r"^[^=]*:", "Write key = value."),
)


def read_study_file(path: Path) -> dict[str, Any]:
    content = read_bytes(path, limits.STUDY_FILE_BYTES)
    with located(str(path)):
        if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
            raise InputError("this is a data file. Give the study's .toml file, which names the data under [data].")
        text, _ = decode(content)
        if _ENDLESS_KEY.search(text):
            raise InputError("a key has too many dotted parts. Check that this is a study file.")
        try:
            return _parse(text)
        except RecursionError:
            raise InputError("lists or tables are nested too deeply. Check the brackets.") from None
        except ValueError as error:
            raise InputError(_explain(str(error), text.translate(_TYPOGRAPHY))) from None


def _parse(text: str) -> dict[str, Any]:
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(_with_forward_slashes(text))
    return tomllib.loads(_with_forward_slashes(text.translate(_TYPOGRAPHY)))


def _with_forward_slashes(text: str) -> str:
    """TOML would read the Windows path "data\\runs.csv" as holding a carriage return."""
    return _FILE_NAME.sub(lambda name: re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", "/", name[0]), text)


def _explain(problem: str, text: str) -> str:
    position = re.search(r"at line (\d+)", problem)
    line = text.split("\n")[int(position[1]) - 1] if position else text.rstrip().rpartition("\n")[2]
    line = shortened(line.strip(), 160)
    if "overwrite" in problem or "twice" in problem or "Duplicate" in problem:
        hint = "A key or section is given twice. Each reaction and feed takes double brackets, as in [[reactions]]."
    else:
        unquoted = re.sub(r'"[^"]*"', '""', line)
        hint = next((hint for sign, hint in _HINTS if re.search(sign, unquoted)), "Check its quotes and brackets.")
    return f"this is not valid TOML. {shortened(problem, 160)}:\n    {line}\n{hint}"
