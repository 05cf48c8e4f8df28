"""What a sweep asks of a move."""

from typing import Protocol

import numpy as np

from chemkin_pymc.arrays import Arrays
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.moves.adaptation import WarmUpHistory
from chemkin_pymc.sampling.posterior.posterior import State


class Move(Protocol):
    """Leaves the posterior invariant. Its tuning is fixed, so that it is a Markov kernel."""

    def __call__(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        """The next state, and statistics with the same names and shapes at every call with the same `warming`."""


class TunedMove[Tuning: ArrayRecord](Move, Protocol):
    def retune(self, history: WarmUpHistory) -> Tuning:
        """The tuning for the next stretch of warm-up."""

    def works_well(self, history: WarmUpHistory) -> bool:
        """Whether a short warm-up will do for this move."""
