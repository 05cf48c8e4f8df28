"""How this package's functions are compiled. Fast maths stays off, as it would make draws depend on the cache."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from chemkin_pymc import lapack
from chemkin_pymc.model.layout import JITTER, NEGLIGIBLE_EXPONENT
from chemkin_pymc.numba_cache import cached_njit, digest_of
from chemkin_pymc.sampling.posterior.covariances import SCALARS, Covariances

_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
_SOURCES.update(repr((digest_of(lapack), JITTER, NEGLIGIBLE_EXPONENT, SCALARS, Covariances._fields)).encode())

# numba compiles a function anew for each literal that it is passed, but not for NumPy's scalars.
TOP: Any = np.int64(0)


def compiled[Function: Callable[..., Any]](function: Function) -> Function:
    """For a function that Python calls. It is kept on disk."""
    return cached_njit(_SOURCES.hexdigest()[:12], error_model="numpy", no_cfunc_wrapper=True)(function)
