"""The instruction set, and the interpreter that runs a tape forwards and backwards."""

from enum import IntEnum
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Floats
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


@cached_njit(error_model="numpy")
def run(instructions: Any, constants: Floats, outputs: Any, inputs: Floats, cotangent: Floats) -> Floats:
    """The outputs, and then the gradient of outputs[0] + cotangent . outputs[1:].

    The slots start as `constants`, with the inputs first. An instruction is (code, result, a, b, condition).
    """
    values, slopes = constants.copy(), np.empty((len(instructions), 2))
    for index in range(len(inputs)):
        values[index] = inputs[index]
    for index in range(len(instructions)):
        code, result, a, b, condition = instructions[index]
        if code == Code.SWITCH:
            chosen = values[condition] != 0
            values[result] = values[a] if chosen else values[b]
            slopes[index, 0], slopes[index, 1] = chosen, not chosen
        else:
            values[result], slopes[index, 0], slopes[index, 1] = _apply(code, values[a], values[b])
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
    found = np.empty(len(outputs) + len(inputs))
    for index in range(len(found)):
        found[index] = values[outputs[index]] if index < len(outputs) else gradients[index - len(outputs)]
    return found
