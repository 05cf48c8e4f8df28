"""What warm-up learns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from chemkin_pymc.arrays import Floats, Mask
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.hierarchical.neural_potential import NeuralPotential
from chemkin_pymc.sampling.hierarchical.surrogate import Linearisation
from chemkin_pymc.sampling.kernels.mixture import ComponentJump, Mixture
from chemkin_pymc.sampling.surrogates.student_mixture import StudentMixture


@dataclass(frozen=True)
class LinearisedModes(ArrayRecord):
    """Modes along the first axis."""

    means: Floats
    curves: Floats
    jacobians: Floats
    powers: Floats
    covariances: Floats
    """The centre of the covariance parameters."""
    chols: Floats
    """Of their covariance."""
    laplace_chols: Floats
    kinetic_chols: Floats
    """Of the kinetic parameters' covariance."""
    joint_chols: Floats
    """Of the covariance of the transported density's positions."""

    def __len__(self) -> int:
        return len(self.means)

    def linearisation(self, mode: int) -> Linearisation:
        return Linearisation(self.means[mode], self.curves[mode], self.jacobians[mode], self.powers[mode])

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
    doubtful: Mask
    """(row, response): the cells whose flags joint HMC sums out. There are none unless it runs in every iteration."""
    covariance_mixture: StudentMixture
    """The heaviest mode's normal approximation in the covariance parameters, and the components on its profiles."""
    covariance_step: float = 0.4
    network: NeuralPotential | None = None
    """It stands for the surrogate."""
    surrogate_share: float = 1.0
    """Of the iterations, those with moves of the covariance parameters on the surrogate."""
    network_share: float = 0.0
    """Of those, the share whose covariance parameters follow its gradient."""
    network_proposals: int = 3
    gradient_share: float = 1.0
    """The share that follow the surrogate's own gradient."""
    joint_share: float = 0.05
    """The least share of the iterations with HMC in all the parameters, on the exact gradient."""
    joint_step: float = 0.3
    walk_step: float = 1.0
    angle: float = np.pi / 2
    """By which the mean parameters' scores turn towards a fresh draw."""
    refresh_share: float = 0.0
    """Of the network's moves, those that refresh the scores too, which saves a solve."""
    mean_angle: float = np.pi / 2
    """The angle for randomize-then-optimize."""
    mean_share: float = 0.0
    """Of the iterations, those that move the mean parameters by randomize-then-optimize too."""
    warm_up: int = 80

    @cached_property
    def jump(self) -> ComponentJump:
        return ComponentJump(self.covariance_mixture.components, self.covariance_mixture.weights)
