"""Costly moves that run seldom, but for where a cheap move's approximation fails and would trap a chain."""

import math
from collections.abc import Callable

import numpy as np

from chemkin_pymc.sampling.moves.adaptation import mean_of_tried, trajectory

HARMLESS_ERROR, TRAPPING_ERROR = 0.5, 2.0
"""In nats, by which a density exceeds its approximation. A move on that is accepted exp(error) times less often."""
TRIES_TIMES_SHARE = 0.3
"""A move that seldom runs gets this many tries over its share, so that a chain crosses a trap in few iterations."""
SHORT_STEP = 0.4
"""As a share of the tuned size. Such steps lead out of places too narrow for that."""
SHORT_STEP_LENGTHS = 0.3, 2.5
"""Their trajectories vary by this much, since such a place can also be long."""
SHORT_STEP_SHARES = 0.7, 0.1
"""Of the trajectories, for a move that hardly ever runs and for one that always does."""

type Move[State] = Callable[[State, np.random.Generator], tuple[State, float]]


def chance(least: float, error: float) -> float:
    return least ** min(max((TRAPPING_ERROR - error) / (TRAPPING_ERROR - HARMLESS_ERROR), 0.0), 1.0)


def where_needed[State](
    move: Move[State],
    error: Callable[[State], float],
    share: float,
    most_tries: int,
    state: State,
    rng: np.random.Generator,
) -> tuple[State, float]:
    """Makes a reversible `move` with a chance that rises with the `error`, and with `share` as its least.

    A further test, on the ratio of the chances at the move's two ends, keeps it reversible.
    """
    if share in (0, 1):
        return move(state, rng) if share else (state, math.nan)
    tries, acceptances = min(math.ceil(TRIES_TIMES_SHARE / share), most_tries), []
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
    if rng.random() >= np.interp(share, (0, 1), SHORT_STEP_SHARES):
        return *trajectory(step, most_steps, rng), False
    step, steps = trajectory(SHORT_STEP * step, most_steps, rng)
    return step, math.ceil(steps * rng.uniform(*SHORT_STEP_LENGTHS)), True
