"""Riemann manifold Langevin Metropolis-Hastings (Girolami and Calderhead 2011; Appendix B of the paper)."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Target, Transition, decide

BEST_ACCEPTANCE = 0.6
"""For the Euler step: near the 0.574 that is best for Langevin proposals (Roberts and Rosenthal 1998)."""


class _Proposal(NamedTuple):
    mean: Floats
    precision_chol: Floats

    def log_density(self, position: Floats) -> float:
        whitened = (position - self.mean) @ self.precision_chol
        return np.log(self.precision_chol.diagonal()).sum() - whitened @ whitened / 2


def metric_drift(inverse: Floats, derivative: Floats) -> Floats:
    """n2 - 2 n1, where n1_i = sum_j (G^-1 dG_j G^-1)_ij and n2_i = sum_j (G^-1)_ij tr(G^-1 dG_j)."""
    first = np.einsum("jab,bj->a", derivative, inverse)
    second = np.einsum("jab,ba->j", derivative, inverse)
    return inverse @ (second - 2 * first)


def _proposal(at: Evaluation[Any] | None, drift: float, variance: float, temperature: float) -> _Proposal | None:
    if at is None or at.metric is None or at.gradient is None:
        return None
    chol, failed = lapack.dpotrf(at.metric, lower=True)
    if failed:
        return None
    direction = lapack.dpotrs(chol, at.gradient, lower=True)[0]
    if at.metric_derivative is not None:
        inverse = lapack.dpotrs(chol, np.eye(len(chol)), lower=True)[0]
        direction += temperature * metric_drift(inverse, at.metric_derivative)
    mean = at.position + drift * direction
    return _Proposal(mean, chol / np.sqrt(variance * temperature)) if np.isfinite(mean).all() else None


def rmlmh[Payload](
    current: Evaluation[Payload],
    target: Target[Payload],
    step_size: float,
    rng: np.random.Generator,
    temperature: float = 1.0,
    exponential: bool = False,
) -> Transition[Payload]:
    """One step that leaves exp(h / temperature) invariant, where h is the target's log density.

    The proposal is N(x + a (G^-1 grad h + temperature (n2 - 2 n1)), b temperature G^-1); without the metric's
    derivative, n1 and n2 are left out. The paper's Euler step has a = step_size^2 / 2 and b = step_size^2. The
    `exponential` step, a = 1 - exp(-step_size^2 / 2) and b = 1 - exp(-step_size^2), solves the diffusion exactly
    for a normal target, so that a long step there is an independent draw that is always accepted.
    """
    drift, variance = step_size**2 / 2, step_size**2
    if exponential:
        drift, variance = -np.expm1(-drift), -np.expm1(-variance)
    forward = _proposal(current, drift, variance, temperature)
    if forward is None:
        return Transition(current, 0.0)
    noise = lapack.dtrtrs(forward.precision_chol, rng.standard_normal(len(forward.mean)), lower=True, trans=True)[0]
    proposed = target(forward.mean + noise)
    backward = _proposal(proposed, drift, variance, temperature)
    if proposed is None or backward is None:
        return Transition(current, 0.0)
    cooling = (1 / temperature - 1) * (proposed.log_density - current.log_density)
    correction = backward.log_density(current.position) - forward.log_density(proposed.position)
    return decide(current, proposed, cooling + correction, rng)
