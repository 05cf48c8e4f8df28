"""Imported formulas as SymPy expressions, and those as a study's text.

Every operation goes through the study's own arithmetic, which folds numbers in floating point.
"""

from collections.abc import Callable, Mapping

import sympy
from sympy import Expr
from sympy.printing.str import StrPrinter

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.arithmetic import apply, number
from chemkin_pymc.study.chemistry.expressions import Node

_OPERATIONS = {
    **{sympy.Add: "sum", sympy.Mul: "product", sympy.Pow: "power", sympy.Min: "min", sympy.Max: "max"},
    **{function: function.__name__ for function in (sympy.exp, sympy.log, sympy.tanh, sympy.sin, sympy.cos)},
}

CHOICE_KEY = "by"
"""Where a study's definition chooses by run, the runs' names stand beside this key."""


class ByRun(sympy.Function):
    """A value for each run, in the order of the runs. It is always the whole of a definition."""

    def _eval_evalf(self, precision: int) -> None:
        return None


def from_tree(node: Node, meaning: Callable[[str], Expr]) -> Expr:
    """From the tree of the study's whitelist parser. `meaning` gives what a name stands for."""
    if node.kind == "number":
        return number(float(node.text))
    if node.kind == "name":
        return meaning(node.text)
    if node.kind in ("amount", "concentration"):
        raise InputError(f"square brackets and amount() are not PEtab's. Write the species' identifier, {node.text}.")
    return apply(node.kind, [from_tree(part, meaning) for part in node.parts])


def substituted(formula: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """As `xreplace`, which would work out a power of whole numbers exactly, however large."""
    if not formula.args:
        return values.get(formula, formula)
    parts = [substituted(part, values) for part in formula.args]
    return ByRun(*parts) if isinstance(formula, ByRun) else apply(_OPERATIONS[formula.func], parts)


def names_in(formula: Expr) -> list[str]:
    return sorted(symbol.name for symbol in formula.free_symbols)


def as_value(formula: Expr) -> float | str:
    """A number, or an expression as a study writes it."""
    return float(formula) if formula.is_Number else _Printer().doprint(formula).replace("**", "^")


class _Printer(StrPrinter):
    def _print_Float(self, value: Expr) -> str:
        return repr(float(value)).removesuffix(".0")

    def _print_Min(self, call: Expr) -> str:
        return f"min({self.stringify(call.args, ', ')})"

    def _print_Max(self, call: Expr) -> str:
        return f"max({self.stringify(call.args, ', ')})"
