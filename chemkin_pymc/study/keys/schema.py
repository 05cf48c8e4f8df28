"""The keys of a study and the kind of value each takes."""

import math
import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError, model_validator

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import shortened, suggestion

FORMAT = 1


def _shown(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else shortened(repr(value))


def finite_number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        advice = " Write it without quotes." if isinstance(value, str) else ""
        raise InputError(f"expected a number, got {_shown(value)}.{advice}")
    if not abs(value) < 1e308:
        raise InputError(f"expected a finite number, got {math.inf if isinstance(value, int) else value}.")
    return float(value)


def _number_or_expression(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected a number or an expression in quotes, got {_shown(value)}.")
    return value if isinstance(value, str) else finite_number(value)


def _temperature(value: object) -> list[list[float | str]]:
    if not isinstance(value, list):
        return [[0.0, _number_or_expression(value)]]
    if not value or not all(isinstance(knot, list) and len(knot) == 2 for knot in value):
        raise InputError("write a profile as pairs of time and temperature, such as [[0, 25], [60, 80]].")
    limits.require_at_most(len(value), limits.TEMPERATURE_KNOTS, "points in the profile", "Thin them out.")
    return [[_number_or_expression(part) for part in knot] for knot in value]


def number_pair(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"expected two numbers, [low, high], got {_shown(value)}.")
    low, high = map(finite_number, value)
    if low > high:
        raise InputError(f"the low end comes first: write [{high:g}, {low:g}].")
    return low, high


Number = Annotated[float, PlainValidator(finite_number)]
Value = Annotated[float | str, PlainValidator(_number_or_expression)]
_lower_case = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Scale = Annotated[Literal["log", "linear"], _lower_case]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{shortened(key)}'.{suggestion(key, cls.model_fields)}")
        return keys


class DataKeys(Section):
    file: str | None = None
    sheet: Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)] | None = None
    run: str | None = None
    time: str = "time"
    response: str | None = None
    value: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class UnitKeys(Section):
    time: str | None = None
    rate_time: str | None = None
    temperature: str = "K"
    energy: str | None = None


class ReactorKeys(Section):
    temperature: Annotated[list[list[float | str]], PlainValidator(_temperature)] | None = None
    reference_temperature: Value | None = None
    volume: Value = 1.0
    initial: dict[str, Value] = {}
    delay: Value = 0.0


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


class FeedKeys(Section):
    amounts: dict[str, Value] = {}
    volume: Value = 0.0
    start: Value = 0.0
    duration: Value = 0.0


class ResponseKeys(Section):
    expression: Value | None = None
    scale: Scale = "linear"
    offset: Number = 0.0
    detection_limit: Number | None = None
    detection_limit_column: str | None = None


class NoiseKeys(Section):
    responses: Annotated[Literal["correlated", "independent", "shared"], _lower_case] = "correlated"
    times: Annotated[Literal["correlated", "independent"], _lower_case] = "correlated"
    time_scale: Scale = "log"
    sd: Any = None
    covariance: Any = None
    rho: Any = None
    white_share: Any = None


class DiscrepancyKeys(Section):
    enabled: bool = True
    time_scale: Scale = "log"
    sd: Any = None
    covariance: Any = None
    psi_factors: Any = None
    psi_time: Any = None


class FactorKeys(Section):
    range: Annotated[tuple[float, float], PlainValidator(number_pair)]
    sd: Number = 0.0


class LimitKeys(Section):
    min: Number | None = None
    max: Number | None = None


_bare_range = BeforeValidator(lambda keys: keys if isinstance(keys, dict) else {"range": keys})


class StudyKeys(Section):
    format: int = FORMAT
    title: str = ""
    data: DataKeys = DataKeys()
    units: UnitKeys = UnitKeys()
    definitions: dict[str, Value] = {}
    reactor: ReactorKeys = ReactorKeys()
    reactions: list[ReactionKeys]
    feeds: list[FeedKeys] = []
    parameters: dict[str, Any] = {}
    responses: dict[str, ResponseKeys]
    noise: NoiseKeys = NoiseKeys()
    discrepancy: DiscrepancyKeys = DiscrepancyKeys()
    factors: dict[str, Annotated[FactorKeys, _bare_range]] = {}
    specification: dict[str, LimitKeys] = {}
    scenarios: dict[str, dict[str, Any]] = {}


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


def validate_keys(keys: Mapping[str, Any]) -> StudyKeys:
    version = keys.get("format", FORMAT)
    if type(version) is int and version > FORMAT:
        raise InputError(f"This study has format {version}; this version reads up to {FORMAT}. Upgrade chemkin-pymc.")
    if version != FORMAT:
        raise InputError(f"format: expected {FORMAT}, got {_shown(version)}. Write format = {FORMAT}.")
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
    return valid


def _explain(problem: Mapping[str, Any]) -> str:
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    kind, value = problem["type"], problem["input"]
    if kind == "missing":
        return f"{where} is missing. Add it to the study."
    if kind == "value_error":
        text = str(problem["ctx"]["error"])
    else:
        expected = problem["ctx"]["expected"] if kind == "literal_error" else _EXPECTED.get(kind, "another value")
        text = f"expected {expected}, got {_shown(value)}."
    return f"{where}: {text}" if where else text


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in dicts, lists and Python numbers. Keys set to None are left out; priors pass through."""
    limits.require_at_most(depth, limits.KEY_DEPTH, "levels of tables and lists", "Check the brackets.")
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str):
                raise InputError(f"Keys must be text: put {_shown(key)} in quotes.")
        return {key: plain(item, depth + 1) for key, item in value.items() if item is not None}
    if type(value).__module__ == "numpy":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
