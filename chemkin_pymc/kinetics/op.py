"""The responses as a PyTensor op, native in the numba backend: pullback by the adjoint, pushforward by sensitivities.

Addresses differ between processes, so compiled code holds none. It finds the workspace template and the entry point
through a symbol named after the plan, which each process registers before it compiles or loads that code.
"""

from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import cache_key_for_constant, numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from chemkin_pymc.kinetics.driver.entries import entry
from chemkin_pymc.kinetics.driver.native import add_atomically, call_for_word, integers_at, shifted, symbol_finder
from chemkin_pymc.kinetics.driver.workspace import INDEX, SENSITIVITIES, VALUES
from chemkin_pymc.kinetics.schedule import LONGEST, Schedule
from chemkin_pymc.kinetics.simulator import Simulator

_BACKWARD = -1
_FIRST_ORDER_ONLY = "The ODE solution has first derivatives only."
_SOLVES, _FAILURES, _RUN_STRIDE = INDEX["op_solves"], INDEX["op_failures"], INDEX["run_stride"]
_symbols: dict[str, np.ndarray] = {}


def solve_responses(simulator: Simulator, schedule: Schedule, parameters: Any) -> TensorVariable:
    """The responses (n, K) on their natural scale. If a solve fails they are all NaN, and their gradient is 0."""
    simulator.check_schedule(schedule)
    point = pt.as_tensor_variable(parameters)
    for shape in simulator._shapes(schedule):
        if len(shape) == point.ndim and all(a in (None, b) for a, b in zip(point.type.shape, shape, strict=True)):
            return Responses(simulator, schedule, point.ndim == 2)(point)
    raise simulator._wrong_shape("a value for each of", point.type.shape, schedule)


class _Solve(Op):
    """Each subclass gives NaN on failure."""

    signature: str

    def __init__(self, simulator: Simulator, schedule: Schedule, by_run: bool) -> None:
        self.simulator, self.schedule, self.by_run = simulator, schedule, by_run
        self.rows, self.responses = len(schedule), len(simulator.scheme.responses)
        self.parameters = len(simulator.scheme.parameters)
        self.point_shape = (schedule.run_count, self.parameters) if by_run else (self.parameters,)
        self.gufunc_signature = self.signature.format(point="(r,p)" if by_run else "(p)")

    def __eq__(self, other: Any) -> bool:
        return type(self) is type(other) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((type(self), self._identity()))

    def _identity(self) -> tuple[str, bytes, bool]:
        return self.simulator.plan.key, self.schedule.packed.tobytes(), self.by_run

    def output_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def solve(self, *inputs: np.ndarray) -> np.ndarray | None:
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        variables = []
        for value, shape in zip(inputs, [self.point_shape, (self.rows, self.responses)], strict=False):
            variable = pt.as_tensor_variable(value).astype("float64")
            variables.append(variable if variable.type.shape == shape else pt.specify_shape(variable, shape))
        return Apply(self, variables, [pt.tensor(shape=self.output_shape(), dtype="float64")])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        result = self.solve(*inputs)
        storage[0][0] = np.full(self.output_shape(), np.nan) if result is None else result


class Responses(_Solve):
    signature = "{point}->(n,k)"

    def output_shape(self) -> tuple[int, ...]:
        return self.rows, self.responses

    def solve(self, *inputs: np.ndarray) -> np.ndarray | None:
        return self.simulator.values(inputs[0], self.schedule)

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [
            _unless_failed(outputs[0], Adjoint(self.simulator, self.schedule, self.by_run)(inputs[0], cotangents[0]))
        ]

    def pushforward(self, inputs: Sequence[Any], outputs: Sequence[Any], tangents: Sequence[Any]) -> list[Any]:
        if isinstance(tangents[0].type, DisconnectedType):
            return [disconnected_type()]
        return [_unless_failed(outputs[0], _along(self, inputs[0], tangents[0]))]


