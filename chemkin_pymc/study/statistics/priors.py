"""Priors as plain data. PyMC is imported only when one is checked or built."""

import math
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.values import finite_number, number_pair
from chemkin_pymc.study.keys.wording import located, shortened, suggestion

NORMAL_975 = NormalDist().inv_cdf(0.975)
_TAIL = 1e-4
_supports: dict[tuple[str, bytes | None], tuple[float, float]] = {}


@dataclass(frozen=True)
class Prior:
    """A PyMC distribution by name. `lower` and `upper` bound its support and are never among its `arguments`.

    One given as a PyMC variable has a `description` in place of arguments and bounds.
    """

    name: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    lower: float | None = None
    upper: float | None = None
    description: str | None = None
    pickled_variable: bytes | None = field(default=None, repr=False, compare=False)
    """Lives in memory only: a saved study keeps the description."""
    support: tuple[float, float] | None = field(default=None, repr=False, compare=False)
    """Of a PyMC variable. It is saved, since run effects act on the scale that it implies."""

    def __str__(self) -> str:
        if self.description is not None:
            return self.description
        arguments = {**self.arguments, "lower": self.lower, "upper": self.upper}
        shown = ", ".join(f"{key}={_brief(value)}" for key, value in arguments.items() if value is not None)
        return f"{self.name}({shown})"

    @property
    def is_available(self) -> bool:
        """False for a PyMC variable of which only the description was saved."""
        return self.description is None or self.pickled_variable is not None

    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        if self.support is not None:
            return self.support
        if self.name in ("Normal", "LogNormal") and self.description is None:  # Spares the import of PyMC.
            least = 0.0 if self.name == "LogNormal" else -math.inf
            return least if self.lower is None else max(
                least, self.lower
            ), math.inf if self.upper is None else self.upper
        from chemkin_pymc.study.statistics.distributions import exact_bounds

        return exact_bounds(self.distribution())

    def quartiles(self) -> np.ndarray:
        """The lower one, the median and the upper one. NaN if only the prior's description was saved."""
        is_plain = self.arguments.keys() == {"mu", "sigma"} and self.lower is None and self.upper is None
        if is_plain and self.name in ("Normal", "LogNormal"):  # Spares the import of PyMC.
            normal = np.array(NormalDist(self.arguments["mu"], self.arguments["sigma"]).quantiles())
            return normal if self.name == "Normal" else np.exp(normal)
        if not self.is_available:
            return np.full(3, math.nan)
        from chemkin_pymc.study.statistics.distributions import draw

        return np.quantile(draw(self.distribution(), 1000), [0.25, 0.5, 0.75])

    def distribution(self) -> Any:
        """A new, unregistered, scalar PyMC variable."""
        if not self.is_available:
            raise InputError(
                f"The prior {self} was given as a PyMC object, and only its description was saved. "
                "Pass it again, with priors={...}."
            )
        if self.pickled_variable is not None:
            return pickle.loads(self.pickled_variable)
        from chemkin_pymc.study.statistics.distributions import build_distribution

        return build_distribution(self.name, self.arguments, self.lower, self.upper)


def prior_support(prior: Prior) -> tuple[float, float]:
    """Values near the ends of the prior's support, enough to tell whether it crosses 0 or 1. Bad priors are errors."""
    if prior.name == "LogNormal" and prior.arguments.keys() == {"mu", "sigma"} and prior.arguments["sigma"] > 0:
        # What `between` gives. Answering here spares such studies the import of PyMC.
        least, greatest = max(prior.lower or 0.0, 0.0), math.inf if prior.upper is None else prior.upper
        if least < greatest:
            return least, greatest
    if ends := _log_uniform_ends(prior):
        return ends
    key = (repr(prior), prior.pickled_variable)
    if key not in _supports:
        from chemkin_pymc.study.statistics.distributions import probe_support

        _supports[key] = probe_support(prior.distribution())
    return _supports[key]


def _log_uniform_ends(prior: Prior) -> tuple[float, float] | None:
    """None for any other prior, and for one that PyMC is to refuse."""
    if prior.name == "LogUniform" and not prior.arguments and prior.lower and prior.upper and prior.lower > 0:
        return prior.lower, prior.upper
    return None


def _brief(value: Any) -> str:
    return f"[{', '.join(map(_brief, value))}]" if isinstance(value, list) else f"{value:.6g}"


def capture_variables(value: Any, where: str = "") -> Any:
    """The same keys, with each PyMC variable among them turned into a `Prior`."""
    if isinstance(value, dict):
        return {key: capture_variables(item, f"{where}.{key}".lstrip(".")) for key, item in value.items()}
    if not type(value).__module__.startswith("pytensor"):
        return value
    import cloudpickle

    from chemkin_pymc.study.statistics.distributions import describe_variable, exact_bounds

    with located(where):
        description = describe_variable(value)
    name, pickled = description.partition("(")[0], cloudpickle.dumps(value)
    return Prior(name, description=description, pickled_variable=pickled, support=exact_bounds(value))


def prior_keys(prior: Prior) -> dict[str, Any]:
    """What `read_prior` turns back into this prior."""
    keys = {"dist": prior.name, **prior.arguments, "lower": prior.lower, "upper": prior.upper}
    keys |= {"python_object": prior.description, "support": prior.support and list(map(str, prior.support))}
    return {key: value for key, value in keys.items() if value is not None}


def without_supports(keys: Any) -> Any:
    """A PyMC variable's support follows from its description, and format 1 fingerprints did not hold it."""
    if not isinstance(keys, dict):
        return keys
    return {
        key: without_supports(item) for key, item in keys.items() if key != "support" or "python_object" not in keys
    }


