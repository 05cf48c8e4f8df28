"""The keys that describe a reactor: `[reactor]`, `[[feeds]]`, `[heat]`, and `[plant]`, which changes them."""

from typing import Annotated, Literal

from pydantic import PlainValidator

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.values import Definition, Section, Value, lower_case, number_or_expression


def _temperature(value: object) -> list[list[float | str]]:
    if not isinstance(value, list):
        return [[0.0, number_or_expression(value)]]
    if not value or not all(isinstance(knot, list) and len(knot) == 2 for knot in value):
        raise InputError("write a profile as pairs of time and temperature, such as [[0, 25], [60, 80]].")
    limits.require_at_most(len(value), limits.TEMPERATURE_KNOTS, "points in the profile", "Thin them out.")
    return [[number_or_expression(part) for part in knot] for knot in value]


Profile = Annotated[list[list[float | str]], PlainValidator(_temperature)]


class ReactorKeys(Section):
    kind: Annotated[Literal["batch", "pfr", "cstr"], lower_case] = "batch"
    tanks: int | None = None
    temperature: Profile | None = None
    reference_temperature: Value | None = None
    volume: Value = 1.0
    initial: dict[str, Value] = {}
    delay: Value = 0.0


class FeedKeys(Section):
    amounts: dict[str, Value] = {}
    volume: Value = 0.0
    start: Value = 0.0
    duration: Value = 0.0
    temperature: Value | None = None


class HeatKeys(Section):
    enabled: bool = True
    capacity: Value | None = None
    transfer: Value | None = None
    jacket: Profile | None = None


class PlantKeys(Section):
    reactor: ReactorKeys = ReactorKeys()
    feeds: list[FeedKeys] | None = None
    heat: HeatKeys | None = None
    definitions: dict[str, Definition] = {}


def changed[Keys: Section](keys: Keys, changes: Keys) -> Keys:
    """With each key that `changes` states replaced whole."""
    return keys.model_copy(update={key: getattr(changes, key) for key in changes.model_fields_set})
