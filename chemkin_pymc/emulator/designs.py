"""Space-filling designs."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from chemkin_pymc.emulator.block import Array

CANDIDATE_DESIGNS = 100


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """The maximin of many Latin hypercubes on the unit cube, stretched to reach its faces."""
    if count < 2:
        return np.full((count, dimension), 0.5)
    sampler = qmc.LatinHypercube(dimension, scramble=False, rng=rng)
    best = max((sampler.random(count) for _ in range(CANDIDATE_DESIGNS)), key=lambda design: pdist(design).min())
    return np.clip((best * count - 0.5) / (count - 1), 0.0, 1.0)


def spread_subset(candidates: Array, count: int) -> NDArray[np.int64]:
    """Indices of up to `count` distinct rows: the most central, then each time the farthest from those chosen."""
    chosen = [int(((candidates - candidates.mean(axis=0)) ** 2).sum(axis=1).argmin())]
    nearest = np.full(len(candidates), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
        if nearest.max() == 0:
            break
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)
