"""One block's covariance, C = Sigma (x) A + Omega (x) T with A = G S G', in factorised form.

With V' Omega V = I and V' Sigma V = diag(lambda), the precision is Q = (V (x) I) diag(B_c^-1) (V' (x) I), where
B_c = lambda_c A + T. So K systems of size n stand in for one of size K n.

Latent cells are integrated out through L, the Cholesky factor of their own precision. With z = L^-1 (Q r)[latent],
dropping the first j of them takes z_1^2 + ... + z_j^2 from r' Q r, and adds 2 log(L_11 ... L_jj) to log |C|.

A hot chain's density is p(measured)^power p(kept latent cells | measured). Its normal form has the same parts,
with each latent cell's part weighted by `power` if it is dropped and by `power - 1` if it is kept.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.sampling.arrays import Floats
from chemkin_pymc.sampling.target.blocks import Block, Cell
from chemkin_pymc.sampling.target.covariances import Covariances


class Basis(NamedTuple):
    """The generalised eigenproblem of (Sigma, Omega)."""

    vectors: Floats
    values: Floats
    log_det_noise: float


def cholesky(matrix: Floats) -> Floats:
    """The lower factor of a symmetric matrix, which is overwritten. LAPACK directly, as these are often tiny."""
    root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    return root


def solve_lower(root: Floats, right: Floats, transposed: bool = False) -> Floats:
    return lapack.dtrtrs(root, right, lower=True, trans=transposed)[0] if right.size else right


def _log_diagonal(root: Floats) -> Floats:
    return np.log(root.diagonal())


def _inverse(root: Floats) -> Floats:
    """The lower triangle of (root root')^-1."""
    return lapack.dpotri(root, lower=True)[0]


class BlockFactor:
    """Arrays over cells have shape (response, row, column), with rows in the block's order."""

    def __init__(self, block: Block, covariances: Covariances, basis: Basis) -> None:
        self.block, self.covariances, self.basis = block, covariances, basis
        self.noise = block.noise_correlation(covariances)
        if block.has_discrepancy:
            self.discrepancy = block.discrepancy_correlation(covariances)
            self.roots = [cholesky(value * self.discrepancy + self.noise) for value in basis.values]
        else:
            self.roots = [cholesky(self.noise.copy())]
        of_roots = sum(_log_diagonal(root).sum() for root in self.roots) * len(basis.values) / len(self.roots)
        self.log_det = block.size * basis.log_det_noise + 2 * of_roots

    def gather(self, cells: Floats) -> Floats:
        """From (data row, response, ...) to this block's arrangement; the copies become columns."""
        return cells[self.block.rows].swapaxes(1, 2).swapaxes(0, 1).reshape(cells.shape[1], self.block.size, -1)

    def _rotate(self, cells: Floats, back: bool = False) -> Floats:
        vectors = self.basis.vectors if back else self.basis.vectors.T
        return (vectors @ cells.reshape(len(cells), -1)).reshape(cells.shape)

    def _solve(self, rotated: Floats) -> Floats:
        if self.block.size == 1 and not self.block.has_discrepancy:
            return rotated
        solved = np.empty_like(rotated)
        for index, right in enumerate(rotated):
            root = self.roots[index % len(self.roots)]
            solved[index] = solve_lower(root, solve_lower(root, right), transposed=True)
        return solved

    def precision_times(self, cells: Floats) -> Floats:
        return self._rotate(self._solve(self._rotate(cells)), back=True)

    @cached_property
    def latent_root(self) -> Floats:
        block = self.block
        if not len(block.latent_rows):
            return np.zeros((0, 0))
        # A trailing corner of an inverse needs only the same corner of the Cholesky factor.
        start = block.first_latent_row
        corners = np.array([_inverse(root[start:, start:]).T for root in self.roots])
        loadings = self.basis.vectors[block.latent_responses].T
        entries = corners.reshape(len(corners), -1).take(block.corner_entries, axis=1)
        return cholesky(np.einsum("ci,cij,cj->ij", loadings, entries, loadings))

    def whiten_latent(self, weighted: Floats, count: int) -> Floats:
        """The first `count` of z, given Q r."""
        picked = weighted[self.block.latent_responses[:count], self.block.latent_rows[:count]]
        return solve_lower(self.latent_root[:count, :count], picked) if count else picked

    def _weights(self, power: float, dropping: Cell) -> Floats:
        dropped = self.block.dropped[dropping]
        weights = np.full(dropped if power == 1 else len(self.block.latent_rows), power - 1.0)
        weights[:dropped] = power
        return weights

    def gram(self, columns: Floats, power: float, dropping: Cell) -> Floats:
        """X' P X, for X of shape (data row, response, column) and P the density's precision."""
        width = columns.shape[2]
        cells = self.gather(columns)
        weighted = self.precision_times(cells)
        gram = power * cells.reshape(-1, width).T @ weighted.reshape(-1, width)
        if len(weights := self._weights(power, dropping)):
            whitened = self.whiten_latent(weighted, len(weights))
            gram -= (weights[:, None] * whitened).reshape(-1, width).T @ whitened.reshape(-1, width)
        return gram

    def log_normaliser(self, power: float, dropping: Cell) -> float:
        weights = self._weights(power, dropping)
        cells = power * self.block.size * len(self.basis.values) - weights.sum()
        log_det = power * self.log_det
        if len(weights):
            log_det += 2 * weights @ _log_diagonal(self.latent_root)[: len(weights)]
        return -self.block.copies * (log_det + cells * np.log(2 * np.pi)) / 2

    def complete(self, cells: Floats, count: int) -> Floats:
        """Moves the first `count` latent cells to their conditional means."""
        if not count:
            return cells
        whitened = self.whiten_latent(self.precision_times(cells), count)
        completed = cells.copy()
        shift = solve_lower(self.latent_root[:count, :count], whitened, transposed=True)
        completed[self.block.latent_responses[:count], self.block.latent_rows[:count]] -= shift
        return completed

    @cached_property
    def _inverses(self) -> Floats:
        """Each B_c^-1."""
        halves = np.array([_inverse(root).T for root in self.roots])
        halves.reshape(len(halves), -1)[:, :: self.block.size + 1] /= 2
        return halves + halves.mT

    def _latent_directions(self, count: int) -> Floats:
        """U such that dropping `count` cells takes (Q U)(Q U)' from Q."""
        directions = np.zeros((len(self.basis.values), self.block.size, count))
        if count:
            inverse_root = lapack.dtrtri(self.latent_root[:count, :count], lower=True)[0]
            directions[self.block.latent_responses[:count], self.block.latent_rows[:count]] = inverse_root.T
        return directions

    def precision_diagonal(self) -> Floats:
        """The diagonal of the precision with the empty cells dropped, of shape (response, row)."""
        inverse_roots = (lapack.dtrtri(root, lower=True)[0] for root in self.roots)
        diagonals = np.array([np.einsum("ij,ij->j", each, each) for each in inverse_roots])
        diagonal = self.basis.vectors**2 @ np.broadcast_to(diagonals, (len(self.basis.values), self.block.size))
        if empty := self.block.dropped[Cell.EMPTY]:
            diagonal -= np.sum(self.precision_times(self._latent_directions(empty)) ** 2, axis=2)
        return diagonal

    def gradient(self, residuals: Floats, power: float, dropping: Cell) -> Floats:
        """The log density's gradient in the order of `Covariances.to_vector`.

        It is <M, dC> / 2 with M = sum_j w_j x_j x_j' - power Q, where the x_j are Q times the completed residuals
        and Q times the latent directions.
        """
        block, cells = self.block, self.gather(residuals)
        latent_weights = block.copies * self._weights(power, dropping)
        columns = [self._latent_directions(len(latent_weights)), self.complete(cells, block.dropped[dropping])]
        parts = [latent_weights, np.ones(block.copies)]
        if power != 1:
            columns.append(self.complete(cells, len(block.latent_rows)))
            parts.append(np.full(block.copies, power - 1.0))
        right = self._rotate(np.concatenate(columns, axis=2))
        solved = self._inverses @ right
        weighted = solved * np.concatenate(parts)

        count, values, scale = len(right), self.basis.values, power * block.copies
        noise = weighted.reshape(count, -1) @ right.reshape(count, -1).T - scale * block.size * np.eye(count)
        discrepancy, scalars = np.zeros((count, count)), np.zeros(4)
        if block.has_discrepancy or block.correlated:
            inverses = scale * self._inverses
            cotangents = weighted @ solved.mT - inverses
        if block.has_discrepancy:
            discrepancy = weighted.reshape(count, -1) @ (self.discrepancy @ solved).reshape(count, -1).T
            discrepancy -= np.diag(inverses.reshape(count, -1) @ self.discrepancy.ravel())
            # T = B_c - lambda_c A saves a product.
            noise -= discrepancy * values
            of_discrepancy = (values @ cotangents.reshape(count, -1)) * self.discrepancy.ravel()
            scalars[2] = -of_discrepancy @ block.factor_distances.ravel()
            scalars[3] = -of_discrepancy @ block.time_distances.ravel()
        if block.correlated:
            summed = cotangents.sum(axis=0)
            of_smooth = summed * block.smooth_noise_correlation(self.covariances.rho)
            scalars[0] = -(1 - self.covariances.white_share) * np.vdot(of_smooth, block.noise_distances)
            scalars[1] = np.trace(summed) - of_smooth.sum()
        vectors = self.basis.vectors
        matrices = [(vectors @ (each + each.T) @ vectors.T).ravel() / 2 for each in (noise, discrepancy)]
        return np.concatenate([*matrices, scalars]) / 2


def square_root(covariance: Floats) -> Floats:
    """Some R with R R' = covariance, also where that is singular to rounding."""
    try:
        return cholesky(covariance.copy())
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(np.maximum(variances, 0.0))