def read_prior(value: Any) -> Prior | float:
    """A scalar prior, or the number at which the quantity is fixed."""
    if isinstance(value, Prior):
        return value
    if not isinstance(value, dict):
        if isinstance(value, int | float):
            return finite_number(value)
        raise InputError(
            f'expected a number, {{ between = [low, high] }} or {{ dist = "Normal", mu = 0, sigma = 1 }}, '
            f"got {shortened(repr(value))}."
        )
    keys = dict(value)
    with located("lower and upper"):
        lower, upper = (_bound(keys.pop(key, None), side) for key, side in (("lower", -1), ("upper", 1)))
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"lower ({lower:g}) must be below upper ({upper:g}). To fix the value, give a plain number.")
    if "between" in keys:
        return Prior("LogNormal", _log_normal_between(keys), lower, upper)
    name = keys.pop("dist", None)
    if not isinstance(name, str):
        hint = suggestion(next(iter(keys)), ["between", "dist"]) if keys else ""
        raise InputError(f'a prior needs between = [low, high], or dist = "..." naming a PyMC distribution.{hint}')
    if name == "InverseWishart":
        raise InputError("InverseWishart is a prior for `covariance` only. Choose a distribution of one number.")
    if "python_object" in keys:
        ends = [float(end) for end in keys.get("support", ())]
        return Prior(name, description=str(keys["python_object"]), support=(ends[0], ends[1]) if ends else None)
    arguments: dict[str, Any] = {}
    for key, item in keys.items():
        with located(key):
            is_table = name == "Interpolated" and isinstance(item, list)
            arguments[key] = [finite_number(part) for part in item] if is_table else finite_number(item)
    return Prior(name, arguments, lower, upper)


def _bound(value: Any, side: int) -> float | None:
    return None if value is None or value == side * math.inf else finite_number(value)


def _log_normal_between(keys: dict[str, Any]) -> dict[str, float]:
    for key in keys:
        if key != "between":
            raise InputError(f"'{key}' does not go with between, which takes only lower and upper. Remove one of them.")
    with located("between"):
        low, high = number_pair(keys["between"])
    if low <= 0:
        raise InputError(
            f"between is log-normal, so both ends must be above 0, and {low:g} is not. "
            'Raise it, or use { dist = "Uniform", lower = ..., upper = ... } or a Normal.'
        )
    if low == high:
        raise InputError("the ends of between are equal. To fix the value, give a plain number.")
    log_low, log_high = math.log(low), math.log(high)
    return {"mu": (log_low + log_high) / 2, "sigma": (log_high - log_low) / (2 * NORMAL_975)}


def read_covariance_prior(value: Any, responses: Sequence[str]) -> Prior:
    """An inverse-Wishart prior, whose scale may be given as a multiple of the identity, a diagonal or a matrix."""
    keys = prior_keys(value) if isinstance(value, Prior) else value
    if not isinstance(keys, dict) or keys.get("dist") != "InverseWishart" or "nu" not in keys:
        raise InputError('expected { dist = "InverseWishart", nu = ... }. For any other prior, use `sd` instead.')
    for key in keys:
        if key not in ("dist", "nu", "scale"):
            raise InputError(f"unknown key '{key}'.{suggestion(key, ['nu', 'scale'])}")
    with located("nu"):
        if (nu := finite_number(keys["nu"])) <= 0:
            raise InputError(f"must be above 0, got {nu:g}.")
    size = len(responses)
    with located("scale"):
        given = np.array(keys.get("scale", 1.0), dtype=object)
        if given.shape not in ((), (size,), (size, size)):
            raise InputError(f"expected a number, a list of {size} or a {size} x {size} matrix, one row a response.")
        scale = np.array([finite_number(entry) for entry in given.flat]).reshape(given.shape)
        scale = scale if scale.ndim == 2 else np.eye(size) * scale
        if not np.allclose(scale, scale.T, rtol=1e-12, atol=0) or np.linalg.eigvalsh(scale)[0] <= 0:
            raise InputError("must be symmetric and positive definite.")
    return Prior("InverseWishart", {"nu": nu, "scale": scale.tolist()})


def prior_quantiles(prior: Prior) -> tuple[float, float, float]:
    """About the 0.01%, 50% and 99.99% points. NaN for a prior of which only the description was saved."""
    if not prior.is_available:
        return math.nan, math.nan, math.nan
    if ends := _log_uniform_ends(prior):
        least, median, greatest = np.exp(np.quantile(np.log(ends), [_TAIL, 0.5, 1 - _TAIL])).tolist()
        return least, median, greatest
    lower, upper = -math.inf if prior.lower is None else prior.lower, math.inf if prior.upper is None else prior.upper
    if (
        prior.name in ("Normal", "LogNormal")
        and prior.arguments.keys() == {"mu", "sigma"}
        and prior.arguments["sigma"] > 0
    ):
        # Answering here spares most studies the import of PyMC.
        is_log, normal = prior.name == "LogNormal", NormalDist(**prior.arguments)
        low, high = (
            normal.cdf(math.log(end) if end > 0 else -math.inf) if is_log else normal.cdf(end) for end in (lower, upper)
        )
        if high - low > 1e-6:
            points = np.array([normal.inv_cdf(low + share * (high - low)) for share in (_TAIL, 0.5, 1 - _TAIL)])
            least, median, greatest = (np.exp(np.minimum(points, 700)) if is_log else points).tolist()
            return least, median, greatest
    from chemkin_pymc.study.statistics.distributions import draw

    least, median, greatest = np.quantile(draw(prior.distribution(), round(1 / _TAIL)), [0, 0.5, 1]).tolist()
    return least, median, greatest
