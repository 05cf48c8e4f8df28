"""Where CVODES comes from. An engine is a table of the addresses of its C functions."""

import ctypes
import ctypes.util
import functools
import importlib.metadata
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.driver.workspace import LIBRARY_FUNCTIONS, OPTIONAL_SYMBOLS
from chemkin_pymc.kinetics.sundials.probe import PROBED_FUNCTIONS, Build, probe

SUNODE_SOLVER = "sunode-solver"
"""The one engine on which sunode's own classes call CVODES, in place of the native driver."""

_REQUIRED = (*LIBRARY_FUNCTIONS, "N_VConst")
_WANTED = (*_REQUIRED, *OPTIONAL_SYMBOLS, *PROBED_FUNCTIONS, "MPI_Comm_dup", "ompi_mpi_comm_null")
_CONDA_ROUTE = "create the conda environment in environment.yml, which has sunode"


@dataclass(frozen=True)
class Engine:
    name: str
    source: str
    """Which CVODES this is, in words."""
    addresses: Mapping[str, int]
    build: Build


def find_engine(name: str | None) -> Engine:
    """The named engine or, given none, sunode if it can be used and otherwise sundials."""
    if name in (None, "auto"):
        try:
            return _sunode("sunode")
        except InputError:
            return _sundials()
    if name in ("sunode", SUNODE_SOLVER):
        return _sunode(name)
    if name == "sundials":
        return _sundials()
    raise InputError(f"Unknown engine '{name}'. Choose 'sunode', '{SUNODE_SOLVER}', 'sundials' or 'auto'.")


@functools.cache
def _sunode(engine: str) -> Engine:
    try:
        import sunode
        from sunode.basic import ffi, lib

        # sunode does not bind every function; the rest come from the library that it is linked with.
        addresses = _exports(["sundials_cvodes.dll" if sys.platform == "win32" else sunode._cvodes.__file__])
        bound = [name for name in (*_REQUIRED, *OPTIONAL_SYMBOLS) if hasattr(lib, name)]
        addresses |= {name: int(ffi.cast("uintptr_t", ffi.addressof(lib, name))) for name in bound}
        source = f"sunode {sunode.__version__}{', run by its own solvers' if engine == SUNODE_SOLVER else ''}"
        return _engine(engine, source, addresses, _REQUIRED)
    except Exception as error:  # any folder or script named sunode is imported in its place, and may raise anything
        place = getattr(sys.modules.get("sunode"), "__path__", None)
        found = f"; 'sunode' was imported from {next(iter(place))}" if place else ""
        raise InputError(
            f"The engine '{engine}' cannot be used ({error}{found}). Choose the engine 'sundials', or {_CONDA_ROUTE}."
        ) from None


@functools.cache
def _sundials() -> Engine:
    problems = []
    for source, paths, version in _candidates():
        try:
            return _engine("sundials", source, _exports(paths), (*_REQUIRED, "SUNContext_Create"), version)
        except OSError as error:
            problems.append(f" ({source} cannot be used: {error})")
    raise InputError(
        f"No ODE solver was found{''.join(problems)}. Install the sundials4py wheel (Linux on x86-64, macOS on ARM) or "
        f"SUNDIALS 6 or later (`apt install libsundials-dev`, `brew install sundials`), or {_CONDA_ROUTE} and is the "
        "route on Windows."
    )


def _candidates() -> Iterator[tuple[str, list[str], str]]:
    """Each library's description, its files and, if it is known beforehand, its version."""
    wheel = importlib.util.find_spec("sundials4py")
    if wheel and wheel.origin:
        yield "the sundials4py wheel", [wheel.origin], importlib.metadata.version("sundials4py")
    if cvodes := ctypes.util.find_library("sundials_cvodes"):
        parts = ("core", "nvecserial", "sunmatrixdense", "sunlinsoldense")
        others = [ctypes.util.find_library(f"sundials_{part}") for part in parts]
        yield f"the system's {cvodes}", [cvodes, *filter(None, others)], ""


def _exports(paths: Sequence[str]) -> dict[str, int]:
    """Each wanted function from the first library that has it. They load privately, so two versions can coexist."""
    return {
        name: ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0
        for library in reversed([ctypes.CDLL(path) for path in paths])
        for name in _WANTED
        if hasattr(library, name)
    }


def _engine(name: str, source: str, addresses: Mapping[str, int], required: Sequence[str], version: str = "") -> Engine:
    if ctypes.sizeof(ctypes.c_void_p) != 8:
        raise OSError("this is not a 64-bit Python")
    if missing := [function for function in required if function not in addresses]:
        raise OSError(f"its SUNDIALS does not export {missing[0]}")
    # From version 7 a context takes a communicator. "None" is 0 only without MPI, which would abort the process on it.
    if "MPI_Comm_dup" in addresses and "SUNContext_ClearErrHandlers" in addresses:
        if "ompi_mpi_comm_null" not in addresses:
            raise OSError("its SUNDIALS is version 7 or later and was built with an MPI other than Open MPI")
        addresses = {**addresses, "null_communicator": addresses["ompi_mpi_comm_null"]}
    build = probe(addresses, version)
    if not build.uses_doubles:
        raise OSError("its SUNDIALS was not built in double precision")
    kept = {key: address for key, address in addresses.items() if key in (*LIBRARY_FUNCTIONS, *OPTIONAL_SYMBOLS)}
    return Engine(name, f"SUNDIALS {build.version} from {source}", kept, build)
