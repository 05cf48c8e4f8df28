"""Dormand and Prince's explicit pair of order 8, with dense output (Hairer, Norsett and Wanner 1993, section II.10).

On a small scheme that is not stiff it needs no linear algebra, and a fifth of CVODES's steps. The state is the amounts
and then each direction's sensitivities. A flag of 0 means success.
"""

import math

import numpy as np
from scipy.integrate import DOP853

from chemkin_pymc.kinetics.driver.methods.cvodes import TOO_MUCH_WORK, sensitivity_count
from chemkin_pymc.kinetics.driver.native import Pointer, Workspace, add_multiple, call, copy, fill, routine, shifted
from chemkin_pymc.kinetics.driver.workspace import ORIGIN, SENSITIVITIES, STAGES

STIFFNESS, BUDGET = 1000.0, 400
"""The fastest rate times a segment's length, and the steps in it, beyond which an implicit method is quicker."""

_END = DOP853.n_stages
"""The stage at the step's end. The three after it serve only the dense output."""
_WEIGHTS = np.vstack([np.pad(np.vstack([DOP853.A, DOP853.B]), [(0, 0), (0, STAGES - _END)]), DOP853.A_EXTRA])
_NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
_FIFTH_ORDER_ERROR, _THIRD_ORDER_ERROR, _DENSE = DOP853.E5, DOP853.E3, DOP853.D
_SAFETY, _LEAST_GROWTH, _MOST_GROWTH = 0.9, 0.2, 8.0
_FIRST_STEP = 0.3
"""Over the fastest rate."""

# After the stages, `work.stages` holds these vectors.
_STATE, _PREVIOUS, _TRIAL, _POLYNOMIAL = range(STAGES, STAGES + 4)


@routine
def _size(work: Workspace) -> int:
    return work.species * (1 + sensitivity_count(work))


@routine
def _vector(work: Workspace, index: int) -> Pointer:
    return shifted(work.stages, index * _size(work))


@routine
def _derivative(work: Workspace, elapsed: float, state: Pointer, out: Pointer) -> None:
    time = work.phase[ORIGIN] + elapsed
    if sensitivity_count(work):
        call(work.change_with_sensitivities, time, state, work.constants, work.phase, out, work.seeds, work.directions)
    else:
        call(work.change, time, state, work.constants, work.phase, out)


@routine
def _fill_stages(work: Workspace, first: int, last: int, start: Pointer, elapsed: float, step: float) -> None:
    """Leaves the state at the last of them in the trial vector."""
    size, stages, trial = _size(work), work.stages, _vector(work, _TRIAL)
    for stage in range(first, last + 1):
        for index in range(size):
            total = 0.0
            for earlier in range(stage):
                total += _WEIGHTS[stage, earlier] * stages[earlier * size + index]
            trial[index] = start[index] + step * total
        _derivative(work, elapsed + _NODES[stage] * step, trial, shifted(stages, stage * size))


@routine
def _error(work: Workspace, step: float) -> float:
    """The largest of any controlled element's, over its tolerance. NaN if the step overflowed."""
    size, stages, state, trial = _size(work), work.stages, _vector(work, _STATE), _vector(work, _TRIAL)
    largest = 0.0
    for index in range(size if work.mode == SENSITIVITIES else work.species):
        fifth = third = 0.0
        for stage in range(_END + 1):
            fifth += _FIFTH_ORDER_ERROR[stage] * stages[stage * size + index]
            third += _THIRD_ORDER_ERROR[stage] * stages[stage * size + index]
        floor = work.tolerances[index] if index < work.species else work.sensitivity_tolerances[index % work.species]
        tolerance = floor + work.rtol * max(abs(state[index]), abs(trial[index]))
        error = step * fifth * fifth / (math.sqrt(fifth * fifth + 0.01 * third * third) * tolerance + 1e-300)
        if not (error < math.inf and abs(trial[index]) < work.ceiling):
            return math.nan
        largest = max(largest, error)
    return largest


@routine
def restart(work: Workspace, length: float, fastest_rate: float) -> None:
    """Starts a segment from the workspace's amounts, on a clock that runs from 0 and stops at `length`."""
    state = _vector(work, _STATE)
    copy(work.amounts, state, work.species)
    copy(work.sensitivities, shifted(state, work.species), _size(work) - work.species)
    work.reached, work.segment_length, work.steps_before = 0.0, length, work.steps
    work.next_step = length / max(1.0, fastest_rate * length / _FIRST_STEP)
    _derivative(work, 0.0, state, _vector(work, _END))


@routine
def take_step(work: Workspace) -> int:
    size, state = _size(work), _vector(work, _STATE)
    copy(_vector(work, _END), work.stages, size)
    most_growth = _MOST_GROWTH
    while work.steps - work.steps_before < BUDGET:
        work.steps += 1
        left = work.segment_length - work.reached
        step = min(work.next_step, left)
        _fill_stages(work, 1, _END, state, work.reached, step)
        error = _error(work, step)
        growth = _SAFETY / math.sqrt(math.sqrt(math.sqrt(error))) if error >= 0 else 0.0
        work.next_step = step * min(max(growth, _LEAST_GROWTH), most_growth)
        if error <= 1:
            copy(state, _vector(work, _PREVIOUS), size)
            copy(_vector(work, _TRIAL), state, size)
            work.reached = work.segment_length if step == left else work.reached + step
            work.last_step, work.has_polynomial = step, 0
            return 0
        most_growth = 1.0
    return TOO_MUCH_WORK


@routine
def _fit_polynomial(work: Workspace) -> None:
    """The seven coefficients of the last step's interpolant."""
    size, step, previous, state = _size(work), work.last_step, _vector(work, _PREVIOUS), _vector(work, _STATE)
    _fill_stages(work, _END + 1, STAGES - 1, previous, work.reached - step, step)
    first, last, polynomial = work.stages, _vector(work, _END), _vector(work, _POLYNOMIAL)
    for index in range(size):
        polynomial[index] = rise = state[index] - previous[index]
        polynomial[size + index] = step * first[index] - rise
        polynomial[2 * size + index] = 2 * rise - step * (first[index] + last[index])
    for row in range(len(_DENSE)):
        coefficient = shifted(polynomial, (3 + row) * size)
        fill(coefficient, size, 0.0)
        for stage in range(STAGES):
            add_multiple(step * _DENSE[row, stage], shifted(first, stage * size), coefficient, size)
    work.has_polynomial = 1


@routine
def _interpolate(work: Workspace, elapsed: float) -> Pointer:
    if not work.has_polynomial:
        _fit_polynomial(work)
    size, found, polynomial = _size(work), _vector(work, _TRIAL), _vector(work, _POLYNOMIAL)
    previous, rest = _vector(work, _PREVIOUS), (work.reached - elapsed) / work.last_step
    for index in range(size):
        total = 0.0
        for power in range(6, -1, -1):
            total = (total + polynomial[power * size + index]) * (rest if power % 2 else 1 - rest)
        found[index] = previous[index] + total
    return found


@routine
def advance(work: Workspace, elapsed: float) -> int:
    """Integrates to `elapsed`."""
    while work.reached < min(elapsed, work.segment_length):
        if take_step(work):
            return TOO_MUCH_WORK
    found = _interpolate(work, elapsed) if elapsed < work.reached else _vector(work, _STATE)
    copy(found, work.amounts, work.species)
    copy(shifted(found, work.species), work.sensitivities, _size(work) - work.species)
    return 0
