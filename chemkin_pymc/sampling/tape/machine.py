"""The instruction set, and the interpreter that runs a tape forwards and backwards."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.numba_cache import cached_njit


class Code(IntEnum):
    ADD = 0
    SUB = 1
    MUL = 2
    DIV = 3
    POW = 4
    EXP = 5
    LOG = 6
    LOG1P = 7
    SQRT = 8
    SINH = 9
    COSH = 10
    SIGMOID = 11
    SOFTPLUS = 12
    SWITCH = 13
    LESS = 14
    LESS_EQUAL = 15
    EQUAL = 16


@cached_njit(error_model="numpy", inline="always")
def _apply(code: int, a: float, b: float) -> tuple[float, float, float]:
    """The result, and its derivatives in a and b."""
    if code == Code.ADD:
        return a + b, 1.0, 1.0
    if code == Code.SUB:
        return a - b, 1.0, -1.0
    if code == Code.MUL:
        return a * b, b, a
    if code == Code.DIV:
        return a / b, 1 / b, -a / b / b
    if code == Code.POW:
        return a**b, b * a ** (b - 1), a**b * np.log(a)
    if code == Code.EXP:
        return np.exp(a), np.exp(a), 0.0
    if code == Code.LOG:
        return np.log(a), 1 / a, 0.0
    if code == Code.LOG1P:
        return np.log1p(a), 1 / (1 + a), 0.0
    if code == Code.SQRT:
        return np.sqrt(a), 0.5 / np.sqrt(a), 0.0
    if code == Code.SINH:
        return np.sinh(a), np.cosh(a), 0.0
    if code == Code.COSH:
        return np.cosh(a), np.sinh(a), 0.0
    if code == Code.SIGMOID:
        return 1 / (1 + np.exp(-a)), 0.5 / (1 + np.cosh(a)), 0.0
    if code == Code.SOFTPLUS:
        return max(a, 0.0) + np.log1p(np.exp(-abs(a))), 1 / (1 + np.exp(-a)), 0.0
    holds = a < b if code == Code.LESS else a <= b if code == Code.LESS_EQUAL else a == b
    return 1.0 if holds else 0.0, 0.0, 0.0


class Tape(NamedTuple):
    instructions: Any
    """Each is (code, result, a, b, condition), where all but the code are slots."""
    constants: Floats
    """What the slots hold at the start. The inputs take the first."""
    outputs: Integers

    def __call__(self, inputs: Floats, cotangent: Floats) -> Floats:
        """The outputs, and then the gradient of outputs[0] + cotangent . outputs[1:]."""
        return _run(*self, inputs, cotangent, True)

    def values(self, inputs: Floats) -> Floats:
        """The outputs alone."""
        return _run(*self, inputs, inputs, False)


@cached_njit(error_model="numpy", no_cfunc_wrapper=True)
def _run(
    instructions: Any, constants: Floats, outputs: Integers, inputs: Floats, cotangent: Floats, with_gradient: bool
) -> Floats:
    """It takes the tape in parts, since numba is slow to recognise a named tuple."""
    values, slopes = constants.copy(), np.empty((len(instructions), 2))
    for index in range(len(inputs)):
        values[index] = inputs[index]
    for index in range(len(instructions)):
        code, result = instructions[index, 0], instructions[index, 1]
        a, b = values[instructions[index, 2]], values[instructions[index, 3]]
        if code == Code.SWITCH:
            chosen = values[instructions[index, 4]] != 0
            values[result], slopes[index, 0], slopes[index, 1] = a if chosen else b, chosen, not chosen
        else:
            values[result], slopes[index, 0], slopes[index, 1] = _apply(code, a, b)
    found = np.empty(len(outputs) + with_gradient * len(inputs))
    for index in range(len(outputs)):
        found[index] = values[outputs[index]]
    if not with_gradient:
        return found
    gradients = np.zeros(len(values))
    gradients[outputs[0]] = 1.0
    for index in range(len(cotangent)):
        gradients[outputs[index + 1]] += cotangent[index]
    for index in range(len(instructions) - 1, -1, -1):
        slope = gradients[instructions[index, 1]]
        for side in range(2):
            # Skipping zeros keeps a NaN in a branch that was not taken out of the gradient.
            if slope != 0 and slopes[index, side] != 0:
                gradients[instructions[index, 2 + side]] += slope * slopes[index, side]
    for index in range(len(inputs)):
        found[len(outputs) + index] = gradients[index]
    return found
