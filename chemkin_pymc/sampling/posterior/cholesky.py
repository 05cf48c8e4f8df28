"""Cholesky factors from Python. LAPACK is called directly, as the matrices are often tiny."""

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Floats


def cholesky(matrix: Floats) -> Floats:
    """The lower factor of a symmetric matrix, which is overwritten."""
    chol, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    return chol


def solve_lower(chol: Floats, right: Floats, transposed: bool = False) -> Floats:
    return lapack.dtrtrs(chol, right, lower=True, trans=transposed)[0] if right.size else right
