"""Moves built on a rough map of the posterior: a centre and a spread for each mode."""

from functools import cached_property
from typing import Self

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Target, Transition, decide

DEGREES_OF_FREEDOM = 5.0
"""Heavy tails let a chain leave a tail in one step."""
WALK_SCALE, WALK_LOG_RANGE = 2.38, (-2.0, 0.5)
"""The best scale for a normal target (Roberts, Gelman and Gilks 1997), times a factor that is mostly below 1."""
AIM_BOOST, AIMS = 2.0, (0.007, 0.03)
"""A jump aims at a component in proportion to its weight, within these bounds, against 1 for the heaviest. A chain can
leave a component only as often as it enters, and a small weight may be ten times too small."""


class Mixture:
    """Multivariate Student distributions with equal weights."""

    def __init__(self, centres: Floats, chols: Floats, freedom: float = DEGREES_OF_FREEDOM) -> None:
        self.centres, self.chols, self.freedom = centres, chols, freedom
        self.log_volumes = np.log(np.diagonal(chols, axis1=1, axis2=2)).sum(axis=1)

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats]:
        """Every mode's, side by side, so that one product serves all; and the centres, whitened."""
        inverses = np.linalg.inv(self.chols)
        return np.hstack(list(inverses.mT)), (inverses @ self.centres[..., None])[..., 0]

    def leading(self, count: int) -> Self:
        """The marginal of the first `count` coordinates."""
        return type(self)(self.centres[:, :count], self.chols[:, :count, :count], self.freedom)

    def whiten(self, positions: Floats) -> Floats:
        """From (..., coordinate) to (..., mode, coordinate)."""
        matrix, centres = self._whitening
        return (positions @ matrix).reshape(*positions.shape[:-1], *centres.shape) - centres

    def squared_distances(self, positions: Floats) -> Floats:
        return np.einsum("...i,...i->...", whitened := self.whiten(positions), whitened)

    def log_components(self, positions: Floats) -> Floats:
        return self.log_components_at(self.squared_distances(positions))

    def log_components_at(self, squares: Floats) -> Floats:
        return -self.log_volumes - (self.freedom + self.centres.shape[1]) / 2 * np.log1p(squares / self.freedom)

    def carry(self, position: Floats, source: int, aim: int) -> tuple[Floats, float]:
        """To the same scores in another component, and the log Jacobian of that."""
        moved = self.centres[aim] + self.chols[aim] @ self.whiten(position)[source]
        return moved, self.log_volumes[aim] - self.log_volumes[source]

    def nearest(self, positions: Floats) -> np.ndarray:
        return np.argmax(self.log_components(positions), axis=-1)


def independence[Payload](
    current: Evaluation[Payload], target: Target[Payload], mixture: Mixture, rng: np.random.Generator
) -> Transition[Payload]:
    """Proposes a draw from the mixture."""
    mode = rng.integers(len(mixture.centres))
    stretch = np.sqrt(mixture.freedom / rng.chisquare(mixture.freedom))
    position = mixture.centres[mode] + stretch * (mixture.chols[mode] @ rng.standard_normal(len(current.position)))
    before, after = np.logaddexp.reduce(mixture.log_components(np.array([current.position, position])), axis=1)
    return decide(current, target(position), before - after, rng)


def random_walk[Payload](
    current: Evaluation[Payload], target: Target[Payload], chol: Floats, rng: np.random.Generator
) -> Transition[Payload]:
    """Its scale is itself random, so that some proposals suit any part of the target."""
    size = len(current.position)
    scale = WALK_SCALE / np.sqrt(size) * np.exp(rng.uniform(*WALK_LOG_RANGE))
    return decide(current, target(current.position + scale * (chol @ rng.standard_normal(size))), 0.0, rng)


def mode_jump[Payload](
    current: Evaluation[Payload], target: Target[Payload], mixture: Mixture, rng: np.random.Generator
) -> Transition[Payload]:
    """Carries the position to the corresponding place in another mode, by an affine map with a known Jacobian."""
    count = len(mixture.centres)
    here = int(mixture.nearest(current.position))
    there = (here + int(rng.integers(1, count))) % count
    position, log_volume = mixture.carry(current.position, here, there)
    # The way back starts from the mode nearest to the new position, so that must be the one aimed at.
    if mixture.nearest(position) != there:
        return Transition(current, 0.0)
    return decide(current, target(position), log_volume, rng)


class ComponentJump:
    """Between components that may overlap, with the component as an auxiliary variable (Pompe and others 2020).

    A try draws the component that holds the position, and proposes the same scores in another. It mostly draws the
    heaviest one for both, which costs nothing.
    """

    def __init__(self, mixture: Mixture, weights: Floats) -> None:
        self._mixture, self._log_weights = mixture, np.log(weights)
        aims = np.clip(AIM_BOOST * weights, *AIMS)
        aims[weights.argmax()] = 1.0
        self._aims = aims / aims.sum()

    def log_responsibilities(self, position: Floats) -> Floats:
        terms = self._mixture.log_components(position) + self._log_weights
        return terms - np.logaddexp.reduce(terms)

    def __call__[Payload](
        self, current: Evaluation[Payload], target: Target[Payload], tries: int, rng: np.random.Generator
    ) -> Evaluation[Payload]:
        mixture, aims, here = self._mixture, self._aims, self.log_responsibilities(current.position)
        for first, second in rng.random((tries, 2)):
            if (source := _choose(np.exp(here), first)) == (aim := _choose(aims, second)):
                continue
            position, log_volume = mixture.carry(current.position, source, aim)
            there = self.log_responsibilities(position)
            correction = log_volume + there[aim] - here[source] + np.log(aims[source] / aims[aim])
            if (end := decide(current, target(position), correction, rng).end) is not current:
                current, here = end, there
        return current


def _choose(shares: Floats, uniform: float) -> int:
    """Several times as quick as `Generator.choice`."""
    return min(int(shares.cumsum().searchsorted(uniform)), len(shares) - 1)
