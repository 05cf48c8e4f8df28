"""A rough map of the posterior: a normal approximation to each mode."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.mixture import Mixture

MATTERS = 0.01
"""A mode with this share of the mass gets chains of its own, and is reported."""


@dataclass(frozen=True)
class Modes(ArrayRecord):
    centres: Floats
    """(mode, coordinate)"""
    chols: Floats
    """The lower Cholesky factor of each mode's covariance."""
    shares: Floats
    """Of the posterior's mass."""
    marginalised: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """For each censored cell, whether the modes put it so far beyond its limit that moves integrate it out."""

    @cached_property
    def mixture(self) -> Mixture:
        return Mixture(self.centres, self.chols)

    @property
    def mattering(self) -> int:
        """How many modes matter."""
        return int(np.sum(self.shares >= MATTERS))

    @property
    def heaviest(self) -> int:
        return int(np.argmax(self.shares))

    @property
    def one_dominates(self) -> bool:
        """Whether all other modes together do not matter, so that what is learnt in the heaviest serves throughout."""
        return bool(self.shares.max() > 1 - MATTERS)

    def widened(self, factors: Floats) -> Self:
        """With each coordinate's spread multiplied by its factor."""
        return replace(self, chols=self.chols * factors[:, None])

    def typical_chol(self, coordinates: slice) -> Floats:
        """Of the covariance of some coordinates given those before them, averaged over the modes."""
        chols = self.chols[:, coordinates, coordinates]
        return np.linalg.cholesky(np.tensordot(self.shares, chols @ chols.mT, axes=1))
