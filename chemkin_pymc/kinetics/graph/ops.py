"""The ops that solve and differentiate, and the rewrite that lets values and sensitivities share one solve."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from chemkin_pymc.kinetics.schedule import Schedule
from chemkin_pymc.kinetics.simulator import Simulator

_FIRST_ORDER_ONLY = "The ODE solution has first derivatives only."


@dataclass(frozen=True)
class Solve:
    """What an op solves. Two are equal if they give the same numbers, so that PyTensor can merge their nodes."""

    simulator: Simulator = field(compare=False)
    schedule: Schedule = field(compare=False)
    by_run: bool
    identity: tuple[str, bytes] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "identity", (self.simulator.plan.key, self.schedule.packed.tobytes()))

    def __repr__(self) -> str:
        return f"{len(self.schedule)} points in {self.schedule.run_count} runs"

    def shape(self, axes: str) -> tuple[int, ...]:
        """The lengths of axes named r (runs), p (parameters), n (points) and k (responses)."""
        scheme, schedule = self.simulator.scheme, self.schedule
        lengths = {"r": schedule.run_count, "p": len(scheme.parameters), "n": len(schedule), "k": len(scheme.responses)}
        return tuple(lengths[axis] for axis in axes)

    @property
    def point(self) -> str:
        """The axes of the parameters."""
        return "rp" if self.by_run else "p"


class SolveOp(Op):
    __props__: tuple[str, ...] = ("solve",)

    def __init__(self, solve: Solve, inputs: list[str], outputs: list[str]) -> None:
        """`inputs` and `outputs` name each one's axes."""
        self.solve, self._inputs, self._outputs = solve, inputs, outputs
        sides = [",".join(f"({','.join(axes)})" for axes in side) for side in (inputs, outputs)]
        self.gufunc_signature = "->".join(sides)

    def make_node(self, *inputs: Any) -> Apply:
        variables = []
        for value, shape in zip(inputs, map(self.solve.shape, self._inputs), strict=True):
            variable = pt.as_tensor_variable(value).astype("float64")
            variables.append(variable if variable.type.shape == shape else pt.specify_shape(variable, shape))
        outputs = [pt.tensor(shape=self.solve.shape(axes), dtype="float64") for axes in self._outputs]
        return Apply(self, variables, outputs)

    def _or_nan(self, result: np.ndarray | None, axes: str) -> np.ndarray:
        return np.full(self.solve.shape(axes), np.nan) if result is None else result


class Responses(SolveOp):
    """Parameters to responses, all NaN if the solve fails. `forward` chooses the pullback's method."""

    __props__ = ("solve", "forward")

    def __init__(self, solve: Solve, forward: bool) -> None:
        super().__init__(solve, [solve.point], ["nk"])
        self.forward = forward

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = self._or_nan(self.solve.simulator.values(inputs[0], self.solve.schedule), "nk")

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if self.forward:
            values, jacobian = Jacobian(self.solve)(inputs[0])
            return [ChainRule(self.solve)(jacobian, values, cotangents[0])]
        return [Adjoint(self.solve)(inputs[0], outputs[0], cotangents[0])]

    def pushforward(self, inputs: Sequence[Any], outputs: Sequence[Any], tangents: Sequence[Any]) -> list[Any]:
        if isinstance(tangents[0].type, DisconnectedType):
            return [disconnected_type()]
        values, jacobian = Jacobian(self.solve)(inputs[0])
        return [_push_forward(self.solve, values, jacobian, tangents[0])]


class Jacobian(SolveOp):
    """Parameters to responses and their Jacobian. If only the sensitivities fail, the responses are still given."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve, [solve.point], ["nk", "nkp"])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        simulator, schedule = self.solve.simulator, self.solve.schedule
        values, jacobian = simulator.sensitivities(inputs[0], schedule) or (simulator.values(inputs[0], schedule), None)
        storage[0][0], storage[1][0] = self._or_nan(values, "nk"), self._or_nan(jacobian, "nkp")

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        return [grad_not_implemented(self, 0, inputs[0], _FIRST_ORDER_ONLY)]


class _Pullback(SolveOp):
    """The gradient, from a source of derivatives, the responses and a cotangent.

    It is 0 where the solve failed. A derivative that fails by itself stays NaN: a silent 0 would mislead.
    """

    def gradient(self, source: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def jacobian(self, source: TensorVariable) -> TensorVariable:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        source, values, cotangent = inputs
        failed = np.isnan(values).any()
        storage[0][0] = np.zeros(self.solve.shape(self.solve.point)) if failed else self.gradient(source, cotangent)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [True]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        # By default PyTensor builds a pushforward by pulling a pullback back through its cotangent.
        in_cotangent = _push_forward(self.solve, inputs[1], self.jacobian(inputs[0]), cotangents[0])
        return [grad_not_implemented(self, 0, inputs[0], _FIRST_ORDER_ONLY), disconnected_type(), in_cotangent]


class Adjoint(_Pullback):
    """The pullback by the adjoint method, from the parameters."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve, [solve.point, "nk", "nk"], [solve.point])

    def gradient(self, source: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
        finite = np.isfinite(cotangent).all()
        found = self.solve.simulator.adjoint(source, self.solve.schedule, cotangent) if finite else None
        return self._or_nan(found, self.solve.point)

    def jacobian(self, source: TensorVariable) -> TensorVariable:
        return Jacobian(self.solve)(source)[1]


class ChainRule(_Pullback):
    """The pullback from the Jacobian. As one op it compiles faster than a product, two sums and a switch."""

    def __init__(self, solve: Solve) -> None:
        super().__init__(solve, ["nkp", "nk", "nk"], [solve.point])

    def gradient(self, source: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
        by_run = np.zeros(self.solve.shape("rp"))
        np.add.at(by_run, self.solve.schedule.run_of_row, np.einsum("nk,nkp->np", cotangent, source))
        return by_run if self.solve.by_run else by_run.sum(axis=0)

    def jacobian(self, source: TensorVariable) -> TensorVariable:
        return source


def _push_forward(
    solve: Solve, values: TensorVariable, jacobian: TensorVariable, tangent: TensorVariable
) -> TensorVariable:
    by_point = tangent[solve.schedule.run_of_row][:, None, :] if solve.by_run else tangent
    return pt.switch(pt.isnan(values).any(), 0.0, (jacobian * by_point).sum(axis=-1))


@register_specialize
@register_canonicalize("fast_compile")
@node_rewriter([Responses])
def responses_from_sensitivity_solve(graph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Where the graph also needs the Jacobian at the same parameters, that solve gives the responses too."""
    wanted = Jacobian(node.op.solve)
    return next(([client.outputs[0]] for client, _ in graph.clients[node.inputs[0]] if client.op == wanted), None)
