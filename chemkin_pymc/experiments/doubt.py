"""The doubt about which settings pass, and how much of it given runs would leave.

A point truly passes if a batch there does so with the probability asked for, the parameters being known. The doubt is
the expected share of the space that the fit's own probability puts on the wrong side.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import ndtr, ndtri

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.experiments.design import Run
from chemkin_pymc.experiments.ensemble import TAIL, Ensemble
from chemkin_pymc.experiments.laboratory import Laboratory, Samples, block_diagonal, by_cell
from chemkin_pymc.experiments.margins import Margins, margins, reference_points

SCREENING_DRAWS, KEPT_POINTS, CENTRES = 48, 160, 12
"""The draws that find the doubtful points, the points kept, and the draws about which curves are linearised."""
NEGLIGIBLE = 1e-4
"""A point's chance of being misjudged, below which it is not followed."""


class Doubt:
    """A criterion of designs. The update is Bayes linear: it needs only covariances, which the draws supply."""

    def __init__(
        self, ensemble: Ensemble, task: Task, space: Space, optimum: Floats, level: float, rng: np.random.Generator
    ) -> None:
        self.laboratories, self.level, self._quantile = [Laboratory(ensemble, CENTRES)], level, float(ndtri(level))
        points, shares = reference_points(space, optimum, rng)
        rough = margins(ensemble, task, points, SCREENING_DRAWS)
        self.attainable = ndtr(rough.probit.max(axis=1))
        """For each of some draws, the best probability anywhere, were that draw the truth."""
        best = np.arange(len(rough.probit)), rough.probit.argmax(axis=1)
        shares_of_batches, weights = (rough.batches / (rough.batches + rough.noise))[best], rough.weights[best] + 1e-300
        self.from_batches = float(np.nanmean(np.average(shares_of_batches, axis=1, weights=weights)))
        """At those best settings, the share of the variance that matters which is not the measurement's."""
        self.passing = float(np.mean(rough.probit >= self._quantile, axis=0) @ shares)
        """The expected share of the space that truly passes."""
        gaps = rough.probit - self._quantile
        width = np.clip(np.subtract(*np.quantile(gaps, [0.84, 0.16], axis=0)) / 2, 1e-9, 1.0)
        interest = self._misjudged(rough) + ndtr(-np.abs(gaps) / width).mean(axis=0)
        kept, self.shares = _resampled(shares, np.where(interest > NEGLIGIBLE, interest, 0.0), rng)
        self.points, self.now = points[kept], 0.0
        if len(kept):
            found = margins(ensemble, task, self.points, len(ensemble))
            self.now = float(self._misjudged(found) @ self.shares)
            self._prepare(ensemble, found)

    def _misjudged(self, found: Margins) -> Floats:
        said = ndtr(found.probit).mean(axis=0) >= self.level
        return np.mean((found.probit >= self._quantile) != said, axis=0)

    def _prepare(self, ensemble: Ensemble, found: Margins) -> None:
        count = len(found.mean)
        batches, noise = (np.ma.masked_invalid(each) for each in (found.batches, found.noise))
        typical_batches, typical_noise = (np.ma.median(each, axis=0) for each in (batches, noise))
        mean = np.ma.masked_invalid(found.mean)
        scores = ((mean - mean.mean(axis=0)) / np.sqrt(typical_batches + typical_noise)).filled(0.0).reshape(count, -1)
        radii = np.linalg.norm(scores * (found.weights.mean(axis=0).ravel() > NEGLIGIBLE), axis=1) + 1e-300
        self._row_weights = np.minimum(np.quantile(radii, TAIL) / radii, 1.0)[:, None] / np.sqrt(count)
        self._scores = scores * self._row_weights
        self._variances = np.sum(self._scores**2, axis=0)

        # A batch's own s.d. is uncertain too, and that moves the edge of the design space as much as its mean does.
        log_sds = np.log(batches + noise) / 2
        log_sds = np.ma.filled(log_sds - log_sds.mean(axis=0), 0.0).reshape(count, -1)
        levels = ensemble.truth(ensemble.measured, self.points[:1], ensemble.median_run()).noise
        sizes = np.hstack([ensemble.effect_sizes**2, np.diagonal(levels[:, 0], axis1=1, axis2=2)])
        sizes = np.ma.log(sizes) / 2
        sizes = (sizes - sizes.mean(axis=0)).filled(0.0)
        self._size_covariance = sizes.T @ sizes / count
        self._size_slopes = np.linalg.lstsq(sizes, log_sds, rcond=1e-6)[0]
        explained = np.sum(self._size_slopes * (self._size_covariance @ self._size_slopes), axis=0)
        self._size_slopes *= np.sqrt(np.mean(log_sds**2, axis=0) / np.maximum(explained, 1e-12))

        rows = slice(2 * SCREENING_DRAWS)
        self._gaps, self._weights = found.probit[rows] - self._quantile, found.weights[rows]
        self._before = self._expected(self._variances, self._size_covariance)

    def _expected(self, variances: Floats, size_covariance: Floats) -> float:
        """The doubt, if each point's probit were estimated with a normal error."""
        in_size = np.sum(self._size_slopes * (size_covariance @ self._size_slopes), axis=0)
        by_response = (variances + self._quantile**2 * in_size).reshape(self._weights.shape[1:])
        errors = np.maximum(np.einsum("bnk,nk->bn", self._weights, by_response), 1e-24)
        # A predictive probability allows for the error, and so passes only what clears the level by this much.
        caution = self._quantile * (np.sqrt(1 + errors) - 1)
        wrong = ndtr(np.where(self._gaps >= 0, caution - self._gaps, self._gaps - caution) / np.sqrt(errors))
        return float(wrong.mean(axis=0) @ self.shares)

    def share_left(self, design: Sequence[Run]) -> float:
        runs = [run.samples[0] for run in design]
        readings = by_cell(runs, "mean")
        readings = (readings - readings.mean(axis=0)) * self._row_weights
        covariance = readings.T @ readings + block_diagonal([run.mean_covariance for run in runs])
        covariance[np.diag_indices_from(covariance)] *= 1 + 1e-10
        factor = cho_factor(covariance, lower=True, check_finite=False)
        explained = solve_triangular(factor[0], readings.T @ self._scores, lower=True, check_finite=False)
        variances = np.maximum(self._variances - np.sum(explained**2, axis=0), 0.0)
        information = _size_information(runs, cho_solve(factor, np.eye(len(covariance)), check_finite=False))
        sizes = np.linalg.solve(np.eye(len(information)) + self._size_covariance @ information, self._size_covariance)
        return self._expected(variances, sizes) / max(self._before, 1e-300)

    def __call__(self, design: Sequence[Run]) -> float:
        return -float(np.log(max(self.share_left(design), 1e-300)))


