"""Straight-line programs over sympy expressions, and two functions whose derivatives stay finite at their corners."""

from collections.abc import Iterable, Sequence
from functools import reduce

import sympy
from sympy import Expr, S, Symbol


class Select(sympy.Function):
    """`Select(test, a, b)` is a where test >= 0 and b elsewhere. Only the branch taken is differentiated."""

    @classmethod
    def eval(cls, test: Expr, chosen: Expr, other: Expr) -> Expr | None:
        if chosen == other:
            return chosen
        if test.is_Number and test is not S.NaN:
            return chosen if test >= 0 else other
        return None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        test, chosen, other = self.args
        return Select(test, chosen.diff(symbol), other.diff(symbol))


class Power(sympy.Function):
    """base ** exponent. At base 0, slopes that would be infinite or 0 * log(0) are taken as 0."""

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        if argindex == 2:
            return Select(-base, 0, self * sympy.log(base))
        slope = exponent * Power(base, exponent - 1)
        return Select(exponent - 1, slope, Select(-magnitude(base), 0, slope))


def magnitude(value: Expr) -> Expr:
    return Select(value, value, -value)


def smallest(values: Iterable[Expr]) -> Expr:
    return reduce(lambda first, second: Select(second - first, first, second), values)


def largest(values: Iterable[Expr]) -> Expr:
    return reduce(lambda first, second: Select(first - second, first, second), values)


def inside_positive_part(expression: Expr) -> Expr | None:
    """x, if the expression is max(x, 0)."""
    if isinstance(expression, Select):
        test, chosen, other = expression.args
        if 0 in (chosen, other) and (test - chosen + other).expand() == 0:
            return chosen + other
    return None


def exact(value: Expr | float) -> Expr:
    """A whole number as an Integer, so that 2.0 and 2 give the same code."""
    value = sympy.Float(value) if isinstance(value, int | float) else value
    return sympy.Integer(int(value)) if value.is_Float and float(value).is_integer() else value


def power(base: Expr, exponent: Expr) -> Expr:
    exponent = exact(exponent)
    return base**exponent if exponent.is_Integer or base == 1 else Power(base, exponent)


def with_safe_corners(expression: Expr) -> Expr:
    """The same function, with powers, abs, min and max written as `Power` and `Select`."""
    if not expression.args:
        return exact(expression)
    if isinstance(expression, sympy.Piecewise):
        return _by_bisection(expression.args)
    arguments = [with_safe_corners(argument) for argument in expression.args]
    if expression.is_Pow:
        return power(*arguments)
    if isinstance(expression, sympy.Abs):
        return magnitude(*arguments)
    if isinstance(expression, sympy.Min):
        return smallest(arguments)
    if isinstance(expression, sympy.Max):
        return largest(arguments)
    return expression.func(*arguments)


def _by_bisection(pieces: Sequence[tuple[Expr, Expr]]) -> Expr:
    """A profile's pieces, each of which holds while time is less than its bound. Halving keeps a long one shallow."""
    if len(pieces) == 1:
        return with_safe_corners(pieces[0][0])
    half = len(pieces) // 2
    condition = pieces[half - 1][1]
    excess = with_safe_corners(condition.lts - condition.gts)
    return Select(excess, _by_bisection(pieces[half:]), _by_bisection(pieces[:half]))


def in_order(symbols: Iterable[Symbol]) -> list[Symbol]:
    """Sets iterate differently in each process, and the order of a sum decides its last bit."""
    return sorted(symbols, key=lambda symbol: symbol.name)


def numbered(kind: str, count: int) -> list[Symbol]:
    """Numbered symbols keep names out of the generated code, and out of the order of its sums."""
    return [Symbol(f"{kind}{index}") for index in range(count)]


class Program:
    """Named steps, each an expression of inputs and earlier steps.

    Whatever depends only on the `static` symbols is lifted out into `constants`, to be computed once a run.
    """

    def __init__(self, static: Iterable[Symbol] = ()) -> None:
        self.steps: dict[Symbol, Expr] = {}
        self.constants: dict[Expr, Symbol] = {}
        self._static = frozenset(static)
        self._slopes: dict[tuple[Symbol, Symbol], Expr] = {}

    def let(self, expression: Expr) -> Expr:
        """A symbol (or a number) that stands for the expression."""
        expression = self._lift(sympy.S(expression))
        if expression.is_Atom:
            return expression
        symbol = Symbol(f"step{len(self.steps)}")
        self.steps[symbol] = expression
        return symbol

    def constant(self, expression: Expr) -> Symbol:
        return self.constants.setdefault(expression, Symbol(f"constant{len(self.constants)}"))

    def slope(self, step: Symbol, argument: Symbol) -> Expr:
        if (step, argument) not in self._slopes:
            self._slopes[step, argument] = self.steps[step].diff(argument)
        return self._slopes[step, argument]

    def reach(self, outputs: Iterable[Expr]) -> set[Symbol]:
        """Every step and input that the outputs depend on."""
        found = {symbol for output in outputs for symbol in output.free_symbols}
        for step in reversed(self.steps):
            if step in found:
                found |= self.steps[step].free_symbols
        return found

    def _lift(self, expression: Expr) -> Expr:
        symbols = expression.free_symbols
        if not symbols & self._static:
            return expression
        if symbols <= self._static:
            return self.constant(expression)
        arguments = expression.args
        if expression.is_Add or expression.is_Mul:
            fixed = [argument for argument in arguments if argument.free_symbols <= self._static]
            arguments = [expression.func(*fixed), *(argument for argument in arguments if argument not in fixed)]
        return expression.func(*map(self._lift, arguments))
