"""Posterior draws as plain arrays, with fixed quantities filled in."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Draws:
    """Draws along the first axis, chain after chain, in sampling order within each chain.

    Without a discrepancy, its covariance and its values are zero.
    """

    chain: NDArray[np.int64]
    parameters: NDArray[np.float64]
    """(draw, parameter), on the natural scale."""
    noise_covariance: NDArray[np.float64]
    """(draw, response, response)"""
    rho: NDArray[np.float64]
    white_share: NDArray[np.float64]
    """1 where times are independent."""
    discrepancy_covariance: NDArray[np.float64]
    psi_factors: NDArray[np.float64]
    psi_time: NDArray[np.float64]
    discrepancy: NDArray[np.float64]
    """(draw, point, response), at the points of the study's `Layout`, on the modelled scale."""
    censored: NDArray[np.float64]
    """(draw, censored cell), on the modelled scale."""

    def __len__(self) -> int:
        return len(self.chain)

    def take(self, index: NDArray[np.int64] | slice) -> Self:
        return type(self)(**{item.name: getattr(self, item.name)[index] for item in fields(self)})

    def thin(self, count: int) -> Self:
        """At most `count` draws, evenly spaced."""
        return self.take(np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(np.int64))
