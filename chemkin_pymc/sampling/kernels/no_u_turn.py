"""The No-U-Turn sampler, with multinomial sampling (Hoffman and Gelman 2014; Betancourt 2017), for compiled targets."""

# ruff: noqa: NPY002

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.numba_cache import inner

MOST_DEPTH = 8
DIVERGENCE = 100.0
"""An error in the energy, in nats, past which a trajectory is abandoned."""

_POSITION, _MOMENTUM, _GRADIENT = range(3)


@inner
def _assign(target: Floats, source: Floats) -> None:
    """As target[:] = source, which numba takes seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]


@inner
def _kick(end: Floats, chol: Floats, step: float) -> float:
    """Returns the kinetic energy."""
    for row in range(len(chol)):
        for axis in range(len(chol)):
            end[_MOMENTUM, axis] += step * end[_GRADIENT, row] * chol[row, axis]
    energy = 0.0
    for axis in range(len(chol)):
        energy += end[_MOMENTUM, axis] ** 2 / 2
    return energy


@inner
def _has_turned(total: Floats, before: Floats, first: Floats, last: Floats) -> bool:
    """For the stretch from momentum `first` to `last`, whose momenta sum to `total` - `before`."""
    along_first = along_last = 0.0
    for axis in range(len(total)):
        along_first += (total[axis] - before[axis]) * first[axis]
        along_last += (total[axis] - before[axis]) * last[axis]
    return along_first <= 0 or along_last <= 0


@numba.njit(inline="always")
def no_u_turn(
    density: Callable[..., float], target: Any, chol: Floats, step_size: float, seed: int, position: Floats
) -> tuple[float, float, int]:
    """Moves `position` in place. The mass matrix is the inverse of chol chol'.

    `density(target, position, gradient)` fills the gradient and returns the log density. This returns the rise in the
    log density, the mean acceptance probability along the trajectory, and its number of steps.
    """
    np.random.seed(seed)  # This is numba's own generator, which is far quicker to compile.
    size = len(position)
    ends, candidate, total, nothing = np.empty((2, 3, size)), np.empty(size), np.empty(size), np.zeros(size)
    # For the open subtree of each height: its first momentum, and the sum of all momenta before that.
    firsts, befores = np.empty((MOST_DEPTH + 1, size)), np.empty((MOST_DEPTH + 1, size))
    start = density(target, position, candidate)
    for axis in range(size):
        total[axis] = np.random.standard_normal()
    for side in range(2):
        _assign(ends[side, _POSITION], position)
        _assign(ends[side, _MOMENTUM], total)
        _assign(ends[side, _GRADIENT], candidate)
    first_energy = _kick(ends[0], chol, 0.0) - start
    chosen, weight, accepted, steps = start, 1.0, 0.0, 0
    for depth in range(MOST_DEPTH if math.isfinite(first_energy) else 0):
        side = int(np.random.random() < 0.5)
        end, step = ends[side], step_size if side else -step_size
        candidate_density, new_weight, is_valid = start, 0.0, True
        for leaf in range(1 << depth):
            _kick(end, chol, step / 2)
            for row in range(size):
                for axis in range(size):
                    end[_POSITION, row] += step * chol[row, axis] * end[_MOMENTUM, axis]
            log_density = density(target, end[_POSITION], end[_GRADIENT])
            error, steps = _kick(end, chol, step / 2) - log_density - first_energy, steps + 1
            if not abs(error) < DIVERGENCE:
                is_valid = False
                break
            own_weight = math.exp(-error)
            accepted, new_weight = accepted + min(own_weight, 1.0), new_weight + own_weight
            if np.random.random() * new_weight < own_weight:
                _assign(candidate, end[_POSITION])
                candidate_density = log_density
            for height in range(1, depth + 1):
                if leaf % (1 << height) == 0:
                    _assign(firsts[height], end[_MOMENTUM])
                    _assign(befores[height], total)
            for axis in range(size):
                total[axis] += end[_MOMENTUM, axis]
            for height in range(1, depth + 1):
                if (leaf + 1) % (1 << height) == 0 and _has_turned(
                    total, befores[height], firsts[height], end[_MOMENTUM]
                ):
                    is_valid = False
            if not is_valid:
                break
        if not is_valid:
            break
        if np.random.random() * weight < new_weight:
            _assign(position, candidate)
            chosen = candidate_density
        weight += new_weight
        if _has_turned(total, nothing, ends[0, _MOMENTUM], ends[1, _MOMENTUM]):
            break
    return chosen - start, accepted / max(steps, 1), steps
