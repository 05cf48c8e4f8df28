"""Hamiltonian Monte Carlo with a fixed number of leapfrog steps."""

import numpy as np

from chemkin_pymc.sampling.arrays import Floats
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Move, Target, decide


def hamiltonian[Payload](
    current: Evaluation[Payload],
    target: Target[Payload],
    covariance_root: Floats,
    step_size: float,
    steps: int,
    rng: np.random.Generator,
) -> Move[Payload]:
    """The mass matrix is the inverse of covariance_root covariance_root'."""
    first = rng.standard_normal(len(current.position))
    momentum, at = first, current
    for _ in range(steps):
        momentum = momentum + step_size / 2 * (at.gradient @ covariance_root)
        moved = target(at.position + step_size * (covariance_root @ momentum))
        if moved is None or moved.gradient is None or not np.isfinite(moved.gradient).all():
            return Move(current, 0.0)
        at = moved
        momentum = momentum + step_size / 2 * (at.gradient @ covariance_root)
    return decide(current, at, (first @ first - momentum @ momentum) / 2, rng)
