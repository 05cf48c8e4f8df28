"""The normal density of all the residuals, block by block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from chemkin_pymc.sampling.arrays import Floats
from chemkin_pymc.sampling.target.block_factor import Basis, BlockFactor, cholesky, solve_lower, square_root
from chemkin_pymc.sampling.target.blocks import Block, Cell
from chemkin_pymc.sampling.target.covariances import Covariances


class LatentConditional(NamedTuple):
    """The censored cells of one block given its measured ones, before truncation; a column for each copy."""

    cells: NDArray[np.int64]
    """Flat indices into the (row, response) table."""
    root: Floats
    """L, where the precision is L L'."""
    whitened: Floats
    """L' (value - mean)"""
    loose: int
    """How many of the cells, from the first, are loose."""


class Factorization:
    """Raises `LinAlgError` where the covariance is singular to rounding. Residuals have shape (row, response)."""

    def __init__(self, blocks: list[Block], covariances: Covariances) -> None:
        log_det_noise = 2 * np.log(cholesky(covariances.noise.copy()).diagonal()).sum()
        values, vectors, failed = lapack.dsygv(covariances.discrepancy, covariances.noise)
        if failed or not np.isfinite(values).all():
            raise np.linalg.LinAlgError("no eigenvectors")
        basis = Basis(vectors, np.maximum(values, 0.0), log_det_noise)
        self.blocks, self.covariances = blocks, covariances
        self.factors = [BlockFactor(block, covariances, basis) for block in blocks]

    def gram(self, columns: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> Floats:
        """X' P X, for X of shape (row, response, column) and P the density's precision."""
        return np.add.reduce([factor.gram(columns, power, dropping) for factor in self.factors])

    def log_normaliser(self, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> float:
        return sum(factor.log_normaliser(power, dropping) for factor in self.factors)

    def log_density(self, residuals: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> float:
        """power log p(measured) + log p(the latent cells that are not dropped | measured)"""
        return self.log_normaliser(power, dropping) - self.gram(residuals[:, :, None], power, dropping).item() / 2

    def gradient(self, residuals: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> Floats:
        return np.add.reduce([factor.gradient(residuals, power, dropping) for factor in self.factors])

    def precision_times(self, residuals: Floats) -> Floats:
        """Q r, with the empty cells dropped."""
        product = np.empty_like(residuals)
        for factor in self.factors:
            completed = factor.complete(factor.gather(residuals), factor.block.dropped[Cell.EMPTY])
            product[factor.block.rows] = np.moveaxis(factor.precision_times(completed), 0, 2)
        return product

    def precision_diagonal(self) -> Floats:
        diagonal = np.empty((sum(block.rows.size for block in self.blocks), len(self.covariances.noise)))
        for factor in self.factors:
            diagonal[factor.block.rows] = factor.precision_diagonal().T[:, None, :]
        return diagonal

    def conditionals(self, residuals: Floats) -> Iterator[LatentConditional]:
        for factor in self.factors:
            block = factor.block
            empty, latent = block.dropped[Cell.EMPTY], block.dropped[Cell.TIGHT]
            if latent > empty:
                whitened = factor.whiten_latent(factor.precision_times(factor.gather(residuals)), latent)
                cells = block.rows[block.latent_rows] * residuals.shape[1] + block.latent_responses[:, None]
                root = factor.latent_root[empty:, empty:]
                yield LatentConditional(cells[empty:], root, whitened[empty:], block.dropped[Cell.LOOSE] - empty)

    def noise_scatter(self, errors: Floats) -> Floats:
        """E' T^-1 E, for blocks with no discrepancy."""
        scatter = np.zeros_like(self.covariances.noise)
        for factor in self.factors:
            cells = errors[factor.block.rows]
            whitened = solve_lower(factor.roots[0], cells.reshape(len(cells), -1)).reshape(-1, errors.shape[1])
            scatter += whitened.T @ whitened
        return scatter


def draw_noise(blocks: list[Block], covariances: Covariances, rng: np.random.Generator) -> Floats:
    """E, matrix normal with row correlation T and column covariance Omega, given the blocks of the noise alone."""
    noise = rng.standard_normal((sum(block.rows.size for block in blocks), len(covariances.noise)))
    for block in blocks:
        if block.correlated:
            cells = noise[block.rows]
            root = square_root(block.noise_correlation(covariances))
            noise[block.rows] = (root @ cells.reshape(len(cells), -1)).reshape(cells.shape)
    return noise @ square_root(covariances.noise).T
