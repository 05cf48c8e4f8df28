"""Randomize-then-optimize (Bardsley, Solonen, Haario and Laine 2014), for a nonlinear model with normal errors.

Project the whitened residuals, the prior's among them, on a fixed basis with one vector for each parameter. Those
scores are nearly standard normal however the posterior bends in the parameters, since the residuals bend with it. So
new scores are drawn, and Newton's method finds the parameters that have them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.normal.covariance import CellFactor
from chemkin_pymc.sampling.kernels.evaluation import acceptance_probability
from chemkin_pymc.sampling.posterior.cholesky import solve_lower

MOST_STEPS, TOLERANCE = 14, 1e-4
"""Of Newton's method. The tolerance is on the scores, so it is in posterior standard deviations."""
SAME_POINT = 1e-2
"""In the same units. The way back must end where the move began, or else the move is not reversible."""


class Linearised(NamedTuple):
    position: Floats
    residuals: Floats
    """The data less the curve, in the order of the factor's cells."""
    jacobian: Floats
    """Of the curve."""
    log_prior: float


class NormalPrior(NamedTuple):
    """Any approximation to the prior. The nearer it is, the more is accepted."""

    centre: Floats
    precisions: Floats
    longest_steps: Floats
    """How far one step of Newton's method may take each parameter."""


class Proposal(NamedTuple):
    position: Floats
    log_correction: float
    """For a Metropolis-Hastings test on the exact density, to which this one's was only an approximation."""
    acceptance: float


class _Scored(NamedTuple):
    at: Linearised
    scores: Floats
    slopes: Floats
    """Of the scores in the position."""


class RandomizeThenOptimize:
    """`typical_jacobian` gives the basis. It, `factor` and `prior` must not depend on the position that is moved."""

    def __init__(
        self,
        linearise: Callable[[Floats], Linearised | None],
        typical_jacobian: Floats,
        factor: CellFactor,
        prior: NormalPrior,
        power: float = 1.0,
    ) -> None:
        self._linearise, self._factor, self._prior, self._power = linearise, factor, prior, power
        weighted = power * factor.whiten(factor.whiten(typical_jacobian), transposed=True)
        chol = lapack.dpotrf(weighted.T @ typical_jacobian + np.diag(prior.precisions), lower=True)[0]
        self._of_data, self._of_prior = solve_lower(chol, weighted.T), solve_lower(chol, np.diag(prior.precisions))
        # The scores are proposed from a Student distribution, whose tails keep a chain from sticking in the target's.
        self._freedom = 2 * len(chol) + 4

    def __call__(self, position: Floats, angle: float, count: int, rng: np.random.Generator) -> Proposal:
        """`count` steps of Crank-Nicolson in the scores. At a right `angle` each is a fresh draw."""
        if (start := self._scored(position)) is None:
            return Proposal(position, 0.0, 0.0)
        current, weight, total = start, self._log_weight(start), 0.0
        for _ in range(count):
            scores = current.scores
            spread = math.sqrt((self._freedom + scores @ scores) / rng.chisquare(self._freedom + len(scores)))
            fresh = spread * rng.standard_normal(len(scores))
            if (proposed := self._solve(math.cos(angle) * scores + math.sin(angle) * fresh, current)) is None:
                continue
            acceptance = acceptance_probability((new_weight := self._log_weight(proposed)) - weight)
            if rng.random() < acceptance:
                if not self._leads_back(proposed, current):
                    continue
                current, weight = proposed, new_weight
            total += acceptance
        return Proposal(current.at.position, self._log_density(start.at) - self._log_density(current.at), total / count)

    def _scored(self, position: Floats) -> _Scored | None:
        if (at := self._linearise(position)) is None:
            return None
        scores = self._of_prior @ (position - self._prior.centre) - self._of_data @ at.residuals
        return _Scored(at, scores, self._of_prior + self._of_data @ at.jacobian)

    def _solve(self, scores: Floats, start: _Scored) -> _Scored | None:
        found: _Scored | None = start
        for _ in range(MOST_STEPS):
            if found is None or (gap := scores - found.scores) @ gap < TOLERANCE**2:
                return found
            *_, step, is_singular = lapack.dgesv(found.slopes, gap)
            if is_singular or not math.isfinite(length := np.max(np.abs(step) / self._prior.longest_steps)):
                return None
            found = self._scored(found.at.position + step / max(length, 1.0))
        return None

    def _leads_back(self, proposed: _Scored, current: _Scored) -> bool:
        if (back := self._solve(current.scores, proposed)) is None:
            return False
        return bool(np.linalg.norm(current.slopes @ (back.at.position - current.at.position)) < SAME_POINT)

    def _log_density(self, at: Linearised) -> float:
        whitened = self._factor.whiten(at.residuals)
        return at.log_prior - self._power * float(whitened @ whitened) / 2

    def _log_weight(self, point: _Scored) -> float:
        """The scores' density under the target, over that under the proposal."""
        student = -(self._freedom + len(point.scores)) / 2 * math.log(self._freedom + point.scores @ point.scores)
        return self._log_density(point.at) - np.linalg.slogdet(point.slopes)[1] - student
