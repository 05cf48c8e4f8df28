"""From recorded arrays to named variables with coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.defaults import covariance_parts, fixed_correlation_values
from chemkin_pymc.results.convergence import Diagnostics, diagnose, scalar_series
from chemkin_pymc.sampling.posterior.covariances import SCALARS
from chemkin_pymc.sampling.posterior.posterior import Posterior

SAMPLE_DIMS = ("chain", "draw")


def labelled(posterior: Posterior, variables: Mapping[str, tuple[tuple[str, ...], Any]]) -> xr.Dataset:
    """A dataset of (further dims, values) by name, along chain and draw, with the model's coordinates."""
    dataset = xr.Dataset({name: ((*SAMPLE_DIMS, *dims), values) for name, (dims, values) in variables.items()})
    known = {dim: labels for dim, labels in posterior.model.coords.items() if dim != "censored_cell"}
    return dataset.assign_coords(
        {dim: np.arange(size) if known.get(dim) is None else list(known[dim]) for dim, size in dataset.sizes.items()}
    )


def covariance_matrices(posterior: Posterior, covariances: Floats) -> Arrays:
    count = len(posterior.study.responses)
    matrices = covariances[:, :, : -len(SCALARS)].reshape(*covariances.shape[:2], 2, count, count)
    return {part: matrices[:, :, index] for index, part in enumerate(covariance_parts(posterior.study))}


def parameter_dataset(posterior: Posterior, draws: Arrays) -> xr.Dataset:
    """The model's free variables on their natural scales, and the standard deviations."""
    variables = {}
    for name, values in posterior.priors.split_variables(draws["variables"]).items():
        dims = posterior.model.named_vars_to_dims.get(name) or [f"{name}_dim_{i}" for i in range(values.ndim - 2)]
        variables[name] = (tuple(dims), values)
    for part, matrices in covariance_matrices(posterior, draws["covariances"]).items():
        variables.setdefault(f"{part}_sd", (("response",), np.sqrt(np.diagonal(matrices, axis1=2, axis2=3))))
    for index, name in enumerate(SCALARS):
        if name not in fixed_correlation_values(posterior.study):
            variables.setdefault(name, ((), draws["covariances"][:, :, index - len(SCALARS)]))
    return labelled(posterior, variables)


def diagnose_draws(posterior: Posterior, draws: Arrays) -> Diagnostics:
    return diagnose(*scalar_series(parameter_dataset(posterior, draws), estimated=posterior.priors.names))
