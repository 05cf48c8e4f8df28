"""Joins a PyMC model, and its points, to the fused posterior."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.sharedvar import TensorSharedVariable

from chemkin_pymc.errors import InputError
from chemkin_pymc.model.identity import why_not_of_terms
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling.agreement import fuse
from chemkin_pymc.sampling.routes.choice import fused_posterior
from chemkin_pymc.study.keys.wording import listed


def posterior_of(model: pm.Model, any_terms: bool = False) -> Any:
    """The Kronecker posterior, or with `any_terms` that of whichever fused sampler knows the model."""
    if not hasattr(model, "study"):
        raise InputError("This step needs a model made by build_model. Its priors may be swapped or added to.")
    terms = getattr(model, "terms", None) or Terms(model.study)
    if not (others := terms.beyond_kronecker()):
        found: Any = fuse(model.study, model, model.engine)
    elif not any_terms:
        found = f"It does not know {listed(others)}."
    elif reason := why_not_of_terms(terms, model, model.engine):
        found = f"Its likelihood is not the study's: {reason}."
    else:
        found = fused_posterior(terms, model, model.engine, 0, is_changed=True)
    if isinstance(found, str):
        raise InputError(
            f"This step cannot sample the model. {found} Leave out step=, and pm.sample uses its own steps."
        )
    return found


class Binding:
    """The fused posterior holds the model's data as constants, so it is made again after `pm.set_data`."""

    def __init__(self, model: pm.Model, any_terms: bool = False) -> None:
        self._any_terms = any_terms
        inputs = graph_inputs([*model.basic_RVs, *model.potentials])
        self._model, self._data = model, [each for each in inputs if isinstance(each, TensorSharedVariable)]
        self._bind()

    def _bind(self) -> None:
        self.posterior = posterior_of(self._model, self._any_terms)
        self._values = [each.get_value() for each in self._data]

    def refresh(self) -> bool:
        """Whether the data had changed, so that `posterior` is a new one."""
        pairs = zip(self._data, self._values, strict=True)
        if all(np.array_equal(each.get_value(borrow=True), value, equal_nan=True) for each, value in pairs):
            return False
        self._bind()
        return True
