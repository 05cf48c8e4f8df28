"""MathML, as libSBML has parsed it, to formulas in the study's own operations."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import libsbml
from sympy import Expr, S, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.interchange.formulas import as_value
from chemkin_pymc.interchange.model import Model, Switch
from chemkin_pymc.study.chemistry.arithmetic import apply, number
from chemkin_pymc.study.chemistry.symbols import TIME
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import shortened


def _quotient(top: Expr, bottom: Expr) -> Expr:
    return apply("product", [top, apply("reciprocal", [bottom])])


def _plain(operation: str) -> Callable[..., Expr]:
    return lambda *parts: apply(operation, parts)


def _extreme(operation: str) -> Callable[..., Expr]:
    return lambda first, *others: apply(operation, [first, *others]) if others else first


def _exp(value: Expr) -> Expr:
    return apply("exp", [value])


_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1,
    libsbml.AST_CONSTANT_FALSE: 0,
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,  # As SBML fixes it.
}
# Conditions are 0 or 1.
_OPERATIONS: dict[int, Callable[..., Expr]] = {
    libsbml.AST_PLUS: _plain("sum"),
    libsbml.AST_MINUS: lambda first, second=None: -first if second is None else apply("sum", [first, -second]),
    libsbml.AST_TIMES: _plain("product"),
    libsbml.AST_DIVIDE: _quotient,
    libsbml.AST_POWER: _plain("power"),
    libsbml.AST_FUNCTION_POWER: _plain("power"),
    libsbml.AST_FUNCTION_ROOT: lambda degree, value: apply("power", [value, apply("reciprocal", [degree])]),
    libsbml.AST_FUNCTION_EXP: _exp,
    libsbml.AST_FUNCTION_LN: _plain("log"),
    libsbml.AST_FUNCTION_LOG: lambda base, value: _quotient(apply("log", [value]), apply("log", [base])),
    libsbml.AST_FUNCTION_ABS: _plain("abs"),
    libsbml.AST_FUNCTION_MIN: _extreme("min"),
    libsbml.AST_FUNCTION_MAX: _extreme("max"),
    libsbml.AST_FUNCTION_SIN: _plain("sin"),
    libsbml.AST_FUNCTION_COS: _plain("cos"),
    libsbml.AST_FUNCTION_TAN: lambda value: _quotient(apply("sin", [value]), apply("cos", [value])),
    libsbml.AST_FUNCTION_SINH: lambda value: (_exp(value) - _exp(-value)) / 2,
    libsbml.AST_FUNCTION_COSH: lambda value: (_exp(value) + _exp(-value)) / 2,
    libsbml.AST_FUNCTION_TANH: _plain("tanh"),
    libsbml.AST_LOGICAL_AND: _plain("product"),
    libsbml.AST_LOGICAL_OR: lambda *parts: 1 - apply("product", [1 - part for part in parts]),
    libsbml.AST_LOGICAL_NOT: lambda part: 1 - part,
}
_REPEATING_THEIR_ARGUMENT = [getattr(libsbml, f"AST_FUNCTION_{name}") for name in ("ABS", "TAN", "SINH", "COSH")]
_SYMBOLS = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
"""A file may give these any name."""
_COMPARISONS = {
    libsbml.AST_RELATIONAL_GEQ: (1, False),
    libsbml.AST_RELATIONAL_GT: (1, True),
    libsbml.AST_RELATIONAL_LEQ: (-1, False),
    libsbml.AST_RELATIONAL_LT: (-1, True),
}
"""The sign of left - right where each holds, and whether it is strict."""


class MathReader:
    """Function calls are written out. A comparison of the time adds a switch to the model."""

    def __init__(self, model: Model, functions: Mapping[str, Any], aliases: Mapping[str, Expr]) -> None:
        self._model, self._functions, self._aliases = model, functions, aliases
        self._terms, self._calling = 0, set[str]()

    def read(self, node: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        if node is None:
            raise InputError("it has no formula. Give it one.")
        self._terms = 0
        try:
            return self._read(node, {name: (value, 1) for name, value in (local or {}).items()})
        except RecursionError:
            raise InputError("its formula is nested too deeply. Simplify it.") from None

    def _count(self, terms: int) -> None:
        self._terms += terms
        limits.require_at_most(
            self._terms, limits.EXPRESSION_TERMS, "terms, with functions written out", "Simplify it."
        )

    def _read(self, node: Any, local: Mapping[str, tuple[Expr, int]]) -> Expr:
        """`local` gives each local name its value, and the number of terms in that."""
        kind = node.getType()
        self._count(1)
        if kind in _CONSTANTS or node.isNumber():
            return number(_CONSTANTS[kind] if kind in _CONSTANTS else node.getValue())
        if kind == libsbml.AST_NAME_TIME:
            return TIME
        if kind == libsbml.AST_NAME:
            return self._name(node.getName(), local)
        if kind not in (*_OPERATIONS, *_COMPARISONS, libsbml.AST_FUNCTION, libsbml.AST_FUNCTION_PIECEWISE):
            name = _SYMBOLS.get(kind, node.getName())
            raise InputError(f"a study cannot express {name}, as in {_shown(node)}. Write the formula without it.")
        arguments = []
        for child in map(node.getChild, range(node.getNumChildren())):
            before = self._terms
            arguments.append((self._read(child, local), self._terms - before))
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), arguments)
        if not node.hasCorrectNumberArguments():
            raise InputError(f"{_shown(node)} has the wrong number of arguments. Correct it.")
        parts = [value for value, _ in arguments]
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return self._piecewise(parts)
        if kind in _COMPARISONS:
            sign, is_strict = _COMPARISONS[kind]
            tests = [self._comparison(sign * (left - right), is_strict, node) for left, right in pairwise(parts)]
            return apply("product", tests)
        if kind in _REPEATING_THEIR_ARGUMENT:
            self._count(arguments[0][1])
        return _OPERATIONS[kind](*parts)

    def _name(self, name: str, local: Mapping[str, tuple[Expr, int]]) -> Expr:
        if name in local:
            self._count(local[name][1] - 1)
            return local[name][0]
        if name in self._aliases:
            return self._aliases[name]
        if name not in self._model.declared:
            raise InputError(f"{shortened(name)!r} is not a species, compartment, parameter or reaction. Make it one.")
        return Symbol(name)

    def _call(self, name: str, arguments: list[tuple[Expr, int]]) -> Expr:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise InputError(f"the function {shortened(name)!r} is not defined. Add its definition.")
        names = [function.getArgument(index).getName() for index in range(function.getNumArguments())]
        if len(names) != len(arguments):
            raise InputError(f"{name} takes {len(names)} arguments, and is given {len(arguments)}. Correct the call.")
        if name in self._calling:
            raise InputError(f"the function {name} calls itself. Write it without that.")
        self._calling.add(name)
        value = self._read(function.getBody(), dict(zip(names, arguments, strict=True)))
        self._calling.remove(name)
        return value

    def _piecewise(self, parts: list[Expr]) -> Expr:
        if len(parts) % 2 == 0:
            raise InputError("a piecewise has no value where none of its conditions holds. Add an otherwise.")
        terms, none_so_far = [], S.One
        for value, condition in zip(parts[:-1:2], parts[1::2], strict=True):
            if not condition.free_symbols <= set(map(Symbol, self._model.switches)):
                raise InputError(f"a piecewise has the number {as_value(condition)} as a condition. Compare the time.")
            holds = number(condition != 0) if condition.is_Number else condition
            terms.append(value * holds * none_so_far)
            none_so_far *= 1 - holds
        return apply("sum", [*terms, parts[-1] * none_so_far])

    def _comparison(self, excess: Expr, is_strict: bool, node: Any) -> Expr:
        """1 where the excess is above 0, or, unless strict, is 0."""
        if excess.is_Number:
            return number(bool(excess > 0 if is_strict else excess >= 0))
        slope = excess.diff(TIME)
        if not slope.is_Number or slope == 0:
            raise InputError(
                f"a study cannot express a piecewise on {_shown(node)}. Only the time can be compared, with something "
                "constant. Write it with min and max, or as a smooth function."
            )
        rises = bool(slope > 0)
        switch = Switch(-excess.xreplace({TIME: S.Zero}) / slope, is_late=is_strict == rises)
        known = {each: name for name, each in self._model.switches.items()}
        name = known.get(switch) or self._model.identifiers.new(f"switch_{len(known) + 1}")
        self._model.switches[name] = switch
        return Symbol(name) if rises else 1 - Symbol(name)


def _shown(node: Any) -> str:
    return shortened(libsbml.formulaToL3String(node))
