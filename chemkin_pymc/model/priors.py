"""Declares priors in the current PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

from chemkin_pymc.errors import InputError
from chemkin_pymc.model import covariance_priors
from chemkin_pymc.model.covariance_priors import Correlation, CovarianceTransform, InverseWishart, InverseWishartRV
from chemkin_pymc.model.defaults import CORRELATION_ETA, Choice, Default, is_fixed, typical_sd
from chemkin_pymc.model.terms.base import MATRIX_DIMS
from chemkin_pymc.study import Prior, Study
from chemkin_pymc.study.statistics.distributions import is_random


def is_improper(variable: TensorVariable) -> bool:
    if isinstance(variable.owner.op, InverseWishartRV):
        nu, scale_root = variable.owner.inputs[-2:]
        return bool(nu.data <= scale_root.type.shape[-1] - 1)
    return isinstance(variable.owner.op, FlatRV | HalfFlatRV)


class Declarer:
    """`expressions` replace priors by name: each is a vector prior, or a function of other random variables."""

    def __init__(self, study: Study, expressions: Mapping[str, Any] | None = None) -> None:
        self._study, self._model, self.unused = study, pm.modelcontext(None), dict(expressions or {})
        self._copies: dict[Any, Any] = {}

    def scalar(self, name: str, choice: Choice) -> TensorVariable:
        """A variable, or a constant where the choice is a number."""
        if name in self.unused:
            return self.expression(name, self.unused.pop(name))
        if isinstance(choice, int | float):
            return pt.as_tensor(np.float64(choice))
        if isinstance(choice, Default):
            return _family(choice)(name, **choice.arguments)
        # Resizing makes a fresh variable, so one PyMC object can serve several parameters and several models.
        return self._model.register_rv(change_dist_size(choice.distribution(), ()), name)

    def vector(self, name: str, choices: Sequence[Choice], dim: str) -> TensorVariable:
        """One variable if the priors are alike, and otherwise one for each element."""
        first, defaults = choices[0], [choice for choice in choices if isinstance(choice, Default)]
        if name in self.unused:
            return self.expression(name, self.unused.pop(name), dim)
        if len(defaults) == len(choices) and len({each.name for each in defaults}) == 1:
            arguments = {key: [each.arguments[key] for each in defaults] for key in defaults[0].arguments}
            return _family(defaults[0])(name, **arguments, dims=dim)
        if isinstance(first, Prior) and all(choice is first for choice in choices):
            return self._model.register_rv(change_dist_size(first.distribution(), (len(choices),)), name, dims=(dim,))
        if all(map(is_fixed, choices)) and name not in ("noise_sd", "discrepancy_sd"):
            return pt.as_tensor(np.array(choices, dtype=float))
        elements = [self.scalar(f"{name}_{index}", choice) for index, choice in enumerate(choices)]
        return pm.Deterministic(name, pt.stack(elements), dims=dim)

    def covariance(self, part: str, prior: Prior | None, sds: Sequence[Choice], correlated: bool) -> TensorVariable:
        """The covariance between responses of the "noise" or the "discrepancy", with its s.d. beside it."""
        name, sd_name, count = f"{part}_covariance", f"{part}_sd", len(self._study.responses)
        if prior is not None and sd_name not in self.unused:
            nu, scale = prior.arguments["nu"], prior.arguments["scale"]
            units = np.sqrt(np.diag(scale) / len(self._study.observations.run) + typical_sd(self._study) ** 2)
            covariance = InverseWishart(name, nu, scale, dims=MATRIX_DIMS, default_transform=CovarianceTransform(units))
            pm.Deterministic(sd_name, pt.sqrt(pt.diagonal(covariance)), dims="response")
            return covariance
        if len(sds) < count and sd_name not in self.unused:
            sd = pm.Deterministic(sd_name, self.scalar(f"{sd_name}_shared", sds[0]) * np.ones(count), dims="response")
        else:
            sd = self.vector(sd_name, sds, "response")
        correlation = np.eye(count)
        if correlated:
            pairs = Correlation(f"{part}_correlation", CORRELATION_ETA, count, dims="response_pair")
            correlation = covariance_priors.correlation_matrix(pairs, count)
        return pm.Deterministic(name, sd[:, None] * correlation * sd[None, :], dims=MATRIX_DIMS)

    def expression(self, name: str, given: Any, dim: str | None = None) -> TensorVariable:
        """The variable `name`, one number or a vector along `dim`. The variables that it depends on join the model."""
        shape, dims = ((), None) if dim is None else ((len(self._model.coords[dim]),), (dim,))
        if not isinstance(given, TensorVariable) or given.type.shape not in ((), shape, (None,) * len(shape)):
            wanted = "one number" if dim is None else f"one number, or of one for each {dim}, {shape}"
            raise InputError(f"The prior of {name} must be a PyMC distribution or expression of {wanted}.")
        if is_random(given) and given.name in (None, name) and given not in self._model.basic_RVs:
            own = self._rebuilt(given.owner, name)[given.index]
            if own.ndim < len(shape):
                own = change_dist_size(own, shape)
            self._copies[given] = self._model.register_rv(own, name, dims=dims)
            return self._copies[given]
        copy = self._copy(given, name)
        return copy if copy.name == name else pm.Deterministic(name, pt.broadcast_to(copy, shape), dims=dims)

    def _rebuilt(self, node: Any, name: str) -> list[Any]:
        return node.clone_with_new_inputs([self._copy(each, name) for each in node.inputs]).outputs

    def _copy(self, variable: Any, name: str) -> Any:
        """The graph of `variable` on this model's own random variables. A hyperparameter keeps its name."""
        own = [*self._model.root.named_vars.values(), *self._copies]
        for node in toposort([variable], blockers=own):
            inputs = [self._known(each) for each in node.inputs]
            for old, new in zip(node.outputs, node.clone_with_new_inputs(inputs).outputs, strict=True):
                self._copies[old] = new
                if is_random(old) and isinstance(old, TensorVariable):
                    taken = sum(each.startswith(f"{name}_hyper") for each in self._model.named_vars)
                    self._model.register_rv(new, old.name or f"{name}_hyper{taken + 1 if taken else ''}")
        return self._known(variable)

    def _known(self, variable: Any) -> Any:
        if isinstance(variable, SharedVariable) and isinstance(variable.type, RandomType):
            return pm.pytensorf.normalize_rng_param(None)
        if isinstance(variable, SharedVariable) and variable.name and variable.name not in self._model.named_vars:
            self._model.register_data_var(variable)
        return self._copies.get(variable, variable)


def _family(default: Default) -> Any:
    return getattr(covariance_priors, default.name, None) or getattr(pm, default.name)
