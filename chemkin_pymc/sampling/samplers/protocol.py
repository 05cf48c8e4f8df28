"""What the driver, the ladder and the PyMC steps ask of a sweep."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.sampling.posterior.curves import Curves
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State

RETUNE_EVERY = 10
"""Iterations in a stretch of warm-up, which gives forty trials of a move over four chains."""


class Sweep[StateType](ABC):
    """One iteration of a sampler, under fixed tuning.

    A point is a state as plain arrays. A chain's future depends only on its point, the tuning and the random
    numbers, so that it can be stopped, saved and carried on anywhere.
    """

    most_draws: int
    """Where to give up on convergence."""
    tuning: Arrays

    @property
    @abstractmethod
    def warm_up(self) -> int:
        """How many iterations tuning takes, with four chains. Retuning may change it, to more than have been run."""

    def enter(self, position: Floats, cells: Floats, rng: np.random.Generator) -> Arrays | None:
        """A point at this position and these censored values, or None if the density there is zero."""
        raise NotImplementedError("This sweep's state holds more than a position.")

    def expect(self, iterations: int) -> None:  # noqa: B027
        """Promises so many calls of `step` in a row, with one generator, so that work can be done for all at once."""

    @abstractmethod
    def begin(self, point: Arrays) -> StateType: ...

    @abstractmethod
    def step(self, state: StateType, rng: np.random.Generator, warming: bool) -> tuple[StateType, Arrays]:
        """The next state, and statistics. While `warming`, they include all that `retune` needs."""

    @abstractmethod
    def point(self, state: StateType) -> Arrays: ...

    @abstractmethod
    def collapsed(self, state: StateType) -> Any:
        """The exact chain's state in the collapsed form."""

    @abstractmethod
    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        """New tuning from the statistics so far, of shape (chain, iteration, ...).

        The last `recent` iterations ran under the present tuning, and `progress` runs from 0 to 1 through warm-up.
        """


class Rung[StateType: State](Sweep[StateType]):
    """A sweep that can run hot or on emulated curves. `guide` gives derivatives in place of `curves`."""

    def __init__(
        self,
        posterior: Posterior,
        tuning: Arrays,
        curves: Curves | None = None,
        power: float = 1.0,
        guide: Curves | None = None,
    ) -> None:
        self.posterior, self.tuning, self.power = posterior, tuning, power
        self.curves = curves or posterior.exact
        self.guide = guide or self.curves

    @classmethod
    @abstractmethod
    def initial_tuning(cls, posterior: Posterior, modes: Modes, power: float = 1.0) -> Arrays: ...

    @classmethod
    @abstractmethod
    def lowest_power(cls, posterior: Posterior) -> float:
        """The hottest that a ladder may go."""

    @staticmethod
    def rows_to_stay_proper(posterior: Posterior) -> int:
        """How many rows a hot likelihood must stay worth under an improper prior, for the covariance to have a mean."""
        return 2 * (len(posterior.study.responses) + 2)

    @abstractmethod
    def log_density(self, state: StateType) -> float:
        """This rung's target, up to a constant."""

    def adopt(self, state: StateType, source: Self) -> StateType | None:
        """Another rung's state, with its curve as this rung computes it."""
        if source.curves is self.curves:
            return state
        curve = self.curves(state.position, state.prior)
        return None if curve is None else state.but(curve=curve)

    def point(self, state: StateType) -> Arrays:
        return {"position": state.position, "cells": state.cells, "curve": state.curve.values}
