"""The same function as a tape, compiled by PyTensor, for graphs that a tape cannot hold."""

import pickle
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad

from chemkin_pymc.arrays import Floats


def repeatable_compilation() -> Any:
    """With fast maths, fresh and cached code differ in the last bit, and so would the draws."""
    return pytensor.config.change_flags(numba__fastmath=False)


class CompiledGraph:
    def __init__(self, position: Any, output: Any, cotangents: int) -> None:
        cotangent = pt.dvector("cotangent", shape=(cotangents,))
        output = rewrite_pregrad(output)
        gradient = pytensor.grad(
            output[0] + cotangent @ output[1 : cotangents + 1], position, disconnected_inputs="ignore"
        )
        self._sizes = position.type.shape[0], cotangents
        with repeatable_compilation():
            self._function = pm.compile(
                [position, cotangent], pt.concatenate([output, gradient]), on_unused_input="ignore"
            )
            self(*map(np.zeros, self._sizes))  # The first call compiles.

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        with repeatable_compilation():
            vars(self).update(pickle.loads(state))
            self(*map(np.zeros, self._sizes))

    def __call__(self, inputs: Floats, cotangent: Floats) -> Floats:
        return self._function(inputs, cotangent)
