"""From a sampler's name to its sweep."""

from typing import Any

from chemkin_pymc.sampling.arrays import Arrays
from chemkin_pymc.sampling.sweeps.collapsed import CollapsedSweep
from chemkin_pymc.sampling.sweeps.gibbs import GibbsSweep
from chemkin_pymc.sampling.sweeps.ladder import Ladder
from chemkin_pymc.sampling.sweeps.nuts import NutsSweep
from chemkin_pymc.sampling.sweeps.protocol import Sweep
from chemkin_pymc.sampling.target.posterior import Posterior

SWEEPS: dict[str, Any] = {"default": CollapsedSweep, "gibbs": GibbsSweep, "nuts": NutsSweep}


def make_sweep(sampler: str, posterior: Posterior, tuning: Arrays) -> Sweep[Any]:
    """Tuning that holds a ladder's powers puts the ladder around the sweep."""
    if "powers" in tuning:
        return Ladder(SWEEPS[sampler], posterior, tuning)
    return SWEEPS[sampler](posterior, tuning)