class Jacobian(_Solve):
    signature = "{point}->(n,k,p)"

    def output_shape(self) -> tuple[int, ...]:
        return self.rows, self.responses, self.parameters

    def solve(self, *inputs: np.ndarray) -> np.ndarray | None:
        result = self.simulator.sensitivities(inputs[0], self.schedule)
        return None if result is None else result[1]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [grad_not_implemented(self, 0, inputs[0], _FIRST_ORDER_ONLY)]


class Adjoint(_Solve):
    signature = "{point},(n,k)->{point}"

    def output_shape(self) -> tuple[int, ...]:
        return self.point_shape

    def solve(self, *inputs: np.ndarray) -> np.ndarray | None:
        return self.simulator.adjoint(inputs[0], self.schedule, inputs[1]) if np.isfinite(inputs[1]).all() else None

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        # By default PyTensor builds a pushforward by pulling a pullback back through its cotangent.
        in_cotangent = _along(self, inputs[0], cotangents[0])
        solved = Responses(self.simulator, self.schedule, self.by_run)(inputs[0])
        return [grad_not_implemented(self, 0, inputs[0], _FIRST_ORDER_ONLY), _unless_failed(solved, in_cotangent)]


def _along(op: _Solve, parameters: TensorVariable, tangent: TensorVariable) -> TensorVariable:
    by_point = tangent[op.schedule.run_of_row, None, :] if op.by_run else tangent
    return (Jacobian(op.simulator, op.schedule, op.by_run)(parameters) * by_point).sum(axis=-1)


def _unless_failed(responses: TensorVariable, derivative: TensorVariable) -> TensorVariable:
    """0 where the solve failed. A derivative that fails by itself stays NaN: a silent 0 would mislead."""
    return pt.switch(pt.isnan(responses).any(), 0.0, derivative)


@register_funcify_and_cache_key(_Solve)
def _compile_solve(op: _Solve, **_: Any) -> tuple[Callable[..., Any], str]:
    plan, name = op.simulator.plan, "adjoint" if isinstance(op, Adjoint) else "forward"
    symbol = f"chemkin_pymc_{name}_{plan.key}"
    addresses = _symbols.setdefault(symbol, np.array([plan.template.ctypes.data, entry(name).address], np.int64))
    llvm.add_symbol(symbol, addresses.ctypes.data)
    find_addresses, packed, words = symbol_finder(symbol), op.schedule.packed, len(plan.template)
    shape, rows, responses = op.output_shape(), op.rows, op.responses
    stride = op.parameters if op.by_run else 0
    scratch = rows * responses + int(packed[LONGEST]) * len(plan.manifest.species)

    @numba_njit
    def run(parameters: Any, first: Any, second: Any, result: Any, mode: Any) -> Any:
        template, address = integers_at(find_addresses()[0]), find_addresses()[1]
        work, point = np.empty(words, np.int64), np.ascontiguousarray(parameters)
        for index in range(words):
            work[index] = template[index]
        work[_RUN_STRIDE] = stride
        if mode == _BACKWARD:
            failed = call_for_word(address, work, packed, point, first, result, second)
        else:
            failed = call_for_word(address, work, packed, point, 1, first, second, mode, 0)
        add_atomically(shifted(template, _SOLVES), 1)
        if failed:
            add_atomically(shifted(template, _FAILURES), 1)
            result.fill(np.nan)
        return result

    @numba_njit
    def solve_values(parameters: Any) -> Any:
        values = np.empty(shape)
        return run(parameters, values, values, values, VALUES)

    @numba_njit
    def solve_jacobian(parameters: Any) -> Any:
        jacobian = np.empty(shape)
        return run(parameters, np.empty((rows, responses)), jacobian, jacobian, SENSITIVITIES)

    @numba_njit
    def solve_adjoint(parameters: Any, cotangent: Any) -> Any:
        for weight in cotangent.flat:
            if not np.isfinite(weight):
                return np.full(shape, np.nan)
        return run(parameters, np.ascontiguousarray(cotangent), np.empty(scratch), np.zeros(shape), _BACKWARD)

    function = {Responses: solve_values, Jacobian: solve_jacobian, Adjoint: solve_adjoint}[type(op)]
    return function, f"{type(op).__name__}_{plan.key}_{stride}_{cache_key_for_constant(packed)}"
