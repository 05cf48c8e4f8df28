"""Priors in PyMC's terms. Importing this imports PyMC; nothing here compiles."""

import inspect
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions import continuous, discrete
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.utils import ParameterValueError
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.wording import suggestion
from chemkin_pymc.study.statistics.log_uniform import LogUniform

_INTERPRETED = Mode(linker="py", optimizer=None)
_IMPROPER = ("Flat", "HalfFlat")
_CONTINUOUS = [name for name in continuous.__all__ if name not in (*_IMPROPER, "PolyaGamma")]  # Needs another package.
_PROBES = np.concatenate([-np.logspace(12, -12, 49), np.logspace(-12, 12, 49), [1 + 1e-9]])


def build_distribution(name: str, arguments: Mapping[str, Any], lower: float | None, upper: float | None) -> Any:
    bounds = {key: bound for key, bound in (("lower", lower), ("upper", upper)) if bound is not None}
    family = _family("TruncatedNormal" if name == "Normal" and bounds else name)
    accepted = [
        key
        for key, parameter in inspect.signature(family.dist).parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]
    for key in arguments:
        if key not in accepted and not (key == "tau" and family is pm.TruncatedNormal):
            hint = " Did you mean 'sigma'?" if key in ("sd", "std") and "sigma" in accepted else None
            raise InputError(f"{name} has no argument '{key}'.{hint or suggestion(key, accepted)}")
    given = {key: np.array(value) if isinstance(value, list) else value for key, value in arguments.items()}
    if {"alpha", "beta"} <= given.keys() and (ignored := given.keys() & {"mu", "sigma", "nu"}):
        raise InputError(f"PyMC would ignore {min(ignored)} beside alpha and beta. Give one set of arguments.")
    try:
        if "lower" in accepted:
            return family.dist(**given, **bounds)
        return pm.Truncated.dist(family.dist(**given), **bounds) if bounds else family.dist(**given)
    except Exception as error:  # PyMC refuses arguments with errors of many types.
        reason = str(error).removeprefix(f"{name}.dist() ").rstrip(".")
        raise InputError(
            f"PyMC cannot make this {name} prior ({reason}). Its arguments are: {', '.join(accepted)}."
        ) from None


def _family(name: str) -> Any:
    if name == "LogUniform":
        return LogUniform
    if name in discrete.__all__:
        raise InputError(f"{name} is discrete, and a prior must be continuous. Try LogNormal, Gamma or Normal.")
    if name in _IMPROPER:
        raise InputError(f"{name} is improper, so fits cannot start from its draws. Use a wide, proper prior.")
    if name not in _CONTINUOUS:
        raise InputError(
            f"'{name}' is not among the continuous PyMC distributions of one number.{suggestion(name, _CONTINUOUS)}"
        )
    return getattr(pm, name)


def probe_support(variable: Any) -> tuple[float, float]:
    """The least and greatest of some widely spread values that the prior allows. Bad arguments are an error."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            value = pytensor.tensor.vector()
            log_density = pytensor.function([value], pm.logp(variable, value), mode=_INTERPRETED)
            log_density(_PROBES[:1])
            probes = np.append(_PROBES, _evaluate(support_point(variable)))
            allowed = probes[log_density(probes) > -math.inf]
    except ParameterValueError as error:
        raise InputError(f"its arguments must satisfy {str(error).splitlines()[0]}. Correct them.") from None
    except NotImplementedError:
        raise InputError(
            "PyMC has no density for this prior. If it is truncated, remove lower and upper; or choose another."
        ) from None
    if not allowed.size:
        raise InputError("it gives no weight to any value. Check its arguments, and lower and upper.")
    return float(allowed.min()), float(allowed.max())


def draw(variable: Any, count: int) -> np.ndarray:
    """Always the same draws."""
    return pm.draw(change_dist_size(variable, count), random_seed=0, mode=_INTERPRETED)


def exact_bounds(variable: Any) -> tuple[float, float]:
    """The ends of the support, from the transform under which PyMC samples the variable."""
    if (transform := _default_transform(variable.owner.op, variable)) is None:
        return -math.inf, math.inf
    with np.errstate(all="ignore"):
        ends = _evaluate(transform.backward(pytensor.tensor.as_tensor([-1e300, 1e300]), *variable.owner.inputs))
    low, high = np.where(np.abs(ends) < 1e299, ends, np.copysign(math.inf, ends))
    return float(min(low, high)), float(max(low, high))


def is_plain_prior(variable: Any) -> bool:
    """Whether it is an unregistered distribution of one number, whose arguments are numbers."""
    if not is_random(variable) or variable.name is not None or variable.ndim != 0:
        return False
    parents = list(ancestors(variable.owner.inputs))
    is_nested = isinstance(variable.owner.op, RandomVariable) and any(map(is_random, parents))
    return not is_nested and not any(each.name and isinstance(each, pytensor.tensor.TensorVariable) for each in parents)


def _evaluate(variable: Any) -> np.ndarray:
    return pytensor.function([], variable, mode=_INTERPRETED)()


def is_random(variable: Any) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, RandomVariable | pm.SymbolicRandomVariable)


def describe_variable(variable: Any) -> str:
    """Check a prior given as a PyMC variable, and put it in words that tell it from any other."""
    if not is_random(variable) or variable.name is not None:
        raise InputError("give an unregistered PyMC distribution, such as pm.LogNormal.dist(0, 1).")
    if variable.ndim != 0 or not variable.dtype.startswith("float"):
        raise InputError("a prior must be a continuous distribution of one number, such as pm.LogNormal.dist(0, 1).")
    if isinstance(variable.owner.op, RandomVariable) and any(map(is_random, ancestors(variable.owner.inputs))):
        raise InputError(
            "a prior's arguments must be numbers. Pass a hierarchical prior to fit or build_model, as priors=."
        )
    description = in_words(variable)
    if (name := description.partition("(")[0]) in _IMPROPER:
        _family(name)
    return description


def in_words(variable: Any) -> str:
    if not any(map(is_random, ancestors([variable]))):
        return str(_evaluate(variable).tolist())
    op = variable.owner.op
    name = type(op).__name__.removesuffix("RV")
    if base := getattr(op, "base_rv_op", None):
        name += type(base).__name__.removesuffix("RV")
    numbers = [part for part in variable.owner.inputs if isinstance(part.type, pytensor.tensor.TensorType)]
    return f"{name}({', '.join(words for part in numbers if (words := in_words(part)) != '[]')})"
