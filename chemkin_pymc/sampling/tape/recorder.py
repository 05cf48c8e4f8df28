"""Records scalar arithmetic. A tensor is an array of the numbers of the slots that hold its elements."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.sampling.tape.machine import Code

type Slots = NDArray[np.int64]


class Recorder:
    def __init__(self, inputs: int) -> None:
        self.constants: list[float] = [0.0] * inputs
        self.instructions: list[tuple[int, ...]] = []
        self._known: dict[Any, int] = {}
        self.zero, self.one = (int(self.constant(value)) for value in (0.0, 1.0))

    def _slot(self, key: Any, value: float = 0.0) -> int:
        if key not in self._known:
            self._known[key] = len(self.constants)
            self.constants.append(value)
        return self._known[key]

    def constant(self, values: Any) -> Slots:
        values = np.asarray(values, dtype=float)
        return np.reshape([self._slot(value.hex(), value) for value in values.flat], values.shape).astype(np.int64)

    def _emit(self, code: Code, a: int, b: int, condition: int) -> int:
        if (code, a) in ((Code.ADD, self.zero), (Code.MUL, self.one)):
            return b
        if (code, b) in ((Code.ADD, self.zero), (Code.SUB, self.zero), (Code.MUL, self.one)):
            return a
        if code == Code.POW and b == self._known.get((2.0).hex()):
            code, b = Code.MUL, a
        if (key := (code, a, b, condition)) not in self._known:
            self.instructions.append((code, self._slot(key), a, b, condition))
        return self._known[key]

    def apply(self, code: Code, a: Any, b: Any = None, condition: Any = 0) -> Slots:
        """Elementwise, with broadcasting."""
        each = np.broadcast(a, self.zero if b is None else b, condition)
        return np.reshape([self._emit(code, *map(int, slots)) for slots in each], each.shape).astype(np.int64)

    def fold(self, code: Code, terms: Any) -> Slots:
        """The sum or product along the first axis."""
        start = np.full(np.shape(terms)[1:], self.zero if code == Code.ADD else self.one)
        return reduce(lambda total, term: self.apply(code, total, term), terms, start)

    def truth(self, a: Slots) -> Slots:
        return self.apply(Code.SWITCH, self.one, self.zero, a)

    def dot(self, a: Slots, b: Slots) -> Slots:
        """Over the last axis of `a` and the first of `b`."""
        products = self.apply(Code.MUL, a.reshape(a.shape + (1,) * (b.ndim - 1)), b)
        return self.fold(Code.ADD, np.moveaxis(products, a.ndim - 1, 0))

    def cholesky(self, matrix: Slots) -> Slots:
        chol = np.full(matrix.shape, self.zero)
        for column in range(len(chol)):
            remainder = self.apply(
                Code.SUB, matrix[column:, column], self.dot(chol[column:, :column], chol[column, :column])
            )
            chol[column, column] = self.apply(Code.SQRT, remainder[0])
            chol[column + 1 :, column] = self.apply(Code.DIV, remainder[1:], chol[column, column])
        return chol

    def solve_lower(self, chol: Slots, right: Slots) -> Slots:
        solved = np.empty_like(right)
        for row in range(len(chol)):
            remainder = self.apply(Code.SUB, right[row], self.dot(chol[row, :row], solved[:row]))
            solved[row] = self.apply(Code.DIV, remainder, chol[row, row])
        return solved

    def elementwise(self) -> dict[str, Callable[..., Any]]:
        """PyTensor's scalar operations, by class name."""
        do, zero, one = self.apply, self.zero, self.one

        def direct(code: Code) -> Callable[..., Any]:
            return lambda *slots: do(code, *slots)

        def chained(code: Code) -> Callable[..., Any]:
            return lambda *slots: reduce(direct(code), slots)

        same = {"Sub": Code.SUB, "TrueDiv": Code.DIV, "Pow": Code.POW, "Exp": Code.EXP, "Log": Code.LOG}
        same |= {"Log1p": Code.LOG1P, "Sqrt": Code.SQRT, "Sinh": Code.SINH, "Cosh": Code.COSH}
        same |= {"Sigmoid": Code.SIGMOID, "Softplus": Code.SOFTPLUS}
        same |= {"LT": Code.LESS, "LE": Code.LESS_EQUAL, "EQ": Code.EQUAL}
        return {name: direct(code) for name, code in same.items()} | {
            "Add": chained(Code.ADD),
            "Mul": chained(Code.MUL),
            "Identity": lambda a: a,
            "Second": lambda a, b: np.broadcast_arrays(a, b)[1],
            "Neg": lambda a: do(Code.SUB, zero, a),
            "Sqr": lambda a: do(Code.MUL, a, a),
            "Reciprocal": lambda a: do(Code.DIV, one, a),
            "Abs": lambda a: do(Code.SWITCH, do(Code.SUB, zero, a), a, do(Code.LESS, a, zero)),
            "Switch": lambda condition, a, b: do(Code.SWITCH, a, b, condition),
            "GT": lambda a, b: do(Code.LESS, b, a),
            "GE": lambda a, b: do(Code.LESS_EQUAL, b, a),
            "NEQ": lambda a, b: do(Code.SUB, one, do(Code.EQUAL, a, b)),
            "AND": lambda a, b: do(Code.MUL, self.truth(a), self.truth(b)),
            "OR": lambda a, b: self.truth(do(Code.ADD, self.truth(a), self.truth(b))),
            "XLogY": lambda a, b: do(Code.SWITCH, do(Code.MUL, a, do(Code.LOG, b)), zero, a),
        }
