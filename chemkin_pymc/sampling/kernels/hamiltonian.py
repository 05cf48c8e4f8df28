"""Hamiltonian Monte Carlo with a fixed number of leapfrog steps."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Target, Transition, decide

type Path = Callable[[Floats, Floats], None]
"""Moves a position and its standard normal momentum in place, reversibly and keeping volume."""


def chol_moving_only(covariance_chol: Floats, moving: NDArray[np.bool_]) -> Floats:
    """A Cholesky factor of the covariance of some coordinates given the others, which its rows of zeros hold still."""
    whitening, chol = np.linalg.inv(covariance_chol)[:, moving], np.zeros_like(covariance_chol)
    chol[np.ix_(moving, moving)] = np.linalg.cholesky(np.linalg.inv(whitening.T @ whitening))
    return chol


def hamiltonian[Payload](
    current: Evaluation[Payload],
    target: Target[Payload],
    covariance_chol: Floats,
    step_size: float,
    steps: int,
    rng: np.random.Generator,
) -> Transition[Payload]:
    """The mass matrix is the inverse of covariance_chol covariance_chol'."""
    first = rng.standard_normal(len(current.position))
    momentum = first.copy()
    end: Evaluation[Payload] | None = current
    for step in range(steps + 1):
        if end is None or end.gradient is None or not np.isfinite(end.gradient).all():
            return Transition(current, 0.0)
        momentum += step_size * (1.0 if 0 < step < steps else 0.5) * (end.gradient @ covariance_chol)
        if step < steps:
            end = target(end.position + step_size * (covariance_chol @ momentum))
    return decide(current, end, float(first @ first - momentum @ momentum) / 2, rng)


def leapfrog_path(gradient: Callable[[Floats], Floats], covariance_chol: Floats, step_size: float, steps: int) -> Path:
    def path(position: Floats, momentum: Floats) -> None:
        for step in range(steps + 1):
            momentum += step_size * (1.0 if 0 < step < steps else 0.5) * (gradient(position) @ covariance_chol)
            if step == steps or not np.isfinite(momentum).all():
                return
            position += step_size * (covariance_chol @ momentum)

    return path


def surrogate_hamiltonian[Payload](
    current: Evaluation[Payload], target: Target[Payload], path: Path, rng: np.random.Generator
) -> Transition[Payload]:
    """Follows a path on a surrogate gradient, so that the target is evaluated only at its end.

    Leapfrog steps are reversible and keep volume on any gradient, so a wrong one costs acceptance, never correctness.
    """
    position, momentum = current.position.copy(), rng.standard_normal(len(current.position))
    energy = momentum @ momentum
    path(position, momentum)
    correction = float(energy - momentum @ momentum) / 2
    if not math.isfinite(correction + position.sum()):
        return Transition(current, 0.0)
    return decide(current, target(position), correction, rng)
