"""What the samples of a proposed run would show, under each draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.design_space.space.space import sampled_points
from chemkin_pymc.experiments.ensemble import TAIL, Ensemble
from chemkin_pymc.model.sites import at_own_times
from chemkin_pymc.model.terms.base import matrix_root

ASSUMED_NOISE = 0.01
"""Of a response's greatest value, or in log units, where a study has no data and states no noise."""
LEAST_DETECTED = 1e-3
"""Of a log response's greatest value, where there are no data and it has no detection limit."""
PARAMETER_STEP = 1e-3
"""For differences: in the logarithm of a positive parameter, and otherwise in standard deviations."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Of one run, for B draws, of which the first G are centres about which the curves are linearised.

    There are T times and K responses, and a cell is one response at one time.
    """

    ensemble: Ensemble
    times: Floats
    mean: Floats
    """(B, T, K): the median run's expected reading, a non-detect counting as its limit."""
    discrepancy: Floats
    """(B, T, K)"""
    detected: Floats
    """(G, T, K): the chance of a reading that says something."""
    noise_roots: Floats
    """(G, T, K, K)"""
    effects: Floats
    """(G, T, K, effect): the change in `mean` with a typical run effect."""
    slopes: Floats
    """(G, T, K, parameter): the change in `mean` with each parameter's coordinate, if that was asked for."""

    def take(self, index: Integers | slice) -> Self:
        by_time = ("mean", "discrepancy", "detected", "noise_roots", "effects", "slopes")
        return replace(self, times=self.times[index], **{name: getattr(self, name)[:, index] for name in by_time})

    @cached_property
    def noise(self) -> Floats:
        """(G, cell, cell). A non-detect says nothing of the noise in other cells."""
        count, times, width = self.detected.shape
        roots, detected = self.noise_roots.reshape(count, -1, width), self.detected.reshape(count, -1)
        correlation = self.ensemble.noise_correlation(self.times, slice(count)).repeat(width, 1).repeat(width, 2)
        weights = np.maximum(detected[:, :, None] * detected[:, None], np.eye(times * width))
        return roots @ roots.mT * correlation * weights

    @cached_property
    def covariance(self) -> Floats:
        """(G, cell, cell): of the readings about `mean`, from the noise and from the run's own effects."""
        effects = self.effects.reshape(*self.noise.shape[:2], -1)
        return self.noise + effects @ effects.mT

    @cached_property
    def mean_covariance(self) -> Floats:
        return self.covariance.mean(axis=0)


