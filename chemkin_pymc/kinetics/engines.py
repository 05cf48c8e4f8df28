"""Where CVODES comes from. An engine is a table of the addresses of its C functions."""

import ctypes
import ctypes.util
import functools
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.workspace import LIBRARY_FUNCTIONS, VERSIONED_FUNCTIONS

_NAMES = (*LIBRARY_FUNCTIONS, *VERSIONED_FUNCTIONS)
_CONDA_ROUTE = "create the conda environment in environment.yml, which has sunode"


@dataclass(frozen=True)
class Engine:
    name: str
    source: str
    """Which CVODES this is, in words."""
    addresses: Mapping[str, int]


def find_engine(name: str | None) -> Engine:
    """The named engine or, given none, sunode where it is installed and sundials elsewhere."""
    if name in (None, "auto"):
        name = "sunode" if importlib.util.find_spec("sunode") else "sundials"
    if name == "sunode":
        return _sunode()
    if name == "sundials":
        return _sundials()
    raise InputError(f"Unknown engine '{name}'. Choose 'sunode', 'sundials' or 'auto'.")


@functools.cache
def _sunode() -> Engine:
    try:
        import sunode
        from sunode.basic import ffi, lib
    except ImportError as error:
        raise InputError(
            f"The engine 'sunode' cannot be loaded ({error}). Choose the engine 'sundials', or {_CONDA_ROUTE}."
        ) from None
    if ffi.sizeof("realtype") != 8:
        raise InputError(
            f"This sunode was not built in double precision. Choose the engine 'sundials', or {_CONDA_ROUTE}."
        )
    # sunode binds all but two of the setters; those come from the library that it is linked with.
    linked = "sundials_cvodes.dll" if sys.platform == "win32" else sunode._cvodes.__file__
    addresses = _exports([ctypes.CDLL(linked)], _NAMES)
    addresses |= {name: int(ffi.cast("uintptr_t", ffi.addressof(lib, name))) for name in _NAMES if hasattr(lib, name)}
    if missing := [name for name in LIBRARY_FUNCTIONS if name not in addresses]:
        raise InputError(f"sunode's SUNDIALS lacks {missing[0]}. Install SUNDIALS 5.8, or {_CONDA_ROUTE}.")
    return Engine("sunode", f"sunode {sunode.__version__}", addresses)


@functools.cache
def _sundials() -> Engine:
    problems = []
    for source, paths in _candidates():
        try:
            libraries = [ctypes.CDLL(path) for path in paths]
        except OSError as error:
            problems.append(f"{source} does not load ({error})")
            continue
        addresses = _exports(libraries, (*_NAMES, "N_VConst_Serial"))
        if missing := [name for name in (*LIBRARY_FUNCTIONS, "SUNContext_Create") if name not in addresses]:
            problems.append(f"{source} does not export {missing[0]}")
        elif not _uses_doubles(addresses):
            problems.append(f"{source} was not built in double precision")
        else:
            del addresses["N_VConst_Serial"]
            return Engine("sundials", source, addresses)
    raise InputError(
        f"No ODE solver was found{': ' if problems else ''}{'; '.join(problems)}. Install the sundials4py wheel (Linux "
        "on x86-64, macOS on ARM) or SUNDIALS 6 or later (`apt install libsundials-dev`, `brew install sundials`), or "
        f"{_CONDA_ROUTE} and is the route on Windows."
    )


def _exports(libraries: Sequence[ctypes.CDLL], names: Sequence[str]) -> dict[str, int]:
    return {
        name: ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0
        for library in reversed(libraries)
        for name in names
        if hasattr(library, name)
    }


def _candidates() -> Iterator[tuple[str, list[str]]]:
    wheel = importlib.util.find_spec("sundials4py")
    if wheel and wheel.origin:
        yield "the sundials4py wheel", [wheel.origin]
    if cvodes := ctypes.util.find_library("sundials_cvodes"):
        parts = ("core", "nvecserial", "sunmatrixdense", "sunlinsoldense")
        others = [ctypes.util.find_library(f"sundials_{part}") for part in parts]
        yield f"the system's {cvodes}", [cvodes, *filter(None, others)]


def _uses_doubles(addresses: Mapping[str, int]) -> bool:
    """SUNDIALS can be built for floats or long doubles and has no call that tells, so fill a vector and look."""
    pointer = ctypes.c_void_p
    context, data = pointer(), (ctypes.c_double * 4)()
    ctypes.CFUNCTYPE(ctypes.c_int, pointer, pointer)(addresses["SUNContext_Create"])(None, ctypes.byref(context))
    vector = ctypes.CFUNCTYPE(pointer, ctypes.c_int64, pointer, pointer)(addresses["N_VMake_Serial"])(2, data, context)
    ctypes.CFUNCTYPE(None, ctypes.c_double, pointer)(addresses["N_VConst_Serial"])(0.1, vector)
    ctypes.CFUNCTYPE(None, pointer)(addresses["N_VDestroy_Serial"])(vector)
    ctypes.CFUNCTYPE(ctypes.c_int, pointer)(addresses["SUNContext_Free"])(ctypes.byref(context))
    return list(data) == [0.1, 0.1, 0.0, 0.0]
