"""The parameters of the noise and of the discrepancy, on their natural scale."""

from typing import NamedTuple, Self

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats

SCALARS_OF = {"noise": ("rho", "white_share"), "discrepancy": ("psi_factors", "psi_time")}
"""The parameters of each part's correlation between rows."""
SCALARS = (*SCALARS_OF["noise"], *SCALARS_OF["discrepancy"])
"""In the order in which they end a vector, after the two matrices."""


class Covariances(NamedTuple):
    """It goes whole to the compiled functions, of which only those in `native.correlations` read the scalars."""

    noise: Floats
    discrepancy: Floats
    rho: float = 0.0
    white_share: float = 0.0
    psi_factors: float = 0.0
    psi_time: float = 0.0

    @classmethod
    def from_vector(cls, vector: Floats, responses: int) -> Self:
        matrices = vector[: -len(SCALARS)].reshape(2, responses, responses)
        scalars = dict(zip(SCALARS, vector[-len(SCALARS) :].tolist(), strict=True))
        return cls(matrices[0], matrices[1], **scalars)

    def to_vector(self) -> Floats:
        return np.concatenate([self.noise.ravel(), self.discrepancy.ravel(), [getattr(self, name) for name in SCALARS]])

    def same_part(self, part: str, other: Self) -> bool:
        """Whether the "noise" or the "discrepancy" has the same covariance in both."""
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in (part, *SCALARS_OF[part]))


def scalars_by_name(vectors: Floats) -> Arrays:
    """From vectors of `Covariances` along the last axis."""
    return dict(zip(SCALARS, np.moveaxis(vectors[..., -len(SCALARS) :], -1, 0), strict=True))
