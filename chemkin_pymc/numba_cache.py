"""numba's on-disk cache, made safe: what is damaged is compiled and stored again, and what is unwritable is skipped.

Use these in place of `cache=True`, with which either raises an error.
"""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature


def digest_of(*modules: ModuleType) -> str:
    """A `version` that changes with these modules' source."""
    return hashlib.sha256(b"".join(Path(str(module.__file__)).read_bytes() for module in modules)).hexdigest()[:12]


def inner[Function: Callable[..., Any]](function: Function, **options: Any) -> Function:
    """For a function that only compiled code calls. It gets no machine code of its own, so Python must not call it."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", pipeline_class=_LinkOnlyCompiler, **unwrapped, **options)(function)


def cached_njit[Function: Callable[..., Any]](version: str = "", **options: Any) -> Callable[[Function], Function]:
    """`numba.njit(**options)`, kept on disk.

    numba checks only the function's own source file, so `version` must cover any other file that it calls into.
    """

    def decorate(function: Function) -> Function:
        cache = _cache_for(function, version)
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = cache
        return dispatcher

    return decorate


def cached_cfunc(function: Callable[..., Any], signature: Any, version: str = "", **options: Any) -> Any:
    """`numba.cfunc(signature, **options)(function)`, kept on disk. `version` is as for `cached_njit`."""
    cache = _cache_for(function, version)
    compiled: Any = CFunc(function, normalize_signature(signature), locals={}, options=options)
    compiled._cache = cache
    compiled.compile()
    return compiled


def is_on_disk(function: Any, version: str = "") -> bool:
    """Whether a `cached_njit`, or a plain function that `cached_cfunc` is given, has code stored or can store none."""
    cache = getattr(function, "_cache", None) or _cache_for(function, version)
    try:
        return isinstance(cache, NullCache) or bool(cache._cache_file._load_index())
    except Exception:  # unpickling damaged bytes can raise anything
        return False


def _cache_for(function: Callable[..., Any], version: str) -> Any:
    if not function.__qualname__.endswith(version):
        function.__qualname__ += f"_{version}"  # numba names the cache's files after this
    try:
        return _RepairingCache(function)
    except (RuntimeError, OSError):  # no folder can be written
        return NullCache()


class _LinkOnlyLibrary(JITCodeLibrary):
    """numba would optimise each function with all that it calls, and emit that, at every level of the calls."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Checksummed(CompileResultCacheImpl):
    """A changed byte of machine code unpickles without complaint, and would crash the process or change a result."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        content = dumps(super().reduce(result))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, content = stored
        return super().rebuild(context, pickle.loads(content)) if hashlib.sha256(content).digest() == checksum else None


class _RepairingCache(FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        # Saving reads the index, which may be both damaged and unwritable.
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)
