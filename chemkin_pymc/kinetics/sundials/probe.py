"""Asks a build of SUNDIALS for its version and precision, and reads how its public linear-solver struct is laid out."""

import ctypes
import re
from collections.abc import Mapping
from ctypes import c_double, c_int, c_int64, c_void_p
from dataclasses import dataclass
from typing import Any

_DENSE_OPERATIONS = ("SUNLinSolGetType_Dense", "SUNLinSolSetup_Dense", "SUNLinSolSolve_Dense")
PROBED_FUNCTIONS = (*_DENSE_OPERATIONS, "SUNDIALSGetVersion", "N_VConst")

_NEWEST_KNOWN = (7, 9)
"""A newer SUNDIALS is not looked into; it runs on its own dense solver."""
_OPERATIONS = 14
"""Every known version's `SUNLinearSolver_Ops` has at least this many fields."""


@dataclass(frozen=True)
class Build:
    version: str
    uses_doubles: bool
    solver_layout: tuple[int, ...] = ()
    """In words: where `ops` is in a SUNLinearSolver, then `gettype`, `setup` and `solve` in that. Empty if unknown."""


def probe(addresses: Mapping[str, int], version: str) -> Build:
    """`version` is used if the library does not report its own."""

    def invoke(name: str, *arguments: Any) -> int:
        return ctypes.CFUNCTYPE(c_int64, *map(type, arguments))(addresses[name])(*arguments)

    if "SUNDIALSGetVersion" in addresses:
        text = ctypes.create_string_buffer(64)
        invoke("SUNDIALSGetVersion", ctypes.pointer(text), c_int(len(text)))
        version = text.value.decode()
    numbers = tuple(map(int, re.findall(r"\d+", version)))

    context, data = c_void_p(), (c_double * 4)()
    if "SUNContext_Create" in addresses:
        flag = invoke("SUNContext_Create", c_void_p(addresses.get("null_communicator")), ctypes.pointer(context))
        if c_int(flag).value or not context:
            raise OSError("its SUNDIALS could not make a context")
    vector = invoke("N_VMake_Serial", c_int64(2), ctypes.pointer(data), context)
    matrix = invoke("SUNDenseMatrix", c_int64(2), c_int64(2), context)
    solver = invoke("SUNLinSol_Dense", c_void_p(vector), c_void_p(matrix), context)
    invoke("N_VConst", c_double(0.1), c_void_p(vector))
    layout = _solver_layout(solver, addresses) if numbers and numbers[:2] <= _NEWEST_KNOWN else ()

    for destroy, handle in [("SUNLinSolFree", solver), ("SUNMatDestroy", matrix), ("N_VDestroy_Serial", vector)]:
        invoke(destroy, c_void_p(handle))
    if context:
        invoke("SUNContext_Free", ctypes.pointer(context))
    return Build(version, list(data) == [0.1, 0.1, 0.0, 0.0], layout)


def _solver_layout(dense_solver: int, addresses: Mapping[str, int]) -> tuple[int, ...]:
    """A C compiler would take this from the header, which the wheel lacks. `ops` may follow an empty field."""
    fields = c_int64 * 3
    ops_word = 1 if fields.from_address(dense_solver)[1] else 2
    operations = list((c_int64 * _OPERATIONS).from_address(fields.from_address(dense_solver)[ops_word]))
    if all(addresses.get(name) in operations for name in _DENSE_OPERATIONS):
        return ops_word, *(operations.index(addresses[name]) for name in _DENSE_OPERATIONS)
    return ()
