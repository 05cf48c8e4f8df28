"""PyMC step methods: thin adapters from `pm.sample` to the kernels and sweeps that `fit` runs."""

from chemkin_pymc.sampling.steps.langevin import RMLMH
from chemkin_pymc.sampling.steps.sweeps import CollapsedStep, GibbsStep, TemperedSwap

__all__ = ["RMLMH", "CollapsedStep", "GibbsStep", "TemperedSwap"]
