"""An imported study, and its text."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from chemkin_pymc.interchange.model import Model
from chemkin_pymc.study.keys.wording import printable, toml, toml_key

DATA_FILE = "data.csv"
WIDTH = 120
_ABOUT = {
    "feeds": "Each is a switch of the model's piecewise formulas, which goes from 0 to 1 at its start.",
    "scenarios": "The problem's nominal values, as in: chemkin-pymc simulate study.toml --scenario nominal",
}


@dataclass(frozen=True)
class Imported:
    model: Model
    format: int
    sections: Mapping[str, Any]
    comments: Mapping[str, str]
    """What stands above a section."""
    table: pd.DataFrame | None = None
    nominal: str | None = None
    """The scenario in which nothing is left to estimate, if there are data and there is one."""

    def text(self, source: str) -> str:
        lines = _comment(f"Imported from {source}.")
        for finding in self.model.findings:
            lines += _comment(str(finding))
        lines += [f"format = {self.format}", f"title = {toml(printable(self.model.title or source))}"]
        sections = {
            "data": self.table is not None and {"file": DATA_FILE, "decimal": "."},
            "units": self.model.time_unit and {"time": self.model.time_unit},
            **self.sections,
        }
        for name, content in sections.items():
            if content:
                lines += ["", *_comment({**_ABOUT, **self.comments}.get(name, "")), *_section(name, content)]
        return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    return textwrap.wrap(printable(text), WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _section(name: str, content: Any) -> list[str]:
    if isinstance(content, list):
        blocks = [[f"[[{name}]]", *_entries(keys)] for keys in content]
    elif name == "scenarios":
        blocks = [[f"[{name}.{scenario}]", *_entries(_filled(keys))] for scenario, keys in content.items()]
    else:
        blocks = [[f"[{name}]", *_entries(content)]]
    return [line for block in blocks for line in ("", *block)][1:]


def _filled(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value}


def _entries(keys: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """A table that is too long for one line gets a line for each of its keys."""
    for key, value in keys.items():
        line = f"{prefix}{toml_key(key)} = {toml(value)}"
        if len(line) > WIDTH and isinstance(value, dict) and value and "dist" not in value:
            yield from _entries(value, f"{prefix}{toml_key(key)}.")
        else:
            yield line
