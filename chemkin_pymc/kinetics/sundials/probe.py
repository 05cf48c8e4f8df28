"""Finds out how a build of SUNDIALS lays out its objects, by making some and looking, since versions differ."""

import ctypes
import re
from collections.abc import Mapping
from ctypes import c_double, c_int, c_int64, c_void_p
from dataclasses import dataclass, field
from typing import Any

VECTOR_OPERATIONS = tuple(
    f"N_V{name}_Serial"
    for name in (
        *("LinearSum", "Scale", "Const", "Abs", "Inv", "WrmsNorm", "LinearCombination", "ScaleAddMulti"),
        *("LinearSumVectorArray", "ScaleVectorArray", "ScaleAddMultiVectorArray"),
    )
)
SOLVER_OPERATIONS = ("SUNLinSolSetup_Dense", "SUNLinSolSolve_Dense")
PROBED_FUNCTIONS = (*VECTOR_OPERATIONS, *SOLVER_OPERATIONS, "N_VEnableFusedOps_Serial")

_NEWEST_KNOWN = (7, 9)
"""The objects of a newer SUNDIALS are not looked into; it then runs on its own vector operations."""
_VECTOR_TABLE, _SOLVER_TABLE = 48, 14
"""Every known version has at least this many entries in its tables of operations."""


@dataclass(frozen=True)
class Build:
    version: str
    uses_doubles: bool
    data_word: int = 0
    """Which word of a vector's or a matrix's content points to its array: 1 or 2, by the size of sunindextype."""
    slots: Mapping[str, int] = field(default_factory=dict)
    """Where each operation stands in its table. One that was not found is never replaced."""


def probe(addresses: Mapping[str, int], version: str) -> Build:
    """`version` stands in where the library does not report its own."""

    def invoke(name: str, *arguments: Any) -> int:
        return ctypes.CFUNCTYPE(c_int64, *map(type, arguments))(addresses[name])(*arguments)

    if "SUNDIALSGetVersion" in addresses:
        text = ctypes.create_string_buffer(64)
        invoke("SUNDIALSGetVersion", ctypes.pointer(text), c_int(len(text)))
        version = text.value.decode()
    numbers = tuple(map(int, re.findall(r"\d+", version)))

    context, data = c_void_p(), (c_double * 4)()
    if "SUNContext_Create" in addresses:
        invoke("SUNContext_Create", c_void_p(), ctypes.pointer(context))
    vector = invoke("N_VMake_Serial", c_int64(2), ctypes.pointer(data), context)
    matrix = invoke("SUNDenseMatrix", c_int64(2), c_int64(2), context)
    solver = invoke("SUNLinSol_Dense", c_void_p(vector), c_void_p(matrix), context)
    invoke("N_VConst", c_double(0.1), c_void_p(vector))

    data_word, slots = 0, {}
    if numbers and numbers[:2] <= _NEWEST_KNOWN and all(name in addresses for name in PROBED_FUNCTIONS):
        arrays = [ctypes.addressof(data), invoke("SUNDenseMatrix_Data", c_void_p(matrix))]
        contents = [_word(vector, 0), _word(matrix, 0)]
        data_word = next((word for word in (1, 2) if [_word(content, word) for content in contents] == arrays), 0)
    if data_word:
        invoke("N_VEnableFusedOps_Serial", c_void_p(vector), c_int(1))
        slots = _find(VECTOR_OPERATIONS, addresses, vector, _VECTOR_TABLE)
        slots |= _find(SOLVER_OPERATIONS, addresses, solver, _SOLVER_TABLE)

    for destroy, handle in [("SUNLinSolFree", solver), ("SUNMatDestroy", matrix), ("N_VDestroy_Serial", vector)]:
        invoke(destroy, c_void_p(handle))
    if context:
        invoke("SUNContext_Free", ctypes.pointer(context))
    return Build(version, list(data) == [0.1, 0.1, 0.0, 0.0], data_word, slots)


def _word(address: int, index: int) -> int:
    return c_int64.from_address(address + 8 * index).value


def _find(names: tuple[str, ...], addresses: Mapping[str, int], handle: int, length: int) -> dict[str, int]:
    """The slots of all these operations, or of none. The table follows the content and, in some, an empty field."""
    entries = [_word(_word(handle, 1) or _word(handle, 2), index) for index in range(length)]
    if all(addresses[name] in entries for name in names):
        return {name: entries.index(addresses[name]) for name in names}
    return {}
