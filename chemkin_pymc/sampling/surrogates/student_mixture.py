"""A mixture of Student distributions, fitted to weighted draws by EM (Peel and McLachlan 2000)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.mixture import Mixture

FREEDOM = 8.0
"""Fairly light tails, since the defensive components add heavy ones where they are needed."""
DEFENSIVE_SHARE, ALL_WIDE_SHARE = 0.2, 0.2
"""Of the proposals, those that guard the tails; and of those, the ones that are wide in every coordinate."""
ONE_WIDE, ALL_WIDE = 3.0, 2.0
"""In standard deviations of the whole mixture."""
EM_STEPS, MEMORY = 6, 0.5
"""A component's last spread counts as so many draws a coordinate, which keeps it well conditioned."""
SPLIT_DISTANCE = 0.7
"""In standard deviations, either side."""


@dataclass(frozen=True)
class StudentMixture(ArrayRecord):
    weights: Floats
    centres: Floats
    chols: Floats

    @cached_property
    def components(self) -> Mixture:
        return Mixture(self.centres, self.chols, FREEDOM)

    def log_density(self, positions: Floats) -> Floats:
        """Up to a constant."""
        terms = self.components.log_components(positions)
        largest = terms.max(axis=1)
        return largest + np.log(np.exp(terms - largest[:, None]) @ self.weights)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        scores = rng.standard_normal((count, self.centres.shape[1]))
        scores *= np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
        return self.centres[chosen] + np.einsum("nij,nj->ni", self.chols[chosen], scores)

    def joined(self, other: Self, share: float) -> Self:
        """With the `other`'s components, which take this `share`."""
        weights = np.append((1 - share) * self.weights, share * other.weights)
        return type(self)(weights, np.vstack([self.centres, other.centres]), np.vstack([self.chols, other.chols]))

    def defended(self) -> Self:
        """With a component that is wide in each coordinate alone, and one that is wide in all (Hesterberg 1995).

        A rate or an s.d. that the data cannot tell from 0 has a long tail while all else stays typical. A Student
        distribution in many dimensions seldom goes there.
        """
        centre, size = self.weights @ self.centres, self.centres.shape[1]
        gaps, each = self.centres - centre, np.arange(size)
        spread = np.tensordot(self.weights, self.chols @ self.chols.mT, axes=1) + (gaps.T * self.weights) @ gaps
        spreads = np.tile(spread, (size + 1, 1, 1))
        spreads[each, each, each] *= ONE_WIDE**2
        spreads[size] *= ALL_WIDE**2
        weights = np.append(np.full(size, (1 - ALL_WIDE_SHARE) / size), ALL_WIDE_SHARE)
        wide = type(self)(weights, np.tile(centre, (size + 1, 1)), np.linalg.cholesky(spreads))
        return self.joined(wide, DEFENSIVE_SHARE)

    def split(self, count: int, rng: np.random.Generator) -> Self:
        """With at least `count` components, by halving the heaviest again and again, along random directions."""
        weights, centres, chols = list(self.weights), list(self.centres), list(self.chols)
        while len(weights) < count:
            heaviest, direction = int(np.argmax(weights)), rng.standard_normal(len(centres[0]))
            shift = SPLIT_DISTANCE * chols[heaviest] @ direction / np.linalg.norm(direction)
            weights[heaviest], centres[heaviest] = weights[heaviest] / 2, centres[heaviest] - shift
            weights.append(weights[heaviest])
            centres.append(centres[heaviest] + 2 * shift)
            chols.append(chols[heaviest])
        return type(self)(np.array(weights), np.array(centres), np.array(chols))

    def fitted(self, positions: Floats, importance: Floats) -> Self:
        """Raises `LinAlgError` if a component collapses."""
        mixture, size = self, positions.shape[1]
        for _ in range(EM_STEPS):
            squares = mixture.components.squared_distances(positions)
            terms = mixture.components.log_components_at(squares)
            shares = (np.exp(terms - terms.max(axis=1, keepdims=True)) * mixture.weights).T + 1e-100
            shares *= importance / shares.sum(axis=0)
            pulls, masses = shares * (FREEDOM + size) / (FREEDOM + squares.T), shares.sum(axis=1)
            centres = pulls @ positions / pulls.sum(axis=1, keepdims=True)
            gaps = positions - centres[:, None]
            spreads = (gaps * pulls[..., None]).mT @ gaps / masses[:, None, None]
            kept = 1 / (1 + effective_size(shares) / (MEMORY * size))[:, None, None]
            chols = np.linalg.cholesky((1 - kept) * spreads + kept * mixture.chols @ mixture.chols.mT)
            mixture = type(self)(masses / masses.sum(), centres, chols)
        return mixture


def effective_size(weights: Floats) -> Floats:
    """Kish's, along the last axis."""
    return weights.sum(axis=-1) ** 2 / np.sum(weights**2, axis=-1)
