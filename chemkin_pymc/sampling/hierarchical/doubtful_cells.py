"""A few cells that may or may not be gross errors, with their flags summed out.

Such a flag holds the noise at one size, and that size holds the flag, so updating them by turns is slow. A gross error
is a shift of its cell under a flat prior, which gives every pattern of flags its density from one factorisation.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.model.likelihood import Likelihood, Rank
from chemkin_pymc.model.normal.covariance import CellFactor
from chemkin_pymc.model.terms.base import matrix_root


class SummedOut(NamedTuple):
    log_density: float
    """What the sum adds to the cells' normal log density."""
    gains: Floats
    """What leaving out each pattern's cells adds to it."""
    shares: Floats
    """Each pattern's probability."""
    residuals: Floats
    """W such that W W' is the whitened residuals' expected outer product. Its first column is their mean."""


class DoubtfulCells:
    def __init__(self, likelihood: Likelihood, doubtful: Mask, flags: Mask, marginalised: Mask) -> None:
        """The `doubtful` cells are measured ones. Their own `flags` are ignored."""
        self._cells, self._others = np.flatnonzero(doubtful), flags & ~doubtful
        self.order = likelihood.order(self._others, marginalised, last=Rank.IMPUTED)
        self._patterns = np.array(list(product((False, True), repeat=len(self._cells))), dtype=bool)
        self._columns = np.equal.outer(self.order.cells, self._cells).astype(float)
        self._log_priors = np.zeros(len(self._patterns))
        if (gross_errors := likelihood.terms.gross_errors) is not None:
            self._log_priors += [gross_errors.log_probability(self.flags(each)) for each in range(len(self._patterns))]
            self._log_priors += self._patterns @ gross_errors.log_likelihood.take(self._cells)

    def flags(self, pattern: int) -> Mask:
        found = self._others.copy()
        found.put(self._cells, self._patterns[pattern])
        return found

    def pattern(self, flags: Mask) -> int:
        return int((self._patterns == flags.take(self._cells)).all(axis=1).argmax())

    def summed_out(self, factor: CellFactor, whitened: Floats) -> SummedOut:
        if not len(self._cells):
            return SummedOut(0.0, np.zeros(1), np.ones(1), whitened[:, None])
        columns, patterns = factor.whiten(self._columns), self._patterns
        is_pair = patterns[:, :, None] & patterns[:, None]
        precisions = np.where(is_pair, columns.T @ columns, np.eye(len(self._cells)))
        covariances, slopes = np.linalg.inv(precisions) * is_pair, whitened @ columns
        shifts = covariances @ slopes
        gains = (shifts @ slopes - np.linalg.slogdet(precisions)[1] + patterns.sum(axis=1) * math.log(math.tau)) / 2
        total = np.logaddexp.reduce(gains + self._log_priors)
        shares = np.exp(gains + self._log_priors - total)
        gaps = shifts - (mean := shares @ shifts)
        spread = matrix_root(np.tensordot(shares, covariances, 1) + gaps.T * shares @ gaps)
        return SummedOut(float(total), gains, shares, np.column_stack([whitened - columns @ mean, columns @ spread]))