class Laboratory:
    """With `by_parameter`, samples also hold their slopes in the parameters' `coordinates`."""

    def __init__(self, ensemble: Ensemble, centres: int, by_parameter: bool = False) -> None:
        self.ensemble, self.centres, study = ensemble, min(centres, len(ensemble)), ensemble.fit.study
        every = ensemble.fit.draws().parameters
        self._varying = np.flatnonzero(np.ptp(every, axis=0) > 0) if by_parameter else np.zeros(0, dtype=int)
        self._is_positive = (every[:, self._varying] > 0).all(axis=0)
        self._scales = np.where(self._is_positive, 1.0, every[:, self._varying].std(axis=0))
        self._limits, self._assumed_sd = detection_limits(ensemble), np.zeros(len(study.responses))
        if not study.has_data:
            logged = np.array([response.log for response in study.responses])
            curve = ensemble.truth(ensemble.measured, sampled_points(study), ensemble.median_run()).curve
            greatest = np.quantile(np.nan_to_num(np.where(logged, np.exp(curve * logged), np.abs(curve))), TAIL, axis=0)
            greatest = np.where(greatest.max(axis=0) > 0, greatest.max(axis=0), 1.0)
            self._limits = np.where(logged & np.isinf(self._limits), np.log(LEAST_DETECTED * greatest), self._limits)
            self._assumed_sd = ASSUMED_NOISE * np.where(logged, 1.0, greatest) * (not study.noise.has_floor)

    def coordinates(self, parameters: Floats) -> Floats:
        """Of the parameters that are uncertain: the logarithm of a positive one, and otherwise in its own s.d."""
        chosen = parameters[:, self._varying] / self._scales
        return np.log(chosen, out=chosen, where=self._is_positive)

    def sample(self, settings: Floats, times: Floats) -> list[Samples]:
        """For each row of `settings`, at the same row of `times`."""
        ensemble, points, count = self.ensemble, at_own_times(settings, times), self.centres
        curve, mean, noise = ensemble.truth(ensemble.measured, points, ensemble.median_run())
        effects = ensemble.effect_loadings(ensemble.measured, points, curve, count)
        slopes = ensemble.changes(ensemble.measured, points, self._moved(), curve) / PARAMETER_STEP
        is_solved, discrepancy = ~np.isnan(mean), np.nan_to_num(mean - curve)
        mean, detected = self._censored(np.nan_to_num(mean))
        detected *= is_solved & ~self._is_implied(np.nan_to_num(curve), is_solved)
        # A cell that says nothing must not differ between draws.
        is_used = is_solved & detected.any(axis=0)
        mean = np.where(is_used, mean, np.sum(mean * is_used, axis=0) / np.maximum(is_used.sum(axis=0), 1))
        noise = np.where(np.isnan(noise[:count]), np.diag(ensemble.noise_sd**2), noise[:count])
        roots, detected = matrix_root(noise + np.diag(self._assumed_sd**2)), detected[:count]
        effects, slopes = effects * detected[..., None], slopes * detected[..., None]
        every = Samples(ensemble, points[:, -1], mean, discrepancy, detected, roots, effects, slopes)
        length = times.shape[1]
        return [every.take(slice(start, start + length)) for start in range(0, len(points), length)]

    def _moved(self) -> Floats:
        centres, steps = self.ensemble.draws.parameters[: self.centres], np.arange(len(self._varying))
        moved = np.repeat(centres[:, None], len(steps), axis=1)
        sizes = np.where(self._is_positive, centres[:, self._varying], self._scales)
        moved[:, steps, self._varying] += PARAMETER_STEP * sizes
        return self.ensemble.terms.median_run(moved)

    def _censored(self, mean: Floats) -> tuple[Floats, Floats]:
        """The expectation of the greater of a reading and its limit, and the chance that the reading is greater."""
        detected, sds = np.ones(mean.shape), np.hypot(self.ensemble.noise_sd, self._assumed_sd)
        for column in np.flatnonzero(np.isfinite(self._limits)):
            scores = (mean[..., column] - self._limits[column]) / sds[column]
            detected[..., column] = ndtr(scores)
            excess = scores * detected[..., column] + np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
            mean[..., column] = self._limits[column] + sds[column] * excess
        return mean, detected

    def _is_implied(self, curve: Floats, is_solved: np.ndarray) -> np.ndarray:
        """(N, K). Of closed data, the largest value of a sample follows from the others."""
        if (closure := self.ensemble.terms.cells.closure) is None:
            return np.zeros(curve.shape[1:], dtype=bool)
        responses, typical = self.ensemble.fit.study.responses, np.median(curve * is_solved, axis=0)
        natural = np.column_stack(
            [each.from_model_scale(values) for each, values in zip(responses, typical.T, strict=True)]
        )
        return np.where(closure.members, natural, -np.inf).argmax(axis=1)[:, None] == np.arange(len(responses))


def detection_limits(ensemble: Ensemble) -> Floats:
    """On the modelled scale: the stated one, or else the data's.

    Without any, a log response would seem to say the more the smaller it is. Its least value so far stands in.
    """
    study = ensemble.fit.study
    observations, limits = study.observations, np.full(len(study.responses), -np.inf)
    for column, response in enumerate(study.responses):
        if response.detection_limit is not None:
            limits[column] = response.to_model_scale(response.detection_limit)
        elif (is_below := np.isfinite(observations.upper[:, column])).any():
            limits[column] = np.median(observations.upper[is_below, column])
        elif response.log and observations.measured[:, column].any():
            limits[column] = np.nanmin(observations.values[:, column])
    return limits


def by_cell(runs: Sequence[Samples], field: str) -> Floats:
    """A field of several runs, with their cells end to end along the second axis."""
    joined = np.concatenate([getattr(run, field) for run in runs], axis=1)
    return joined.reshape(len(joined), joined.shape[1] * joined.shape[2], *joined.shape[3:])


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """Along the last two axes."""
    ends = np.cumsum([(0, 0), *(block.shape[-2:] for block in blocks)], axis=0)
    whole = np.zeros((*blocks[0].shape[:-2], *ends[-1]))
    for block, (top, left), (bottom, right) in zip(blocks, ends[:-1], ends[1:], strict=True):
        whole[..., top:bottom, left:right] = block
    return whole
