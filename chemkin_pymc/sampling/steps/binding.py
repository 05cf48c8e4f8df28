"""Joins a PyMC model, and its points, to the fused posterior."""

import numpy as np
import pymc as pm
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.sharedvar import TensorSharedVariable

from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.agreement import fuse
from chemkin_pymc.sampling.posterior.posterior import Posterior


def posterior_of(model: pm.Model) -> Posterior:
    if not hasattr(model, "study"):
        raise InputError("This step needs a model made by build_model. Its priors may be swapped or added to.")
    if isinstance(found := fuse(model.study, model, model.engine), str):
        raise InputError(
            f"This step cannot sample the model. {found} Leave out step=, and pm.sample uses its own steps."
        )
    return found


class Binding:
    """The fused posterior holds the model's data as constants, so it is made again after `pm.set_data`."""

    def __init__(self, model: pm.Model) -> None:
        inputs = graph_inputs([*model.basic_RVs, *model.potentials])
        self._model, self._data = model, [each for each in inputs if isinstance(each, TensorSharedVariable)]
        self._bind()

    def _bind(self) -> None:
        self.posterior = posterior_of(self._model)
        self._values = [each.get_value() for each in self._data]

    def refresh(self) -> bool:
        """Whether the data had changed, so that `posterior` is a new one."""
        pairs = zip(self._data, self._values, strict=True)
        if all(np.array_equal(each.get_value(borrow=True), value, equal_nan=True) for each, value in pairs):
            return False
        self._bind()
        return True
