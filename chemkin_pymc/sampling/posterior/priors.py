"""The PyMC model's priors, compiled as one function of a flat vector of unconstrained values."""

from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.logprob.basic import transformed_conditional_logp
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling.posterior.covariances import SCALARS, SCALARS_OF, Covariances, scalars_by_name
from chemkin_pymc.sampling.tape.fallback import CompiledGraph
from chemkin_pymc.sampling.tape.machine import Tape
from chemkin_pymc.sampling.tape.translation import Unsupported, translate
from chemkin_pymc.study import Study

FUSED = ("y", "censored", "discrepancy")
"""The variables whose density every fused sampler computes itself. The rest of the model counts as the prior."""


class PriorValue[Kind](NamedTuple):
    log_density: float
    """Of the unconstrained values, so with the transforms' Jacobians."""
    gradient: Floats
    parameters: Floats
    covariances: Kind
    variables: Floats
    """Every variable that the posterior shows, on its natural scale, flattened."""
    terms: Floats
    """Each free variable's log prior density on its natural scale."""


def _named(model: pm.Model, name: str) -> Any:
    if name not in model.named_vars:
        raise InputError(f"The model has no variable {name!r}, which the study needs. Build it from the same study.")
    return model[name]


def _free_variables(study: Study, model: pm.Model, fused: Collection[str]) -> list[Any]:
    """The kinetic parameters, then all else that is not fused."""
    kinetic = [_named(model, name) for name in study.scheme.parameters]
    for variable in kinetic:
        if variable not in model.free_RVs or variable.ndim:
            raise InputError(f"{variable.name!r} is not a free scalar variable of the model.")
    free = kinetic + [each for each in model.free_RVs if each not in kinetic and each.name not in fused]
    for variable in free:
        if not variable.dtype.startswith("float"):
            raise InputError(f"{variable.name!r} is discrete.")
    return free


class Packing[Kind](Protocol):
    """How a sampler wants the terms' parameters: as one vector in the graph, and as a `Kind` in NumPy."""

    fused: tuple[str, ...]
    """The variables whose density the sampler computes itself."""
    size: int

    def pack(self, named: Arrays) -> Any: ...

    def unpack(self, vector: Floats) -> Kind: ...

    def flatten(self, unpacked: Kind) -> Floats: ...

    def by_name(self, vectors: Floats) -> Arrays:
        """From vectors along the last axis."""


class KroneckerPacking:
    fused: tuple[str, ...] = FUSED

    def __init__(self, terms: Terms) -> None:
        self._responses, self._names = len(terms.study.responses), terms.statistical_parameters
        self.size = 2 * self._responses**2 + len(SCALARS)

    def pack(self, named: Arrays) -> Any:
        """A part that is switched off has no variance, and correlations that do no harm."""
        matrices = [named.get(f"{part}_covariance", np.zeros(self._responses**2)) for part in SCALARS_OF]
        return pt.concatenate(
            [*map(pt.flatten, matrices), pt.stack([named.get(name, np.float64(1)) for name in SCALARS])]
        )

    def unpack(self, vector: Floats) -> Covariances:
        return Covariances.from_vector(vector, self._responses)

    def flatten(self, unpacked: Covariances) -> Floats:
        return unpacked.to_vector()

    def by_name(self, vectors: Floats) -> Arrays:
        matrices = vectors[..., : -len(SCALARS)].reshape(*vectors.shape[:-1], 2, self._responses, self._responses)
        found = {f"{part}_covariance": matrices[..., index, :, :] for index, part in enumerate(SCALARS_OF)}
        return {name: (found | scalars_by_name(vectors))[name] for name in self._names}


def log_densities(model: pm.Model, terms: list[Any], jacobian: bool) -> list[Any]:
    """Random variables' and then potentials'. `model.logp` would also expand the likelihood, which can be huge."""
    variables, needed = [term for term in terms if term in model.rvs_to_values], set(ancestors(terms))
    values = {variable: value for variable, value in model.rvs_to_values.items() if variable in needed}
    transforms = {variable: model.rvs_to_transforms[variable] for variable in values}
    found = variables and transformed_conditional_logp(
        variables, rvs_to_values=values, rvs_to_transforms=transforms, jacobian=jacobian
    )
    potentials = [term for term in terms if term not in model.rvs_to_values]
    return [pt.sum(term) for term in [*found, *(potentials and model.replace_rvs_by_values(potentials))]]


