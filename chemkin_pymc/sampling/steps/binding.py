"""Joins a PyMC model, and its points, to the fused posterior."""

import numpy as np
import pymc as pm

from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.agreement import require_same_likelihood
from chemkin_pymc.sampling.posterior.posterior import Posterior


def posterior_of(model: pm.Model) -> Posterior:
    if not hasattr(model, "study"):
        raise InputError("This step needs a model made by build_model. Its priors may be swapped or added to.")
    posterior = Posterior(model.study, model, model.engine)
    with np.errstate(all="ignore"):
        require_same_likelihood(posterior)
    return posterior
