"""Format 2's covariance of many cells, as a band and a few columns: C = B + U U'.

The measured cells come first. With L L' their part of B, V = L^-1 U and R R' = I + V'V, their square root is
L (I + V (I + R)^-1 V'), whose inverse is (I - V (I + R)^-T R^-1 V') L^-1 (Andrews 1968). The other cells are few, and
follow as a dense corner of a block Cholesky factor.

Arrays "by slot" have a row for every response of every one of the `BandedRows`. A slot with no measured cell stands in
the band as a unit normal of its own.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.model.layout import JITTER
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.model.normal.covariance import CellFactor, CellOrder
from chemkin_pymc.model.terms.base import matrix_root
from chemkin_pymc.sampling.banded import bands
from chemkin_pymc.sampling.banded.rows import BandedRows
from chemkin_pymc.sampling.posterior.cholesky import cholesky, solve_lower
from chemkin_pymc.sampling.posterior.covariances import Covariances


class BandedCellFactor(CellFactor):
    """`structures` has the noise's row and then the discrepancy's, if there is one."""

    def __init__(self, rows: BandedRows, structures: Floats, order: CellOrder) -> None:
        """Raises `LinAlgError` where the covariance is singular to rounding."""
        self.order, self._rows, self._structures = order, rows, structures
        count = self._responses = len(order.projections)
        self._slots = np.argsort(rows.rows)[order.cells // count] * count + order.cells % count
        self._split = int(np.searchsorted(order.ranks, Rank.MEASURED, side="right"))
        self._is_measured = self._by_slot(np.ones((self._split, 1)))
        self._assemble()
        is_pair = self._is_measured * bands.ahead(self._is_measured[:, 0], self._band.shape[1], 0.0)
        measured = self._band * is_pair
        measured[:, 0] += 1 - is_pair[:, 0]
        self._band_chol, self._is_pair = bands.cholesky(measured), is_pair
        self._whitened_columns = bands.solve(self._band_chol, self._columns * self._is_measured)
        identity = np.eye(self._columns.shape[1])
        self._small_chol = cholesky(self._whitened_columns.T @ self._whitened_columns + identity)
        self._shifted_chol = self._small_chol + identity

        later = self._by_slot(np.eye(len(self._slots) - self._split), self._split)
        crossed = (_symmetric_times(self._band, later) + self._columns @ (self._columns.T @ later))[self._slots]
        self._crossed = self._whiten_measured(crossed[: self._split])
        self._corner = cholesky(crossed[self._split :] - self._crossed.T @ self._crossed)
        log_pivots = np.log(np.append(self._band_chol[self._slots[: self._split], 0], self._corner.diagonal()))
        # Only the sum over the measured cells has a meaning.
        log_pivots[:1] += np.log(self._small_chol.diagonal()).sum()
        self._log_heights = -log_pivots - math.log(math.tau) / 2
        self.log_normaliser = float(self._log_heights.sum())

    def _assemble(self) -> None:
        count, cells, size = self._responses, self.order.cells, self._rows.size * self._responses
        self._betweens = self._structures[:, size : size + count**2].reshape(-1, count, count)
        noise, *others = self._kernels = self._structures[:, size + count**2 :]
        self._own_row = (cells - cells % count)[:, None] + np.arange(count)
        self._loadings = [self._by_slot(self.order.projections.T * each[self._own_row]) for each in self._structures]
        rates = others[0][2:] if others else ()
        at = Covariances(self._betweens[0], self._betweens[-1], noise[2:].sum(), noise[1], *rates)
        by_row = self._rows.noise_bands(at)
        self._decays, self._gaps = self._for_slots(by_row.smooth), self._for_slots(by_row.gaps)
        self._correlations = [self._for_slots(by_row.correlation(at)), JITTER * self._for_slots(by_row.same_point)]
        self._products = [
            bands.of_product(loadings @ between, loadings, self._gaps.shape[1])
            for loadings, between in zip(self._loadings, self._betweens, strict=True)
        ]
        self._band: Floats = np.sum(list(map(np.multiply, self._correlations, self._products)), axis=0)
        self._basis = np.repeat(self._rows.basis(at)[self._rows.points], count, axis=0)
        self._columns = self._with_basis(self._loadings[-1] @ matrix_root(self._betweens[-1]))

    def _for_slots(self, band: Floats) -> Floats:
        """From a band over rows."""
        lags = np.add.outer(np.arange(self._responses), np.arange(self._responses * band.shape[1])) // self._responses
        return np.pad(band, [(0, 0), (0, 1)])[:, lags].reshape(-1, lags.shape[1])

    def _with_basis(self, loadings: Floats) -> Floats:
        return (loadings[:, :, None] * self._basis[:, None]).reshape(len(loadings), -1)

    def _by_slot(self, by_cell: Floats, first: int = 0) -> Floats:
        found = np.zeros((self._rows.size * self._responses, by_cell.shape[1]))
        found[self._slots[first : first + len(by_cell)]] = by_cell
        return found

    def _whiten_measured(self, right: Floats, transposed: bool = False) -> Floats:
        columns, found = self._whitened_columns, self._by_slot(right)
        found = found if transposed else bands.solve(self._band_chol, found)
        first, second = (self._shifted_chol, self._small_chol) if transposed else (self._small_chol, self._shifted_chol)
        found -= columns @ solve_lower(second, solve_lower(first, columns.T @ found), transposed=True)
        return (bands.solve(self._band_chol, found, True) if transposed else found)[self._slots[: self._split]]

    def whiten(self, right: Floats, transposed: bool = False) -> Floats:
        measured, later = np.split(right[:, None] if right.ndim == 1 else right, [self._split])
        if transposed:
            later = solve_lower(self._corner, later, transposed=True)
            measured = self._whiten_measured(measured - self._crossed @ later, transposed=True)
        else:
            measured = self._whiten_measured(measured)
            later = solve_lower(self._corner, later - self._crossed.T @ measured)
        return np.vstack([measured, later]).reshape(right.shape)

    def colour(self, whitened: Floats) -> Floats:
        measured, later = np.split(whitened[:, None] if whitened.ndim == 1 else whitened, [self._split])
        found, columns = self._by_slot(measured), self._whitened_columns
        found = bands.times(self._band_chol, found + columns @ solve_lower(self._shifted_chol, columns.T @ found))
        later = self._crossed.T @ measured + self._corner @ later
        return np.vstack([found[self._slots[: self._split]], later]).reshape(whitened.shape)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Only the cells after the measured ones have a triangular factor."""
        yield slice(self._split, len(self._slots)), self._corner

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats, Floats]:
        """C^-1 is the measured cells' B^-1, less X X', plus Y Y'. By slot: the first's band, X and Y."""
        lost = bands.solve(self._band_chol, solve_lower(self._small_chol, self._whitened_columns.T).T, transposed=True)
        later = np.eye(len(self._slots), len(self._corner), -self._split)
        return bands.of_inverse(self._band_chol) * self._is_pair, lost, self._by_slot(self.whiten(later, True))

    def given_others(self, residuals: Floats, leading: Mask) -> tuple[Floats, Floats]:
        (band, lost, gained), kept = self._inverse, int(leading.sum()) - self._split
        precisions = (band[:, 0] - np.sum(lost**2, axis=1) + np.sum(gained[:, :kept] ** 2, axis=1))[self._slots][
            leading
        ]
        whitened = self.whiten(residuals) * leading
        means = residuals[leading] - self.whiten(whitened, transposed=True)[leading] / precisions
        later = self.colour(whitened)[~leading] if not leading.all() else np.zeros(0)
        return np.append(means, later), np.append(precisions**-0.5, np.linalg.norm(self._corner[kept:, kept:], axis=1))

    def marginal_gradient(self, whitened: Floats) -> Floats:
        """It is <W, dC>, for W = (x x' - C^-1) / 2 and x = C^-1 r."""
        inverse_band, lost, gained = self._inverse
        added, width = np.hstack([self._by_slot(self.whiten(whitened, transposed=True)), lost]), self._band.shape[1]
        signs, both = np.repeat([0.5, -0.5], [added.shape[1], gained.shape[1]]), np.hstack([added, gained])
        slopes = bands.of_product(both * signs, both, width) - inverse_band / 2

        def times(right: Floats) -> Floats:
            solved = bands.solve(self._band_chol, bands.solve(self._band_chol, right * self._is_measured), True)
            return both @ (signs[:, None] * (both.T @ right)) - solved / 2

        found, size = np.zeros(self._structures.shape), len(slopes)
        for term, (loadings, between) in enumerate(zip(self._loadings, self._betweens, strict=True)):
            through = _symmetric_times(slopes * self._correlations[term], loadings)
            kernel = found[term, size + between.size :]
            if term == 0:
                kernel[:3] = self._in_noise_kernel(slopes * self._products[0])[: len(kernel)]
            else:
                smooth = times(self._with_basis(loadings)).reshape(size, self._responses, -1) @ self._basis[..., None]
                through += smooth[..., 0]
                by_slot = np.vecdot(smooth[..., 0] @ between, loadings)
                for place, axes in enumerate(self._rows.coordinates, 2):
                    # A squared difference splits, so that dS too is of low rank.
                    for axis in np.repeat(axes, self._responses, axis=1):
                        stretched = axis[:, None] * self._columns
                        kernel[place] += 2 * (np.vdot(stretched, times(stretched)) - axis**2 @ by_slot)
            in_scales = 2 * (through @ between)[self._slots] * self.order.projections.T
            found[term, :size] = np.bincount(self._own_row.ravel(), in_scales.ravel(), size)
            found[term, size : size + between.size] = (loadings.T @ through).ravel()
        return found.ravel()

    def _in_noise_kernel(self, slopes: Floats) -> list[float]:
        """In its smooth share, its nugget and its rate, from the band of the slopes in its correlations."""
        lags = np.arange(self._responses)
        by_row = slopes[:, : self._responses].reshape(-1, self._responses, self._responses)
        within_rows = 2 * np.sum(by_row * (np.add.outer(lags, lags) < self._responses)) - slopes[:, 0].sum()
        decayed = 2 * slopes * self._decays
        return [within_rows + decayed.sum(), within_rows, -self._kernels[0, 0] * np.vdot(decayed, self._gaps)]


def _symmetric_times(band: Floats, right: Floats) -> Floats:
    ahead = sliding_window_view(np.pad(right, [(0, band.shape[1] - 1), (0, 0)]), band.shape[1], axis=0)
    return bands.times(band, right) + (ahead[..., 1:] @ band[:, 1:, None])[..., 0]
