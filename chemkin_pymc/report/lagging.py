"""Whether a failure to converge reaches the answer, when the scheme's own parameters have converged."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from chemkin_pymc.design_space import Optimum, Predictor
from chemkin_pymc.design_space.predictive.monte_carlo import standard_error
from chemkin_pymc.design_space.predictive.predictor import CHECK_DRAWS
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.results.fit import Fit

TOLERATED, STANDARD_ERRORS = 0.02, 2.0
"""Two chains disagree if their probabilities differ by the first, plus the second in Monte Carlo errors."""


def only_nuisance_terms_lag(fit: Fit) -> bool:
    """Those of the noise, the discrepancy and the variation. Divergences concern every quantity."""
    names = [problem.partition(": R-hat") for problem in fit.problems]
    return bool(names) and all(found and name not in fit.study.priors for name, found, _ in names)


@dataclass(frozen=True)
class ChainAnswers:
    """The least and greatest of the chains' own probabilities, at whichever of the answer's points they differ most."""

    least: float
    greatest: float
    disagree: bool

    def __str__(self) -> str:
        verdict = "so the answer is affected" if self.disagree else "so the answer is hardly affected"
        return f"The chains' own probabilities run from {self.least:.2f} to {self.greatest:.2f}, {verdict}."


def chain_answers(predictor: Predictor, optimum: Optimum, worst: dict[str, float]) -> ChainAnswers | None:
    """At the optimum, and at the ranges' `worst` point, where the noise and the variation count for most."""
    task = predictor.exact_task(Specification.required(predictor.fit.study), optimum.noise)
    predictive = task.estimating(predictor.draws, CHECK_DRAWS)
    by_draw = predictive.by_draw(np.array([list(each.values()) for each in (optimum.settings, worst) if each]))
    chains = [by_draw[predictive.draws.chain == chain] for chain in np.unique(predictive.draws.chain)]
    if len(chains) < 2:
        return None
    means, errors = np.array([each.mean(axis=0) for each in chains]), np.array([*map(standard_error, chains)])
    disagree = any(
        (np.abs(means[i] - means[j]) > TOLERATED + STANDARD_ERRORS * np.hypot(errors[i], errors[j])).any()
        for i, j in combinations(range(len(chains)), 2)
    )
    widest = means[:, np.ptp(means, axis=0).argmax()]
    return ChainAnswers(float(widest.min()), float(widest.max()), disagree)
