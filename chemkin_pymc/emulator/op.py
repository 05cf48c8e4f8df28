"""The emulator's mean as a PyTensor op: native in the numba backend, and twice differentiable."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from chemkin_pymc.emulator import kernel
from chemkin_pymc.emulator.gp import KroneckerGP
from chemkin_pymc.emulator.kernel import mean_terms
from chemkin_pymc.errors import InputError


class EmulatorMean(Op):
    """The derivatives of one order, as a (U^order, K) matrix. The inputs are a point and the emulator's arrays."""

    __props__ = ("order",)

    def __init__(self, order: int) -> None:
        self.order = order
        self.gufunc_signature = "(u),(m,s),(p),(u),(w),(k),(n,k)->" + ("(1,k)", "(u,k)", "(r,k)")[order]

    def make_node(self, *inputs: Any) -> Apply:
        variables = [pt.as_tensor_variable(value) for value in inputs]
        width, outputs = variables[3].type.shape[0], variables[5].type.shape[0]
        return Apply(self, variables, [pt.matrix(shape=(width and width**self.order, outputs), dtype="float64")])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = mean_terms(inputs[0], self.order, *inputs[1:])[-(len(inputs[0]) ** self.order) :]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index == 0] for index in range(len(node.inputs))]

    def _slopes(self, inputs: Sequence[TensorVariable]) -> TensorVariable:
        """The output's derivatives, with a row for each input."""
        return EmulatorMean(self.order + 1)(*inputs).reshape((inputs[0].shape[0], -1))

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if self.order == 2:
            gradient = grad_not_implemented(self, 0, inputs[0], "The emulator has two derivatives.")
        else:
            gradient = self._slopes(inputs) @ cotangents[0].ravel()
        return [gradient, *(disconnected_type() for _ in inputs[1:])]

    def pushforward(self, inputs: Sequence[Any], outputs: Sequence[Any], tangents: Sequence[Any]) -> list[Any]:
        if isinstance(tangents[0].type, DisconnectedType):
            return [disconnected_type()]
        if self.order == 2:
            raise NotImplementedError("The emulator has two derivatives.")
        return [(tangents[0] @ self._slopes(inputs)).reshape(outputs[0].shape)]


@register_funcify_and_cache_key(EmulatorMean)
def _compile_emulator_mean(op: EmulatorMean, **_: Any) -> tuple[Callable[..., Any], str]:
    order = op.order

    @numba_njit
    def emulator_mean(
        point: Any, shapes: Any, points: Any, rates: Any, whiteners: Any, level: Any, weights: Any
    ) -> Any:
        terms = mean_terms(point, order, shapes, points, rates, whiteners, level, weights)
        return terms[len(terms) - len(point) ** order :]

    source = inspect.getsource(kernel) + inspect.getsource(_compile_emulator_mean)
    return emulator_mean, hashlib.sha256(f"{order}{source}".encode()).hexdigest()


def emulate(gp: KroneckerGP, *inputs: Any) -> TensorVariable:
    """An emulator's mean at one point, as a PyTensor variable with first and second derivatives.

    For many points, apply `pytensor.graph.vectorize_graph` to the result.

    Args:
        gp: The fitted emulator, of M blocks and K outputs.
        *inputs: A tensor or array (d_i,) for each block, in order. A block of one input may be given a scalar.

    Returns:
        The mean (K,). The emulator's own variance is no part of it.

    Raises:
        InputError: If the number of inputs or the shape of one is wrong.

    Example:
        >>> import numpy as np
        >>> import pytensor.tensor as pt
        >>> from chemkin_pymc.emulator import KroneckerGP
        >>> design = np.linspace(0, 2, 12)[:, None]
        >>> gp = KroneckerGP.fit([design], np.sin(design))
        >>> x = pt.scalar("x")
        >>> slope = pt.grad(emulate(gp, x)[0], x)
        >>> slope.eval({x: 1.0}, mode="FAST_COMPILE").round(2).item()
        0.54
    """
    if len(inputs) != len(gp.blocks):
        raise InputError(f"Expected an input for each of the emulator's {len(gp.blocks)} blocks; got {len(inputs)}.")
    parts = []
    for number, (value, block) in enumerate(zip(inputs, gp.blocks, strict=True), 1):
        part, expected = pt.atleast_1d(value).astype("float64"), block.rates.shape
        if part.type.shape not in (expected, (None,)):
            raise InputError(f"The emulator's input {number} has shape {part.type.shape}. Give it shape {expected}.")
        parts.append(pt.specify_shape(part, expected))
    return EmulatorMean(0)(pt.concatenate(parts), *gp._kernel_arguments)[0]
