"""The sampler's coordinates for the covariance parameters.

Where a response stays near one level the data fix only noise_sd^2 + (noise_relative * level)^2, which in logarithms is
a ridge with a right angle in it. The log of that sum's root and the log of its parts' ratio straighten the ridge. The
change keeps volume, so densities are the same in both.
"""

import numpy as np
from scipy.special import expit

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.terms import Terms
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
        floors, shares, self._log_levels = np.reshape(np.array(found, dtype=float), (-1, 3)).T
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
        ratio, found = own[self._shares], own.copy()
        found[self._floors] = floor = own[self._floors] - np.logaddexp(0.0, 2 * ratio) / 2
        found[self._shares] = floor + ratio - self._log_levels
        return found

    def gradient(self, own: Floats, in_unconstrained: Floats) -> Floats:
        found, in_share = in_unconstrained.copy(), in_unconstrained[self._shares]
        found[self._floors] = in_total = in_unconstrained[self._floors] + in_share
        found[self._shares] = in_share - expit(2 * own[self._shares]) * in_total
        return found
