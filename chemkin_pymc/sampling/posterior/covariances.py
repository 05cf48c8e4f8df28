"""The parameters of the noise and of the discrepancy, on their natural scale."""

from typing import NamedTuple, Self

import numpy as np

from chemkin_pymc.arrays import Floats

SCALARS = ("rho", "white_share", "psi_factors", "psi_time")


class Covariances(NamedTuple):
    noise: Floats
    discrepancy: Floats
    rho: float
    white_share: float
    psi_factors: float
    psi_time: float

    @classmethod
    def from_vector(cls, vector: Floats, responses: int) -> Self:
        noise, discrepancy = vector[: -len(SCALARS)].reshape(2, responses, responses)
        return cls(noise, discrepancy, *vector[-len(SCALARS) :].tolist())

    def to_vector(self) -> Floats:
        return np.concatenate([self.noise.ravel(), self.discrepancy.ravel(), self[2:]])
