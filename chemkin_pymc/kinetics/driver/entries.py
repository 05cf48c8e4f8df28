"""The native entry points, each compiled (or loaded from numba's cache) when it is first needed."""

import functools
import threading
from typing import Any

from chemkin_pymc.kinetics.plan import source_digest

_lock = threading.Lock()


@functools.cache
def _compiled(name: str) -> Any:
    from chemkin_pymc.kinetics.driver import adjoint, forward, native

    function: Any = {"forward": forward.forward, "adjoint": adjoint.adjoint}[name]
    # numba files its cache under this name and checks only the function's own source, not that of what it calls.
    function.__qualname__ = f"{name}_{source_digest()}"
    return native.entry_point(function)


def entry(name: str) -> Any:
    """A numba cfunc: `.ctypes` calls it from Python without the interpreter lock, and `.address` from native code."""
    with _lock:
        return _compiled(name)
