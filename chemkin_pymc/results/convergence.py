"""R-hat and effective sample sizes, and the verdict on them.

The statistics are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and equal ArviZ's. They are worked
out here for all quantities at once, since importing ArviZ and looping over them took longer than a small fit.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import fft, special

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
    if draws.shape[2] < 8 or not labels:
        return Diagnostics(labels, np.full(len(labels), np.inf), np.zeros(len(labels)), np.zeros(len(labels)))
    if draws.shape[1] == 1:
        draws = draws[:, :, : draws.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        halves = _halves(draws)
        scores = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
        r_hat = np.fmax(_r_hat(scores), _r_hat(folded))
        tails = [_ess(halves <= end) for end in np.quantile(draws, (0.05, 0.95), axis=(1, 2), keepdims=True)]
        sizes = [_ess(scores), np.minimum(*tails)]
    r_hat[np.isnan(draws).any(axis=(1, 2))] = np.nan
    moving = np.ptp(draws, axis=2).min(axis=1) > 0
    bulk, tail = np.where(moving, np.nan_to_num(sizes), 0.0)
    return Diagnostics(labels, np.where(np.isnan(r_hat), np.inf, r_hat), bulk, tail)


def _halves(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Of each quantity's ranks over all chains. Ties share their mean rank."""
    pooled = draws.reshape(len(draws), -1)
    count, scores = pooled.shape[1], np.empty(pooled.shape)
    by_half_rank = special.ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    for own, values in zip(scores, pooled, strict=True):
        _, group, sizes = np.unique(values, return_inverse=True, return_counts=True)
        own[:] = by_half_rank[2 * np.cumsum(sizes) - sizes + 1][group]
    return scores.reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Within a chain, and over all."""
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / draws.shape[2]) + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Floats) -> Floats:
    within, overall = _variances(draws)
    return np.sqrt(overall / within)


def _ess(draws: np.ndarray) -> Floats:
    """By Geyer's initial monotone sequence: the sums of pairs of autocorrelations, while those are positive."""
    (_, chains, length), (within, overall) = draws.shape, _variances(draws)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    covariances = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded) / length
    correlations = 1 - (within[:, None] - covariances[:, : max((length - 1) // 2, 1) * 2]) / overall[:, None]
    correlations[:, 0] = 1.0
    pairs = correlations[:, ::2] + correlations[:, 1::2]
    is_summed = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = np.sum(np.minimum.accumulate(pairs[:, :-1], axis=1) * is_summed, axis=1)
    each, last = np.arange(len(draws)), is_summed.sum(axis=1)
    beyond = correlations[each, 2 * last]
    time = 2 * total - 1 + np.where(pairs[each, last] >= 0, beyond, np.maximum(beyond, 0))
    return chains * length / np.where(overall > 0, np.maximum(time, 1 / np.log10(chains * length)), 1.0)
