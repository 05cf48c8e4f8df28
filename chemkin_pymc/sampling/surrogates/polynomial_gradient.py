"""What warm-up's gradients teach about the covariance parameters: a mass matrix, and a stand-in for the gradient."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.kernels.hamiltonian import Path
from chemkin_pymc.sampling.native.paths import BOUND, polynomial_path
from chemkin_pymc.sampling.surrogates.cubic_potential import fit_cubic

MOST_QUADRATIC = 32
"""Only so many coordinates, from the last, enter the quadratic terms."""
CELLS_RIDGE = 3.0


class Gradients(NamedTuple):
    """Gradients in the covariance parameters, each with the tight cells and whitened position where it was found."""

    cells: Floats
    whitened: Floats
    gradients: Floats
    centre: Floats
    chol: Floats

    @classmethod
    def usable(cls, cells: Floats, positions: Floats, gradients: Floats, centre: Floats, chol: Floats) -> Self | None:
        """Without rows of NaN and far outliers; None if too few are left."""
        size, first = len(centre), len(centre) - gradients.shape[1]
        whitened = np.linalg.solve(chol, (positions - centre).T).T
        steepness = np.linalg.norm(gradients @ chol[first:, first:], axis=1)
        kept = (np.sum(whitened**2, axis=1) < size + 6 * np.sqrt(2 * size)) & np.isfinite(steepness)
        if kept.sum() < max(3 * size, 30):
            return None
        kept &= steepness <= 6 * np.median(steepness[kept])
        return cls(cells[kept], whitened[kept], gradients[kept], centre, chol)

    def covariance_chol(self) -> Floats | None:
        """Given the kinetic parameters: the geometric mean of the positions' covariance and the gradients' precision.

        For a normal density that is exact, however few the draws and wherever they lie.
        """
        first = len(self.centre) - self.gradients.shape[1]
        given, chol = (
            np.column_stack([np.ones(len(self.whitened)), self.whitened[:, :first]]),
            self.chol[first:, first:],
        )
        positions, gradients = (
            each - given @ np.linalg.lstsq(given, each)[0] for each in (self.whitened[:, first:], self.gradients @ chol)
        )
        try:
            half = np.linalg.cholesky(positions.T @ positions)
            values, axes = np.linalg.eigh(half.T @ gradients.T @ gradients @ half)
            found = chol @ half @ axes / values**0.25
            return np.linalg.cholesky(found @ found.T) if np.isfinite(found).all() else None
        except np.linalg.LinAlgError:
            return None

    def force(self) -> Arrays:
        """A quadratic in the cells and the position."""
        level, spread = self.cells.mean(axis=0), np.maximum(self.cells.std(axis=0), 1e-100)
        inputs, count = np.hstack([(self.cells - level) / spread, self.whitened]), len(level)
        bounded = BOUND * np.tanh(inputs[:, -MOST_QUADRATIC:] / BOUND)
        first, second = np.tril_indices(bounded.shape[1])
        linear, products = np.column_stack([np.ones(len(inputs)), inputs]), bounded[:, first] * bounded[:, second]
        penalty = np.repeat([1e-6, CELLS_RIDGE, 1e-6], [1, count, len(self.centre)])
        regression = np.linalg.solve(linear.T @ linear + np.diag(penalty), linear.T)

        whitening = np.diag(np.concatenate([1 / spread, np.zeros(len(self.centre))]))
        whitening[count:, count:] = np.tril(np.linalg.inv(self.chol))
        own = slice(-self.gradients.shape[1], None)
        gradients = self.gradients @ self.chol[own, own]
        curved, weights = slice(-MOST_QUADRATIC, None), np.zeros((len(first), gradients.shape[1]))
        products_left, gradients_left = (each - linear @ (regression @ each) for each in (products, gradients))
        weights[:, curved] = fit_cubic(products_left, gradients_left[:, curved], bounded.shape[1])
        weights = np.vstack([regression @ (gradients - products @ weights), weights])
        return {
            "force_centre": np.concatenate([level, self.centre]),
            "force_whitening": whitening,
            "force_weights": weights @ whitening[own, own],
        }


def learnt_path(tuning: Arrays, cells: Floats, kinetic: Floats, chol: Floats, step_size: float, steps: int) -> Path:
    quadratic = min(len(tuning["force_centre"]), MOST_QUADRATIC)
    terms = tuning["force_centre"], tuning["force_whitening"], tuning["force_weights"], quadratic
    return partial(polynomial_path, np.concatenate([cells, kinetic]), *terms, chol, step_size, steps)
