"""The PyMC model's priors, compiled as one function of a flat vector of unconstrained values."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.logprob.basic import transformed_conditional_logp
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.defaults import covariance_parts, fixed_correlation_values
from chemkin_pymc.sampling.posterior.covariances import SCALARS, Covariances
from chemkin_pymc.sampling.tape.fallback import CompiledGraph
from chemkin_pymc.sampling.tape.translation import Tape, Unsupported, translate
from chemkin_pymc.study import Study

FUSED = ("y", "censored", "discrepancy")
"""The variables whose density `Factorization` computes. The rest of the model counts as the prior."""


class PriorValue(NamedTuple):
    log_density: float
    """Of the unconstrained values, so with the transforms' Jacobians."""
    gradient: Floats
    parameters: Floats
    covariances: Covariances
    variables: Floats
    """Every free variable on its natural scale, flattened."""
    terms: Floats
    """Each free variable's log prior density on its natural scale."""


def _named(model: pm.Model, name: str) -> Any:
    if name not in model.named_vars:
        raise InputError(f"The model has no variable {name!r}, which the study needs. Build it from the same study.")
    return model[name]


def _free_variables(study: Study, model: pm.Model) -> list[Any]:
    """The kinetic parameters, then all else that is not fused."""
    kinetic = [_named(model, name) for name in study.scheme.parameters]
    for variable in kinetic:
        if variable not in model.free_RVs or variable.ndim:
            raise InputError(
                f"{variable.name!r} is not a free scalar variable of the model. To fix it or to change its prior, "
                f"pass priors={{{variable.name!r}: ...}}."
            )
    free = kinetic + [each for each in model.free_RVs if each not in kinetic and each.name not in FUSED]
    for variable in free:
        if not variable.dtype.startswith("float"):
            raise InputError(f"{variable.name!r} is discrete. Use a continuous prior, or sample with pm.sample.")
    return free


def _covariance_vector(study: Study, model: pm.Model) -> Any:
    matrices = [_named(model, f"{part}_covariance").ravel() for part in covariance_parts(study)]
    matrices += [pt.zeros(len(study.responses) ** 2)] * (2 - len(matrices))
    fixed = fixed_correlation_values(study)
    scalars = [np.float64(fixed[name]) if name in fixed else _named(model, name) for name in SCALARS]
    return pt.concatenate([*matrices, pt.stack(scalars)])


def _log_densities(model: pm.Model, terms: list[Any], jacobian: bool) -> list[Any]:
    """Random variables' and then potentials'. `model.logp` would also expand the likelihood, which can be huge."""
    variables, needed = [term for term in terms if term in model.rvs_to_values], set(ancestors(terms))
    values = {variable: value for variable, value in model.rvs_to_values.items() if variable in needed}
    transforms = {variable: model.rvs_to_transforms[variable] for variable in values}
    found = variables and transformed_conditional_logp(
        variables, rvs_to_values=values, rvs_to_transforms=transforms, jacobian=jacobian
    )
    potentials = [term for term in terms if term not in model.rvs_to_values]
    return [pt.sum(term) for term in [*found, *(potentials and model.replace_rvs_by_values(potentials))]]


