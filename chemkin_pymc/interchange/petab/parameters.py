"""PEtab's parameter table: fixed values, bounds and priors."""

import math
from dataclasses import dataclass
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.interchange.petab.tables import Row, read_number

LOG_UNITS = {"lin": None, "log": 1.0, "log10": math.log(10)}
"""One unit of each of PEtab's scales, as a natural logarithm."""
_PRIOR_TYPES = (
    *("parameterScaleUniform", "parameterScaleNormal", "parameterScaleLaplace"),
    *("uniform", "normal", "laplace", "logNormal", "logLaplace"),
)
_LARGEST_LOG = 700


@dataclass(frozen=True)
class Estimated:
    """A parameter's prior, which its bounds truncate, and its nominal value."""

    family: str
    lower: float
    upper: float
    nominal: float | None
    location: float = 0.0
    spread: float = 0.0

    def prior(self, factor: float = 1.0) -> dict[str, Any]:
        """A study's keys for the prior of the parameter times a positive factor."""
        arguments = {
            "Normal": {"mu": self.location * factor, "sigma": self.spread * factor},
            "Laplace": {"mu": self.location * factor, "b": self.spread * factor},
            "LogNormal": {"mu": self.location + math.log(factor), "sigma": self.spread},
        }
        ends = {key: end * factor for key, end in (("lower", self.lower), ("upper", self.upper)) if math.isfinite(end)}
        return {"dist": self.family, **arguments.get(self.family, {}), **ends}


def read_parameter(row: Row) -> Estimated | float:
    if row.number("estimate") not in (0, 1):
        raise InputError(f"estimate is {row['estimate']}. Give 1 to estimate it, or 0 to fix it.")
    if not row.number("estimate"):
        return row.number("nominalValue")
    lower, upper = row.number("lowerBound"), row.number("upperBound")
    if lower >= upper:
        raise InputError("lowerBound is not below upperBound. Correct them, or set estimate to 0.")
    nominal = row.number("nominalValue") if row["nominalValue"] else None
    kind, unit = (
        row.choice("objectivePriorType", _PRIOR_TYPES),
        LOG_UNITS[row.choice("parameterScale", list(LOG_UNITS))],
    )
    if unit and lower < 0:
        raise InputError("a parameter on a log scale cannot be negative. Raise lowerBound.")
    if not kind.startswith("parameterScale"):
        unit = 1.0 if kind.startswith("log") else None
    if kind.lower().endswith("uniform"):
        return _uniform(row, unit, lower, upper, nominal)
    location, spread = _prior_parameters(row)
    if kind.lower().endswith("normal"):
        return Estimated(
            "LogNormal" if unit else "Normal", lower, upper, nominal, location * (unit or 1), spread * (unit or 1)
        )
    if unit:
        raise InputError(f"a study cannot express a {kind} prior on a log scale. Use a normal one on that scale.")
    return Estimated("Laplace", lower, upper, nominal, location, spread)


def _uniform(row: Row, unit: float | None, lower: float, upper: float, nominal: float | None) -> Estimated:
    if row["objectivePriorParameters"]:
        low, high = (math.exp(min(end * unit, _LARGEST_LOG)) if unit else end for end in _prior_parameters(row))
        lower, upper = max(lower, low), min(upper, high)
    if lower >= upper:
        raise InputError("its uniform prior lies outside its bounds. Correct one of them.")
    if not math.isfinite(upper - lower) or (unit and lower == 0):
        raise InputError(
            "a study cannot express a uniform prior with no end, which is improper. Give finite bounds, "
            "above 0 on a log scale."
        )
    return Estimated("LogUniform" if unit else "Uniform", lower, upper, nominal)


def _prior_parameters(row: Row) -> tuple[float, float]:
    parts = row["objectivePriorParameters"].split(";")
    if len(parts) != 2:
        raise InputError("objectivePriorParameters needs two numbers. Separate them by a semicolon.")
    first, second = (read_number(part, "a part of objectivePriorParameters") for part in parts)
    return first, second
