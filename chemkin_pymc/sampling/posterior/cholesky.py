"""Cholesky factors from Python. LAPACK is called directly, as the matrices are often tiny."""

from typing import NamedTuple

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


class MatrixNormal(NamedTuple):
    """About zero, by the Cholesky factors of the covariances between rows and between columns."""

    row_chol: Floats
    column_chol: Floats

    def whiten(self, matrices: Floats) -> Floats:
        """From (row, column, matrix) to (standardised cell, matrix)."""
        by_rows = solve_lower(self.row_chol, matrices.reshape(len(matrices), -1)).reshape(matrices.shape)
        return (np.linalg.inv(self.column_chol) @ by_rows).reshape(-1, matrices.shape[2])

    def log_density(self, matrix: Floats) -> float:
        half_log_det = sum(matrix.size / len(chol) * np.log(chol.diagonal()).sum() for chol in self)
        return float(-half_log_det - np.sum(self.whiten(matrix[:, :, None]) ** 2 + np.log(2 * np.pi)) / 2)
