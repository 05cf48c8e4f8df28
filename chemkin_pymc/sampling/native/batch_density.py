"""A block's density under many sets of parameters, in one call. The notation is that of `block_density`."""

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.native.block_conditionals import latent_scores, precision_diagonal, precision_times
from chemkin_pymc.sampling.native.block_density import BlockCholesky, factorise, find_basis, log_densities
from chemkin_pymc.sampling.native.compiling import compiled
from chemkin_pymc.sampling.native.correlations import RowDistances
from chemkin_pymc.sampling.posterior.covariances import Covariances


@compiled
def densities(
    distances: RowDistances, rows: NDArray[np.int64], latent: NDArray[np.int64], corner: int, empty: int,
    matrices: Floats, scalars: Floats, residuals: Floats, precisions: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """For each set: the log densities of the measured cells and of all, NaN on failure; z; and M'.

    `matrices` are Omega and Sigma, by (set, 2, response, response), and `scalars` the rest of `Covariances`. Unless it
    is empty, `precisions` (set, 2, row, response) gets this block's rows of Q r and of the diagonal of Q.
    """
    sets, count = len(residuals), len(latent)
    found, scores = np.empty((sets, 2)), np.zeros((sets, count, rows.shape[1]))
    latent_chols = np.zeros((sets, count, count))
    for index in range(sets):
        noise, discrepancy, others = matrices[index, 0], matrices[index, 1], scalars[index]
        vectors, values, of_noise = find_basis(noise, discrepancy)
        at = Covariances(noise, discrepancy, others[0], others[1], others[2], others[3])
        chols, latent_chol, of_chols = factorise(distances, latent, corner, vectors, values, at)
        log_det = len(rows) * of_noise + of_chols
        if not np.isfinite(log_det):
            found[index, 0] = found[index, 1] = np.nan
            continue
        factors, own = (
            BlockCholesky(rows, latent, corner, vectors, values, chols, latent_chol, log_det),
            residuals[index],
        )
        found[index, 0], _, found[index, 1] = log_densities(factors, own, np.float64(1), (count, count, empty))
        if len(precisions):
            precision_times(factors, own, empty, precisions[index, 0])
            precision_diagonal(factors, empty, precisions[index, 1])
        elif count > empty:
            own_scores = latent_scores(factors, own, count)
            for cell in range(count):
                for copy in range(rows.shape[1]):
                    scores[index, cell, copy] = own_scores[cell, copy]
                for other in range(cell, count):
                    latent_chols[index, cell, other] = latent_chol[cell, other]
    return found, scores, latent_chols