class CompiledPriors[Kind]:
    """A position is the kinetic parameters' unconstrained values, then those of the other free variables."""

    def __init__(self, terms: Terms, model: pm.Model, packing: Packing[Kind]) -> None:
        study, self.packing = terms.study, packing
        free = _free_variables(study, model, packing.fused)
        values = [model.rvs_to_values[variable] for variable in free]
        self.kinetic_count = len(study.scheme.parameters)
        self.names = [variable.name for variable in free]
        self.value_names = [value.name for value in values]
        start = _starting_values(model, free)
        derived = [_named(model, name) for name in terms.shown(model.named_vars) if name not in self.names]
        self.shapes = {name: natural.shape for name, (natural, _) in zip(self.names, start, strict=True)}
        self.shapes |= {each.name: terms.shape(each.name) for each in derived}
        self.value_shapes = [value.shape for _, value in start]
        edges = np.cumsum([0, *(value.size for _, value in start)])
        self.slices = {name: slice(*edges[index : index + 2]) for index, name in enumerate(self.names)}
        self.size = int(edges[-1])
        self.start = np.concatenate([np.zeros(0), *(value.ravel() for _, value in start)])

        others = [each for each in model.observed_RVs if each.name not in packing.fused] + list(model.potentials)
        dependent = [variable for variable in free if set(ancestors(variable.owner.inputs)) & set(free)]
        self.coupled = [repr(variable.name) for variable in dependent + others]
        """The terms of the prior that join variables."""
        self.has_extra_terms = bool(others)
        fixed = terms.fixed()
        named = {
            name: np.float64(fixed[name]) if name in fixed else _named(model, name)
            for name in terms.statistical_parameters
        }
        *naturals, covariances = model.replace_rvs_by_values([*free, *derived, packing.pack(named)])
        if set(ancestors(naturals[: self.kinetic_count])) & set(values[self.kinetic_count :]):
            raise InputError("A kinetic parameter's bounds depend on another variable.")
        total = sum(log_densities(model, free + others, jacobian=True), pt.zeros(()))
        by_variable = log_densities(model, free, jacobian=False)
        position = pt.dvector("position", shape=(self.size,))
        pieces = {
            value: value.type.filter_variable(position[self.slices[name]].reshape(shape) if shape else position[edge])
            for value, name, shape, edge in zip(values, self.names, self.value_shapes, edges, strict=False)
        }
        flat = pt.concatenate([covariances, *(natural.ravel() for natural in naturals)])
        output = graph_replace(
            pt.concatenate([total[None], flat, *(term[None] for term in by_variable)]), pieces, strict=False
        )
        self._covariance_size = packing.size
        self._no_cotangent = np.zeros(self._covariance_size + self.kinetic_count)
        first = 1 + packing.size
        terms_at = first + sum(int(np.prod(shape)) for shape in self.shapes.values())
        last = terms_at + len(self.names)
        edges_of_parts = (
            (last, None),
            (first, first + self.kinetic_count),
            (1, first),
            (first, terms_at),
            (terms_at, last),
        )
        self._parts: tuple[Any, ...] = (0, *(slice(*each) for each in edges_of_parts))
        """Where the function's result holds each part of a `PriorValue`."""
        self.function: Tape | CompiledGraph
        try:
            self.function = translate(position, output)
        except Unsupported:
            self.function = CompiledGraph(position, output, len(self._no_cotangent))

    def evaluate(self, position: Floats, cotangent: Floats | None = None) -> PriorValue[Kind]:
        """With `cotangent`, the gradient also holds its pullback from (covariances, parameters) to the position."""
        result = self.function(position, self._no_cotangent if cotangent is None else cotangent)
        total, gradient, parameters, covariances, variables, terms = self._parts
        unpacked = self.packing.unpack(result[covariances])
        return PriorValue(
            result[total], result[gradient], result[parameters], unpacked, result[variables], result[terms]
        )

    def evaluate_many(self, positions: Floats) -> PriorValue[Floats]:
        """Each part has a first axis along the positions, and the covariances stay packed."""
        function, cotangent = self.function, self._no_cotangent
        results = np.array([function(position, cotangent) for position in np.ascontiguousarray(positions)])
        return PriorValue._make(results[:, part] for part in self._parts)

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
        """Each variable by name, from `PriorValue.variables` along the last axis."""
        pieces = np.split(variables, np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()]), axis=-1)
        return {
            name: piece.reshape((*variables.shape[:-1], *shape))
            for (name, shape), piece in zip(self.shapes.items(), pieces, strict=False)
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
