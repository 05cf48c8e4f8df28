"""Draws from the model's priors, as positions."""

import numpy as np
import pymc as pm

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.priors import is_improper
from chemkin_pymc.sampling.posterior.priors import CompiledPriors


def draw_positions(model: pm.Model, priors: CompiledPriors, count: int, seed: int) -> Floats:
    """An improper prior has no draws, so its coordinates are scattered about a point of its support."""
    rng = np.random.default_rng(seed)
    positions = priors.start + rng.standard_normal((count, priors.size))
    proper = [model[name] for name in priors.names if not is_improper(model[name])]
    if not proper:
        return positions
    unconstrained = [
        variable if (transform := model.rvs_to_transforms[variable]) is None
        else transform.forward(variable, *variable.owner.inputs)
        for variable in proper
    ]  # fmt: skip
    # Interpreted, as compiling would take longer than these few draws.
    draw = pm.compile([], unconstrained, mode="FAST_COMPILE", random_seed=seed)
    with np.errstate(all="ignore"):
        for position in positions:
            for variable, value in zip(proper, draw(), strict=True):
                # A very vague prior's draw can round to the edge of its support.
                if np.isfinite(value).all():
                    position[priors.slices[variable.name]] = np.ravel(value)
    return positions
