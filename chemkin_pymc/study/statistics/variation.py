"""`[variation]`: how runs differ from one another at equal settings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.keys.values import Section
from chemkin_pymc.study.keys.wording import listed, located, suggestion
from chemkin_pymc.study.statistics.scalars import Scalar, is_table_of_priors, positive


class VariationKeys(Section):
    enabled: bool | None = None
    sd: Any = None


@dataclass(frozen=True)
class Variation:
    enabled: bool
    sd: Mapping[str, Scalar]
    """By parameter, its s.d. between runs on its unconstrained scale. If empty, the model chooses what varies."""

    PRIORS: ClassVar = {"sd": "variation_sd"}
    """The keys that take a prior, and their names in the posterior."""
    SHARES: ClassVar = ()

    def posterior_names(self) -> set[str]:
        effects = {f"{name}{part}" for name in ("variation", "charge_bias") for part in ("", "_sd", "_score")}
        return effects | {"run", "parameter", "biased_charge", "bias_term"} if self.enabled else set()

    def check_size(self, run: np.ndarray, run_names: Sequence[str]) -> None:
        """Run effects need no dense covariance of their own."""

    def findings(self) -> Iterator[Finding]:
        if self.sd and not self.enabled:
            yield warning("idle-key", "variation.sd has no effect, since enabled = false.")

    def describe(self) -> Iterator[str]:
        if self.enabled:
            yield f"Variation between runs: {f'in {listed(self.sd)}' if self.sd else 'estimated'}"


def read_variation(
    keys: VariationKeys, estimated: Sequence[str], fixed: Collection[str], runs: int, study_format: int
) -> Variation:
    """`runs` is 0 for a study with no data."""
    with located("variation.sd"):
        sd = {} if keys.sd is None else _sd_by_parameter(keys.sd, estimated, fixed)
    if keys.enabled and runs == 1 and not sd:
        raise InputError(
            "variation.enabled: one run cannot show how runs differ. Add runs, or state the variation that you "
            "expect under [variation], as in sd = { k = 0.1 }."
        )
    by_default = bool(sd) or (study_format >= 2 and runs >= 2)
    return Variation(by_default if keys.enabled is None else keys.enabled, sd)


def _sd_by_parameter(keys: Any, estimated: Sequence[str], fixed: Collection[str]) -> dict[str, Scalar]:
    if not is_table_of_priors(keys):
        example = estimated[0] if estimated else "k"
        raise InputError(f"expected a table from parameter to a prior or a number, such as {{ {example} = 0.1 }}.")
    for name in keys:
        if name in fixed:
            raise InputError(f"{name} is fixed, so it cannot vary. Give it a prior under [parameters], or remove it.")
        if name not in estimated:
            raise InputError(f"'{name}' is not a parameter.{suggestion(name, estimated)}")
    found = {}
    for name in filter(keys.__contains__, estimated):
        with located(name):
            found[name] = positive(keys[name])
    return found
