"""The scheme's own parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.model.terms.base import Term, Values
from chemkin_pymc.study import Prior, Study

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer


class Kinetics(Term):
    """With variation between runs, these are the median run's."""

    def __init__(self, study: Study) -> None:
        self._priors, self.parameters = study.priors, dict.fromkeys(study.scheme.parameters, ())

    def priors(self) -> Mapping[str, Prior]:
        return self._priors

    def vectors(self, values: Values, *shape: int) -> Floats:
        """(*shape, parameter), for the solver."""
        columns = np.reshape([values[name] for name in self.parameters], (len(self.parameters), *shape))
        return np.ascontiguousarray(np.moveaxis(columns, 0, -1))

    def declare(self, declarer: "Declarer") -> Arrays:
        return {name: declarer.scalar(name, prior) for name, prior in self._priors.items()}
