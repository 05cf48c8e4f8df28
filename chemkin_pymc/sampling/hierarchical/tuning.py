"""What warm-up learns."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.hierarchical.surrogate import Linearisation
from chemkin_pymc.sampling.kernels.mixture import Mixture
from chemkin_pymc.sampling.surrogates.polynomial_gradient import PolynomialGradient

EARLIER_DRAWS = 15
"""The Laplace approximation counts as so many draws in a mass matrix."""


class Held(IntEnum):
    """What a move of the covariance parameters holds still. The more, the less it asks of the linearisation."""

    NOTHING = 0
    KINETIC = 1
    EVERYTHING = 2


@dataclass(frozen=True)
class LinearisedModes(ArrayRecord):
    """Modes along the first axis."""

    means: Floats
    curves: Floats
    jacobians: Floats
    covariances: Floats
    """The centre of the covariance parameters."""
    chols: Floats
    """Of their covariance."""
    laplace_chols: Floats
    kinetic_chols: Floats
    """Of the kinetic parameters' covariance."""

    def __len__(self) -> int:
        return len(self.means)

    def linearisation(self, mode: int) -> Linearisation:
        return Linearisation(self.means[mode], self.curves[mode], self.jacobians[mode])

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture(self.means[:, : self.kinetic_chols.shape[1]], self.kinetic_chols)

    def log_responsibilities(self, mean: Floats) -> Floats:
        """log p(mode | kinetic parameters). The mode is an auxiliary variable with this distribution."""
        if len(self) == 1:
            return np.zeros(1)
        components = self._mixture.log_components(mean[: self.kinetic_chols.shape[1]])
        return components - np.logaddexp.reduce(components)

    def with_mode(self, mode: int, **entries: Floats) -> Self:
        changed = {name: getattr(self, name).copy() for name in entries}
        for name, entry in entries.items():
            changed[name][mode] = entry
        return replace(self, **changed)


@dataclass(frozen=True)
class HierarchicalTuning(ArrayRecord):
    modes: LinearisedModes
    marginalised: Mask
    """For each censored cell, whether moves integrate it out."""
    covariance_step: float = 0.4
    polynomial: PolynomialGradient | None = None
    """Of the surrogate, in the heaviest mode."""
    polynomial_share: float = 0.0
    """Of the iterations, those whose covariance parameters follow it and not the surrogate's own gradient."""
    polynomial_paths: int = 2
    holding_share: float = 0.5
    """Of the iterations, those with a second move of the covariance parameters, which holds mean parameters still."""
    walk_step: float = 1.0
    angle: float = np.pi / 2
    """By which the mean parameters' scores turn towards a fresh draw."""
    mean_angle: float = np.pi / 2
    """The same for randomize-then-optimize."""
    mean_share: float = 0.5
    """Of the iterations, those that move the mean parameters by randomize-then-optimize too."""
    warm_up: int = 80


def mass_chol(positions: Floats, gradients: Floats, earlier: Floats) -> Floats:
    """Of the geometric mean of the draws' covariance and the inverse of the gradients' (Seyboldt and others, nutpie).

    It is exact for a normal from few draws, and a compromise where a long tail ends at a wall. Both are shrunk towards
    the covariance whose Cholesky factor is `earlier`.
    """

    def scatter(rows: Floats) -> Floats:
        centred = rows - rows.mean(axis=0)
        return centred.T @ centred + EARLIER_DRAWS * np.eye(rows.shape[1])

    def power(matrix: Floats, exponent: float) -> Floats:
        values, axes = np.linalg.eigh(matrix)
        return (axes * values**exponent) @ axes.T

    spread, curvature = scatter(np.linalg.solve(earlier, positions.T).T), scatter(gradients @ earlier)
    root, inverse_root = power(curvature, 0.5), power(curvature, -0.5)
    return earlier @ np.linalg.cholesky(inverse_root @ power(root @ spread @ root, 0.5) @ inverse_root)
