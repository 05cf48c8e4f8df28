"""The ops in PyTensor's numba backend, where they call the driver with no Python in between.

Addresses differ between processes, so compiled code holds none. It finds the workspace template and the entry point
through a symbol named after the plan, which each process registers before it compiles or loads that code.

Every model compiles these functions anew, so they keep to plain loops: each NumPy function is compiled with them.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from numba import carray
from pytensor.link.numba.dispatch.basic import (
    cache_key_for_constant,
    generate_fallback_impl,
    numba_njit,
    register_funcify_and_cache_key,
)

from chemkin_pymc.kinetics.driver.backend import adjoint_scratch
from chemkin_pymc.kinetics.driver.entries import entry
from chemkin_pymc.kinetics.driver.native import add_atomically, call_for_word, integers_at, shifted, symbol_finder
from chemkin_pymc.kinetics.driver.workspace import INDEX, SENSITIVITIES, VALUES
from chemkin_pymc.kinetics.graph.ops import Adjoint, ChainRule, Jacobian, Responses, Solve, SolveOp
from chemkin_pymc.kinetics.sundials.engines import SUNODE_SOLVER

type Compiled = Callable[..., Any]

_SOLVES, _FAILURES, _RUN_STRIDE = INDEX["op_solves"], INDEX["op_failures"], INDEX["run_stride"]
_symbols: dict[str, np.ndarray] = {}


@register_funcify_and_cache_key(SolveOp)
def _lower(op: SolveOp, node: Any, **_: Any) -> tuple[Compiled, str | None]:
    solve = op.solve
    if solve.simulator.engine == SUNODE_SOLVER and not isinstance(op, ChainRule):
        with warnings.catch_warnings():  # sunode's solvers are Python objects, so object mode is no accident
            warnings.filterwarnings("ignore", "Numba will use object mode")
            return generate_fallback_impl(op, node), None
    makers: dict[type, Callable[[Solve], Compiled]]
    makers = {Responses: _responses, Jacobian: _jacobian, Adjoint: _adjoint, ChainRule: _chain_rule}
    key = type(op).__name__, solve.point, solve.simulator.plan.key, cache_key_for_constant(solve.schedule.packed)
    return makers[type(op)](solve), "_".join(key)


def _driver(solve: Solve, name: str) -> Compiled:
    """Calls an entry point on a fresh workspace and the schedule, counts the call, and says whether it failed."""
    plan, packed = solve.simulator.plan, solve.schedule.packed
    symbol = f"chemkin_pymc_{name}_{plan.key}"
    addresses = _symbols.setdefault(symbol, np.array([plan.template.ctypes.data, entry(name).address], np.int64))
    llvm.add_symbol(symbol, addresses.ctypes.data)
    find_addresses, words = symbol_finder(symbol), len(plan.template)
    stride = solve.shape("p")[0] if solve.by_run else 0

    @numba_njit
    def failed(*arguments: Any) -> Any:
        template = integers_at(find_addresses()[0])
        work = carray(template, words).copy()
        work[_RUN_STRIDE] = stride
        failures = call_for_word(find_addresses()[1], work, packed, *arguments)
        add_atomically(shifted(template, _SOLVES), 1)
        add_atomically(shifted(template, _FAILURES), failures)
        return failures

    return failed


@numba_njit
def _fill(array: Any, value: float) -> None:
    for index in range(array.size):
        array.flat[index] = value


def _responses(solve: Solve) -> Compiled:
    failed, shape = _driver(solve, "forward"), solve.shape("nk")

    @numba_njit
    def responses(parameters: Any) -> Any:
        values = np.empty(shape)
        if failed(parameters.copy(), 1, values, values, VALUES, 0):
            _fill(values, math.nan)
        return values

    return responses


def _jacobian(solve: Solve) -> Compiled:
    failed, shape, full_shape = _driver(solve, "forward"), solve.shape("nk"), solve.shape("nkp")

    @numba_njit
    def responses_and_jacobian(parameters: Any) -> Any:
        values, jacobian = np.empty(shape), np.empty(full_shape)
        for mode in (SENSITIVITIES, VALUES):
            if not failed(parameters.copy(), 1, values, jacobian, mode, 0):
                return values, jacobian
            _fill(jacobian, math.nan)
        _fill(values, math.nan)
        return values, jacobian

    return responses_and_jacobian


def _adjoint(solve: Solve) -> Compiled:
    failed, shape = _driver(solve, "adjoint"), solve.shape(solve.point)
    scratch = adjoint_scratch(solve.simulator.plan.template, solve.schedule)

    @numba_njit
    def adjoint(parameters: Any, values: Any, cotangent: Any) -> Any:
        gradient, finite = np.empty(shape), True
        _fill(gradient, 0.0)
        if values.size == 0 or math.isnan(values[0, 0]):
            return gradient
        for weight in cotangent.flat:
            finite &= math.isfinite(weight)
        if not finite or failed(parameters.copy(), cotangent.copy(), gradient, np.empty(scratch)):
            _fill(gradient, math.nan)
        return gradient

    return adjoint


def _chain_rule(solve: Solve) -> Compiled:
    shape, (points, responses, count) = solve.shape(solve.point), solve.shape("nkp")
    starts = solve.schedule.run_of_row * (count if solve.by_run else 0)

    @numba_njit
    def chain_rule(jacobian: Any, values: Any, cotangent: Any) -> Any:
        gradient = np.empty(shape)
        _fill(gradient, 0.0)
        if points and not math.isnan(values[0, 0]):
            for point in range(points):
                for response in range(responses):
                    for index in range(count):
                        term = cotangent[point, response] * jacobian[point, response, index]
                        gradient.flat[starts[point] + index] += term
        return gradient

    return chain_rule
