"""The draft as it is written: TOML, with a comment over each guess."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.keys.wording import toml, toml_key

SECTIONS = (
    *("", "data", "units", "reactor", "definitions", "reactions"),
    *("parameters", "responses", "factors", "specification"),
)
WIDTH = 118


@dataclass
class StudyText:
    findings: list[Finding] = field(default_factory=list)
    """The guesses, and what is left to fill in."""
    _lines: dict[str, list[str]] = field(default_factory=lambda: {name: [] for name in SECTIONS})

    def set(self, section: str, key: str | tuple[str, str], value: Any, guess: str = "") -> None:
        path = toml_key(key) if isinstance(key, str) else ".".join(map(toml_key, key))
        if guess:
            self.remark(section, f"GUESS: {guess}")
            self.findings.append(warning("guess", guess, f"{section}.{path}"))
        self._lines[section].append(f"{path} = {inline(value)}")

    def add_reaction(self, keys: Mapping[str, Any]) -> None:
        lines = self._lines["reactions"]
        lines += [""] * bool(lines) + ["[[reactions]]", *(f"{key} = {inline(value)}" for key, value in keys.items())]

    def to_do(self, section: str, text: str) -> None:
        self.remark(section, f"TO DO: {text}")
        self.findings.append(warning("to-do", text, section))

    def remark(self, section: str, text: str) -> None:
        printable = "".join(each if each.isprintable() else " " for each in text)
        self._lines[section] += [f"# {line}" for line in textwrap.wrap(printable, WIDTH)]

    def __str__(self) -> str:
        blocks = [
            "\n".join([f"[{name}]"] * (name not in ("", "reactions")) + lines)
            for name, lines in self._lines.items()
            if lines
        ]
        return "\n\n".join(blocks) + "\n"


def inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{toml_key(key)} = {inline(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return number(value) if isinstance(value, float) else toml(value).replace("\x7f", "\\u007f")


def number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.13g}")


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def in_expression(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"
