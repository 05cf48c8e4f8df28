"""Gibbs sampling of a multivariate normal truncated to a box (Geweke 1991)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.native import truncated_normal


class TruncationLimits(NamedTuple):
    lower: Floats
    upper: Floats

    def at(self, cells: NDArray[Any]) -> "TruncationLimits":
        return TruncationLimits(self.lower.take(cells), self.upper.take(cells))

    def crossed_by(self, values: Floats) -> NDArray[np.bool_]:
        return (values < self.lower) | (values > self.upper)


def truncated_gibbs(
    values: Floats, whitened: Floats, chol: Floats, limits: TruncationLimits, rng: np.random.Generator, sweeps: int = 2
) -> Floats:
    """Updates independent columns of `values`, whose precision is chol chol' and `whitened` is chol' (value - mean).

    Each sweep goes along the whitened axes, which suits strong correlation, and then along the cells themselves,
    which suits limits that bind.
    """
    if not np.isfinite(whitened).all():
        return values
    updated, scores, axes, lower, upper = (array.T.copy() for array in (values, whitened, chol, *limits))
    truncated_normal.sweep(updated, scores, axes, lower, upper, rng, sweeps)
    return updated.T
