from functools import cache

import numpy as np

import chemkin_pymc as ck
from chemkin_pymc.sampling.posterior.posterior import Posterior
from tests.model.helpers import VARIANTS, small_study

THRESHOLD = 4.5
"""Standard errors. A right kernel passes a thousand such comparisons 99 times in 100."""


def posterior_of(study):
    return Posterior(study, ck.build_model(study))


@cache
def variant(name):
    return posterior_of(small_study(**VARIANTS[name]))


def some_state(posterior, seed=0, marginalised=False):
    """Near the priors' centre, with each censored cell a little beyond its limit."""
    rng = np.random.default_rng(seed)
    position = posterior.prior_centre + 0.3 * posterior.prior_scale * rng.standard_normal(posterior.priors.size)
    side = np.where(np.isfinite(posterior.limits.upper), -1, 1) * posterior.censored
    cells = posterior.cells_at_limits() + side * rng.uniform(0.02, 0.2, side.shape)
    return posterior.state(position, cells, posterior.blocks(marginalised), posterior.exact)


def central_differences(function, position, step=1e-5):
    """Derivatives along the first axis."""
    shifts = step * np.eye(len(position))
    return np.array([(function(position + shift) - function(position - shift)) / (2 * step) for shift in shifts])


def drift_scores(before, after, weights=None):
    """z scores of the mean change of each statistic, for independent pairs. An invariant kernel makes each mean 0."""
    changes = (np.asarray(after) - np.asarray(before)).reshape(len(before), -1)
    if weights is not None:
        changes = changes * np.asarray(weights)[:, None]
    errors = changes.std(axis=0) / np.sqrt(len(changes))
    return np.abs(changes.mean(axis=0)) / np.where(errors > 0, errors, 1)
