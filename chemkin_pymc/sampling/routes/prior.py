"""The route for a study with no data: independent draws from its priors."""

import time

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.priors import Declarer, is_improper
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling.request import Request
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.trace import Samples, build_trace

DRAWS = 4096
"""Over all chains."""
POOL = 500_000
"""A scalar's draws are evenly spaced quantiles of this many. That serves the priors that have no inverse CDF too."""


def prior_trace(request: Request, options: Options, simulator: Simulator) -> xr.DataTree:
    """A fit's trace, whose posterior is the prior."""
    terms, began, rng = request.terms, time.monotonic(), np.random.default_rng((options.seed, 0, 2))
    if terms.own or request.is_changed:
        raise InputError(
            "A study with no data takes only priors that it can hold itself, and no model or term of your own. "
            "Add data, or draw from your model with pm.sample_prior_predictive."
        )
    with pm.Model(coords=terms.coords, model=None) as model:
        declarer = Declarer(terms.study)
        for term in terms:
            term.declare(declarer)
    shape = options.chains, options.draws or -(-DRAWS // options.chains)
    drawn = _draw(terms, model, shape[0] * shape[1], rng)
    drawn = {name: each.reshape(*shape, *each.shape[1:]) for name, each in drawn.items()}
    shown = {name: drawn[name] for name in terms.shown(model.named_vars)}
    values = {name: drawn[name] for name in [*terms.statistical_parameters, *terms.latents] if name in drawn}
    no_cells = np.zeros((*shape, 0))
    samples = Samples(shown, values, {}, {}, no_cells, no_cells, None, time.monotonic() - began, 0)
    trace = build_trace(terms, model, simulator, samples, options.seed)
    trace["prior"] = trace["posterior"].to_dataset()
    return trace


def _draw(terms: Terms, model: pm.Model, count: int, rng: np.random.Generator) -> Arrays:
    for improper in filter(is_improper, model.free_RVs):
        raise InputError(f"The prior of {improper.name} is improper, and there are no data. Give it a proper one.")
    free = {each: _independent_draws(each, count, rng) for each in model.free_RVs}
    outputs = vectorize_graph(
        model.deterministics, {each: pytensor.tensor.as_tensor(values) for each, values in free.items()}
    )
    drawn = {each.name: values for each, values in free.items()}
    for each, values in zip(model.deterministics, pytensor.function([], outputs, mode="FAST_COMPILE")(), strict=True):
        drawn[each.name] = np.broadcast_to(values, (count, *values.shape[values.ndim - each.ndim :])).copy()
    if terms.discrepancy is not None:
        fixed = terms.fixed()
        by_draw = (fixed | {name: each[index] for name, each in drawn.items()} for index in range(count))
        drawn["discrepancy"] = np.array([terms.discrepancy.draw(values, rng) for values in by_draw])
    return drawn


def _independent_draws(variable: TensorVariable, count: int, rng: np.random.Generator) -> Floats:
    """Stratified for a scalar, since with no noise a probability is a plain count of draws."""
    size = count if variable.ndim else max(count, POOL)
    values = pm.draw(change_dist_size(variable, (size,), expand=True), random_seed=rng, mode="FAST_COMPILE")
    if variable.ndim:
        return values
    return rng.permutation(np.quantile(values, (np.arange(count) + 0.5) / count))
