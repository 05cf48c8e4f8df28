"""The keys of `[data]`: where the data are, and how they are laid out."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.values import Section, lower_case, shown


def _texts(value: object) -> list[str]:
    entries = value if isinstance(value, list) else [value]
    if not entries or not all(type(entry) in (str, int, float) for entry in entries):
        raise InputError(f"expected text in quotes, or a list of such, got {shown(value)}.")
    return [str(entry) for entry in entries]


def _exclusions(value: object) -> list[int | str]:
    if isinstance(value, dict) and value.keys() <= {"rows", "runs"}:
        runs = [f"run {run}" for run in _exclusions(value.get("runs", []))]
        return [*_exclusions(value.get("rows", [])), *runs]
    entries: list[Any] = value if isinstance(value, list) else [value]
    if not all(type(entry) in (int, str) for entry in entries):
        raise InputError(f'expected row numbers and names of runs, such as [15, 16, "run 2"], got {shown(value)}.')
    return entries


def _start(value: object) -> str | dict[str, str]:
    if isinstance(value, str) or (isinstance(value, dict) and all(isinstance(item, str) for item in value.values())):
        return value
    raise InputError(
        f'expected a time such as "09:15", a column\'s name, "first", or a table of times by run, got {shown(value)}.'
    )


Texts = Annotated[list[str], PlainValidator(_texts)]


class DataKeys(Section):
    file: Texts = []
    sheet: Texts = []
    settings: Texts = []
    logged: Texts = []
    log_file: Texts = []
    run: Texts = []
    time: str = "time"
    response: str | None = None
    value: str | None = None
    columns: dict[str, Texts] = {}
    repeated_columns: Annotated[Literal["replicates", "runs"], lower_case] | None = None
    sample_name: str | None = None
    at_time_zero: dict[str, str] = {}
    start: Annotated[str | dict[str, str], PlainValidator(_start)] | None = None
    time_format: Annotated[Literal["h:mm", "mm:ss"], lower_case] | None = None
    date_order: Annotated[Literal["dmy", "mdy"], lower_case] | None = None
    not_detected: Texts = []
    missing: Texts = []
    select: dict[str, Texts] = {}
    exclude: Annotated[list[int | str], PlainValidator(_exclusions)] = []
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
