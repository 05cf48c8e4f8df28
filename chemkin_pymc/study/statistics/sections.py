"""The statistical sections together. The rest of the study knows them only through this module."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys.values import Section
from chemkin_pymc.study.keys.wording import located
from chemkin_pymc.study.statistics.discrepancy import Discrepancy, DiscrepancyKeys, read_discrepancy
from chemkin_pymc.study.statistics.noise import Noise, NoiseKeys, read_noise
from chemkin_pymc.study.statistics.priors import prior_support
from chemkin_pymc.study.statistics.scalars import stated_priors
from chemkin_pymc.study.statistics.unmeasured import stated_discrepancy, stated_noise
from chemkin_pymc.study.statistics.variation import Variation, VariationKeys, read_variation

PRIOR_KEYS = {"noise": Noise.PRIORS, "discrepancy": Discrepancy.PRIORS, "variation": Variation.PRIORS}
"""By section, the keys that take a prior, and their names in the posterior."""
RIVAL_KEYS = {"sd", "covariance"}
"""Two priors for one thing: setting either removes the other."""

_OTHER_POSTERIOR_NAMES = {
    *("censored", "y", "curve", "chain", "draw", "response", "response_other"),
    *("point", "cell", "row", "measured_cell", "censored_cell"),
}


class StatisticsKeys(Section):
    format: int = 1
    noise: NoiseKeys = NoiseKeys()
    discrepancy: DiscrepancyKeys = DiscrepancyKeys()
    variation: VariationKeys = VariationKeys()


class Statistics(NamedTuple):
    """Each field is also an attribute of the `Study`."""

    noise: Noise
    discrepancy: Discrepancy
    variation: Variation

    def check_priors(self) -> None:
        """Have PyMC check each scalar prior that is stated."""
        for section, part in self._asdict().items():
            for key in (key for key in part.PRIORS if key != "covariance"):
                for place, prior in stated_priors(f"{section}.{key}", getattr(part, key)):
                    if not prior.is_available:
                        continue
                    with located(f"{place} = {prior}"):
                        least, greatest = prior_support(prior)
                        if least < 0:
                            raise InputError(
                                "this prior allows negative values. Add lower = 0, or use HalfNormal or LogNormal."
                            )
                        if greatest > 1 and key in part.SHARES:
                            raise InputError("this prior allows a share above 1. Add upper = 1, or use Beta.")

    def findings(self, study_format: int) -> Iterator[Finding]:
        if study_format == 1:
            yield note(
                "format-1",
                "This study has format 1, and keeps that format's statistical model.",
                remedy="Set format = 2 to add variation between runs, relative noise, gross errors, "
                "and a discrepancy that vanishes at time 0.",
            )
        for part in self:
            yield from part.findings()

    def describe(self) -> Iterator[str]:
        for part in self:
            yield from part.describe()


def read_statistics(
    keys: StatisticsKeys,
    responses: Sequence[str],
    estimated: Sequence[str],
    fixed: Collection[str],
    run: np.ndarray,
    run_names: Sequence[str],
    has_data: bool = True,
) -> Statistics:
    """`run` is each row's position in `run_names`."""
    noise = read_noise(keys.noise, responses, keys.format)
    discrepancy = read_discrepancy(keys.discrepancy, responses, keys.format)
    if not has_data:
        noise = stated_noise(noise, keys.noise)
        discrepancy = stated_discrepancy(discrepancy, keys.discrepancy)
    variation = read_variation(keys.variation, estimated, fixed, len(run_names) if has_data else 0, keys.format)
    statistics = Statistics(noise, discrepancy, variation)
    _check_parameter_names(estimated, _OTHER_POSTERIOR_NAMES.union(*(part.posterior_names() for part in statistics)))
    # Dense covariances take memory as the square of the rows, and time as the cube.
    for part in reversed(statistics):
        part.check_size(run, run_names)
    return statistics


def _check_parameter_names(estimated: Collection[str], taken: Collection[str]) -> None:
    for name in estimated:
        if name in taken:
            raise InputError(
                f"parameters.{name}: the results use this name for something else. Rename it, say {name}_1."
            )
        if not name.strip() or "/" in name or "::" in name or name.endswith("__") or not name.isprintable():
            raise InputError(f"parameters.'{name}': a saved fit cannot hold this name. Use letters, digits and _.")
