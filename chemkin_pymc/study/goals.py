"""What the process may be set to, and what it must deliver."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import located, suggestion
from chemkin_pymc.study.responses import Response


@dataclass(frozen=True)
class Factor:
    low: float
    high: float
    sd: float = 0.0
    """How closely the plant holds the setting; 0 is exactly."""


@dataclass(frozen=True)
class Limits:
    """A specification on the response's natural scale. A limit that is None does not apply."""

    min: float | None = None
    max: float | None = None


def read_factors(keys: StudyKeys, columns: Collection[str]) -> dict[str, Factor]:
    factors = {}
    for key, factor in keys.factors.items():
        name = "time" if key == keys.data.time else key
        with located(f"factors.{key}"):
            if name in factors:
                raise InputError("time is given twice. Keep one range.")
            if name in keys.outcomes:
                raise InputError("this is a response. Put its limits under [specification].")
            if name != "time" and name not in columns:
                raise InputError(
                    "a factor must be a column of the data, even if it is the same in every run. "
                    f"Add the column.{suggestion(name, [*columns, 'time'])}"
                )
            if name == "time" and factor.range[0] < 0:
                raise InputError("time starts at 0. Raise the low end.")
            if factor.sd < 0:
                raise InputError(f"sd must be 0 or more, got {factor.sd:g}.")
        factors[name] = Factor(*factor.range, factor.sd)
    return factors


def read_specification(keys: StudyKeys, responses: Sequence[Response], findings: list[Finding]) -> dict[str, Limits]:
    by_name = {response.name: response for response in responses}
    specification = {}
    for name, given in keys.specification.items():
        low, high = given.min, given.max
        with located(f"specification.{name}"):
            if name not in by_name:
                raise InputError(f"this is not a response. Add it under [responses].{suggestion(name, by_name)}")
            if low is None and high is None:
                raise InputError("give min, max or both.")
            if low is not None and high is not None and low >= high:
                raise InputError(f"min ({low:g}) must be below max ({high:g}).")
            least = 0.0 - by_name[name].offset
            if by_name[name].log and high is not None and high <= least:
                raise InputError(
                    f"on its log scale {name} is always above {least:g}, so max = {high:g} is never met. "
                    "Raise max, or use the linear scale."
                )
        if by_name[name].log and low is not None and low <= least:
            text = f"on its log scale {name} always meets min = {low:g}."
            findings.append(note("limit-dropped", text, f"specification.{name}"))
            low = None
        specification[name] = Limits(low, high)
    return specification
