"""The default sweep's Gibbs update of the censored cells."""

from dataclasses import dataclass

import numpy as np

from chemkin_pymc.arrays import Arrays
from chemkin_pymc.sampling.posterior.censoring import update_latent
from chemkin_pymc.sampling.posterior.posterior import Posterior, State


@dataclass(frozen=True)
class Imputation:
    posterior: Posterior

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        cells = update_latent(state.factor, state.cells, self.posterior.residuals(state), self.posterior.limits, rng)
        return state.but(cells=cells), {}
