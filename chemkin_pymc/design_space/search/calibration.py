"""A search uses few draws, so its probabilities are a little off, and by another amount at each limit."""

import numpy as np

from chemkin_pymc.design_space.search.default import Objective, probit_score
from chemkin_pymc.design_space.space.space import Array

MOST_STEP = 0.3
"""In the score. A checked probability of 0 or 1 says only which way to go."""
NEAR = 0.15
"""Points that score this much above the level have no say in where the level lies."""


def score_of(probabilities: Array | float) -> Array:
    return probit_score(np.log(np.maximum(probabilities, 1e-300)))


def margin_for(target: float, resolution: float) -> float:
    """By how much a probability may exceed `target` and still count as having reached it."""
    return min(0.002, 0.05 * (1 - target)) + resolution


class CalibratedScore:
    """The search's score, shifted to agree with the points last checked, and in between by inverse distance weights."""

    def __init__(self, log_probability: Objective) -> None:
        self._log_probability = log_probability
        self._nodes, self._shifts = np.empty((0, 0)), np.empty(0)
        self._lengths: Array | float = 1.0

    def __call__(self, unit: Array) -> Array:
        return self.of(self._log_probability, unit)

    def of(self, log_probability: Objective, unit: Array) -> Array:
        """From another estimate of the log probability."""
        return probit_score(log_probability(unit)) + self._shift(unit)

    def _shift(self, unit: Array) -> Array:
        if not len(self._nodes):
            return np.zeros(len(unit))
        # So high a power keeps the shift flat about each point. A search would climb a slope, and fail the check.
        weights = (np.sum(((unit[:, None] - self._nodes) / self._lengths) ** 2, axis=-1) + 1e-12) ** -4
        return weights @ self._shifts / weights.sum(axis=1)

    def match(self, unit: Array, probabilities: Array, level: float, lengths: Array | float = 1.0) -> None:
        """Distances are measured in `lengths`, or a narrow box's corners would blur each other's shifts."""
        own, checked = self(unit), score_of(probabilities)
        if (near := np.minimum(own, checked) < level + NEAR).any():
            shifts = self._shift(unit) + np.clip(checked - own, -MOST_STEP, MOST_STEP)
            self._nodes, self._shifts, self._lengths = unit[near], shifts[near], lengths
