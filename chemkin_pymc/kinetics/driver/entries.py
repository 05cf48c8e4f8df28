"""The native entry points, each compiled (or loaded from numba's cache) when it is first needed."""

import functools
import threading
from importlib import import_module
from typing import Any

from chemkin_pymc.kinetics.plan import source_digest

_lock = threading.Lock()


def _source(name: str) -> Any:
    """Each is in a module of its own."""
    return getattr(import_module(f"{__package__}.{'steps' if name == 'step' else name}"), name)


def is_compiled(name: str) -> bool:
    from chemkin_pymc.numba_cache import is_on_disk

    return is_on_disk(_source(name), source_digest())


@functools.cache
def _compiled(name: str) -> Any:
    from numba import int64

    from chemkin_pymc.numba_cache import cached_cfunc

    function = _source(name)
    signature = int64(*[int64] * function.__code__.co_argcount)
    return cached_cfunc(function, signature, source_digest(), error_model="numpy")


def entry(name: str) -> Any:
    """A numba cfunc: `.ctypes` calls it from Python without the interpreter lock, and `.address` from native code."""
    with _lock:
        return _compiled(name)
