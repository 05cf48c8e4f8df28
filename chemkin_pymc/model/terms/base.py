"""What the rest of the package asks of a term."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, Integers
from chemkin_pymc.findings import Finding
from chemkin_pymc.model.defaults import CORRELATION_ETA, Choice, Default, is_fixed
from chemkin_pymc.model.layout import decay
from chemkin_pymc.study import Prior, Study

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer

MATRIX_DIMS = ("response", "response_other")

type Values = Mapping[str, Any]
"""Quantities by name: arrays for one draw, arrays with a first axis of draws, or PyTensor variables."""


class Term(ABC):
    parameters: Mapping[str, tuple[str, ...]] = {}
    """The quantities that the term's density and its new batches depend on, with their dimensions."""
    derived: Mapping[str, tuple[str, ...]] = {}
    """Further quantities that the posterior shows."""
    latents: Mapping[str, tuple[str, ...]] = {}
    """Quantities that belong to the study's runs or cells, with their dimensions."""
    once_fixed: Mapping[str, float] = {}
    """Quantities that an older saved fit may lack, with the values that they had in its model."""

    @property
    def coords(self) -> dict[str, Sequence[Any]]:
        """The labels of the term's own dimensions."""
        return {}

    @abstractmethod
    def priors(self) -> Mapping[str, object]:
        """The priors in force, by the label that the user sees."""

    @abstractmethod
    def declare(self, declarer: "Declarer") -> Arrays:
        """Adds the term's variables to the current PyMC model, and returns its `parameters` and `latents`."""

    def fixed(self) -> Arrays:
        """The `parameters` that are not estimated, and so are not in the trace."""
        return {name: float(each) for name, each in self.priors().items() if name in self.parameters and is_fixed(each)}  # type: ignore[arg-type]

    def explain(self) -> str:
        """What the term's variables mean, for a reader of the report."""
        return ""

    def findings(self) -> Iterator[Finding]:
        yield from ()


class Kernel(NamedTuple):
    """The correlation between two rows is smooth * exp(-rates . squared distances), plus `nugget` if they coincide."""

    smooth: Any
    nugget: Any
    rates: tuple[Any, ...] = ()

    def correlation(self, same: Floats, *squared_distances: Floats) -> Any:
        exponent = sum(rate * each for rate, each in zip(self.rates, squared_distances, strict=True))
        return self.smooth * decay(1.0, exponent) + self.nugget * same


class Structure(NamedTuple):
    """cov(cell (i, k), cell (j, l)) = scales[i, k] scales[j, l] between[k, l] correlation(kernel; rows i and j)"""

    scales: Any
    between: Any
    kernel: Kernel


class NormalTerm(Term):
    """A zero-mean normal term, whose covariance is a scaled Kronecker product."""

    name: ClassVar[str]
    kernel_names: tuple[str, ...] = ()
    """The parameters of the correlation between rows."""

    def __init__(self, study: Study, covariance: Prior | None, sds: list[Choice], is_correlated: bool) -> None:
        """`sds` has a prior for each response, or one that they share."""
        self.study, self._covariance, self._sds = study, covariance, sds
        self._is_correlated = is_correlated and len(study.responses) > 1
        self.covariance_name = f"{self.name}_covariance"
        self.derived = {f"{self.name}_sd": ("response",)}
        self.parameters = {self.covariance_name: MATRIX_DIMS, **dict.fromkeys(self.kernel_names, ())}

    def priors(self) -> dict[str, object]:
        if self._covariance is not None:
            return {self.covariance_name: self._covariance}
        responses, found = self.study.responses, dict[str, object]()
        if len(self._sds) < len(responses):
            found[f"{self.name}_sd"] = self._sds[0]
        else:
            found |= {f"{self.name}_sd[{each.name}]": sd for each, sd in zip(responses, self._sds, strict=True)}
        if self._is_correlated:
            found[f"{self.name}_correlation"] = Default("LKJ", {"eta": CORRELATION_ETA})
        return found

    def _declare_covariance(self, declarer: "Declarer") -> Arrays:
        matrix = declarer.covariance(self.name, self._covariance, self._sds, self._is_correlated)
        return {self.covariance_name: matrix}

    def typical_sd(self, values: Values) -> Floats:
        """For each response, over draws."""
        return np.sqrt(values[self.covariance_name].mean(axis=0).diagonal())

    def structure(self, values: Values, curve: Any) -> Structure:
        """At the study's rows."""
        return Structure(self.scales(values, curve), values[self.covariance_name], self.kernel(values))

    @abstractmethod
    def scales(self, values: Values, curve: Any) -> Any:
        """(row, response)"""

    @abstractmethod
    def kernel(self, values: Values) -> Kernel: ...

    @abstractmethod
    def distances(self, rows: Integers) -> Sequence[Floats]:
        """The arguments of the kernel's `correlation`, as matrices over all pairs of these rows."""


def matrix_root(covariance: Floats) -> Floats:
    """A square root for drawing. Smooth correlations are singular to rounding, which defeats a Cholesky factor."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(np.maximum(variances, 0.0))[..., None, :]