class CompiledPriors:
    """A position is the kinetic parameters' unconstrained values, then those of the other free variables."""

    def __init__(self, study: Study, model: pm.Model) -> None:
        free = _free_variables(study, model)
        values = [model.rvs_to_values[variable] for variable in free]
        self.kinetic_count, self._responses = len(study.scheme.parameters), len(study.responses)
        self.names = [variable.name for variable in free]
        self.value_names = [value.name for value in values]
        start = _starting_values(model, free)
        self.shapes = [natural.shape for natural, _ in start]
        self.value_shapes = [value.shape for _, value in start]
        edges = np.cumsum([0, *(value.size for _, value in start)])
        self.slices = {name: slice(*edges[index : index + 2]) for index, name in enumerate(self.names)}
        self.size = int(edges[-1])
        self.start = np.concatenate([np.zeros(0), *(value.ravel() for _, value in start)])

        others = [each for each in model.observed_RVs if each.name not in FUSED] + list(model.potentials)
        dependent = [variable for variable in free if set(ancestors(variable.owner.inputs)) & set(free)]
        self.coupled = [repr(variable.name) for variable in dependent + others]
        """The terms of the prior that join variables."""
        self.has_extra_terms = bool(others)
        *naturals, covariances = model.replace_rvs_by_values([*free, _covariance_vector(study, model)])
        if set(ancestors(naturals[: self.kinetic_count])) & set(values[self.kinetic_count :]):
            raise InputError("A kinetic parameter's bounds depend on another variable. Sample with pm.sample.")
        total = sum(_log_densities(model, free + others, jacobian=True), pt.zeros(()))
        terms = _log_densities(model, free, jacobian=False)
        position = pt.dvector("position", shape=(self.size,))
        pieces = {
            value: value.type.filter_variable(position[self.slices[name]].reshape(shape) if shape else position[edge])
            for value, name, shape, edge in zip(values, self.names, self.value_shapes, edges, strict=False)
        }
        flat = pt.concatenate([covariances, *(natural.ravel() for natural in naturals)])
        output = graph_replace(
            pt.concatenate([total[None], flat, *(term[None] for term in terms)]), pieces, strict=False
        )
        self._covariance_size = 2 * self._responses**2 + len(SCALARS)
        self._no_cotangent = np.zeros(self._covariance_size + self.kinetic_count)
        self.function: Tape | CompiledGraph
        try:
            self.function = translate(position, output)
        except Unsupported:
            self.function = CompiledGraph(position, output, len(self._no_cotangent))

    def evaluate(self, position: Floats, cotangent: Floats | None = None) -> PriorValue:
        """With `cotangent`, the gradient also holds its pullback from (covariances, parameters) to the position."""
        result = self.function(position, self._no_cotangent if cotangent is None else cotangent)
        first, last = 1 + self._covariance_size, len(result) - self.size
        variables, terms = result[first : last - len(self.names)], result[last - len(self.names) : last]
        covariances = Covariances.from_vector(result[1:first], self._responses)
        return PriorValue(result[0], result[last:], variables[: self.kinetic_count], covariances, variables, terms)

    def gradient_with(self, position: Floats, covariance_gradient: Floats) -> Floats:
        """The gradient of the log prior plus a function of the covariances, given that function's own gradient."""
        return self.evaluate(position, np.concatenate([covariance_gradient, np.zeros(self.kinetic_count)])).gradient

    def parameter_slopes(self, position: Floats, prior: PriorValue) -> Floats:
        """d parameter / d unconstrained value, for each kinetic parameter."""
        # Weighting by the parameter's own size keeps a tiny slope from being lost against the prior's gradient.
        sizes = np.maximum(np.abs(prior.parameters), 1e-100)
        pulled = self.evaluate(position, np.concatenate([np.zeros(self._covariance_size), 1 / sizes])).gradient
        return (pulled - prior.gradient)[: self.kinetic_count] * sizes

    def coordinates_of(self, *prefixes: str) -> NDArray[np.bool_]:
        """Marks the coordinates of the variables, other than kinetic ones, whose names start so."""
        marked = np.zeros(self.size, dtype=bool)
        for name in self.names[self.kinetic_count :]:
            marked[self.slices[name]] = name.startswith(prefixes)
        return marked

    def split_variables(self, variables: Floats) -> Arrays:
        """Each free variable by name, from `PriorValue.variables` along the last axis."""
        pieces = np.split(variables, np.cumsum([int(np.prod(shape)) for shape in self.shapes]), axis=-1)
        return {
            name: piece.reshape(*variables.shape[:-1], *shape)
            for name, shape, piece in zip(self.names, self.shapes, pieces, strict=False)
        }

    def to_point(self, position: Floats) -> Arrays:
        """A position as PyMC's point."""
        return {
            value_name: position[self.slices[name]].reshape(shape)
            for name, value_name, shape in zip(self.names, self.value_names, self.value_shapes, strict=True)
        }

    def from_point(self, point: Arrays) -> Floats:
        return np.concatenate([np.zeros(0), *(np.ravel(point[name]) for name in self.value_names)])


def _starting_values(model: pm.Model, free: list[Any]) -> list[tuple[Floats, Floats]]:
    """A point in each variable's support, on its natural and on its unconstrained scale."""
    if not free:
        return []
    expressions = [
        pm.initial_point.make_initial_point_expression(
            free_rvs=free,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies={},
            return_transformed=transformed,
        )
        for transformed in (False, True)
    ]
    found = pm.compile([], [*expressions[0], *expressions[1]], mode="FAST_COMPILE", random_seed=0)()
    return list(zip(found[: len(free)], found[len(free) :], strict=True))
