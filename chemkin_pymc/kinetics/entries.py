"""The native entry points, each compiled (or loaded from numba's cache) when it is first needed."""

import functools
import threading
from typing import Any

_lock = threading.Lock()


@functools.cache
def _compiled(name: str) -> Any:
    from chemkin_pymc.kinetics import adjoint, forward, native

    return native.entry_point({"forward": forward.forward, "adjoint": adjoint.adjoint}[name])


def entry(name: str) -> Any:
    """A numba cfunc: `.ctypes` calls it from Python without the interpreter lock, and `.address` from native code."""
    with _lock:
        return _compiled(name)
