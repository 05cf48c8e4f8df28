"""R-hat and effective sample sizes, by ArviZ, and the verdict on them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import xarray as xr

from chemkin_pymc.arrays import Floats

MOST_R_HAT = 1.01
LEAST_ESS = 400
STOP_R_HAT, STOP_ESS = 1.008, 800
"""Sampling goes on past the verdict's thresholds, since stopping at the first pass would favour lucky estimates."""
NUISANCE_STOP_ESS = 500
"""The margin is smaller for the noise, the discrepancy and the variation, over which an answer only averages."""
MOST_DIVERGENT_SHARE = 0.01


@dataclass(frozen=True)
class Diagnostics:
    labels: list[str]
    r_hat: Floats
    bulk_ess: Floats
    tail_ess: Floats

    @property
    def least_ess(self) -> float:
        return float(np.min([self.bulk_ess, self.tail_ess], initial=np.inf))

    @property
    def largest_r_hat(self) -> float:
        return float(self.r_hat.max(initial=1.0))

    def progress(self, kinetic: Collection[str]) -> float:
        """The least ESS, as a share of that at which sampling can stop."""
        wanted = np.where(np.isin(self.labels, list(kinetic)), STOP_ESS, NUISANCE_STOP_ESS)
        return float(np.min(np.minimum(self.bulk_ess, self.tail_ess) / wanted, initial=np.inf))

    def can_stop(self, kinetic: Collection[str]) -> bool:
        allowed = np.where(np.isin(self.labels, list(kinetic)), STOP_R_HAT, MOST_R_HAT)
        return bool((self.r_hat <= allowed).all()) and self.progress(kinetic) >= 1

    def problems(self) -> list[str]:
        """Worst first."""
        ess = np.minimum(self.bulk_ess, self.tail_ess)
        return [
            f"{self.labels[index]}: R-hat {self.r_hat[index]:.3f} (at most {MOST_R_HAT} is wanted), bulk ESS "
            f"{self.bulk_ess[index]:.0f} and tail ESS {self.tail_ess[index]:.0f} (at least {LEAST_ESS})"
            for index in np.argsort(ess, kind="stable")
            if self.r_hat[index] > MOST_R_HAT or ess[index] < LEAST_ESS
        ]


def divergence_problems(divergent: int, iterations: int, remedy: str) -> list[str]:
    is_many = divergent > MOST_DIVERGENT_SHARE * iterations
    return [f"{divergent} of {iterations} trajectories diverged. {remedy}"] if is_many else []


def scalar_series(dataset: xr.Dataset, estimated: Collection[str] = ()) -> tuple[list[str], Floats]:
    """Labels, and draws of shape (quantity, chain, draw). Constants are left out, unless they are `estimated`."""
    labels, series = [], []
    for name, variable in dataset.items():
        for index in np.ndindex(variable.shape[2:]):
            values = variable.values[:, :, *index]
            repeated = variable.dims[2:] == ("response", "response_other") and index[0] < index[1]
            if not repeated and (name in estimated or np.ptp(values) > 0):
                place = ", ".join(
                    str(variable[dim].values[at]) for dim, at in zip(variable.dims[2:], index, strict=True)
                )
                labels.append(f"{name}[{place}]" if place else str(name))
                series.append(values)
    return labels, np.reshape(series, (len(series), dataset.sizes["chain"], dataset.sizes["draw"]))


def diagnose(labels: list[str], draws: Floats) -> Diagnostics:
    """`draws` has shape (quantity, chain, draw). What cannot be estimated, as for a stuck chain, counts as bad."""
    from arviz_stats.base import array_stats

    if draws.shape[2] < 8 or not labels:
        return Diagnostics(labels, np.full(len(labels), np.inf), np.zeros(len(labels)), np.zeros(len(labels)))
    if draws.shape[1] == 1:
        draws = draws[:, :, : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        r_hat = array_stats.rhat(draws)
        sizes = [array_stats.ess(draws, method="bulk"), array_stats.ess(draws, method="tail", prob=(0.05, 0.95))]
    moving = np.ptp(draws, axis=2).min(axis=1) > 0
    bulk, tail = np.where(moving, np.nan_to_num(sizes), 0.0)
    return Diagnostics(labels, np.where(np.isnan(r_hat), np.inf, r_hat), bulk, tail)
