"""The normal density of all the residuals, block by block."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.native import block_conditionals, block_density, block_gradient
from chemkin_pymc.sampling.native.block_density import BlockCholesky
from chemkin_pymc.sampling.posterior.blocks import Cell, RowBlock
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.posterior.covariances import Covariances


class LatentConditional(NamedTuple):
    """The censored cells of one block given its measured ones, before truncation; a column for each copy."""

    cells: NDArray[np.int64]
    """Flat indices into the (row, response) table."""
    chol: Floats
    """L, where the precision is L L'."""
    whitened: Floats
    """L' (value - mean)"""


class Factorization:
    """Raises `LinAlgError` where the covariance is singular to rounding. Residuals have shape (row, response)."""

    def __init__(self, blocks: list[RowBlock], covariances: Covariances) -> None:
        self.blocks, self.covariances = blocks, covariances
        self._parts: list[tuple[RowBlock, BlockCholesky]] = []
        vectors, values, of_noise = block_density.find_basis(covariances.noise, covariances.discrepancy)
        for block in blocks:
            chols, latent_chol, of_chols = block_density.factorise(
                block.distances, block.latent, block.corner, vectors, values, covariances
            )
            if not math.isfinite(log_det := block.size * of_noise + of_chols):
                raise np.linalg.LinAlgError("not positive definite")
            factors = BlockCholesky(
                block.rows, block.latent, block.corner, vectors, values, chols, latent_chol, log_det
            )
            self._parts.append((block, factors))

    def gram(self, columns: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> Floats:
        """X' P X, for X of shape (row, response, column) and P the density's precision."""
        columns = np.ascontiguousarray(columns)
        first, *others = (
            block_density.gram(factors, columns, float(power), block.dropped[dropping])
            for block, factors in self._parts
        )
        return sum(others, first)

    def log_densities(self, residuals: Floats, power: float = 1.0) -> dict[Cell, float]:
        """power log p(measured) + log p(the latent cells that are kept | measured), by the kind that is dropped."""
        residuals, imputed, marginalised, empty = np.ascontiguousarray(residuals), 0.0, 0.0, 0.0
        for block, factors in self._parts:
            found = block_density.log_densities(factors, residuals, float(power), block.dropped[Cell.IMPUTED :])
            imputed, marginalised, empty = imputed + found[0], marginalised + found[1], empty + found[2]
        return {Cell.IMPUTED: imputed, Cell.MARGINALISED: marginalised, Cell.EMPTY: empty}

    def log_density(self, residuals: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> float:
        return self.log_densities(residuals, power)[dropping]

    def gradient(self, residuals: Floats, power: float = 1.0, dropping: Cell = Cell.EMPTY) -> Floats:
        """Of the log density, in the order of `Covariances.to_vector`."""
        arguments = self.covariances, np.ascontiguousarray(residuals), float(power)
        first, *others = (
            block_gradient.gradient(factors, block.distances, *arguments, block.dropped[dropping])
            for block, factors in self._parts
        )
        return sum(others, first)

    def precision_times(self, residuals: Floats) -> Floats:
        """Q r, with the empty cells dropped."""
        residuals, product = np.ascontiguousarray(residuals), np.empty(residuals.shape)
        for block, factors in self._parts:
            block_conditionals.precision_times(factors, residuals, block.dropped[Cell.EMPTY], product)
        return product

    @cached_property
    def precision_diagonal(self) -> Floats:
        """The diagonal of Q, with the empty cells dropped."""
        diagonal = np.empty((sum(block.rows.size for block in self.blocks), len(self.covariances.noise)))
        for block, factors in self._parts:
            block_conditionals.precision_diagonal(factors, block.dropped[Cell.EMPTY], diagonal)
        return diagonal

    def conditionals(self, residuals: Floats) -> Iterator[LatentConditional]:
        residuals = np.ascontiguousarray(residuals)
        for block, factors in self._parts:
            if len(block.censored):
                empty = block.dropped[Cell.EMPTY]
                whitened = block_conditionals.latent_scores(factors, residuals, len(block.latent))
                yield LatentConditional(block.censored, factors.latent_chol[empty:, empty:].T, whitened[empty:])

    def redraw_marginalised(self, cells: Floats, residuals: Floats, rng: np.random.Generator) -> Floats:
        """Draws the marginalised cells from their conditional, ignoring their limits."""
        cells, residuals = cells.copy(), np.ascontiguousarray(residuals)
        for block, factors in self._parts:
            if block.marginalised:
                scores = rng.standard_normal((block.marginalised, block.rows.shape[1]))
                block_conditionals.set_latent_scores(factors, residuals, block.dropped[Cell.EMPTY], scores, cells)
        return cells

    def noise_scatter(self, errors: Floats) -> Floats:
        """E' T^-1 E, for blocks with no discrepancy."""
        scatter = np.zeros_like(self.covariances.noise)
        for block, factors in self._parts:
            cells = errors[block.rows].reshape(block.size, -1)
            whitened = solve_lower(factors.chols[0].T, cells).reshape(-1, errors.shape[1])
            scatter += whitened.T @ whitened
        return scatter
