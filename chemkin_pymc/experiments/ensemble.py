"""Posterior draws, each taken in turn for the truth: what it says of the process at any settings and time."""

from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space.predictive.curves import ExactCurves
from chemkin_pymc.design_space.predictive.mixture import Fitted
from chemkin_pymc.design_space.predictive.predictor import FACTORING_BUDGET
from chemkin_pymc.experiments.discrepancy_paths import DiscrepancyPaths
from chemkin_pymc.model.layout import squared_time_distances
from chemkin_pymc.model.new_batch import VANISHING_NOISE
from chemkin_pymc.model.process import Process
from chemkin_pymc.model.sites import Sites
from chemkin_pymc.model.terms.custom_noise import CustomNoise

LEAST_DRAWS = 128
EFFECT_STEP = 0.1
"""Of a typical run effect, for differences."""
TAIL = 0.95
"""Draws beyond this quantile count as at it. With few runs an s.d. has so long a tail that they would decide."""


class Truth(NamedTuple):
    """For each draw, on the modelled scale. Where a solve fails, all are NaN."""

    curve: Floats
    """(B, N, K): the scheme alone."""
    mean: Floats
    """(B, N, K): with the discrepancy."""
    noise: Floats
    """(B, N, K, K): the covariance of a measurement."""


def measured_curves(process: Process) -> ExactCurves:
    return ExactCurves(process.batch(list(range(len(process.terms.study.responses)))), process.simulator)


class Ensemble:
    """Evenly spaced draws, repeated if they are too few. They are shuffled, so that the first few stand for all."""

    def __init__(self, fit: Fitted, count: int, rng: np.random.Generator) -> None:
        self.fit, self.terms, terms = fit, fit.terms, fit.terms
        if terms.discrepancy is not None:
            count = min(count, max(LEAST_DRAWS, int(FACTORING_BUDGET / len(terms.layout.point_time) ** 3)))
        every = fit.draws()
        self.draws = every.take(rng.permutation(np.arange(count) * len(every) // count))
        self.measured = measured_curves(Process(terms, fit.simulator, laboratory=True))
        self._paths = terms.discrepancy and DiscrepancyPaths(terms.discrepancy, self.draws.values, rng)
        self.noise_sd = terms.noise.typical_sd(self.draws.values)
        sds = self.draws["variation_sd"] if terms.variation else np.zeros((count, 0))
        self.effect_sd = np.sqrt(np.mean(np.minimum(sds, np.quantile(sds, TAIL, axis=0)) ** 2, axis=0))
        """Of each run effect: its root mean square over the draws."""
        self.effect_sizes = np.divide(sds, self.effect_sd, out=np.ones(sds.shape), where=self.effect_sd > 0)
        """(B, effect): each draw's s.d., over `effect_sd`."""

    def __len__(self) -> int:
        return len(self.draws)

    def truth(self, curves: ExactCurves, points: Floats, parameters: Floats, noise: bool = True) -> Truth:
        """Of the first draws, as many as there are rows of `parameters`, which are a run's own.

        Any `curves` but `measured` are the plant's, if the study has one.
        """
        batch, count = curves.batch, len(parameters)
        curve = curves.at(Sites.of(points))(parameters)[0]
        values = {name: self.draws[name][:count] for name in self.terms.statistical_parameters}
        discrepancy, columns = None, [each for each in batch.solved if each < len(self.fit.study.responses)]
        if self._paths and columns:
            in_plant = self.fit.study.plant is not None and curves is not self.measured
            discrepancy = (self._paths.fresh if in_plant else self._paths.at)(points, count, columns)
        mean, covariance = batch.moments(values, curve, discrepancy, noise)
        if isinstance(self.terms.noise, CustomNoise):
            covariance = covariance + np.diag(self.noise_sd[batch.columns] ** 2) * (1.0 if noise else VANISHING_NOISE)
        return Truth(curve[..., : len(batch.columns)], mean, covariance)

    def median_run(self, count: int | None = None) -> Floats:
        """The parameters of a run with no effects, for the first `count` draws."""
        return self.terms.median_run(self.draws.parameters[:count])

    def changes(self, curves: ExactCurves, points: Floats, moved: Floats, curve: Floats) -> Floats:
        """(G, N, K, move): from each of the first G draws' `curve` to those of the parameters `moved` (G, move, P)."""
        count, moves = moved.shape[:2]
        if not moves:
            return np.zeros((count, *curve.shape[1:], 0))
        found = curves.at(Sites.of(points))(moved.reshape(count * moves, -1))[0][..., : curve.shape[2]]
        return np.nan_to_num(np.moveaxis(found.reshape(count, moves, *curve.shape[1:]) - curve[:count, None], 1, -1))

    def effect_loadings(self, curves: ExactCurves, points: Floats, curve: Floats, count: int) -> Floats:
        """(G, N, K, effect): what a run effect of `effect_sd` does to the curves of the first `count` draws."""
        width, parameters = len(self.effect_sd), self.draws.parameters[:count, None]
        if self.terms.variation is None:
            return np.zeros((len(parameters), *curve.shape[1:], 0))
        effects = np.broadcast_to(np.diag(EFFECT_STEP * self.effect_sd), (len(parameters), width, width))
        return self.changes(curves, points, self.terms.variation.apply(parameters, effects), curve) / EFFECT_STEP

    def noise_correlation(self, times: Floats, rows: slice) -> Floats:
        """(draw, T, T), between the samples of one run. It has one draw if all agree."""
        noise, same = self.terms.noise, np.eye(len(times))
        if isinstance(noise, CustomNoise) or not noise.kernel_names:
            return same[None]
        in_time = squared_time_distances(times, times, self.fit.study.noise.time_scale)
        kernel = noise.kernel({name: self.draws[name][rows, None, None] for name in noise.kernel_names})
        return kernel.correlation(same, in_time)
