"""Coordinates in which a sample of parameters is about standard normal, for an emulator to work in."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from chemkin_pymc.arrays import Floats, Mask, namespace


@dataclass(frozen=True, eq=False)
class ParameterScale:
    """Logarithms of the parameters that are positive, then principal components."""

    logged: Mask
    centre: Floats
    rotation: Floats

    @classmethod
    def of(cls, parameters: Floats) -> Self:
        logged, width = (parameters > 0).all(axis=0), parameters.shape[1]
        values = cls(logged, np.zeros(width), np.eye(width))(parameters)
        centre, sds = values.mean(axis=0), np.where(values.std(axis=0) > 0, values.std(axis=0), 1.0)
        standard = (values - centre) / sds
        variances, axes = np.linalg.eigh(standard.T @ standard / len(values))
        return cls(logged, centre, axes / np.sqrt(np.maximum(variances, 1e-10)) / sds[:, None])

    def __call__(self, parameters: Any) -> Any:
        """Takes an array or a PyTensor variable."""
        logged = self.logged.astype(float)
        values = namespace(parameters).log(parameters * logged + (1 - logged)) + parameters * (1 - logged)
        return (values - self.centre) @ self.rotation

    def undo(self, coordinates: Floats) -> Floats:
        values = self.centre + np.linalg.solve(self.rotation.T, coordinates.T).T
        return np.where(self.logged, np.exp(values * self.logged), values)
