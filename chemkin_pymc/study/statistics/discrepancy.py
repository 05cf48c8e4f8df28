"""`[discrepancy]`: the smooth, repeatable part of the data that the scheme misses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.values import Scale, Section, lower_case
from chemkin_pymc.study.statistics.priors import Prior
from chemkin_pymc.study.statistics.scalars import Scalar, optional, positive, read_spread


class DiscrepancyKeys(Section):
    enabled: bool = True
    time_scale: Scale = "log"
    sd: Any = None
    covariance: Any = None
    psi_factors: Any = None
    psi_time: Any = None
    growth: Any = None
    scale: Annotated[Literal["constant", "extent"], lower_case] | None = None


@dataclass(frozen=True)
class Discrepancy:
    """A prior that is None is left to the model's scale-aware default; a number is fixed."""

    enabled: bool
    time_scale: Literal["log", "linear"]
    sd: Scalar | Mapping[str, Scalar] | None
    covariance: Prior | None
    psi_factors: Scalar | None
    psi_time: Scalar | None
    scale: Literal["constant", "extent"] = "constant"
    """Whether it has one size throughout, or grows from 0 with the extent of reaction."""
    growth: Scalar | None = None
    """The power of the extent with which it grows."""

    PRIORS: ClassVar = {
        "sd": "discrepancy_sd",
        "covariance": "discrepancy_covariance",
        "psi_factors": "psi_factors",
        "psi_time": "psi_time",
        "growth": "discrepancy_growth",
    }
    """The keys that take a prior, and their names in the posterior."""
    SHARES: ClassVar = ()

    def posterior_names(self) -> set[str]:
        names = {"discrepancy", "discrepancy_sd", "discrepancy_covariance", "discrepancy_correlation"}
        return names | set(self.PRIORS.values()) if self.enabled else names

    def check_size(self, run: np.ndarray, run_names: Sequence[str]) -> None:
        if self.enabled:
            remedy = "Thin the data, or set enabled = false under [discrepancy]."
            limits.require_at_most(len(run), limits.DENSE_ROWS, "rows for a model with discrepancy", remedy)

    def findings(self) -> Iterator[Finding]:
        for key in () if self.enabled else self.PRIORS:
            if getattr(self, key) is not None:
                yield warning("idle-key", f"discrepancy.{key} has no effect, since enabled = false.")
        if self.enabled and self.growth is not None and self.scale == "constant":
            yield warning("idle-key", 'discrepancy.growth has no effect, since scale is "constant".')

    def describe(self) -> Iterator[str]:
        growth = ", growing from 0 with the extent of reaction" if self.scale == "extent" else ""
        yield f"Discrepancy: {f'smooth in {self.time_scale} time{growth}' if self.enabled else 'none'}"


def read_discrepancy(keys: DiscrepancyKeys, responses: Sequence[str], study_format: int) -> Discrepancy:
    return Discrepancy(
        keys.enabled,
        keys.time_scale,
        *read_spread("discrepancy", keys.sd, keys.covariance, responses),
        optional("discrepancy.psi_factors", keys.psi_factors, positive),
        optional("discrepancy.psi_time", keys.psi_time, positive),
        keys.scale or ("extent" if study_format >= 2 else "constant"),
        optional("discrepancy.growth", keys.growth, positive),
    )
