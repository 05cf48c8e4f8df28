"""SciPy's BLAS and LAPACK, called in place from compiled code.

Matrices are NumPy's, with contiguous rows, so Fortran sees their transposes. A symmetric matrix is held in its upper
triangle, and so is its `chol`, the transpose of its Cholesky factor L.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from chemkin_pymc.arrays import Floats
from chemkin_pymc.numba_cache import inner

# numba compiles a function anew for each literal that it is passed, but not for NumPy's scalars.
PLAIN: Any = np.bool_(False)
TRANSPOSED: Any = np.bool_(True)

_INTEGER, _ADDRESS = ir.IntType(32), ir.IntType(8).as_pointer()
_LOWER, _UPPER, _RIGHT, _PLAIN, _TRANSPOSED, _VECTORS = (np.uint8(ord(letter)) for letter in "LURNTV")


def _fortran(library: str, name: str) -> Any:
    """A routine that takes its arguments as one tuple. LAPACK's status is returned, and not passed."""
    symbol = f"chemkin_pymc_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        is_count = isinstance(kind, types.Integer) and kind.bitwidth > 32
        return cgutils.alloca_once_value(builder, builder.trunc(value, _INTEGER) if is_count else value)

    @intrinsic
    def routine(_: Any, kinds: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[0])
            status = cgutils.alloca_once_value(builder, _INTEGER(0))
            passed = [address(context, builder, *pair) for pair in zip(kinds, values, strict=True)]
            passed += [status] if library == "lapack" else []
            signature = ir.FunctionType(ir.VoidType(), [_ADDRESS] * len(passed))
            function = cgutils.get_or_insert_function(builder.module, signature, symbol)
            builder.call(function, [builder.bitcast(each, _ADDRESS) for each in passed])
            return builder.load(status)

        return types.int32(kinds), lower

    return routine


_gemm, _gemv, _symm, _trsm, _trsv = (_fortran("blas", name) for name in ("dgemm", "dgemv", "dsymm", "dtrsm", "dtrsv"))
_syrk = _fortran("blas", "dsyrk")
_potrf, _lauum, _sygv = (_fortran("lapack", name) for name in ("dpotrf", "dlauum", "dsygv"))


@inner
def _pitch(matrix: Floats) -> int:
    return max(matrix.strides[0] // 8, matrix.shape[1], 1)


@inner
def factorise(matrix: Floats) -> bool:
    """Replaces a symmetric matrix by its Cholesky factor, if it is positive definite."""
    return _potrf((_LOWER, len(matrix), matrix, _pitch(matrix))) == 0


@inner
def solve(chol: Floats, right: Floats, transposed: bool) -> None:
    """Multiplies `right` by L^-1, or by its transpose."""
    size, columns = right.shape
    if columns == 1:
        _trsv((_LOWER, _TRANSPOSED if transposed else _PLAIN, _PLAIN, size, chol, _pitch(chol), right, _pitch(right)))
    else:
        form = _PLAIN if transposed else _TRANSPOSED
        _trsm((_RIGHT, _LOWER, form, _PLAIN, columns, size, 1.0, chol, _pitch(chol), right, _pitch(right)))


@inner
def product(left: Floats, right: Floats, transpose_left: bool, transpose_right: bool) -> Floats:
    rows, shared = left.shape[::-1] if transpose_left else left.shape
    out = np.empty((rows, right.shape[0] if transpose_right else right.shape[1]))
    forms = _TRANSPOSED if transpose_right else _PLAIN, _TRANSPOSED if transpose_left else _PLAIN
    _gemm((*forms, out.shape[1], rows, shared, 1.0, right, _pitch(right), left, _pitch(left), 0.0, out, _pitch(out)))
    return out


@inner
def combine_rows(matrix: Floats, weights: Floats, out: Floats) -> None:
    _gemv((_PLAIN, len(out), len(weights), 1.0, matrix, _pitch(matrix), weights, np.int64(1), 0.0, out, np.int64(1)))


@inner
def symmetric_product(matrix: Floats, right: Floats, out: Floats) -> None:
    size, columns = right.shape
    _symm((_RIGHT, _LOWER, columns, size, 1.0, matrix, _pitch(matrix), right, _pitch(right), 0.0, out, _pitch(out)))


@inner
def add_outer_product(lower: Floats, kept: float, columns: Floats, weight: float) -> None:
    """Replaces a lower triangle by `kept` times itself plus `weight` times columns columns'."""
    size, count = columns.shape
    _syrk((_UPPER, _TRANSPOSED, size, count, weight, columns, _pitch(columns), kept, lower, _pitch(lower)))


@inner
def inverse_factor(chol: Floats) -> Floats:
    """L^-1, a panel of columns at a time: for a hundred rows that is three times as fast as LAPACK's own."""
    size = len(chol)
    inverse, panel = np.zeros((size, size)), 16 + size // 128 * 8
    for index in range(size):
        inverse[index, index] = 1.0
    for first in range(0, size, panel):
        solve(chol[first:, first:], inverse[first:, first : first + panel], PLAIN)
    return inverse


@inner
def inverse(chol: Floats) -> Floats:
    """(L L')^-1, which alone is held in its lower triangle."""
    found = inverse_factor(chol)
    _lauum((_UPPER, len(found), found, _pitch(found)))
    return found


@inner
def diagonalise_together(first: Floats, second: Floats, values: Floats) -> bool:
    """Replaces `first` by V' and `second` by its Cholesky factor: V' first V = diag(values), V' second V = I."""
    size = len(values)
    work = np.empty(8 * size)
    return _sygv((np.int64(1), _VECTORS, _LOWER, size, first, size, second, size, values, work, len(work))) == 0
