"""The steady state of stirred tanks by Newton's method, for a network that has only one."""

from chemkin_pymc.kinetics.driver.methods.cvodes import sensitivity_count
from chemkin_pymc.kinetics.driver.native import Pointer, Workspace, add_multiple, copy, routine, shifted
from chemkin_pymc.kinetics.driver.responses import evaluate

_ITERATIONS = 60
_LEAST_SHARE = 0.01
"""Of an amount, what one iteration leaves at the least. It keeps the amounts positive."""


@routine
def _row(work: Workspace, row: int) -> Pointer:
    return shifted(work.slopes, row * (work.species + work.active))


@routine
def _factorise(work: Workspace) -> bool:
    """The Jacobian's LU, in place. Such a network's pivots are all negative, so no rows need exchanging."""
    size = work.species
    for pivot in range(size):
        above = _row(work, pivot)
        if not above[pivot] < 0:
            return False
        for row in range(pivot + 1, size):
            below = _row(work, row)
            if below[pivot] != 0:
                below[pivot] /= above[pivot]
                add_multiple(-below[pivot], shifted(above, pivot + 1), shifted(below, pivot + 1), size - pivot - 1)
    return True


@routine
def _solve(work: Workspace, vector: Pointer) -> None:
    size = work.species
    for row in range(size):
        factors, total = _row(work, row), vector[row]
        for column in range(row):
            total -= factors[column] * vector[column]
        vector[row] = total
    for row in range(size - 1, -1, -1):
        factors, total = _row(work, row), vector[row]
        for column in range(row + 1, size):
            total -= factors[column] * vector[column]
        vector[row] = total / factors[row]


@routine
def _find_sensitivities(work: Workspace) -> None:
    """(df/damounts) s = -(df/dconstants) seed"""
    size = work.species
    for direction in range(sensitivity_count(work)):
        found, seed = shifted(work.sensitivities, direction * size), shifted(work.seeds, direction * work.active)
        for row in range(size):
            slopes, total = shifted(_row(work, row), size), 0.0
            for slot in range(work.active):
                total -= slopes[slot] * seed[slot]
            found[row] = total
        _solve(work, found)


@routine
def settle(work: Workspace) -> bool:
    """From the start-up's first amounts, which it puts back if it fails."""
    for _ in range(_ITERATIONS):
        evaluate(work, work.change, 0.0, work.result)
        evaluate(work, work.change_slopes, 0.0, work.slopes)
        if not _factorise(work):
            break
        _solve(work, work.result)
        is_settled = True
        for index in range(work.species):
            amount, excess = work.amounts[index], work.result[index]
            is_settled = is_settled and abs(excess) <= work.tolerances[index] + work.rtol * amount
            work.amounts[index] = max(amount - excess, _LEAST_SHARE * amount)
        if is_settled:
            _find_sensitivities(work)
            return True
    copy(work.after, work.amounts, work.species)
    return False
