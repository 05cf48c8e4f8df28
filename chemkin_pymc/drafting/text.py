"""The draft as it is written: TOML, with a comment over each guess."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.keys.wording import printable, toml, toml_key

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
            self.guess(section, path, guess)
        self._lines[section].append(f"{path} = {toml(value)}")

    def guess(self, section: str, path: str, text: str) -> None:
        self.remark(section, f"GUESS: {text}")
        self.findings.append(warning("guess", text, f"{section}.{path}"))

    def add_reaction(self, keys: Mapping[str, Any]) -> None:
        lines = self._lines["reactions"]
        lines += [""] * bool(lines) + ["[[reactions]]", *(f"{key} = {toml(value)}" for key, value in keys.items())]

    def to_do(self, section: str, text: str) -> None:
        self.remark(section, f"TO DO: {text}")
        self.findings.append(warning("to-do", text, section))

    def remark(self, section: str, text: str) -> None:
        self._lines[section] += [f"# {line}" for line in textwrap.wrap(printable(text), WIDTH)]

    def __str__(self) -> str:
        blocks = [
            "\n".join([f"[{name}]"] * (name not in ("", "reactions")) + lines)
            for name, lines in self._lines.items()
            if lines
        ]
        return "\n\n".join(blocks) + "\n"


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def in_expression(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"
