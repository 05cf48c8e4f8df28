"""Expressions in the syntax of the study file."""

import re

import sympy
from sympy import Expr
from sympy.printing.str import StrPrinter

from chemkin_pymc.study.chemistry.arithmetic import number


class _Printer(StrPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        kind, _, name = symbol.name.partition(":")
        return f"[{name}]" if kind == "concentration" else _quoted(name or kind)

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.6g}"

    def _print_Piecewise(self, pieces: sympy.Piecewise) -> str:
        *early, (last, _) = pieces.args
        cases = [f"{self._print(value)} while {self._print(condition)}" for value, condition in early]
        return f"({', '.join(cases)}, then {self._print(last)})"


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def written(expression: Expr) -> str:
    return re.sub(r"\b(Max|Min|Abs)\(", lambda call: call[0].lower(), _Printer().doprint(expression)).replace("**", "^")


def operand(expression: Expr) -> str:
    """In brackets, unless it is one name or a number that is not negative."""
    is_plain = expression.is_Symbol or (expression.is_Number and expression >= 0)
    return written(expression) if is_plain else f"({written(expression)})"


def unscaled(expression: Expr, scale: float) -> Expr:
    """The expression in the study's own units, without the rounding error of going there and back."""
    terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(expression)]
    return sympy.Add(*(number(float(f"{float(coefficient) / scale:.12g}")) * rest for coefficient, rest in terms))
