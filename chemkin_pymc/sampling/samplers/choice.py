"""From a sampler's name to its sweep."""

from typing import Any

from chemkin_pymc.arrays import Arrays
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep
from chemkin_pymc.sampling.samplers.gibbs import GibbsSweep
from chemkin_pymc.sampling.samplers.ladder import Ladder
from chemkin_pymc.sampling.samplers.nuts import NutsSweep
from chemkin_pymc.sampling.samplers.protocol import Sweep

SWEEPS: dict[str, Any] = {"default": CollapsedSweep, "gibbs": GibbsSweep, "nuts": NutsSweep}


def make_sweep(sampler: str, posterior: Posterior, tuning: Arrays) -> Sweep[Any]:
    """Tuning that holds a ladder's powers puts the ladder around the sweep."""
    if "powers" in tuning:
        return Ladder(SWEEPS[sampler], posterior, tuning)
    return SWEEPS[sampler](posterior, tuning)