def _size_information(runs: Sequence[Samples], precision: Floats) -> Floats:
    """Fisher's, for the logarithm of the s.d. of each run effect and then of each response's noise.

    `precision` is of the readings with the parameters integrated out, so a run tells of its effects only so far as
    its curve is already known. That is what a replicate is good for.
    """
    _, _, responses, width = runs[0].effects.shape
    loadings = block_diagonal([by_cell([run], "effects").mean(axis=0) for run in runs])
    revealed = (loadings.T @ precision @ loadings).reshape(len(runs), width, len(runs), width)
    noise = np.sum(precision * block_diagonal([run.noise.mean(axis=0) for run in runs]), axis=1)
    by_response = (by_cell(runs, "detected").mean(axis=0) * noise**2).reshape(-1, responses).sum(axis=0)
    return 2 * block_diagonal([np.sum(revealed**2, axis=(0, 2)), np.diag(by_response)])


def _resampled(shares: Floats, interest: Floats, rng: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Systematic sampling in proportion to share times interest: the points kept, and what each now stands for."""
    masses = np.cumsum(shares * interest)
    if not masses[-1] > 0:
        return np.zeros(0, dtype=int), np.zeros(0)
    step = masses[-1] / KEPT_POINTS
    kept, counts = np.unique(
        np.searchsorted(masses, (np.arange(KEPT_POINTS) + rng.random()) * step), return_counts=True
    )
    return kept, counts * step / interest[kept]
