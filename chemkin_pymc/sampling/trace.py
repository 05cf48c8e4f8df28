"""Assembles a finished fit's ArviZ `DataTree`, whichever route made the draws."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.traversal import ancestors

from chemkin_pymc.arrays import Arrays, Floats, pool
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.emulated import EMULATED
from chemkin_pymc.model.likelihood import Likelihood
from chemkin_pymc.model.priors import is_improper
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.custom_noise import CustomNoise

TIE_BREAK = 1e-6
_ELEMENT = re.compile(r"(variation_sd|noise_relative|noise_sd|discrepancy_sd)_\d+")
"""The variable behind one element of a vector whose elements have unlike priors. The vector says it all."""


@dataclass(frozen=True)
class Samples:
    """Arrays by name, of shape (chain, draw, ...)."""

    variables: Arrays
    """What the posterior shows."""
    values: Arrays
    """The terms' statistical parameters and latents."""
    stats: Arrays
    log_prior: Arrays
    log_likelihood: Floats
    replicate: Floats
    prior: tuple[Arrays, Arrays] | None
    """Draws of the variables and of the statistical parameters, of shape (draw, ...)."""
    seconds: float
    warm_up: int
    extra_groups: Mapping[str, xr.Dataset] = field(default_factory=dict)
    prior_errors: Callable[[int, Floats, np.random.Generator], Floats] | None = None
    """What the noise and the discrepancy add to one prior draw's curve, if the route has a quicker way to draw it."""


def labelled(
    model: pm.Model, variables: Arrays, dims: Mapping[str, Any] | None = None, by_name: bool = True
) -> xr.Dataset:
    """Along chain and draw, with the model's coordinates. Other dimensions are in `dims`, or `by_name` the model's."""
    named = {**(model.named_vars_to_dims if by_name else {}), **(dims or {})}
    dataset = xr.Dataset(
        {
            name: (("chain", "draw", *(named.get(name) or [f"{name}_dim_{i}" for i in range(values.ndim - 2)])), values)
            for name, values in variables.items()
        }
    )
    known = {dim: labels for dim, labels in model.coords.items() if dim not in ("cell", "censored_cell")}
    return dataset.assign_coords(
        {dim: np.arange(size) if known.get(dim) is None else list(known[dim]) for dim, size in dataset.sizes.items()}
    )


def evaluate_by_draw(outputs: Sequence[Any], inputs: Mapping[Any, Floats]) -> list[Floats]:
    """Symbolic `outputs`, for values (chain, draw, ...) of the variables that they depend on."""
    needed = [each for each in ancestors(outputs, blockers=list(inputs)) if each in inputs]
    # Interpreted, as compiling would take longer than these draws.
    function = pytensor.function(
        needed, list(outputs), mode="FAST_COMPILE", on_unused_input="ignore", accept_inplace=True
    )
    shape, columns = next(iter(inputs.values())).shape[:2], [pool(inputs[each]).astype(each.dtype) for each in needed]
    found = [function(*(each[index] for each in columns)) for index in range(shape[0] * shape[1])]
    return [np.reshape(each, (*shape, *np.shape(each[0]))) for each in zip(*found, strict=True)]


def _own_deterministics(terms: Terms, model: pm.Model, samples: Samples) -> Arrays:
    """The user's, which a fused sampler does not compute."""
    drawn = samples.variables | samples.values
    own = [each for each in model.deterministics if each.name not in (*drawn, "curve", EMULATED)]
    if not own:
        return {}
    if terms.variation is not None:
        drawn |= terms.variation.scores(drawn)
    inputs = {model[name]: values for name, values in drawn.items() if name in model.named_vars and model[name].owner}
    for each in model.observed_RVs:
        seen = model.rvs_to_values[each].eval(mode="FAST_COMPILE")
        inputs[each] = np.broadcast_to(seen, (*samples.replicate.shape[:2], *seen.shape))
    return {each.name: values for each, values in zip(own, evaluate_by_draw(own, inputs), strict=True)}


def _shown(terms: Terms, model: pm.Model, variables: Arrays) -> xr.Dataset:
    kept = {
        name: values for name, values in variables.items() if name in terms.study.priors or not _ELEMENT.fullmatch(name)
    }
    return labelled(model, kept)


