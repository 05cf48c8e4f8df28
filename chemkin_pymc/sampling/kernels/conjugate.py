"""The conjugate update of a covariance matrix."""

import numpy as np
from scipy.linalg import solve_triangular

from chemkin_pymc.arrays import Floats


def inverse_wishart_update(nu: float, scale: Floats, rows: float, scatter: Floats, rng: np.random.Generator) -> Floats:
    """A draw from InverseWishart(nu + rows, scale + scatter), by Bartlett's decomposition.

    For a likelihood raised to a power, multiply `rows` and `scatter` by it.
    """
    size = len(scale)
    bartlett = np.tril(rng.standard_normal((size, size)), -1)
    bartlett += np.diag(np.sqrt(rng.chisquare(nu + rows - np.arange(size))))
    half = solve_triangular(bartlett, np.linalg.cholesky(scale + scatter).T, lower=True)
    return half.T @ half
