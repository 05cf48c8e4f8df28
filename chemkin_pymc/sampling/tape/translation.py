"""From a PyTensor graph to a tape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from chemkin_pymc.sampling.tape.machine import Code, Tape
from chemkin_pymc.sampling.tape.recorder import Recorder, Slots

REARRANGING = {"DimShuffle", "Subtensor", "AdvancedSubtensor", "Reshape", "Join", "MakeVector", "ExtractDiag", "Alloc"}
REARRANGING |= {"SpecifyShape", "JoinDims", "SplitDims", "TypeCastingOp", "ViewOp", "DeepCopyOp"}
"""These only move elements about, so they can be run on the slots' numbers."""


class Unsupported(Exception):
    """The graph holds an operation that a tape cannot."""


@dataclass(frozen=True)
class _Traced:
    """A tensor that depends on the input."""

    slots: Slots


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


class _Translator:
    def __init__(self, inputs: int) -> None:
        self.recorder = Recorder(inputs)
        self._elementwise = self.recorder.elementwise()

    def slots(self, value: Any) -> Slots:
        return value.slots if isinstance(value, _Traced) else self.recorder.constant(value)

    def graph(self, outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
        def value(variable: Any) -> Any:
            if variable in known:
                return known[variable]
            if not isinstance(variable, Constant | SharedVariable):
                raise Unsupported(variable)
            return variable.data if isinstance(variable, Constant) else variable.get_value()

        for node in toposort(outputs, blockers=list(known)):
            known.update(zip(node.outputs, self._node(node, [value(each) for each in node.inputs]), strict=True))
        return [value(output) for output in outputs]

    def _node(self, node: Any, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, CheckParameterValue) and any(isinstance(value, _Traced) for value in inputs):
            # As in pm.compile, invalid parameters give a log density of minus infinity.
            valid = self.recorder.fold(Code.MUL, [self.slots(condition) for condition in inputs[1:]])
            return [_Traced(self.recorder.apply(Code.SWITCH, self.slots(inputs[0]), self.slots(-np.inf), valid))]
        if hasattr(op, "is_inline"):
            return self.graph(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
        if not any(isinstance(value, _Traced) for value in inputs):
            return _perform(node, inputs)
        fills = type(getattr(op, "scalar_op", None)).__name__ == "Second" and not isinstance(inputs[1], _Traced)
        if fills or name in ("Shape", "Shape_i"):  # These take only a shape from their first input.
            return _perform(node, [np.zeros(inputs[0].slots.shape, node.inputs[0].dtype), *inputs[1:]])
        if name in REARRANGING and node.outputs[0].dtype in ("float64", "bool"):
            return [_Traced(self._rearrange(node, inputs))]
        return [_Traced(np.asarray(self._rule(node)(*map(self.slots, inputs))))]

    def _rearrange(self, node: Any, inputs: list[Any]) -> Slots:
        name = type(node.op).__name__
        if name == "MakeVector":
            return np.array([self.slots(value) for value in inputs])
        moved = [
            variable.type.dtype.startswith("float") or (index == 0 and isinstance(value, _Traced))
            if hasattr(variable.type, "dtype")
            else False
            for index, (variable, value) in enumerate(zip(node.inputs, inputs, strict=True))
        ]
        if any(isinstance(value, _Traced) and not is_data for value, is_data in zip(inputs, moved, strict=True)):
            raise Unsupported(node.op)
        if node.outputs[0].dtype == "bool" and name not in ("DimShuffle", "Subtensor"):
            raise Unsupported(node.op)
        numbers = [self.slots(v).astype(float) if is_data else v for v, is_data in zip(inputs, moved, strict=True)]
        return np.asarray(_perform(node, numbers)[0]).astype(np.int64)

    def _rule(self, node: Any) -> Callable[..., Any]:
        recorder, op = self.recorder, node.op
        if type(op).__name__ == "Blockwise" and not op.batch_ndim(node):
            op = op.core_op
        name, scalar = type(op).__name__, type(getattr(op, "scalar_op", None)).__name__
        if name == "ScalarFromTensor" or (scalar == "Cast" and node.outputs[0].dtype == "float64"):
            return self._elementwise["Identity"]
        if name == "Elemwise" and scalar in self._elementwise:
            return self._elementwise[scalar]
        if name in ("Sum", "All"):

            def reduce(slots: Slots) -> Slots:
                axes = list(range(slots.ndim)) if op.axis is None else list(op.axis)
                leading = np.moveaxis(slots, axes, range(len(axes)))
                terms = leading.reshape(-1, *leading.shape[len(axes) :])
                return (
                    recorder.fold(Code.ADD, terms) if name == "Sum" else recorder.fold(Code.MUL, recorder.truth(terms))
                )

            return reduce
        if name == "Dot":
            return recorder.dot
        if name == "Cholesky" and op.lower:
            return recorder.cholesky
        if name == "SolveTriangular" and op.lower and not op.unit_diagonal:
            return recorder.solve_lower
        raise Unsupported(node.op)


def translate(position: Any, output: Any) -> Tape:
    """For a vector `output` of the vector `position`. Raises `Unsupported`."""
    size = position.type.shape[0]
    translator = _Translator(size)
    with np.errstate(all="ignore"):
        outputs = translator.slots(translator.graph([output], {position: _Traced(np.arange(size))})[0])
    recorder = translator.recorder
    return Tape(
        np.array(recorder.instructions, dtype=np.int64).reshape(-1, 5), np.array(recorder.constants), outputs.copy()
    )
