"""Writes the body of one LLVM function: the values of a program's steps, and their derivatives by the chain rule."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

from sympy import Expr, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.symbolic.algebra import Power, Program, Select, in_order

MATH_FUNCTIONS = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "erf")

Links = dict[Symbol, list[tuple[Symbol, str]]]
"""For each step in order, its arguments and the register that holds its slope in each."""


def number(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


ZERO, ONE = number(0.0), number(1.0)


class Emitter:
    def __init__(self, program: Program, inputs: Mapping[Symbol, tuple[str, int]]) -> None:
        """`inputs` gives the pointer and the index from which each symbol is loaded."""
        self.lines: list[str] = []
        self.known: dict[Expr, str] = {}
        self._program = program
        self._inputs = inputs

    def emit(self, instruction: str) -> str:
        register = f"%r{len(self.lines)}"
        self.lines.append(f"{register} = {instruction}")
        return register

    def element(self, pointer: str, index: int | str) -> str:
        return self.emit(f"getelementptr double, ptr {pointer}, i64 {index}")

    def load(self, pointer: str, index: int | str, kind: str = "double") -> str:
        return self.emit(f"load {kind}, ptr {self.element(pointer, index)}")

    def store(self, value: str, pointer: str, index: int) -> None:
        self.lines.append(f"store double {value}, ptr {self.element(pointer, index)}")

    def times(self, left: str, right: str) -> str:
        return right if left == ONE else left if right == ONE else self.emit(f"fmul double {left}, {right}")

    def total(self, terms: Iterable[str]) -> str:
        return reduce(lambda left, right: self.emit(f"fadd double {left}, {right}"), list(terms) or [ZERO])

    def negative(self, value: str) -> str:
        return self.emit(f"fneg double {value}")

    def not_finite(self, values: Iterable[str]) -> str:
        """A C int: 1 if any value is infinite or NaN, which to CVODES means "try a shorter step"."""
        size = self.emit(f"call double @llvm.fabs.f64(double {self.total(values)})")
        return self.emit(f"zext i1 {self.emit(f'fcmp uge double {size}, {number(math.inf)}')} to i32")

    def values(self, outputs: Sequence[Expr]) -> list[str]:
        needed = self._program.reach(outputs)
        for step, expression in self._program.steps.items():
            if step in needed:
                self.known[step] = self._value(expression)
        return [self._value(output) for output in outputs]

    def links(self, outputs: Sequence[Expr], sources: Iterable[Symbol]) -> Links:
        """The slopes along every path from the sources to the outputs."""
        self.values(outputs)
        needed, moving = self._program.reach(outputs), set(sources)
        links: Links = {}
        for step, expression in self._program.steps.items():
            if step in needed and (arguments := in_order(expression.free_symbols & moving)):
                slopes = [(argument, self._program.slope(step, argument)) for argument in arguments]
                links[step] = [(argument, self._value(slope)) for argument, slope in slopes if slope != 0]
                moving.add(step)
        return links

    def jacobian(self, outputs: Sequence[Expr], sources: Sequence[Symbol]) -> list[dict[int, str]]:
        """For each output, its slope in each source that it depends on."""
        rows = {source: {column: ONE} for column, source in enumerate(sources)}
        for step, arguments in self.links(outputs, sources).items():
            terms: dict[int, list[str]] = {}
            for argument, slope in arguments:
                for column, inner in rows[argument].items():
                    terms.setdefault(column, []).append(self.times(slope, inner))
            rows[step] = {column: self.total(parts) for column, parts in terms.items()}
        return [rows.get(output, {}) for output in outputs]

    def pushforward(self, links: Links, tangents: Mapping[Symbol, str]) -> dict[Symbol, str]:
        """Every step's tangent, from those of the sources."""
        pushed = dict(tangents)
        for step, arguments in links.items():
            pushed[step] = self.total(self.times(slope, pushed[argument]) for argument, slope in arguments)
        return pushed

    def pullback(self, outputs: Sequence[Expr], weights: Sequence[str], sources: Sequence[Symbol]) -> list[str]:
        """The slope of the weighted sum of the outputs in each source."""
        terms: dict[Expr, list[str]] = {}
        for output, weight in zip(outputs, weights, strict=True):
            terms.setdefault(output, []).append(weight)
        for step, arguments in reversed(self.links(outputs, sources).items()):
            if step in terms:
                weight = self.total(terms[step])
                for argument, slope in arguments:
                    terms.setdefault(argument, []).append(self.times(slope, weight))
        return [self.total(terms.get(source, [])) for source in sources]

    def _value(self, expression: Expr) -> str:
        if expression not in self.known:
            self.known[expression] = self._compute(expression)
        return self.known[expression]

    def _compute(self, expression: Expr) -> str:
        if expression.is_Symbol:
            return self.load(*self._inputs[expression])
        if expression.is_Atom:
            return number(float(expression) if expression.is_extended_real else math.nan)
        if expression.is_Pow and expression.exp.is_Integer:
            return self._whole_power(self._value(expression.base), int(expression.exp))
        arguments = [self._value(argument) for argument in expression.args]
        if expression.is_Add:
            return self.total(arguments)
        if expression.is_Mul:
            return reduce(self.times, arguments)
        if isinstance(expression, Select):
            return self._select(*arguments)
        if expression.is_Pow or isinstance(expression, Power):
            if expression.args[1].is_Number and abs(float(expression.args[1])) == 0.5:
                root = self.emit(f"call double @llvm.sqrt.f64(double {arguments[0]})")
                return self._whole_power(root, int(2 * expression.args[1]))
            return self.emit(f"call double @pow(double {arguments[0]}, double {arguments[1]})")
        name = type(expression).__name__
        if name not in MATH_FUNCTIONS:
            raise InputError(f"The solver cannot evaluate the function '{name}'. Write the formula without it.")
        return self.emit(f"call double @{name}(double {arguments[0]})")

    def _select(self, test: str, chosen: str, other: str) -> str:
        holds = self.emit(f"fcmp oge double {test}, {ZERO}")
        value = self.emit(f"select i1 {holds}, double {chosen}, double {other}")
        # A test that is NaN must not pass for a plain "no": max(log(-1), 0) is undefined.
        undefined = self.emit(f"fcmp uno double {test}, {ZERO}")
        return self.emit(f"select i1 {undefined}, double {test}, double {value}")

    def _whole_power(self, base: str, exponent: int) -> str:
        if exponent < 0:
            return self.emit(f"fdiv double {ONE}, {self._whole_power(base, -exponent)}")
        result = ONE
        for bit in f"{exponent:b}":
            result = self.times(self.times(result, result), base if bit == "1" else ONE)
        return result
