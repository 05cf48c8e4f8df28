"""Declares a study's priors in the current PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable

from chemkin_pymc.model.covariance_priors import (
    Correlation,
    CovarianceTransform,
    InverseWishart,
    InverseWishartRV,
    correlation_matrix,
)
from chemkin_pymc.model.defaults import CORRELATION_ETA, Choice, Default, has_correlations, sd_priors, typical_sd
from chemkin_pymc.study import Study

MATRIX_DIMS = ("response", "response_other")


def is_improper(variable: TensorVariable) -> bool:
    if isinstance(variable.owner.op, InverseWishartRV):
        nu, scale_root = variable.owner.inputs[-2:]
        return bool(nu.data <= scale_root.type.shape[-1] - 1)
    return isinstance(variable.owner.op, FlatRV | HalfFlatRV)


def declare(name: str, choice: Choice) -> TensorVariable:
    """A scalar variable, or a constant where the choice is a number."""
    if isinstance(choice, int | float):
        return pt.as_tensor(np.float64(choice))
    if isinstance(choice, Default):
        return getattr(pm, choice.name)(name, **choice.arguments)
    # Resizing makes a fresh variable, so one PyMC object can serve several parameters and several models.
    return pm.modelcontext(None).register_rv(change_dist_size(choice.distribution(), ()), name)


def _declare_sd(study: Study, part: str) -> TensorVariable:
    name, choices, count = f"{part}_sd", sd_priors(study, part), len(study.responses)
    if len(choices) < count:
        return pm.Deterministic(name, declare(f"{name}_shared", choices[0]) * np.ones(count), dims="response")
    if all(isinstance(choice, Default) for choice in choices):
        arguments = [choice.arguments for choice in choices if isinstance(choice, Default)]
        mu, sigma = ([each[key] for each in arguments] for key in ("mu", "sigma"))
        return pm.LogNormal(name, mu, sigma, dims="response")
    first = choices[0]
    if not isinstance(first, int | float | Default) and all(choice is first for choice in choices):
        vector = change_dist_size(first.distribution(), (count,))
        return pm.modelcontext(None).register_rv(vector, name, dims=("response",))
    each_sd = [declare(f"{name}_{index}", choice) for index, choice in enumerate(choices)]
    return pm.Deterministic(name, pt.stack(each_sd), dims="response")


def declare_covariance(study: Study, part: str) -> TensorVariable:
    """The covariance between responses of the "noise" or the "discrepancy", with its s.d. beside it."""
    name, count = f"{part}_covariance", len(study.responses)
    if (prior := getattr(study, part).covariance) is not None:
        nu, scale = prior.arguments["nu"], prior.arguments["scale"]
        transform = CovarianceTransform(np.sqrt(np.diag(scale) / len(study.observations.run) + typical_sd(study) ** 2))
        covariance = InverseWishart(name, nu, scale, dims=MATRIX_DIMS, default_transform=transform)
        pm.Deterministic(f"{part}_sd", pt.sqrt(pt.diagonal(covariance)), dims="response")
        return covariance
    sd = _declare_sd(study, part)
    correlation = np.eye(count)
    if has_correlations(study, part):
        pairs = Correlation(f"{part}_correlation", CORRELATION_ETA, count, dims="response_pair")
        correlation = correlation_matrix(pairs, count)
    return pm.Deterministic(name, sd[:, None] * correlation * sd[None, :], dims=MATRIX_DIMS)
