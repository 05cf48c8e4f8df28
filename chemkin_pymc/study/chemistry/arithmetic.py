"""Operations on resolved expressions. Constants fold in floating point, so that no number can grow without bound."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits

_NOT_FINITE = "it has no finite value. Look for a division by 0, a huge power, or the log or root of a negative number."


def _largest(*parts: Expr) -> Expr:
    return sympy.Max(*parts, evaluate=False)


# Each operation on floats, and on SymPy expressions. SymPy's own abs brings in real and imaginary parts.
_OPERATIONS: dict[str, tuple[Callable[..., float], Callable[..., Expr]]] = {
    "sum": (lambda *terms: math.fsum(terms), sympy.Add),
    "product": (lambda *factors: math.prod(factors), sympy.Mul),
    "negative": (lambda x: -x, lambda x: -x),
    "reciprocal": (lambda x: 1 / x, lambda x: 1 / x),
    "power": (math.pow, sympy.Pow),
    "exp": (math.exp, lambda x: sympy.exp(x, evaluate=False)),
    "log": (math.log, lambda x: sympy.log(x, evaluate=False)),
    "ln": (math.log, lambda x: sympy.log(x, evaluate=False)),
    "log10": (math.log10, lambda x: sympy.log(x, evaluate=False) / math.log(10)),
    "sqrt": (math.sqrt, sympy.sqrt),
    "abs": (abs, lambda x: _largest(x, -x)),
    "min": (min, lambda *parts: sympy.Min(*parts, evaluate=False)),
    "max": (max, _largest),
    "tanh": (math.tanh, lambda x: sympy.tanh(x, evaluate=False)),
    "sin": (math.sin, lambda x: sympy.sin(x, evaluate=False)),
    "cos": (math.cos, lambda x: sympy.cos(x, evaluate=False)),
}


def number(value: float) -> Expr:
    if not math.isfinite(value):
        raise InputError(_NOT_FINITE)
    return sympy.Integer(int(value)) if value == int(value) and abs(value) < 1e9 else sympy.Float(value)


def apply(operation: str, parts: Sequence[Expr]) -> Expr:
    on_floats, on_expressions = _OPERATIONS[operation]
    try:
        if all(part.is_Number for part in parts):
            return number(on_floats(*map(float, parts)))
        if operation == "power" and parts[1].is_Number and abs(parts[1]) > limits.EXPONENT:
            raise InputError(f"the exponent {float(parts[1]):g} is too large: the limit is {limits.EXPONENT}.")
        result = on_expressions(*parts)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        raise InputError(_NOT_FINITE) from None
    # SymPy gathers the numbers of a product or a power into one exact coefficient.
    coefficient, rest = result.as_coeff_Mul()
    if coefficient.is_Rational and max(abs(coefficient.p), coefficient.q) >= 1e9:
        result = number(float(coefficient)) * rest
    return require_finite(result)


def require_finite(expression: Expr) -> Expr:
    too_large = any(not math.isfinite(float(atom)) for atom in expression.atoms(sympy.Number))
    if too_large or expression.has(sympy.zoo, sympy.I):
        raise InputError(_NOT_FINITE)
    return expression


_ON_ARRAYS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Max: lambda *parts: functools.reduce(np.maximum, parts),
    sympy.Min: lambda *parts: functools.reduce(np.minimum, parts),
    sympy.Abs: np.abs,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.tanh: np.tanh,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
}


def evaluate(expression: Expr, known: Mapping[Expr, np.ndarray], size: int) -> np.ndarray:
    """The expression's values, NaN where they depend on a symbol that is not `known`.

    Zero times an unknown is zero, and so is zero to an unknown power.
    """
    if not expression.args:
        value = known.get(expression, np.nan) if expression.is_Symbol else float(expression)
        return np.broadcast_to(value, size)
    if not (expression.is_Mul or expression.is_Pow or expression.func in _ON_ARRAYS):
        return np.full(size, np.nan)
    parts = [evaluate(part, known, size) for part in expression.args]
    with np.errstate(all="ignore"):
        if expression.is_Mul:
            has_zero = np.any(np.equal(parts, 0), axis=0) & ~np.any(np.isinf(parts), axis=0)
            return np.where(has_zero, 0.0, np.prod(parts, axis=0))
        if expression.is_Pow:
            return np.where((parts[0] == 0) & np.isnan(parts[1]), 0.0, parts[0] ** parts[1])
        return _ON_ARRAYS[expression.func](*parts)
