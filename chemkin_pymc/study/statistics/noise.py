"""`[noise]`: what differs between repeats of a measurement."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.values import Scale, Section, lower_case
from chemkin_pymc.study.keys.wording import listed, located
from chemkin_pymc.study.statistics.priors import Prior, read_prior
from chemkin_pymc.study.statistics.scalars import (
    Scalar,
    by_response,
    is_table_of_priors,
    optional,
    positive,
    read_spread,
)


class NoiseKeys(Section):
    responses: Annotated[Literal["correlated", "independent", "shared"], lower_case] = "correlated"
    times: Annotated[Literal["correlated", "independent"], lower_case] = "correlated"
    time_scale: Scale = "log"
    sd: Any = None
    covariance: Any = None
    rho: Any = None
    white_share: Any = None
    relative: Any = None
    outliers: bool | None = None


@dataclass(frozen=True)
class Noise:
    """A prior that is None is left to the model's scale-aware default; a number is fixed."""

    responses: Literal["correlated", "independent", "shared"]
    times: Literal["correlated", "independent"]
    time_scale: Literal["log", "linear"]
    sd: Scalar | Mapping[str, Scalar] | None
    covariance: Prior | None
    rho: Scalar | None
    white_share: Scalar | None
    relative: Mapping[str, Scalar | None] = field(default_factory=dict)
    """For every response, the share of the curve that is noise. 0.0 is none."""
    outliers: bool = False
    """Whether a few cells may be gross errors."""
    has_floor: bool = True
    """False if the study neither states `sd` nor has data to show it. It is then taken to be 0."""

    PRIORS: ClassVar = {
        "sd": "noise_sd",
        "covariance": "noise_covariance",
        "rho": "rho",
        "white_share": "white_share",
        "relative": "noise_relative",
    }
    """The keys that take a prior, and their names in the posterior."""
    SHARES: ClassVar = ("white_share",)

    def posterior_names(self) -> set[str]:
        names = {"noise_sd", "noise_covariance", "noise_correlation"}
        if self.times == "correlated":
            names |= {"rho", "white_share"}
        if any(value != 0 for value in self.relative.values()):
            names.add("noise_relative")
        return names | ({"outlier", "outlier_share"} if self.outliers else set())

    def check_size(self, run: np.ndarray, run_names: Sequence[str]) -> None:
        if self.times == "correlated":
            sizes = np.bincount(run)
            what = f"rows in run {run_names[int(sizes.argmax())]} for noise that is correlated in time"
            remedy = 'Thin the data, or set times = "independent" under [noise].'
            limits.require_at_most(int(sizes.max()), limits.DENSE_ROWS, what, remedy)

    def findings(self) -> Iterator[Finding]:
        for key in ("rho", "white_share") if self.times == "independent" else ():
            if getattr(self, key) is not None:
                yield warning("idle-key", f'noise.{key} has no effect, since times = "independent".')

    def describe(self) -> Iterator[str]:
        responses = "one s.d. shared by all responses" if self.responses == "shared" else f"responses {self.responses}"
        scale = f" in {self.time_scale} time" if self.times == "correlated" else ""
        yield f"Noise: {responses}; times {self.times}{scale}"
        if relative := [name for name, value in self.relative.items() if value != 0]:
            yield f"Noise that grows with the level: {listed(relative)}"
        if not self.has_floor:
            yield "noise.sd is not stated and there are no data to show it, so predictions take it to be 0"
        if self.outliers:
            yield "Gross errors: named and discounted"


def read_noise(keys: NoiseKeys, responses: Sequence[str], study_format: int) -> Noise:
    sd, covariance = read_spread("noise", keys.sd, keys.covariance, responses)
    if covariance is not None and keys.responses != "correlated":
        raise InputError(f'noise.covariance needs responses = "correlated". For {keys.responses} ones, give sd.')
    if isinstance(sd, Mapping) and keys.responses == "shared":
        raise InputError('noise.sd: responses = "shared" has one s.d. for all. Give one prior, or use "independent".')
    relative: dict[str, Scalar | None] = dict.fromkeys(responses, None if study_format >= 2 else 0.0)
    with located("noise.relative"):
        if is_table_of_priors(keys.relative):
            relative |= by_response(keys.relative, responses, _relative)
        elif keys.relative is not None:
            relative = dict.fromkeys(responses, _relative(keys.relative))
    return Noise(
        keys.responses,
        keys.times,
        keys.time_scale,
        sd,
        covariance,
        optional("noise.rho", keys.rho, positive),
        optional("noise.white_share", keys.white_share, _share),
        relative,
        study_format >= 2 if keys.outliers is None else keys.outliers,
    )


def _relative(value: Any) -> Scalar | None:
    if isinstance(value, bool):
        return None if value else 0.0
    prior = read_prior(value)
    if not isinstance(prior, Prior) and not 0 <= prior <= 1:
        raise InputError(f"this is a share of the curve, between 0 and 1, got {prior:g}. Write 5% as 0.05.")
    return prior


def _share(value: Any) -> Scalar:
    prior = read_prior(value)
    if not isinstance(prior, Prior) and not 0 <= prior <= 1:
        raise InputError(f"a share lies between 0 and 1, got {prior:g}.")
    return prior
