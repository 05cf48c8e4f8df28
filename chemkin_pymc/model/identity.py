"""Tells PyMC models apart by their graphs, so that a changed model is never taken for the study's own."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorType

from chemkin_pymc.model.declaration import declare_model
from chemkin_pymc.model.emulated import EMULATED
from chemkin_pymc.model.terms import Terms


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _of_array(value: Any) -> str:
    array = np.asarray(value)
    return repr(value) if array.dtype == object else _digest(array.shape, hashlib.sha256(array.tobytes()).digest())


def _of_op(op: Any) -> str:
    if hasattr(op, "inner_outputs"):
        inputs = {each: f"input {index}" for index, each in enumerate(op.inner_inputs)}
        return _digest(type(op).__name__, _of_graph(op.inner_outputs, inputs))
    if hasattr(op, "schedule"):  # The solver's op: its engine makes no difference.
        return _digest(op.simulator.scheme, _of_array(op.schedule.packed))
    return str(op)


def _of_graph(outputs: Sequence[Any], labels: Mapping[Any, str]) -> list[str]:
    """A digest for each output. The variables that have `labels` stand for themselves, whatever made them."""
    known = dict(labels)

    def of(variable: Any) -> str:
        if variable in known:
            return known[variable]
        if isinstance(variable.type, TensorType) and isinstance(variable, Constant | SharedVariable):
            return _of_array(variable.data if isinstance(variable, Constant) else variable.get_value())
        return repr(variable.data) if isinstance(variable, Constant) else str(variable.type)

    for node in toposort(outputs, blockers=list(labels)):
        inputs = [of(each) for each in node.inputs]
        is_copy = type(node.op).__name__ == "ViewOp" or str(node.op) == "Identity"
        for index, output in enumerate(node.outputs):
            known.setdefault(output, inputs[0] if is_copy else _digest(_of_op(node.op), index, inputs))
    return [of(output) for output in outputs]


def _describe(model: pm.Model, variables: Sequence[Any], labels: Mapping[Any, str]) -> dict[str, str]:
    """Each variable's digest by name, which covers what was observed of it."""
    seen = [model.rvs_to_values[each] if each in model.observed_RVs else each for each in variables]
    digests = _of_graph([*variables, *seen], labels)
    return {each.name: _digest(digests[i], digests[i + len(variables)]) for i, each in enumerate(variables)}


def model_fingerprint(model: pm.Model) -> str:
    """Changes with any variable, potential or datum of the model, and is the same in every process."""
    variables = [*model.basic_RVs, *model.potentials, *model.deterministics]
    return _digest(sorted(_describe(model, variables, {}).items()))


def data_variables(terms: Terms, model: pm.Model) -> list[Any]:
    """Of a model from `build_model`: the random variables that are no priors of the terms' parameters."""
    parameters = [model[name] for term in terms for name in term.parameters if name in model.named_vars]
    priors = set(ancestors(parameters))
    return [each for each in model.basic_RVs if each not in priors]


def why_not_of_terms(terms: Terms, model: pm.Model, engine: str | None) -> str | None:
    """Why the terms do not describe the model's data given their parameters, or None if they do.

    The parameters may have any priors, be fixed or be functions of other variables, and the model may hold more.
    """
    form = "explicit" if model.named_vars.get("discrepancy") in model.free_RVs else "collapsed"
    reference = declare_model(terms, form=form, engine=engine)
    names = [name for term in terms for name in term.parameters if name in reference.named_vars]
    expected = data_variables(terms, reference)
    for name in [*names, *(each.name for each in expected)]:
        if name not in model.named_vars:
            return f"it has no variable {name!r}"
    labels: list[dict[Any, str]] = [{each[name]: name for name in names} for each in (reference, model)]
    if EMULATED in model.named_vars:
        labels[0][reference.responses] = labels[1][model[EMULATED]] = EMULATED
    wanted = _describe(reference, expected, labels[0])
    found = _describe(model, [model[name] for name in wanted], labels[1])
    return next((f"its {name!r} is not the study's" for name in wanted if found[name] != wanted[name]), None)


def dependants(model: pm.Model, names: Sequence[str]) -> list[str]:
    """The model's other random variables and potentials that depend directly on those `names`."""
    own = {model[name] for name in names}
    return [
        each.name
        for each in [*model.basic_RVs, *model.potentials]
        if each not in own and own & set(ancestors(each.owner.inputs if each in model.basic_RVs else [each]))
    ]