def _cell_coordinates(terms: Terms) -> dict[str, Any]:
    observations, present = terms.study.observations, terms.cells.present
    rows, columns = np.nonzero(present)
    return {
        "cell": np.arange(len(rows)),
        "row_of_cell": ("cell", rows),
        "run": ("cell", np.array(observations.run_names, dtype=str)[observations.run[rows]]),
        "response": ("cell", np.array([response.name for response in terms.study.responses])[columns]),
        "time": ("cell", observations.time[rows]),
        "is_censored": ("cell", observations.censored[present]),
    }


def _by_cell(terms: Terms, model: pm.Model, values: Floats) -> xr.Dataset:
    return labelled(model, {"y": values}, {"y": ("cell",)}).assign_coords(_cell_coordinates(terms))


def _prior_groups(
    terms: Terms, model: pm.Model, simulator: Simulator, samples: Samples, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """A draw whose solve fails is left out, as the posterior rejects it. An improper prior has no draws."""
    if samples.prior is None:
        return {}
    variables, values = samples.prior
    count = len(next(iter(variables.values())))
    if terms.variation is not None:
        values = values | terms.variation.draw(values, rng)
    parameters = terms.shared_parameters(terms.kinetics.vectors(variables, count), values)
    curves = StudyCurves(terms, simulator).solve_draws(parameters, values)
    if not len(solved := np.flatnonzero(np.isfinite(curves).all(axis=(1, 2)))):
        return {}
    improper = [each.name for each in model.free_RVs if is_improper(each)]
    derived = [name for term in terms.normal if term.covariance_name in improper for name in term.derived]
    kept = {name: each[None, solved] for name, each in variables.items() if name not in (*improper, *derived)}
    if improper:
        return {"prior": _shown(terms, model, kept)}
    by_draw = [{name: each[index] for name, each in values.items()} for index in solved]
    if isinstance(terms.noise, CustomNoise):
        values = {name: each[solved] for name, each in values.items()}
        if terms.discrepancy is not None:
            values["discrepancy"] = np.array([terms.discrepancy.draw(each, rng) for each in by_draw])
        replicates = terms.noise.draw(values, terms.true_values(values, curves[solved]), rng)
    elif samples.prior_errors is not None:
        drawn = [samples.prior_errors(index, curves[index], rng) for index in solved.tolist()]
        replicates = curves[solved] + np.array(drawn)
    else:
        likelihood = Likelihood(terms, simulator)
        errors = [likelihood.draw_errors(each, curves[i], rng) for i, each in zip(solved, by_draw, strict=True)]
        replicates = curves[solved] + errors
    return {
        "prior": _shown(terms, model, kept),
        "prior_predictive": _by_cell(terms, model, replicates[None, :, terms.cells.present]),
    }


def build_trace(terms: Terms, model: pm.Model, simulator: Simulator, samples: Samples, seed: int) -> xr.DataTree:
    cells, rng = terms.cells, np.random.default_rng((seed, 0, 1))
    stats = labelled(model, samples.stats, {name: ("rung",) * (each.ndim - 2) for name, each in samples.stats.items()})
    if "rung" in stats.dims:
        stats["rung"] = stats["rung"] + 1
    with np.errstate(all="ignore"):
        prior_groups = _prior_groups(terms, model, simulator, samples, rng)
    # A cell far beyond its limit has probability 1 in every draw, and ArviZ's loo cannot fit a tail to a constant.
    log_likelihood = samples.log_likelihood.astype(float)
    certain = (log_likelihood > -TIE_BREAK) & cells.censored[cells.present]
    log_likelihood[certain] = -TIE_BREAK * rng.random(certain.sum())
    # What predictions need is kept apart, so that ArviZ's summaries and plots show the parameters alone.
    latent = {name: each for name, each in samples.values.items() if name in terms.latents or each.ndim > 3}
    groups = {
        "posterior": _shown(terms, model, samples.variables | _own_deterministics(terms, model, samples)).assign_attrs(
            sampling_time=samples.seconds, tuning_steps=samples.warm_up, inference_library="chemkin_pymc"
        ),
        "latent": labelled(model, latent, terms.dims),
        "sample_stats": stats,
        "log_prior": labelled(model, samples.log_prior, by_name=False),
        "log_likelihood": _by_cell(terms, model, log_likelihood),
        "posterior_predictive": _by_cell(terms, model, samples.replicate),
        "observed_data": xr.Dataset({"y": ("cell", cells.at_limits[cells.present])}, _cell_coordinates(terms)),
    }
    return xr.DataTree.from_dict(groups | prior_groups | dict(samples.extra_groups))
