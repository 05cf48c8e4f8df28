"""Criteria for runs that fix the parameters, and for runs that tell schemes apart."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from chemkin_pymc.arrays import Floats
from chemkin_pymc.experiments.design import Run
from chemkin_pymc.experiments.ensemble import Ensemble
from chemkin_pymc.experiments.laboratory import Laboratory, block_diagonal, by_cell

MOST_CENTRES, LEAST_CENTRES, CENTRES_BUDGET = 48, 8, 1e8
"""A centre is a draw about which the curves are linearised. The budget bounds their number times the cells cubed."""
TIGHT, RIDGE = 0.3, 1e-6
"""An s.d. of a parameter's logarithm, and the precision that stands for none: it ranks designs with too few samples."""


class Information:
    """Bayesian D-optimality: the mean over draws of log det(precision so far + the runs' Fisher information).

    With no data, priors that are all tight are taken for best guesses, as in a locally optimal design: they say where
    the runs must be good, and add no precision.
    """

    def __init__(self, ensemble: Ensemble, cells: int) -> None:
        centres = int(np.clip(CENTRES_BUDGET / cells**3, LEAST_CENTRES, MOST_CENTRES))
        laboratory = Laboratory(ensemble, centres, by_parameter=True)
        self.laboratories, every = [laboratory], laboratory.coordinates(ensemble.fit.draws().parameters)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(every.T)))
        self._root = axes * np.sqrt(np.maximum(variances, 0.0))
        own = laboratory.coordinates(ensemble.draws.parameters)
        self._deviations = own - own.mean(axis=0)
        self._regression = np.linalg.pinv(self._deviations)
        vaguest = every.std(axis=0).max()
        self._precision = 1.0 if ensemble.fit.study.has_data or vaguest > TIGHT else RIDGE * vaguest**2

    def _log_determinant(self, design: Sequence[Run], precision: float) -> float:
        runs = [run.samples[0] for run in design]
        slopes, covariance = by_cell(runs, "slopes"), block_diagonal([run.covariance for run in runs])
        if (discrepancy := by_cell(runs, "discrepancy")).any():
            # Part of it moves with the parameters, and the rest is an error that the runs share.
            discrepancy = discrepancy - discrepancy.mean(axis=0)
            linked, detected = self._regression @ discrepancy, by_cell(runs, "detected")[..., None]
            rest = discrepancy - self._deviations @ linked
            slopes = slopes + detected * linked.T
            covariance += detected * (rest.T @ rest / len(rest)) * detected.mT
        slopes = slopes @ self._root
        information = slopes.mT @ np.linalg.solve(covariance, slopes)
        return float(np.linalg.slogdet(information + precision * np.eye(len(self._root)))[1].mean())

    def share_left(self, design: Sequence[Run]) -> float:
        """Of the parameters' s.d., as a geometric mean over their principal axes."""
        return float(np.exp(-self._log_determinant(design, 1.0) / (2 * len(self._root))))

    def __call__(self, design: Sequence[Run]) -> float:
        return self._log_determinant(design, self._precision)


class Discrimination:
    """How little the schemes' predictions of the readings overlap, by Bhattacharyya's coefficient for normals."""

    def __init__(self, ensembles: Sequence[Ensemble]) -> None:
        self.laboratories = [Laboratory(ensemble, 2 * LEAST_CENTRES) for ensemble in ensembles]
        names = [[response.name for response in ensemble.fit.study.responses] for ensemble in ensembles]
        self._orders = [np.array([own.index(name) for name in names[0]]) for own in names]

    def _prediction(self, design: Sequence[Run], scheme: int) -> tuple[Floats, Floats]:
        runs, order = [run.samples[scheme] for run in design], self._orders[scheme]
        readings = by_cell(runs, "mean")
        covariance = np.cov(readings.T) + block_diagonal([run.mean_covariance for run in runs])
        cells = np.arange(len(covariance)).reshape(-1, len(order))[:, order].ravel()
        return readings.mean(axis=0)[cells], covariance[np.ix_(cells, cells)]

    def share_left(self, design: Sequence[Run]) -> float:
        """A bound on the chance of choosing the wrong scheme, if one is right and all are as likely beforehand."""
        return float(np.exp(-self(design)) / len(self.laboratories))

    def __call__(self, design: Sequence[Run]) -> float:
        predictions, distances = [self._prediction(design, scheme) for scheme in range(len(self._orders))], []
        for (first, first_covariance), (second, second_covariance) in combinations(predictions, 2):
            gap, both = first - second, (first_covariance + second_covariance) / 2
            volumes = np.linalg.slogdet(np.array([both, first_covariance, second_covariance]))[1]
            distances.append(gap @ np.linalg.solve(both, gap) / 8 + volumes @ [0.5, -0.25, -0.25])
        return -float(logsumexp(-np.array(distances)))
