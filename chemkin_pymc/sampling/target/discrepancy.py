"""Draws of the discrepancy D."""

import numpy as np

from chemkin_pymc.sampling.arrays import Floats
from chemkin_pymc.sampling.target.block_factor import square_root
from chemkin_pymc.sampling.target.factorization import Factorization, draw_noise
from chemkin_pymc.sampling.target.posterior import Posterior


def draw_matrix_normal(rows: Floats, columns: Floats, rng: np.random.Generator) -> Floats:
    return square_root(rows) @ rng.standard_normal((len(rows), len(columns))) @ square_root(columns).T


def draw_discrepancy(
    posterior: Posterior, factor: Factorization, residuals: Floats, rng: np.random.Generator
) -> Floats:
    """D given Y - G M, exactly and with no inverse of S.

    By Matheron's rule it is D0 + S G' [Q (Y - G M - G D0 - E0)] Sigma, where D0 and E0 are draws from the prior.
    """
    covariances, layout = factor.covariances, posterior.layout
    correlation = layout.discrepancy_correlation(covariances.psi_factors, covariances.psi_time)
    free = draw_matrix_normal(correlation, covariances.discrepancy, rng)
    weights = factor.precision_times(
        residuals - free[layout.row_point] - draw_noise(posterior.run_blocks, covariances, rng)
    )
    at_points = np.zeros_like(free)
    np.add.at(at_points, layout.row_point, weights)
    return free + correlation @ at_points @ covariances.discrepancy
