"""From a sampler's name to its sweep."""

from typing import Any

from chemkin_pymc.arrays import Arrays
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.samplers.batched import BatchedSweep
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep
from chemkin_pymc.sampling.samplers.gibbs import GibbsSweep
from chemkin_pymc.sampling.samplers.interwoven import InterwovenSweep
from chemkin_pymc.sampling.samplers.ladder import Ladder
from chemkin_pymc.sampling.samplers.nuts import NutsSweep
from chemkin_pymc.sampling.samplers.protocol import Sweep

SWEEPS: dict[str, Any] = {
    "default": CollapsedSweep,
    "gibbs": InterwovenSweep,
    "gibbs-literal": GibbsSweep,
    "nuts": NutsSweep,
}


def jumps_between_modes(sampler: str) -> bool:
    """Whether the sweep offers jumps to the modes that the search has found."""
    return issubclass(SWEEPS[sampler], CollapsedSweep)


def make_sweep(sampler: str, posterior: Posterior, tuning: Arrays) -> Sweep[Any]:
    """Tuning that holds a ladder's powers puts the ladder around the sweep."""
    if "batch/efficiency" in tuning:
        return BatchedSweep(posterior, tuning)
    if "powers" in tuning:
        return Ladder(SWEEPS[sampler], posterior, tuning)
    return SWEEPS[sampler](posterior, tuning)
