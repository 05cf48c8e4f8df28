"""A study's terms together."""

import copy
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, namespace
from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding
from chemkin_pymc.model.defaults import is_fixed
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.model.terms.base import NormalTerm, Term, Values
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.model.terms.custom_noise import CustomNoise, NoiseTerm
from chemkin_pymc.model.terms.discrepancy import Discrepancy
from chemkin_pymc.model.terms.gross_errors import GrossErrors
from chemkin_pymc.model.terms.kinetics import Kinetics
from chemkin_pymc.model.terms.noise import NormalNoise
from chemkin_pymc.model.terms.variation import Variation
from chemkin_pymc.study import Study


class Terms:
    """A term that the study turns off is None. `own` holds the user's terms, and `reference` a saved discrepancy's."""

    def __init__(self, study: Study, own: Sequence[NoiseTerm] = (), reference: Sequence[float] | None = None) -> None:
        if not isinstance(own, list | tuple) or len(own) > 1 or not all(isinstance(each, NoiseTerm) for each in own):
            raise InputError("terms takes a list with one instance of a NoiseTerm subclass, such as [GammaNoise()].")
        self.study, self.own, self.layout = study, tuple(own), Layout(study)
        self.kinetics, self.cells = Kinetics(study), Cells(study, may_be_closed=not own)
        variation = Variation(study) if study.variation.enabled else None
        self.variation = variation if variation and variation.names else None
        self.discrepancy = Discrepancy(self.cells, self.layout, reference) if study.discrepancy.enabled else None
        self.noise = CustomNoise(own[0], self.cells) if own else NormalNoise(study)
        self.gross_errors = GrossErrors(self.cells) if study.noise.outliers and not own else None
        self.scheme = self.variation.scheme if self.variation else study.scheme
        """The scheme that a new batch follows."""
        self.run_scheme = self.variation.run_scheme if self.variation else study.scheme
        """That of the study's own runs."""

    def __iter__(self) -> Iterator[Term]:
        terms = self.kinetics, self.variation, self.noise, self.discrepancy, self.gross_errors, self.cells
        return (term for term in terms if term is not None)

    @property
    def normal(self) -> list[NormalTerm]:
        return [term for term in self if isinstance(term, NormalTerm)]

    @property
    def grows(self) -> bool:
        """Whether there is a discrepancy, and it grows with the extent of reaction."""
        return self.discrepancy is not None and self.discrepancy.grows

    def beyond_kronecker(self) -> list[str]:
        """What keeps the covariance from being Sigma (x) G S G' + Omega (x) T, in the user's words."""
        noise = self.noise
        found = {
            "variation between runs": self.variation is not None,
            "a noise term of your own": isinstance(noise, CustomNoise),
            "relative noise or known s.d.s": isinstance(noise, NormalNoise) and not noise.has_one_size,
            "gross errors": self.gross_errors is not None,
            "a discrepancy that grows with the extent of reaction": self.grows,
            "closed data or typed values at time 0": not self.cells.is_whole,
        }
        return [words for words, applies in found.items() if applies]

    @property
    def coords(self) -> dict[str, Any]:
        names = [response.name for response in self.study.responses]
        pairs = [f"{names[j]}:{names[i]}" for i in range(len(names)) for j in range(i)]
        coords: dict[str, Any] = {"response": names, "response_other": names, "response_pair": pairs}
        coords |= {"point": np.arange(len(self.layout.point_time)), "row": np.arange(len(self.layout.row_point))}
        return coords | {name: labels for term in self for name, labels in term.coords.items()}

    @property
    def statistical_parameters(self) -> dict[str, tuple[str, ...]]:
        """Every term's, but for the scheme's own, with their dimensions."""
        return {name: dims for term in self if term is not self.kinetics for name, dims in term.parameters.items()}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {
            name: dims for term in self for name, dims in {**term.parameters, **term.derived, **term.latents}.items()
        }

    def shape(self, name: str) -> tuple[int, ...]:
        coords = self.coords
        return tuple(len(coords[dim]) for dim in self.dims[name])

    def shown(self, declared: Collection[str]) -> list[str]:
        """Of the `declared` quantities, those that the posterior shows. Matrices are kept apart, with the latents."""
        candidates = {name: dims for term in self for name, dims in {**term.parameters, **term.derived}.items()}
        return [name for name, dims in candidates.items() if name in declared and len(dims) < 2]

    @property
    def latents(self) -> dict[str, tuple[str, ...]]:
        """The latent quantities that a fit holds, with their dimensions."""
        found = {name: dims for term in self for name, dims in term.latents.items()}
        if isinstance(self.noise, CustomNoise) or not self.cells.censored.any():
            del found["censored"]
        return found

    def with_cells(self, cells: Cells) -> "Terms":
        """For the same rows and other cells. Default priors stay as the study's own data set them."""
        other = copy.copy(self)
        other.cells, other.gross_errors = cells, self.gross_errors and GrossErrors(cells)
        return other

    def fixed(self) -> Arrays:
        return {name: value for term in self for name, value in term.fixed().items()}

    def findings(self) -> list[Finding]:
        return [finding for term in self for finding in term.findings()]

    def describe_priors(self) -> dict[str, str]:
        choices = {label: choice for term in self for label, choice in term.priors().items()}
        return {label: f"fixed at {each:g}" if is_fixed(each) else str(each) for label, each in choices.items()}

    def shared_parameters(self, kinetic: Any, values: Values) -> Any:
        """What all runs share: the study's own parameters (..., p), and then the factors of the charges' biases."""
        if self.variation is None or not self.variation.biases:
            return kinetic
        xp = namespace(kinetic, values["charge_bias"])
        return xp.concatenate([kinetic, xp.exp(values["charge_bias"])], axis=-1)

    def run_parameters(self, parameters: Any, values: Values) -> Any:
        """For `run_scheme`: (..., run, P) with variation, and otherwise the `shared_parameters` as they are."""
        if self.variation is None:
            return parameters
        return self.variation.of_runs(parameters, values["variation"])

    def median_run(self, parameters: Floats) -> Floats:
        """The parameters (..., P) for `scheme` of a run with no effects."""
        if self.variation is None:
            return parameters
        return self.variation.apply(parameters, np.zeros((*parameters.shape[:-1], len(self.variation.names))))

    def closed(self, errors: Any, transposed: bool = False) -> Any:
        """Errors (..., row, response) as the closure of the data leaves them."""
        if (closure := self.cells.closure) is None:
            return errors
        projections = closure.projections.mT if transposed else closure.projections
        return namespace(errors).sum(projections * errors[..., None, :], axis=-1)

    def discrepancy_at_rows(self, values: Values, at_points: Any, scales: Any = None) -> Any:
        """What D (..., point, response) adds to each of the study's cells. `scales` are its own, if they are known."""
        assert self.discrepancy is not None
        scales = self.discrepancy.scales(values) if scales is None else scales
        return self.closed(at_points[..., self.layout.row_point, :] * scales)

    def true_values(self, values: Values, curve: Any) -> Any:
        """The study's cells without their noise."""
        return curve if self.discrepancy is None else curve + self.discrepancy_at_rows(values, values["discrepancy"])


def describe_priors(study: Study) -> dict[str, str]:
    """Every prior in force, in words, with defaults marked as such."""
    return Terms(study).describe_priors()
