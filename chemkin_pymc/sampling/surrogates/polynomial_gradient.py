"""What warm-up's gradients teach about the covariance parameters: a mass matrix, and a surrogate gradient."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.hamiltonian import Path
from chemkin_pymc.sampling.native.paths import BOUND, polynomial_path
from chemkin_pymc.sampling.surrogates.cubic_potential import fit_cubic

MOST_QUADRATIC = 32
"""Only so many coordinates, from the last, enter the quadratic terms, whose cost grows as the square."""
CELLS_RIDGE = 3.0
"""There can be more imputed cells than samples, so their weights are shrunk."""
OUTLIER = 6.0
"""Samples this many standard deviations out, or this many times the median steepness, would dominate the fit."""
LEAST_SAMPLES, LEAST_SAMPLES_A_COORDINATE = 30, 3
"""Fewer barely determine the linear terms."""


@dataclass(frozen=True)
class PolynomialGradient(ArrayRecord):
    """A quadratic in the imputed cells and the position."""

    cells: np.ndarray
    """Flat indices into the (row, response) table."""
    centre: Floats
    whitening: Floats
    weights: Floats

    def path(self, cells: Floats, kinetic: Floats, chol: Floats, step_size: float, steps: int) -> Path:
        held, quadratic = np.concatenate([cells.take(self.cells), kinetic]), min(len(self.centre), MOST_QUADRATIC)
        terms = self.centre, self.whitening, self.weights, quadratic
        return partial(polynomial_path, held, *terms, chol, step_size, steps)


class GradientSamples(NamedTuple):
    """Gradients in the covariance parameters, each with the imputed cells and whitened position where it was found."""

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
        kept = (np.sum(whitened**2, axis=1) < size + OUTLIER * np.sqrt(2 * size)) & np.isfinite(steepness)
        if kept.sum() < max(LEAST_SAMPLES_A_COORDINATE * size, LEAST_SAMPLES):
            return None
        kept &= steepness <= OUTLIER * np.median(steepness[kept])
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

    def surrogate(self, cells: np.ndarray) -> PolynomialGradient:
        """`cells` says where the imputed cells lie."""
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
        return PolynomialGradient(cells, np.concatenate([level, self.centre]), whitening, weights @ whitening[own, own])
