"""The keys of a study and the kind of value each takes."""

import datetime
import os
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, PrivateAttr, ValidationError

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.reactor import FeedKeys, HeatKeys, PlantKeys, ReactorKeys
from chemkin_pymc.study.keys.values import (
    Definition,
    Number,
    Scale,
    Section,
    Value,
    number_pair,
    shown,
)
from chemkin_pymc.study.statistics.sections import StatisticsKeys

FORMAT = 2


class UnitKeys(Section):
    time: str | None = None
    rate_time: str | None = None
    temperature: str = "K"
    energy: str | None = None


class ReactionKeys(Section):
    equation: str
    k: Value | None = None
    k_reverse: Value | None = None
    equilibrium_constant: Value | None = None
    activation_energy: Value | None = None
    activation_energy_reverse: Value | None = None
    orders: dict[str, Value] | None = None
    orders_reverse: dict[str, Value] | None = None
    rate: Value | None = None
    instantaneous: bool = False
    kla: Value | None = None
    saturation: Value | None = None
    enthalpy: Value | None = None


class ResponseKeys(Section):
    expression: Value | None = None
    scale: Scale = "linear"
    offset: Number = 0.0
    detection_limit: Number | None = None
    detection_limit_column: str | None = None
    sd_column: str | None = None
    peak: bool = False
    measured: bool | None = None

    @property
    def is_measured(self) -> bool:
        return not self.peak if self.measured is None else self.measured


class FactorKeys(Section):
    range: Annotated[tuple[float, float], PlainValidator(number_pair)]
    sd: Number = 0.0


class LimitKeys(Section):
    min: Number | None = None
    max: Number | None = None


class ObjectiveKeys(Section):
    maximize: str | None = None
    minimize: str | None = None
    probability: Number | None = None


_bare_range = BeforeValidator(lambda keys: keys if isinstance(keys, dict) else {"range": keys})


class StudyKeys(StatisticsKeys):
    title: str = ""
    data: DataKeys = DataKeys()
    units: UnitKeys = UnitKeys()
    definitions: dict[str, Definition] = {}
    reactor: ReactorKeys = ReactorKeys()
    reactions: list[ReactionKeys]
    feeds: list[FeedKeys] = []
    heat: HeatKeys | None = None
    plant: PlantKeys | None = None
    parameters: dict[str, Any] = {}
    responses: dict[str, ResponseKeys]
    factors: dict[str, Annotated[FactorKeys, _bare_range]] = {}
    specification: dict[str, LimitKeys] = {}
    objective: ObjectiveKeys | None = None
    scenarios: dict[str, dict[str, Any]] = {}
    _computed: dict[str, ResponseKeys] = PrivateAttr(default_factory=dict)

    @property
    def computed(self) -> dict[str, ResponseKeys]:
        """The responses that are not measured, which `validate_keys` has taken out of `responses`."""
        return self._computed

    @property
    def outcomes(self) -> dict[str, ResponseKeys]:
        return self.responses | self._computed

    @property
    def every_definition(self) -> list[object]:
        return [*self.definitions.values(), *(self.plant.definitions.values() if self.plant else ())]


_EXPECTED = {
    "string_type": "text in quotes",
    "bool_type": "true or false, without quotes",
    "int_type": "a whole number",
    "dict_type": "a table of keys, such as { key = value }",
    "model_type": "a table of keys, such as { key = value }",
    "list_type": "a list of tables, each headed by its name in double brackets, as in [[reactions]]",
}
_SIZE_LIMITS = {
    "reactions": limits.REACTIONS,
    "parameters": limits.PARAMETERS,
    "responses": limits.RESPONSES,
    "definitions": limits.DEFINITIONS,
    "feeds": limits.FEEDS,
    "scenarios": limits.SCENARIOS,
}


def validate_objective(keys: Mapping[str, Any]) -> ObjectiveKeys:
    try:
        return ObjectiveKeys.model_validate(plain(keys))
    except ValidationError as error:
        raise InputError(_explain(error.errors()[0])) from None


def validate_keys(keys: Mapping[str, Any]) -> StudyKeys:
    version = keys.get("format", 1)
    if type(version) is int and version > FORMAT:
        raise InputError(f"This study has format {version}; this version reads up to {FORMAT}. Upgrade chemkin-pymc.")
    if version not in range(1, FORMAT + 1):
        raise InputError(f"format: expected 1 or {FORMAT}, got {shown(version)}. Write format = {FORMAT}.")
    for section, limit in _SIZE_LIMITS.items():
        if isinstance(keys.get(section), list | dict):
            limits.require_at_most(len(keys[section]), limit, section, "Simplify or split the study.")
    try:
        valid = StudyKeys.model_validate(keys)
    except ValidationError as error:
        raise InputError("\n".join(_explain(problem) for problem in error.errors()[:10])) from None
    for section in ("reactions", "responses"):
        if not getattr(valid, section):
            raise InputError(f"{section}: there are none. Add at least one.")
    return _with_computed_apart(valid)


def _with_computed_apart(valid: StudyKeys) -> StudyKeys:
    computed = {name: item for name, item in valid.responses.items() if not item.is_measured}
    for name, item in computed.items():
        for key in sorted(item.model_fields_set - {"expression", "peak", "measured"}):
            raise InputError(
                f"responses.{name}: it is not measured, so it has no {key}. Remove that, or set measured = true."
            )
    if len(computed) == len(valid.responses):
        raise InputError("responses: none is measured. Add one that is, or set measured = true.")
    apart = valid.model_copy(update={"responses": {n: item for n, item in valid.responses.items() if item.is_measured}})
    apart._computed = computed
    return apart


def _explain(problem: Mapping[str, Any]) -> str:
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    kind, value = problem["type"], problem["input"]
    if kind == "missing":
        return f"{where} is missing. Add it to the study."
    if kind == "value_error":
        text = str(problem["ctx"]["error"])
    else:
        expected = problem["ctx"]["expected"] if kind == "literal_error" else _EXPECTED.get(kind, "another value")
        text = f"expected {expected}, got {shown(value)}."
    return f"{where}: {text}" if where else text


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in dicts, lists and Python numbers. Keys set to None are left out; priors pass through."""
    limits.require_at_most(depth, limits.KEY_DEPTH, "levels of tables and lists", "Check the brackets.")
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str):
                raise InputError(f"Keys must be text: put {shown(key)} in quotes.")
        return {key: plain(item, depth + 1) for key, item in value.items() if item is not None}
    if type(value).__module__ == "numpy":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
