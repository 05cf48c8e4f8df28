"""What a kernel needs to know of its target at one position, and the test that every kernel ends with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats


@dataclass(frozen=True)
class Evaluation[Payload]:
    position: Floats
    log_density: float
    payload: Payload
    """Whatever the caller wants back if this position is accepted."""
    gradient: Floats | None = None
    metric: Floats | None = None
    metric_derivative: Floats | None = None
    """d metric / d position[k], along the first axis."""


type Target[Payload] = Callable[[Floats], Evaluation[Payload] | None]
"""None stands for zero density, as after a failed solve."""


class Recorded[Payload]:
    """A target that keeps its evaluations, but for those of zero density."""

    def __init__(self, target: Target[Payload]) -> None:
        self._target, self.visited = target, list[Evaluation[Payload]]()

    def __call__(self, position: Floats) -> Evaluation[Payload] | None:
        if (found := self._target(position)) is not None:
            self.visited.append(found)
        return found


class Transition[Payload](NamedTuple):
    end: Evaluation[Payload]
    acceptance: float
    """The probability with which the proposal was accepted."""


def acceptance_probability(log_ratio: float) -> float:
    """NaN, as from an overflow, is a rejection."""
    return math.exp(min(log_ratio, 0.0)) if math.isfinite(log_ratio) else 0.0


def decide[Payload](
    current: Evaluation[Payload], proposed: Evaluation[Payload] | None, log_correction: float, rng: np.random.Generator
) -> Transition[Payload]:
    """Metropolis-Hastings, with `log_correction` = log q(current | proposed) - log q(proposed | current)."""
    if proposed is None:
        return Transition(current, 0.0)
    acceptance = acceptance_probability(proposed.log_density - current.log_density + log_correction)
    return Transition(proposed if rng.random() < acceptance else current, acceptance)


def required[Value](value: Value | None) -> Value:
    """For states rebuilt from points that had a density when they were saved."""
    if value is None:
        raise RuntimeError("A chain is at a point of zero density.")
    return value
