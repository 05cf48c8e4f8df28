"""The kinds of value that a study's keys take."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.wording import shortened, suggestion


def shown(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else shortened(repr(value))


def finite_number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        advice = " Write it without quotes." if isinstance(value, str) else ""
        raise InputError(f"expected a number, got {shown(value)}.{advice}")
    if not abs(value) < 1e308:
        raise InputError(f"expected a finite number, got {math.inf if isinstance(value, int) else value}.")
    return float(value)


def number_or_expression(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"expected a number or an expression in quotes, got {shown(value)}.")
    return value if isinstance(value, str) else finite_number(value)


def number_pair(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(f"expected two numbers, [low, high], got {shown(value)}.")
    low, high = map(finite_number, value)
    if low > high:
        raise InputError(f"the low end comes first: write [{high:g}, {low:g}].")
    return low, high


@dataclass(frozen=True)
class Choice:
    """A value that depends on what a column of text says."""

    by: str
    values: dict[str, float | str]

    @staticmethod
    def indicator(column: str, level: str) -> str:
        """The name of the setting that is 1 where the column says `level`, and else 0."""
        return f"{column}={level}"


def _definition(value: object) -> float | str | Choice:
    if not isinstance(value, dict):
        return number_or_expression(value)
    if not isinstance(value.get("by"), str) or len(value) < 2:
        raise InputError(
            'a table here chooses a value by a column of text, as in { by = "package", bottle = "k1", blister = "k2" }.'
        )
    return Choice(value["by"], {level: number_or_expression(item) for level, item in value.items() if level != "by"})


Definition = Annotated[float | str | Choice, PlainValidator(_definition)]
Number = Annotated[float, PlainValidator(finite_number)]
Value = Annotated[float | str, PlainValidator(number_or_expression)]
lower_case = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Scale = Annotated[Literal["log", "linear"], lower_case]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise InputError(f"unknown key '{shortened(key)}'.{suggestion(key, cls.model_fields)}")
        return keys
