"""Rules that join several sections of a study."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.wording import located
from chemkin_pymc.study.observations import Observations
from chemkin_pymc.study.statistics.priors import Prior, prior_support
from chemkin_pymc.study.statistics.residuals import Discrepancy, Noise, scalar_priors

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

_POSTERIOR_NAMES = {
    *(f"{part}_{name}" for part in ("noise", "discrepancy") for name in ("sd", "covariance", "correlation")),
    *("discrepancy", "censored", "y", "curve", "chain", "draw", "response", "response_other"),
    *("point", "cell", "row", "measured_cell", "censored_cell"),
}


def check_parameter_names(estimated: Collection[str], noise: Noise, discrepancy: Discrepancy) -> None:
    taken = set(_POSTERIOR_NAMES)
    if noise.times == "correlated":
        taken |= {"rho", "white_share"}
    if discrepancy.enabled:
        taken |= {"psi_time", "psi_factors"}
    for name in estimated:
        if name in taken:
            raise InputError(
                f"parameters.{name}: the results use this name for something else. Rename it, say {name}_1."
            )
        if not name.strip() or "/" in name or "::" in name or name.endswith("__") or not name.isprintable():
            raise InputError(f"parameters.'{name}': a saved fit cannot hold this name. Use letters, digits and _.")


def check_priors(study: "Study") -> None:
    """Have PyMC check each prior. A saved study passed this when it was first read."""
    named: dict[str, Prior] = {f"parameters.{name}": prior for name, prior in study.priors.items()}
    named |= dict([*scalar_priors("noise", study.noise), *scalar_priors("discrepancy", study.discrepancy)])
    for key, prior in named.items():
        if not prior.is_available:
            continue
        with located(f"{key} = {prior}"):
            least, greatest = prior_support(prior)
            if least < 0 and not key.startswith("parameters."):
                raise InputError("this prior allows negative values. Add lower = 0, or use HalfNormal or LogNormal.")
            if greatest > 1 and key == "noise.white_share":
                raise InputError("this prior allows a share above 1. Add upper = 1, or use Beta.")


def check_size(observations: Observations, noise: Noise, discrepancy: Discrepancy) -> None:
    """Dense covariances take memory as the square of the rows, and time as the cube."""
    if discrepancy.enabled:
        remedy = "Thin the data, or set enabled = false under [discrepancy]."
        limits.require_at_most(len(observations.run), limits.DENSE_ROWS, "rows for a model with discrepancy", remedy)
    if noise.times == "correlated":
        sizes = np.bincount(observations.run)
        what = f"rows in run {observations.run_names[sizes.argmax()]} for noise that is correlated in time"
        remedy = 'Thin the data, or set times = "independent" under [noise].'
        limits.require_at_most(int(sizes.max()), limits.DENSE_ROWS, what, remedy)
