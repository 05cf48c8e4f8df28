"""Where a chain starts."""

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, Mask
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.hierarchical.initialisation.peaks import surrogate_at_limits
from chemkin_pymc.sampling.hierarchical.moves.cells import update_censored
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.sweep import HierarchicalSweep
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning
from chemkin_pymc.sampling.posterior.modes import MATTERS

START_SPREAD, START_TRIES = 1.2, 20


def starting_point(
    posterior: HierarchicalPosterior,
    tuning: HierarchicalTuning,
    shares: Floats,
    flags: Mask,
    chain: int,
    rng: np.random.Generator,
) -> Arrays:
    """Chains take the modes that matter in turn, and start further out than a typical draw, so that R-hat has force."""
    mode, modes, cells = chain % max(int(np.sum(shares >= MATTERS)), 1), tuning.modes, posterior.terms.cells
    about, order = modes.linearisation(mode), posterior.likelihood.order(flags[mode], tuning.marginalised)
    surrogate, floor = surrogate_at_limits(posterior, about, flags[mode]), -np.inf
    for spread in [0.0, *(START_SPREAD * 0.8 ** np.arange(START_TRIES)), 0.0]:
        covariance = modes.covariances[mode] + spread * modes.chols[mode] @ rng.standard_normal(modes.chols.shape[1])
        if (at := surrogate(covariance, with_gradient=False)) is None:
            continue
        mean = at.payload.place(spread * rng.standard_normal(posterior.mean_size)) if spread else about.mean
        if (curve := posterior.solve(mean, posterior.priors.evaluate(posterior.position(mean, covariance)))) is None:
            continue
        table = cells.table(np.clip(curve, cells.lower, cells.upper)[cells.censored])
        if (state := posterior.state(mean, covariance, table, flags[mode], order, curve, mode=mode)) is None:
            continue
        if floor == -np.inf:
            floor = state.log_density - 10 - 2 * (len(covariance) + len(mean))
        elif state.log_density > floor:
            return HierarchicalSweep(posterior, tuning.to_arrays()).point(update_censored(posterior, state, rng))
    raise InputError("The sampler finds no start with a finite density. Check the priors' ranges with `check`.")
