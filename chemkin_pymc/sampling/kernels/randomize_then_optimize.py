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
from scipy.special import exprel

from chemkin_pymc.arrays import Floats
from chemkin_pymc.model.normal.covariance import CellFactor
from chemkin_pymc.sampling.kernels.evaluation import acceptance_probability
from chemkin_pymc.sampling.posterior.cholesky import solve_lower

MOST_STEPS, TOLERANCE = 14, 1e-4
"""Of Newton's method. The tolerance is on the scores, so it is in posterior standard deviations."""
HEAVY_TAILS = 2
"""Degrees of freedom for half of the Student proposals, which bring a chain back from a tail."""
SAME_POINT = 1e-2
"""In the same units. The way back must end where the move began, or else the move is not reversible."""


def box_cox(gaps: Floats, powers: Floats) -> Floats:
    """Of a quantity whose logarithm is `gaps` from a centre. A power of 0 leaves the gap as it is."""
    return gaps * exprel(powers * gaps)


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
    powers: Floats
    """Of the Box-Cox transforms, about the centre, that make it normal. A half-normal's logarithm needs one."""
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

    def __call__(self, position: Floats, angle: float, count: int, rng: np.random.Generator) -> Proposal:
        """`count` steps of Crank-Nicolson in the scores. At a right `angle` each is a fresh draw."""
        if (start := self._scored(position)) is None:
            return Proposal(position, 0.0, 0.0)
        current, total = start, 0.0
        for _ in range(count):
            scores, freedom = current.scores, HEAVY_TAILS if rng.random() < 0.5 else HEAVY_TAILS + 3 * len(position)
            spread = math.sqrt((freedom + scores @ scores) / rng.chisquare(freedom + len(scores)))
            fresh = spread * rng.standard_normal(len(scores))
            if (proposed := self._solve(math.cos(angle) * scores + math.sin(angle) * fresh, current)) is None:
                continue
            acceptance = acceptance_probability(
                self._log_weight(proposed, freedom) - self._log_weight(current, freedom)
            )
            if rng.random() < acceptance:
                if not self._leads_back(proposed, current):
                    continue
                current = proposed
            total += acceptance
        return Proposal(current.at.position, self._log_density(start.at) - self._log_density(current.at), total / count)

    def _scored(self, position: Floats) -> _Scored | None:
        if (at := self._linearise(position)) is None:
            return None
        gaps, powers = position - self._prior.centre, self._prior.powers
        scores = self._of_prior @ box_cox(gaps, powers) - self._of_data @ at.residuals
        return _Scored(at, scores, self._of_prior * np.exp(powers * gaps) + self._of_data @ at.jacobian)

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

    def _log_weight(self, point: _Scored, freedom: int) -> float:
        """The scores' density under the target, over that under the proposal."""
        student = -(freedom + len(point.scores)) / 2 * math.log(freedom + point.scores @ point.scores)
        return self._log_density(point.at) - np.linalg.slogdet(point.slopes)[1] - student
