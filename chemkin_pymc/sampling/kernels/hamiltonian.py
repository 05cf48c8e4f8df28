"""Hamiltonian Monte Carlo with a fixed number of leapfrog steps."""

from collections.abc import Callable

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
    force: Callable[[Floats], Floats] | None = None,
) -> Move[Payload]:
    """The mass matrix is the inverse of covariance_root covariance_root'.

    A `force` stands in for the gradient, so that the target is evaluated only at the end. Leapfrog steps are
    reversible and keep volume under any force, so a wrong one costs acceptance and never correctness.
    """
    first = rng.standard_normal(len(current.position))
    momentum, position, end = first.copy(), current.position, None
    gradient = current.gradient if force is None else force(position)
    for step in range(steps + 1):
        if gradient is None or not np.isfinite(gradient).all():
            return Move(current, 0.0)
        momentum += step_size * (1.0 if 0 < step < steps else 0.5) * (gradient @ covariance_root)
        if step == steps:
            break
        position = position + step_size * (covariance_root @ momentum)
        if force is None:
            end = target(position)
            gradient = None if end is None else end.gradient
        else:
            gradient = force(position)
    return decide(current, end or target(position), float(first @ first - momentum @ momentum) / 2, rng)
