"""The roles of a file's columns, and the study's keys that make the reader find them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from chemkin_pymc.drafting.vocabulary import as_name
from chemkin_pymc.study.keys.schema import validate_keys
from chemkin_pymc.study.tables.layout.headers import match_headers
from chemkin_pymc.study.tables.reading import read_data
from chemkin_pymc.study.tables.table import Table

TEMPERATURE, VOLUME = "temperature", "volume"
_RESERVED = ("time", "run", "pi", "gas_constant", TEMPERATURE, VOLUME)


@dataclass(frozen=True)
class Measure:
    """What a response measures: a species' "amount", "yield" or "conversion"."""

    species: str
    kind: str = "amount"


@dataclass
class Columns:
    """By the names that the study will give them."""

    equations: Sequence[str]
    species: Sequence[str]
    sheets: Sequence[str]
    time: str = "time"
    runs: list[str] = field(default_factory=list)
    responses: dict[str, Measure] = field(default_factory=dict)
    settings: list[str] = field(default_factory=list)
    charges: dict[str, str] = field(default_factory=dict)
    """From a species to the setting that is its charge."""
    headers: dict[str, str] = field(default_factory=dict)
    """The file's header for a name, where that is known."""
    logged: list[str] = field(default_factory=list)
    time_unit: str = ""
    temperature_unit: str = "C"

    def add_setting(self, header: str, name: str | None = None) -> str:
        name = name or unused_name(as_name(header), [*_RESERVED, *self.species, *self.responses, *self.settings])
        self.settings.append(name)
        self.headers[name] = header
        return name

    def remove(self, name: str) -> None:
        self.settings = [each for each in self.settings if each != name]
        self.charges = {species: each for species, each in self.charges.items() if each != name}
        self.responses.pop(name, None)
        self.headers.pop(name, None)

    def data_keys(self) -> dict[str, Any]:
        """Those of [data], but for the file, that differ from their defaults."""
        aliases = {
            name: header
            for name, header in self.headers.items()
            if not match_headers([header], [name], [TEMPERATURE]).columns
        }
        keys = {
            "sheet": _one_or_all(self.sheets),
            "time": self.time if self.time != "time" else None,
            "run": _one_or_all(self.runs) if self.runs != ["run"] else None,
            "columns": aliases,
            "logged": self.logged,
        }
        return {key: value for key, value in keys.items() if value}

    def read(self, source: Any) -> Table:
        """With the least study that asks for these columns."""
        keys: dict[str, Any] = {
            "data": self.data_keys(),
            "units": {"temperature": self.temperature_unit} | ({"time": self.time_unit} if self.time_unit else {}),
            "reactor": {TEMPERATURE: TEMPERATURE} if TEMPERATURE in self.settings else {},
            "reactions": [{"equation": text} for text in self.equations],
            "responses": {name: {} for name in self.responses},
        }
        keys["reactor"]["initial"] = {f"_{index}": f"`{name}`" for index, name in enumerate(self.settings)}
        return read_data(source, [], [], [validate_keys(keys)], lambda _: {})


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _one_or_all(names: Sequence[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else list(names)
