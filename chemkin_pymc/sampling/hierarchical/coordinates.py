"""The sampler's coordinates for the covariance parameters.

Where a response stays near one level the data fix only noise_sd^2 + (noise_relative * level)^2, which in logarithms is
a ridge with a right angle in it. The log of that sum's root and the log of its parts' ratio straighten the ridge. The
change keeps volume, so densities are the same in both.
"""

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.numba_cache import cached_njit
from chemkin_pymc.sampling.posterior.priors import CompiledPriors


class NoiseCoordinates:
    def __init__(self, terms: Terms, priors: CompiledPriors) -> None:
        def place(name: str, column: int) -> int | None:
            if name in priors.slices and priors.shapes[name] == (len(terms.study.responses),):
                return priors.slices[name].start + column - priors.kinetic_count
            element = priors.slices.get(f"{name}_{column}")
            return (
                None
                if element is None or element.start < priors.kinetic_count
                else element.start - priors.kinetic_count
            )

        found = []
        for column, (values, measured) in enumerate(zip(terms.cells.at_limits.T, terms.cells.measured.T, strict=True)):
            pair = place("noise_sd", column), place("noise_relative", column)
            if None not in pair and measured.any() and (level := np.median(np.abs(values[measured]))) > 0:
                found.append((*pair, np.log(level)))
        floors, shares, self._log_levels = np.reshape(np.array(found, dtype=float), (-1, 3)).T.copy()
        self._floors, self._shares = floors.astype(int), shares.astype(int)

    def of(self, unconstrained: Floats) -> Floats:
        floor, share, own = (
            unconstrained[self._floors],
            unconstrained[self._shares] + self._log_levels,
            unconstrained.copy(),
        )
        own[self._floors], own[self._shares] = np.logaddexp(2 * floor, 2 * share) / 2, share - floor
        return own

    def unconstrained(self, own: Floats) -> Floats:
        """Undoes `of`."""
        return to_unconstrained(own, self._floors, self._shares, self._log_levels)

    def gradient(self, own: Floats, in_unconstrained: Floats) -> Floats:
        return pull_gradient(own, self._floors, self._shares, in_unconstrained)


@cached_njit(error_model="numpy")
def to_unconstrained(own: Floats, floors: Integers, shares: Integers, log_levels: Floats) -> Floats:
    found = own.copy()
    for pair in range(len(floors)):
        ratio = own[shares[pair]]
        found[floors[pair]] -= np.logaddexp(0.0, 2 * ratio) / 2
        found[shares[pair]] = found[floors[pair]] + ratio - log_levels[pair]
    return found


@cached_njit(error_model="numpy")
def pull_gradient(own: Floats, floors: Integers, shares: Integers, in_unconstrained: Floats) -> Floats:
    found = in_unconstrained.copy()
    for pair in range(len(floors)):
        found[floors[pair]] += found[shares[pair]]
        found[shares[pair]] -= found[floors[pair]] / (1 + np.exp(-2 * own[shares[pair]]))
    return found
