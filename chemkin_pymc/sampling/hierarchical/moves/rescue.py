"""Costly moves that run seldom, but for where a cheap move's approximation fails and would trap a chain."""

import math
from collections.abc import Callable

import numpy as np

from chemkin_pymc.sampling.moves.adaptation import mean_of_tried, trajectory

HARMLESS_ERROR, TRAPPING_ERROR = 1.0, 2.5
"""In nats, by which a density exceeds its approximation. A move on that is accepted exp(error) times less often."""
TRIES_TIMES_SHARE, MOST_TRIES = 0.3, 3
"""A move that seldom runs gets this many tries over its share, up to the most, so that a trap is soon crossed."""
SHORT_STEP = 0.4
"""As a share of the tuned size. Such steps lead out of places too narrow for that."""
SHORT_STEP_SHARES = 0.5, 0.1
"""Of the trajectories, for a move that hardly ever runs and for one that always does."""

type Move[State] = Callable[[State, np.random.Generator], tuple[State, float]]


def chance(least: float, error: float) -> float:
    return least ** min(max((TRAPPING_ERROR - error) / (TRAPPING_ERROR - HARMLESS_ERROR), 0.0), 1.0)


def where_needed[State](
    move: Move[State],
    error: Callable[[State], float],
    share: float,
    state: State,
    rng: np.random.Generator,
) -> tuple[State, float]:
    """Makes a reversible `move` with a chance that rises with the `error`, and with `share` as its least.

    A further test, on the ratio of the chances at the move's two ends, keeps it reversible.
    """
    if share in (0, 1):
        return move(state, rng) if share else (state, math.nan)
    tries, acceptances = min(math.ceil(TRIES_TIMES_SHARE / share), MOST_TRIES), []
    here = chance(share / tries, error(state))
    for _ in range(tries):
        if rng.random() < here:
            moved, acceptance = move(state, rng)
            acceptances.append(acceptance)
            if rng.random() * here < (there := chance(share / tries, error(moved))):
                state, here = moved, there
    return state, mean_of_tried(acceptances)


def varied_trajectory(step: float, most_steps: int, share: float, rng: np.random.Generator) -> tuple[float, int, bool]:
    """A step size, a number of steps, and whether the steps were shortened."""
    step, steps = trajectory(step, most_steps, rng)
    is_short = bool(rng.random() < np.interp(share, (0, 1), SHORT_STEP_SHARES))
    return SHORT_STEP * step if is_short else step, steps, is_short
