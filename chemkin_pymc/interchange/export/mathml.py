"""A scheme's expressions as libSBML's trees. These are built directly, since text would take `pi` for the constant."""

from collections.abc import Mapping
from typing import Any

import libsbml
import sympy
from sympy import Basic, Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.symbols import TIME

_KINDS = {
    sympy.exp: libsbml.AST_FUNCTION_EXP,
    sympy.log: libsbml.AST_FUNCTION_LN,
    sympy.tanh: libsbml.AST_FUNCTION_TANH,
    sympy.sin: libsbml.AST_FUNCTION_SIN,
    sympy.cos: libsbml.AST_FUNCTION_COS,
    sympy.Abs: libsbml.AST_FUNCTION_ABS,
    sympy.Min: libsbml.AST_FUNCTION_MIN,
    sympy.Max: libsbml.AST_FUNCTION_MAX,
    sympy.Pow: libsbml.AST_POWER,
    sympy.And: libsbml.AST_LOGICAL_AND,
    sympy.StrictLessThan: libsbml.AST_RELATIONAL_LT,
    sympy.LessThan: libsbml.AST_RELATIONAL_LEQ,
    sympy.StrictGreaterThan: libsbml.AST_RELATIONAL_GT,
    sympy.GreaterThan: libsbml.AST_RELATIONAL_GEQ,
}


class MathWriter:
    """`spelling` gives each of a scheme's symbols a formula in plain symbols, which are SBML's identifiers."""

    def __init__(self, spelling: Mapping[Expr, Expr]) -> None:
        self._spelling = spelling

    def write(self, formula: Basic) -> Any:
        if formula in self._spelling:
            return self.write(self._spelling[formula])
        if formula.is_Symbol:
            node = libsbml.ASTNode(libsbml.AST_NAME_TIME if formula == TIME else libsbml.AST_NAME)
            node.setName(formula.name)
            return node
        if formula.is_Number or formula.is_NumberSymbol:
            node = libsbml.ASTNode(libsbml.AST_REAL)
            node.setValue(float(formula))
            return node
        if formula.is_Add:
            return self._sum(formula)
        if formula.is_Mul or _is_divisor(formula):
            return self._product(formula)
        if isinstance(formula, sympy.Piecewise):
            return self._piecewise(formula)
        if formula.func not in _KINDS:
            raise InputError(f"{formula.func.__name__} cannot be written as SBML. Write the expression without it.")
        return self._node(_KINDS[formula.func], *formula.args)

    def _node(self, kind: int, *parts: Any) -> Any:
        node = libsbml.ASTNode(kind)
        for part in parts:
            node.addChild(self.write(part) if isinstance(part, Basic) else part)
        return node

    def _joined(self, kind: int, parts: list[Expr]) -> Any:
        return self.write(parts[0]) if len(parts) == 1 else self._node(kind, *parts)

    def _sum(self, formula: Expr) -> Any:
        terms = [(bool(term.as_coeff_Mul()[0] < 0), term) for term in formula.args]
        added, taken = [term for minus, term in terms if not minus], [-term for minus, term in terms if minus]
        sides = [self._joined(libsbml.AST_PLUS, side) for side in (added, taken) if side]
        return self._node(libsbml.AST_MINUS, *sides) if taken else sides[0]

    def _product(self, formula: Expr) -> Any:
        factors = sympy.Mul.make_args(formula)
        if factors[0] == -1:
            return self._node(libsbml.AST_MINUS, sympy.Mul(*factors[1:], evaluate=False))
        above = [factor for factor in factors if not _is_divisor(factor)] or [sympy.S.One]
        below = [factor.base**-factor.exp for factor in factors if _is_divisor(factor)]
        sides = [self._joined(libsbml.AST_TIMES, side) for side in (above, below) if side]
        return self._node(libsbml.AST_DIVIDE, *sides) if below else sides[0]

    def _piecewise(self, formula: Expr) -> Any:
        """A scheme's always ends with an otherwise. Nothing needs a value before time 0."""
        *pieces, (otherwise, _) = formula.args
        parts = [part for piece in pieces if piece.cond != sympy.StrictLessThan(TIME, 0) for part in piece]
        return self._node(libsbml.AST_FUNCTION_PIECEWISE, *parts, otherwise) if parts else self.write(otherwise)


def _is_divisor(factor: Basic) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)
