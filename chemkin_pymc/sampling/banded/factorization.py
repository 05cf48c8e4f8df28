"""The normal density of `BandedRows`. The notation is that of `native.block_density`, and nothing is latent.

Each system is B = L L' + lambda U U', where L L' is the band T + lambda JITTER G G'. Woodbury's identity gives
B^-1 = L^-T (I - Z Z') L^-1, for Z = V R^-T, V = sqrt(lambda) L^-1 U and R R' = I + V'V.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.layout import JITTER
from chemkin_pymc.sampling.banded import bands
from chemkin_pymc.sampling.banded.rows import BandedRows
from chemkin_pymc.sampling.native.block_density import find_basis
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.cholesky import cholesky, solve_lower
from chemkin_pymc.sampling.posterior.covariances import Covariances
from chemkin_pymc.sampling.posterior.factorization import Factorization, LatentConditional


class _System:
    def __init__(self, band: Floats, columns: Floats) -> None:
        self.chol = bands.cholesky(band)
        self._whitened = bands.solve(self.chol, columns)
        self._small_chol = cholesky(self._whitened.T @ self._whitened + np.eye(columns.shape[1]))
        self.log_det = 2 * (np.log(self.chol[:, 0]).sum() + np.log(self._small_chol.diagonal()).sum())

    def halves(self, columns: Floats) -> tuple[Floats, Floats]:
        """X' B^-1 X is the first's Gram matrix less the second's."""
        whitened = bands.solve(self.chol, columns)
        return whitened, solve_lower(self._small_chol, self._whitened.T @ whitened)

    def solve(self, columns: Floats) -> Floats:
        whitened, along = self.halves(columns)
        explained = self._whitened @ solve_lower(self._small_chol, along, transposed=True)
        return bands.solve(self.chol, whitened - explained, transposed=True)

    @cached_property
    def inverse_band(self) -> Floats:
        inverse_chol = solve_lower(self._small_chol, np.eye(len(self._small_chol)))
        lost = bands.solve(self.chol, self._whitened @ inverse_chol.T, transposed=True)
        return bands.of_inverse(self.chol) - bands.of_product(lost, lost, self.chol.shape[1])


class BandedFactorization(Factorization):
    def __init__(self, blocks: list[Any], covariances: Covariances) -> None:
        self.blocks, self.covariances = blocks, covariances
        self._banded: BandedRows = blocks[0]
        self._vectors, self._values, of_noise = find_basis(covariances.noise, covariances.discrepancy)
        if not np.isfinite([of_noise, *covariances.to_vector()]).all():
            raise np.linalg.LinAlgError("not positive definite")
        self._bands, self._basis = (
            self._banded.noise_bands(covariances),
            self._banded.basis(covariances)[self._banded.points],
        )
        noise = self._bands.correlation(covariances)
        self._systems = [
            _System(noise + value * JITTER * self._bands.same_point, np.sqrt(value) * self._basis)
            for value in self._values[: None if self._banded.has_discrepancy else 1]
        ]
        self._systems *= len(self._values) // len(self._systems)
        self._log_det = self._banded.size * of_noise + sum(system.log_det for system in self._systems)

    def _rotated(self, columns: Floats) -> Floats:
        """From (data row, response, column) to (system, row, column)."""
        return np.tensordot(self._vectors, columns[self._banded.rows], axes=(1, 1))

    def _as_table(self, by_row: Floats) -> Floats:
        table = np.zeros((self._banded.rows_in_all, len(self._values)))
        table[self._banded.rows] = by_row
        return table

    def gram(self, columns: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> Floats:
        halves = map(_System.halves, self._systems, self._rotated(columns))
        return power * np.sum([whole.T @ whole - along.T @ along for whole, along in halves], axis=0)

    def log_densities(self, residuals: Floats, power: float = 1.0) -> dict[Cell, float]:
        constant = self._log_det + self._banded.size * len(self._values) * np.log(2 * np.pi)
        found = -power * float(self.gram(residuals[:, :, None])[0, 0] + constant) / 2
        return dict.fromkeys((Cell.IMPUTED, Cell.MARGINALISED, Cell.EMPTY), found)

    def _solved(self, rotated: Floats) -> Floats:
        return np.array([system.solve(own)[:, 0] for system, own in zip(self._systems, rotated, strict=True)])

    def precision_times(self, residuals: Floats) -> Floats:
        return self._as_table(self._solved(self._rotated(residuals[:, :, None])).T @ self._vectors)

    @cached_property
    def precision_diagonal(self) -> Floats:
        return self._as_table(np.array([system.inverse_band[:, 0] for system in self._systems]).T @ self._vectors**2)

    def gradient(self, residuals: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> Floats:
        """It is <W, dC> / 2, with W = x x' - B^-1 in each system and x = B^-1 r."""
        rotated, noise, banded = self._rotated(residuals[:, :, None]), self._bands, self._banded
        solved, width = self._solved(rotated), noise.smooth.shape[1]
        along, at_points = solved @ self._basis, np.array([np.bincount(banded.points, each) for each in solved])
        of_discrepancy = along @ along.T + JITTER * at_points @ at_points.T
        by_rho = by_white_share = 0.0
        by_psi = np.zeros(2)
        for index, (system, own) in enumerate(zip(self._systems, solved[:, :, None], strict=True)):
            weighted = noise.smooth * (bands.of_product(own, own, width) - system.inverse_band)
            by_rho -= (1 - self.covariances.white_share) * np.vdot(weighted, noise.gaps)
            by_white_share -= weighted.sum()
            if banded.has_discrepancy:
                shared = noise.same_point * system.inverse_band
                trace, slopes = self._of_basis(system, own)
                of_discrepancy[index, index] -= trace + JITTER * (2 * shared.sum() - shared[:, 0].sum())
                by_psi += self._values[index] * slopes
        of_discrepancy *= banded.has_discrepancy
        # T = B - lambda A saves a product.
        of_noise = solved @ rotated[:, :, 0].T - banded.size * np.eye(len(solved)) - of_discrepancy * self._values
        of_noise, of_discrepancy = (
            self._vectors.T @ (each + each.T) @ self._vectors / 4 for each in (of_noise, of_discrepancy)
        )
        return power * Covariances(of_noise, of_discrepancy, by_rho, by_white_share, by_psi[0], by_psi[1]).to_vector()

    def _of_basis(self, system: _System, solved: Floats) -> tuple[float, Floats]:
        """tr(B^-1 U U'), and <W, dS> / 2 in each psi. A squared difference splits, so dS too is of low rank."""
        basis, slopes = self._basis, np.zeros(2)
        through = system.solve(basis)
        by_row = np.sum(basis * (solved @ (solved.T @ basis) - through), axis=1)
        for index, axes in enumerate(self._banded.coordinates):
            for axis in axes:
                whole, along = system.halves(stretched := axis[:, None] * basis)
                crossed = np.sum((solved.T @ stretched) ** 2) - np.vdot(whole, whole) + np.sum(along**2)
                slopes[index] += crossed - axis**2 @ by_row
        return float(np.vdot(basis, through)), slopes

    def conditionals(self, residuals: Floats) -> Iterator[LatentConditional]:
        return iter(())
